"""python -m experiments.yardstick gaussian --method paper --method auto --minutes 3"""

import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np

import jgcut
from experiments.data import DATA_OPTION, braided_case, load_case, read_velocities
from experiments.gpu.emulation import pretended_gpu
from experiments.yardstick import agreement, continuous, facies, modes, practice
from experiments.yardstick.gaussian import Gaussian, volume
from experiments.yardstick.sampler import Sampler, Score, find_method, table
from jgcut.synthetic.known import small_cases


def _channels(data: Path | None) -> np.ndarray:
    if not data:
        return jgcut.make_image("channels")
    return read_velocities(data / "data/images/channels_2500.png", {0: 0.08, 255: 0.06})


def _stonewall(data: Path | None) -> np.ndarray:
    if not data:
        raise click.UsageError("The stone wall needs --data.")
    return read_velocities(data / "data/images/ti_stonewall.sgems", (0.06, 0.08))


def _public(data: Path | None, name: str) -> jgcut.TrainingImage:
    if not data:
        raise click.UsageError("This part needs --data.")
    return jgcut.read_image(data / "data/images" / name, 0.1, (0.06, 0.08), ti_cell=0.1)


@functools.cache
def _small_cases(data: Path | None, forward: str = "straight") -> list[tuple]:
    return list(small_cases(_channels(data), forward=forward))


FEW_WAYS = "prior", "auto", "smc"
PARTS: dict[str, Callable] = {
    "gaussian": lambda s, data: Gaussian().score(s),
    "volume": lambda s, data: volume().score(s),
    "windows": lambda s, data: facies.windows(s, _small_cases(data)),
    "bent": lambda s, data: facies.windows(s, _small_cases(data, "eikonal"), "eikonal"),
    "modes": lambda s, data: modes.modes(s),
    "sharp-modes": lambda s, data: modes.modes(s, sigma=0.4),
    "stonewall": lambda s, data: continuous.windows(s, _stonewall(data)),
    "boxes": lambda s, data: facies.boxes(s, _channels(data)),
    "agreement": lambda s, data: agreement.agreement(
        s, _public(data, "ti_strebelle.sgems"), (110, 50)
    ),
    "agreement-braided": lambda s, data: agreement.agreement(
        s, _public(data, "TI_BR_1ch.png"), (110, 50), FEW_WAYS
    ),
    "agreement-solid": lambda s, data: agreement.agreement(
        s, _public(data, "ti_3d.txt"), (16, 14, 14), FEW_WAYS
    ),
    "calibration": lambda s, data: facies.calibration(s, _channels(data)),
    "prior": lambda s, data: facies.prior(s, _channels(data)),
    "mixing": lambda s, data: practice.mixing(s, load_case("channels", data)),
    "channels": lambda s, data: practice.likeness(s, load_case("channels", data)),
    "lenses": lambda s, data: practice.likeness(s, load_case("lenses", data)),
    "braided": lambda s, data: practice.likeness(s, braided_case(data)),
    "choice": lambda s, data: practice.choice(
        s, {kind: load_case(kind, data) for kind in ("channels", "lenses")}
    ),
}


@click.command()
@click.argument("parts", nargs=-1, required=True, type=click.Choice(list(PARTS)))
@click.option(
    "--method",
    "methods",
    multiple=True,
    default=["auto"],
    help="A method of jgcut, broken, or MODULE:FUNCTION, which makes a proposal of (image, shape).",
)
@click.option("--minutes", type=float, help="For each run [default: until it has converged].")
@click.option("--steps", type=int, help="For each run.")
@click.option("--chains", type=int)
@click.option("--repeats", type=click.IntRange(2), help="Seeds for mixing [5]; truths [40].")
@click.option("--as-gpu", is_flag=True, help="Run on the CPU what a GPU would run.")
@click.option("--out", type=click.Path(path_type=Path), help="Keep scores here, and reuse them.")
@DATA_OPTION
def main(
    parts: tuple[str, ...],
    methods: tuple[str, ...],
    out: Path | None,
    data: Path | None,
    as_gpu: bool,
    **limits: Any,
) -> None:
    """Score samplers. The exit status is 1 if any misses a limit."""
    passed = True
    if as_gpu:
        click.get_current_context().with_resource(pretended_gpu())
        limits["device"] = "gpu"
    for part in parts:
        columns = {}
        for method in methods:
            given = [f"{name}={value}" for name, value in sorted(limits.items()) if value]
            words = [part, method.replace(":", "."), *given, str(bool(data))]
            kept = out and out / f"{'-'.join(words)}.json"
            if kept and kept.exists():
                columns[method] = [Score(*row) for row in json.loads(kept.read_text())]
                continue
            columns[method] = list(PARTS[part](Sampler(find_method(method), **limits), data))
            if kept:
                kept.parent.mkdir(parents=True, exist_ok=True)
                kept.write_text(json.dumps(columns[method], default=float))
        click.echo(table(part, columns))
        passed &= all(score.passed for scores in columns.values() for score in scores)
    raise SystemExit(0 if passed else 1)


if __name__ == "__main__":
    main()

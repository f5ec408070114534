"""python -m experiments.release CHECKOUT: this code against another checkout's, on the same seeds.

Each run is a whole call of `jgcut.invert` in a new process, on all cores. Run nothing beside it.
"""

from pathlib import Path

import click
import numpy as np

from experiments.checkouts import CHECKOUT, OURS, invert_with
from experiments.data import load_case
from jgcut.synthetic.cases import GRID

# `auto` has other draws than 1c0fc87. experiments.gauntlet.race is for that.
RACES = {
    "paper, channels": ("channels", {"method": "paper", "steps": 4000}),
    "smc, channels": ("channels", {"method": "smc", "steps": 2000, "chains": 16}),
}


def _run(code: Path, kind: str, options: dict) -> tuple[float, np.ndarray]:
    seconds, run = invert_with(code, *load_case(kind, None)[:2], extent=GRID.extent, **options)
    groups = [name for name in ("warmup_posterior", "posterior") if name in run.children]
    return seconds, np.concatenate([run[name]["velocity"].values for name in groups], 1)


@click.command()
@CHECKOUT
@click.option("--rounds", default=3, show_default=True)
def main(checkout: Path, rounds: int) -> None:
    """The exit status is 1 if any draw differs."""
    all_same = True
    for name, (kind, options) in RACES.items():
        results = [[_run(code, kind, options) for code in (OURS, checkout)] for _ in range(rounds)]
        same = all(np.array_equal(draws, results[0][0][1]) for pair in results for _, draws in pair)
        ours, theirs = np.array([[seconds for seconds, _ in pair] for pair in results]).T
        low, middle, high = np.quantile(ours / theirs, [0, 0.5, 1])
        click.echo(
            f"{name}: {'the same' if same else 'OTHER'} draws, in {middle:.2f} ({low:.2f} to "
            f"{high:.2f}) times its {np.median(theirs):.0f} s"
        )
        all_same &= same
    raise SystemExit(0 if all_same else 1)


if __name__ == "__main__":
    main()

"""python -m experiments.gauntlet [CASE...] [--data DATA]: how soon does a user get an answer?

Each case runs with two seeds or more, on all cores, until it has converged. Run nothing beside it.
"""

import itertools
import json
from pathlib import Path
from unittest import mock

import click
import numpy as np
import xarray as xr

import jgcut
from experiments.answers import answer, gap
from experiments.data import DATA_OPTION
from experiments.gauntlet.cases import OWN, PUBLIC, Problem
from experiments.yardstick.sampler import rms
from jgcut.base.writing import replacing

QUICK_CASES, QUICK_MINUTES = ("channels-0", "gaussian"), 0.5
HEADER = (
    "| Case | Brier | Seconds to converge | Effective draws a second: median | Fifth percentile "
    "| Gap between seeds | Gap that their errors predict |\n" + "| --- " * 7 + "|"
)


def _run(
    problem: Problem, method: str, field: bool | None, seed: int, minutes: float
) -> xr.Dataset:
    with mock.patch("jgcut.run.limits.DEFAULT_MINUTES", minutes):
        run = jgcut.invert(
            *problem[:2],
            extent=problem.extent,
            field=field,
            method=method,
            seed=seed,
            progress=False,
        )
    found, brier = jgcut.Diagnostics(run), np.nan
    if problem.truth is not None and found.probabilities is not None:
        holds = np.isclose(problem.truth, problem.image.velocities[:, None, None])
        brier = np.mean((found.probabilities.values - holds) ** 2)
    return answer(found).assign_attrs(brier=brier)


def _row(name: str, runs: list[xr.Dataset]) -> str:
    summaries = [json.loads(run.attrs["summary"]) for run in runs]
    times = [f"{'' if s['converged'] else 'over '}{s['seconds']:.0f}" for s in summaries]
    name += f" | {np.mean([run.attrs['brier'] for run in runs]):.4f}".replace("nan", "")
    if any(s["effective_draws"] is None for s in summaries):
        return f"| {name} | {', '.join(times)} | In burn-in | | | |"
    rates = [
        np.mean([s[key] / (s["seconds"] * (1 - s["burn_in"] / s["steps"])) for s in summaries])
        for key in ("effective_draws_median", "effective_draws")
    ]
    gap_seen = rms([gap(*pair) for pair in itertools.combinations(runs, 2)] or np.nan)
    predicted = 2**0.5 * rms([run.attrs["error"] for run in runs])
    numbers = " | ".join(f"{number:.2g}" for number in (*rates, gap_seen, predicted))
    return f"| {name} | {', '.join(times)} | {numbers} |"


@click.command()
@click.argument("cases", nargs=-1, type=click.Choice([*OWN, *PUBLIC]))
@click.option("--minutes", type=float, help="The most for each run [default: 10].")
@click.option("--method", default="auto", show_default=True)
@click.option("--field/--no-field", default=None)
@click.option("--seeds", type=click.IntRange(1), default=2, show_default=True)
@click.option("--quick", is_flag=True, help="Two cases, for half a minute each.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="jgcut-gauntlet",
    show_default=True,
    help="Finished runs are kept here, and not made again. Use a new one for new code.",
)
@DATA_OPTION
def main(
    cases: tuple[str, ...],
    minutes: float | None,
    method: str,
    field: bool | None,
    seeds: int,
    quick: bool,
    out: Path,
    data: Path | None,
) -> None:
    out.mkdir(parents=True, exist_ok=True)
    minutes = minutes or (QUICK_MINUTES if quick else 10)
    click.echo(HEADER)
    for name in cases or (QUICK_CASES if quick else [*OWN, *PUBLIC]):
        if name in PUBLIC and not data:
            click.echo(f"| {name} | Skipped: it needs --data | | | | | |")
            continue
        paths = [
            out / f"{name}-{method}-{field}-{minutes:g}-minutes-seed-{seed}.nc"
            for seed in range(seeds)
        ]
        for seed, path in enumerate(paths):
            if not path.exists():
                problem = OWN[name]() if name in OWN else PUBLIC[name](data)
                with replacing(path) as scratch:
                    _run(problem, method, field, seed, minutes).to_netcdf(
                        scratch, engine="h5netcdf"
                    )
        click.echo(_row(name, [xr.load_dataset(path, engine="h5netcdf") for path in paths]))


if __name__ == "__main__":
    main()

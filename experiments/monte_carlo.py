"""python -m experiments.monte_carlo: is the stated Monte Carlo error the true one?

Small runs stop by themselves. Each is set against the mean of four runs with other seeds, each ten
times as long as the longest of them. One would not show an error that comes from the boxes
that a run has learnt.
"""

import json

import click
import numpy as np
import xarray as xr

import jgcut
from experiments.answers import answer, gap
from experiments.data import two_holes
from experiments.yardstick.sampler import rms

GRID, DEPTHS = jgcut.Grid((24, 12), 0.25), np.linspace(0.25, 5.75, 6)
LONGER, LONG_RUNS = 10, 4


def _problem(kind: str) -> tuple[jgcut.Picks, jgcut.TrainingImage]:
    values = jgcut.make_image(kind, 600, cell=GRID.cell)
    survey = two_holes(DEPTHS, 3)
    times = jgcut.StraightRays(GRID, survey)(values[-24:, :12])
    times += np.random.default_rng(0).normal(size=len(survey))
    picks = jgcut.Picks(survey.sources, survey.receivers, times, 1.0)
    return picks, jgcut.TrainingImage(values[:-50], GRID.cell)


def _answers(kind: str, seeds: range, steps: int | None = None) -> list[xr.Dataset]:
    problem = _problem(kind)
    options = {"extent": GRID.extent, "forward": "straight", "steps": steps, "progress": False}
    options["field"] = False
    return [answer(jgcut.Diagnostics(jgcut.invert(*problem, seed=s, **options))) for s in seeds]


def _pooled(runs: list[xr.Dataset]) -> xr.Dataset:
    return xr.Dataset({"value": sum(run["value"] for run in runs) / len(runs)})


@click.command()
@click.option("--seeds", default=8, show_default=True, help="For each of three images.")
def main(seeds: int) -> None:
    """The exit status is 1 if, for any image, the errors differ by more than a factor of 1.5."""
    passed = True
    for kind in ("channels", "lenses", "gaussian"):
        runs = _answers(kind, range(seeds))
        summaries = [json.loads(run.attrs["summary"]) for run in runs]
        steps = [summary["steps"] for summary in summaries]
        long = _answers(kind, range(seeds, seeds + LONG_RUNS), LONGER * max(steps))
        apart = [gap(run, _pooled([o for o in long if o is not run])) for run in long]
        seen = np.array([gap(run, _pooled(long)) for run in runs])
        stated = np.array([run.attrs["error"] for run in runs])
        ratio = rms(seen) / rms(stated)
        click.echo(
            f"{kind}: {sum(s['ending'] == 'converged' for s in summaries)} of {seeds} stopped as "
            f"converged, after {min(steps):,} to {max(steps):,} steps. Stated {rms(stated):.3f}, "
            f"seen {rms(seen):.3f}: a ratio of {ratio:.2f}, and {min(seen / stated):.2f} to "
            f"{max(seen / stated):.2f} in single runs. The long runs state "
            f"{rms([run.attrs['error'] for run in long]):.3f}, and each is {min(apart):.3f} to "
            f"{max(apart):.3f} from the mean of the others."
        )
        passed &= 1 / 1.5 <= ratio <= 1.5
    raise SystemExit(0 if passed else 1)


if __name__ == "__main__":
    main()

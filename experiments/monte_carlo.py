"""python -m experiments.monte_carlo: is the stated Monte Carlo error the true one?

Small runs stop by themselves. Each is set against a run with another seed that is ten times as
long as the longest of them.
"""

import json

import click
import numpy as np

import jgcut
from experiments.answers import answer, gap
from experiments.data import two_holes
from experiments.yardstick.sampler import rms

GRID, DEPTHS, LONGER = jgcut.Grid((24, 12), 0.25), np.linspace(0.25, 5.75, 6), 10


def _problem(kind: str) -> tuple[jgcut.Picks, jgcut.TrainingImage]:
    values = jgcut.make_image(kind, 600, cell=GRID.cell)
    survey = two_holes(DEPTHS, 3)
    times = jgcut.StraightRays(GRID, survey)(values[-24:, :12])
    times += np.random.default_rng(0).normal(size=len(survey))
    picks = jgcut.Picks(survey.sources, survey.receivers, times, 1.0)
    return picks, jgcut.TrainingImage(values[:-50], GRID.cell)


@click.command()
@click.option("--seeds", default=8, show_default=True, help="For each of three images.")
def main(seeds: int) -> None:
    """The exit status is 1 if, for any image, the errors differ by more than a factor of 1.5."""
    options, passed = {"extent": GRID.extent, "forward": "straight", "progress": False}, True
    for kind in ("channels", "lenses", "gaussian"):
        problem = _problem(kind)
        runs = [
            answer(jgcut.Diagnostics(jgcut.invert(*problem, seed=seed, **options)))
            for seed in range(seeds)
        ]
        summaries = [json.loads(run.attrs["summary"]) for run in runs]
        steps = [summary["steps"] for summary in summaries]
        long = jgcut.invert(*problem, seed=seeds, steps=LONGER * max(steps), **options)
        reference = answer(jgcut.Diagnostics(long))
        seen = np.array([gap(run, reference) for run in runs])
        stated = np.array([run.attrs["error"] for run in runs])
        ratio = rms(seen) / rms(stated)
        click.echo(
            f"{kind}: {sum(s['ending'] == 'converged' for s in summaries)} of {seeds} stopped as "
            f"converged, after {min(steps):,} to {max(steps):,} steps. Stated {rms(stated):.3f}, "
            f"seen {rms(seen):.3f}: a ratio of {ratio:.2f}, and {min(seen / stated):.2f} to "
            f"{max(seen / stated):.2f} in single runs."
        )
        passed &= 1 / 1.5 <= ratio <= 1.5
    raise SystemExit(0 if passed else 1)


if __name__ == "__main__":
    main()

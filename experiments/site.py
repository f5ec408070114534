"""python -m experiments.site COMMAND: porosity, and air. docs/results.md has the results."""

import dataclasses

import click
import jax
import numpy as np

import jgcut
from experiments.data import surveyed, two_holes
from jgcut.values.petrophysics import SCATTER

LIGHT, GRID = 0.299792458, jgcut.Grid((24, 12), 0.25)


@click.group()
def main() -> None:
    pass


@main.command()
@click.option("--truths", default=20, show_default=True)
@click.option("--steps", default=500, show_default=True)
def porosity(truths: int, steps: int) -> None:
    """What share of cells do 90 % intervals hold, where the ground strays from CRIM as assumed?"""
    values = jgcut.make_image("gaussian", 1000, cell=GRID.cell, mean=0.3, std=0.04)
    image = jgcut.TrainingImage(values[:-200], GRID.cell, quantity="porosity")
    unseen = jgcut.TrainingImage(values[-150:], GRID.cell).sample_windows(GRID.shape, truths)
    shares = []
    for number, felt in enumerate(unseen):
        random = np.random.default_rng(number)
        truth = felt + SCATTER / 2**0.5 * (random.normal() + random.normal(size=felt.shape))
        picks = surveyed(GRID, LIGHT / (9 * felt + 5**0.5 * (1 - felt)), 12, 0.5, 1000 + number)
        run = jgcut.invert(
            picks, image, extent=GRID.extent, petrophysics="crim", steps=steps, progress=False
        )
        low, high = run["posterior/water_content"].quantile([0.05, 0.95], ("chain", "draw")).values
        shares.append(np.mean((low <= truth) & (truth <= high)))
    click.echo(f"{np.mean(shares):.1%} of cells; {min(shares):.0%} to {max(shares):.0%} by truth.")


@main.command()
def air() -> None:
    """A survey from 0.25 m down, made on finer cells; inverted by default, and with no air."""
    values = jgcut.make_image("gaussian", 1000, cell=GRID.cell, mean=0.1, std=0.006)
    grid, truth = jgcut.Grid((18, 16), 0.25, (0, -0.5)), values[-18:, -16:]
    depths = np.arange(0.25, 3.9, 0.25)
    survey = two_holes(depths, 4, 0.5)
    fine = jgcut.Grid((72, 64), 0.0625, grid.origin)
    above = np.broadcast_to(fine.centres["z"][:, None] < 0, fine.shape)
    solver = jgcut.Eikonal(fine, survey).through(air=above, air_speed=LIGHT)
    times = jax.jit(solver)(truth.repeat(4, 0).repeat(4, 1))
    picks = dataclasses.replace(survey, times=np.random.default_rng(0).normal(times, 0.5))
    image = jgcut.TrainingImage(values[:-100], grid.cell)
    for surface in (None, "none"):
        run = jgcut.invert(
            picks, image, extent=grid.extent, surface=surface, minutes=0.7, progress=False
        )
        top = np.s_[2:6]
        mean, std = (run["moments"][name].values[top] for name in ("mean", "std"))
        click.echo(
            f"{surface=}: the top metre is off by {np.mean(mean / truth[top] - 1):+.1%}, and "
            f"{np.mean(np.abs(mean - truth[top]) < 1.645 * std):.0%} of its cells are within their "
            f"90 % intervals. WRMSE {jgcut.Diagnostics(run).summary['wrmse']:.2f}."
        )


if __name__ == "__main__":
    main()

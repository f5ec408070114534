"""python -m experiments.gaussian COMMAND: the guided sampler. docs/results.md has the results."""

import json
import os
import resource
import subprocess
import sys
import time

import click
import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

import jgcut
from experiments.data import surveyed
from experiments.yardstick.sampler import rms
from jgcut.base.tuning import tuned
from jgcut.diagnostics import variogram
from jgcut.synthetic.images import gaussian_field

GRID = jgcut.Grid((32, 16), 0.25)
SIZES = {  # Cells, and sensors in each borehole.
    "small": ((142, 70), 22),
    "cells": ((448, 224), 22),
    "picks": ((142, 70), 71),
    "both": ((448, 224), 71),
}


@click.group()
def main() -> None:
    pass


@main.command()
@click.option("--truths", default=20, show_default=True)
@click.option("--first", default=0, show_default=True, help="The number of the first truth.")
@click.option("--steps", default=600, show_default=True)
def calibration(truths: int, first: int, steps: int) -> None:
    """With no image: what share of cells do the 90 % intervals hold?"""
    shares = []
    for number in range(first, first + truths):
        random = np.random.default_rng(number)
        spread, down, stretch = np.exp(random.uniform(*np.log([(0.02, 0.3, 1), (0.12, 2, 6)])))
        places = np.argwhere(np.ones(GRID.shape)) * GRID.cell / (down, down * stretch)
        root = linalg.cholesky(np.exp(-cdist(places, places)), lower=True)
        truth = 0.1 * np.exp(spread * root @ random.normal(size=GRID.size)).reshape(GRID.shape)
        picks = surveyed(GRID, truth, 16, 0.8, 1000 + number)
        run = jgcut.invert(picks, cell=GRID.cell, extent=GRID.extent, steps=steps, progress=False)
        ends = run["posterior"].to_dataset().quantile([0.05, 0.95], ("chain", "draw"))
        known = {"prior_spread": spread, "prior_length_z": down, "prior_length_x": down * stretch}
        held = {
            n: (ends[n][0] <= v) & (v <= ends[n][1])
            for n, v in (known | {"velocity": truth}).items()
        }
        shares.append([float(each.mean()) for each in held.values()])
        draws = jgcut.Diagnostics(run).summary["effective_draws_median"]
        click.echo(f"{number}: {shares[-1][-1]:.3f} of cells, with {draws:.0f} effective draws")
    click.echo(dict(zip(held, np.mean(shares, 0).round(3).tolist(), strict=True)))


@main.command()
@click.argument("sigmas", nargs=-1, type=float, required=True)
@click.option("--minutes", default=0.7, show_default=True)
def contrast(sigmas: tuple[float, ...], minutes: float) -> None:
    """Hamiltonian moves against boxes, where velocity varies by 20 %, for these SIGMAS in ns."""
    values = 0.1 * np.exp(
        0.2 * gaussian_field((600, 600), np.array([4, 12]), np.random.default_rng(0))
    )
    image = jgcut.TrainingImage(values[:-50], GRID.cell)
    for sigma in sigmas:
        picks = surveyed(GRID, values[-GRID.shape[0] :, -GRID.shape[1] :], 16, sigma, 1)
        for name, limit in (("guided", np.inf), ("boxes", -1)):  # The latter tells the scatter.
            with tuned(most_scatter=limit):
                run = jgcut.invert(
                    picks, image, extent=GRID.extent, minutes=minutes, field=False, progress=False
                )
            summary = jgcut.Diagnostics(run).summary
            shown = "wrmse", "effective_draws_median", "effective_draws"
            click.echo(f"{sigma:g} ns, {name}: { {key: summary[key] for key in shown} }")


@main.command()
@click.option("--steps", default=100_000, show_default=True, help="For boxes; a 25th for the rest.")
def agreement(steps: int) -> None:
    """Trajectories against a long run of boxes, with bent rays; and with straight ones, to show
    that bending matters."""
    grid, random = jgcut.Grid((16, 10), 0.25), np.random.default_rng(0)
    values = 0.1 * np.exp(0.15 * gaussian_field((800, 800), np.array([3, 8]), random))
    picks = surveyed(grid, values[-grid.shape[0] :, -grid.shape[1] :], 8, 0.8, 1)
    image = jgcut.TrainingImage(values[:-50], grid.cell)

    def found(limit: float, **options: object) -> jgcut.Diagnostics:
        with tuned(most_scatter=limit):
            run = jgcut.invert(
                picks, image, extent=grid.extent, field=False, progress=False, **options
            )
        return jgcut.Diagnostics(run)

    boxes = found(-1, steps=steps)
    theirs = boxes.sample(2000).values
    for forward in ("eikonal", "straight"):
        guided = found(np.inf, steps=steps // 25, forward=forward)
        ours, std = guided.sample(2000).values, theirs.std(0)
        gap = rms((ours.mean(0) - theirs.mean(0)) / std)
        noise = rms(np.hypot(*(each.convergence["error"].values for each in (guided, boxes))) / std)
        rough = [variogram(ours, a, 3).mean(0) / variogram(theirs, a, 3).mean(0) for a in (0, 1)]
        click.echo(
            f"{forward}: the means differ by {gap:.3f} std, where their errors give {noise:.3f}. "
            f"Over the boxes': std {np.median(ours.std(0) / std):.3f}, variograms "
            f"{np.min(rough):.3f} to {np.max(rough):.3f}"
        )


@main.command()
@click.argument("size", type=click.Choice(list(SIZES)), required=False)
@click.option("--steps", default=16, show_default=True)
def memory(size: str | None, steps: int) -> None:
    """Peak memory and time of two chains on one core, with ten times the cells or the picks."""
    if not size:
        for name in SIZES:
            subprocess.run(
                [sys.executable, "-m", __spec__.name, "memory", name, f"--steps={steps}"],
                check=True,
            )
        return
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    shape, sensors = SIZES[size]
    grid = jgcut.Grid(shape, 7 / shape[1])
    values = jgcut.make_image("gaussian", 2000, cell=grid.cell, mean=0.1, std=0.005)
    picks = surveyed(grid, values[-shape[0] :, -shape[1] :], sensors, 1, 0)
    image, start = jgcut.TrainingImage(values[: -shape[0]], grid.cell), time.perf_counter()
    run = jgcut.invert(picks, image, extent=grid.extent, chains=2, steps=steps, progress=False)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    seconds, guided = time.perf_counter() - start, json.loads(run.attrs["settings"])["guided"]
    click.echo(
        f"{grid.size:,} cells, {len(picks):,} picks: {peak:.2f} GB, {seconds:.0f} s, {guided=}"
    )


if __name__ == "__main__":
    main()

"""python -m experiments.campaign [PART...]: a site's troubles, planted in known truths.

Times come from fteikpy, on cells a quarter the size. Even truths are inverted with no image, and
odd ones with one; with --facies, all are lenses. docs/results.md has the results.
"""

import dataclasses
import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import click
import fteikpy
import numpy as np
from scipy import ndimage

import jgcut
from experiments.data import two_holes

CELL, FINER, SIGMA, MINUTES = 0.25, 4, 0.3, 1.5
DEPTHS = np.arange(0.25, 8, 0.5)
PLUME = 0.25  # Its cells have at least this share of its largest change.


class Site(NamedTuple):
    number: int
    has_facies: bool

    def random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.number, purpose])

    def truth(self, width: float = 4) -> np.ndarray:
        unseen = jgcut.TrainingImage(_ground(self.has_facies)[-150:], CELL)
        return unseen.to_velocity(unseen.sample_windows((32, int(width / CELL)), 1, self.number)[0])

    def inverted(
        self, picks: Any, width: float = 4, has_image: bool = False, **options: Any
    ) -> jgcut.Diagnostics:
        has_image |= self.has_facies or self.number % 2 == 1
        image = jgcut.TrainingImage(_ground(self.has_facies)[:-200], CELL) if has_image else None
        with mock.patch("jgcut.run.limits.DEFAULT_MINUTES", MINUTES):
            run = jgcut.invert(
                picks, image, cell=CELL, extent=(0, width, 0, 8), progress=False, **options
            )
        return jgcut.Diagnostics(run)


@functools.cache
def _ground(has_facies: bool) -> np.ndarray:
    if has_facies:
        return jgcut.make_image("lenses", 900, cell=CELL, mean=0.085, std=0.005, length=(1.2, 4))
    return jgcut.make_image("gaussian", 900, cell=CELL, mean=0.085, std=0.0035, length=(0.8, 3))


def shot(
    truth: np.ndarray,
    random: np.random.Generator,
    holes: tuple[float, float] = (0, 4),
    anisotropy: float = 1,
    nearer: Callable = np.zeros_like,
    late: Any = 0,
) -> jgcut.Picks:
    """The receivers are `nearer` than stated, by depth. Anisotropy is a stretch of depth."""
    survey, side = two_holes(DEPTHS, holes[1] - holes[0], SIGMA, 4.6), CELL / FINER
    sources, receivers = (
        ends + np.array([holes[0], 0]) for ends in (survey.sources, survey.receivers)
    )
    fine = np.pad(truth.repeat(FINER, 0).repeat(FINER, 1), 1, "edge").astype(float)
    solver, times = fteikpy.Eikonal2D(fine, (anisotropy, 1.0)), np.zeros(len(survey))
    for depth in DEPTHS:
        own = sources[:, 1] == depth
        stops = np.c_[receivers[own, 1], receivers[own, 0] - nearer(receivers[own, 1])]
        field = solver.solve((np.array([depth, holes[0]]) / side + 1) * (anisotropy, 1))
        times[own] = side * field((stops / side + 1) * (anisotropy, 1))
    return jgcut.Picks(sources, receivers, random.normal(times + late, SIGMA), SIGMA)


def _holds(draws: Any, truth: Any) -> np.ndarray:
    low, high = np.quantile(draws, [0.05, 0.95], (0, 1))
    return (low <= truth) & (truth <= high)


def _trouble(site: Site, picks: Any, truth: np.ndarray, value: float, read: Callable) -> dict:
    """The run is told nothing of it."""
    found = site.inverted(picks, truth.shape[1] * CELL)
    return {
        "in its interval": _holds(read(found.draws), value),
        "its standard deviation": np.std(read(found.draws)),
        "velocity's cover": _holds(found.draws["velocity"], truth).mean(),
        "converged": found.summary["converged"],
        "seconds": found.summary["seconds"],
    }


def time_zero(site: Site) -> dict:
    picks = shot(truth := site.truth(), site.random(1), late=3)
    return _trouble(site, picks, truth, 3, lambda d: d["time_zero"].values)


def panels(site: Site) -> dict:
    truth, random = site.truth(6), site.random(2)
    picks = [shot(truth, random, (0, 3), late=3), shot(truth, random, (3, 6))]
    return _trouble(site, picks, truth, 3, lambda d: d["time_zero"].values[..., 0])


def anisotropy(site: Site) -> dict:
    # Exact in binary, since fteikpy fails for a source that is a rounding error off a node.
    value = round(1024 * (random := site.random(3)).uniform(1.05, 1.15)) / 1024
    picks = shot(truth := site.truth(), random, anisotropy=value)
    return _trouble(site, picks, truth, value, lambda d: d["anisotropy"].values)


def drift(site: Site) -> dict:
    """What picks can know is the change in the holes' distance. It is judged at their bottom."""
    power = (random := site.random(4)).uniform(1, 2)
    picks = shot(truth := site.truth(), random, nearer=lambda z: 0.4 * (z / DEPTHS[-1]) ** power)

    def nearer(draws: Any) -> np.ndarray:
        return draws["drift_x"].values[..., len(DEPTHS) - 1] - draws["drift_x"].values[..., -1]

    return _trouble(site, picks, truth, 0.4, nearer)


def repeat(site: Site) -> dict:
    """A ragged plume, up to 8 % slower. Pairs keep 0.15 ns of error, and a tenth go missing."""
    truth, random = site.truth(), site.random(5)
    places = CELL * (np.indices(truth.shape).T + 0.5)
    away = (places - random.uniform((2, 1), (6, 3))) / random.uniform((0.5, 0.6), (1, 1.3))
    ragged = ndimage.gaussian_filter(random.normal(size=truth.shape), (1.5, 3))
    shape = np.exp(0.4 * ragged / ragged.std() - (away**2).sum(-1).T / 2)
    change = -0.08 * truth * np.tanh(1.5 * shape)
    kept = random.normal(0, 0.15, len(two_holes(DEPTHS, 4, reach=4.6)))
    base, later, same = (shot(each, random, late=kept) for each in (truth, truth + change, truth))
    later = later.subset(random.random(len(later)) > 0.1)
    began = time.perf_counter()
    second, between = site.inverted(later), time.perf_counter()
    # Only the joint run has a late clock on the second date, which would spoil a subtraction.
    late = dataclasses.replace(later, times=later.times + random.uniform(-1, 1))
    found, ended = site.inverted(base, repeat=[late, same]), time.perf_counter()
    subtracted = second.moments["mean"].values - found.moments["mean"].values
    errors = [
        np.sqrt(np.mean((m - change) ** 2)) for m in (found.moments["change_mean"][0], subtracted)
    ]
    plume = change <= PLUME * change.min()
    return {
        "error over that of two runs": float(errors[0] / errors[1]),
        "the plume's cover": _holds(found.draws["change"][:, :, 0], change)[plume].mean(),
        "called changed with no change": float(
            np.mean(found.moments["change_probability"][1] >= 0.95)
        ),
        "time with two repeats, over one survey's": (ended - between) / (between - began),
        "velocity's cover": _holds(found.draws["velocity"], truth).mean(),
    }


def design(site: Site) -> dict:
    picks, extent = shot(site.truth(), random := site.random(6)), (0, 4, 0, 8)
    image = jgcut.TrainingImage(_ground(site.has_facies)[:-200], CELL)
    planned = jgcut.design(picks, image, extent=extent, keep=len(DEPTHS) // 2)
    std = (
        site.inverted(picks.subset(planned["kept"].values), has_image=True, field=False)
        .moments["std"]
        .values
    )
    halves = (np.isin(picks.sources[:, 1], random.permutation(DEPTHS)[::2]) for _ in range(5))
    others = [
        np.mean(jgcut.design(picks.subset(h), image, extent=extent)["std"] ** 2) for h in halves
    ]
    return {
        "rms error of a cell's spread": np.sqrt(np.mean((planned["std"].values / std - 1) ** 2)),
        "variance over a random half's": float(np.mean(planned["std"] ** 2) / np.median(others)),
    }


PARTS = {each.__name__: each for each in (repeat, time_zero, panels, anisotropy, drift, design)}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--truths", default=10, show_default=True)
@click.option("--facies", is_flag=True)
def main(parts: tuple[str, ...], truths: int, facies: bool) -> None:
    for part in parts or PARTS:
        rows = [PARTS[part](Site(number, facies)) for number in range(truths)]
        for name in rows[0]:
            values = np.array([row[name] for row in rows], float)
            each = " ".join(f"{value:.2g}" for value in values)
            click.echo(f"{part}, {name}: {values.mean():.3g} ({each})")


if __name__ == "__main__":
    main()

"""The gauntlet's cases. They are fixed: a change makes all earlier figures useless."""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from scipy import ndimage

import jgcut
from experiments.data import braided_case, two_holes
from experiments.field.cases import public
from jgcut.synthetic.cases import GRID, Case, make_case, surveyed

BLOCK = jgcut.Grid((40, 30, 30), 0.1)
HOLES = (0.13, 0.17), (2.87, 0.12), (2.83, 2.86), (0.16, 2.88)


class Problem(NamedTuple):
    picks: jgcut.Picks
    image: jgcut.TrainingImage
    extent: tuple[float, ...] | None = GRID.extent
    truth: np.ndarray | None = None  # Of velocity, where it is one of the image's facies.


def has_fork(channel: np.ndarray) -> bool:
    """Whether one body crosses five columns or more in two separate places."""
    labels, count = ndimage.label(channel)
    tops = (np.diff(labels == body, axis=0, prepend=False).sum(0) for body in range(1, count + 1))
    return any(np.count_nonzero(edges >= 3) >= 5 for edges in tops)


@functools.cache
def channel_cases(first: int = 0) -> list[Case]:
    """Of the seeds from the `first` on, ten whose truth has a fork. Seed 0 is the demo's."""
    values = jgcut.make_image("channels")
    cases = (make_case(values, seed) for seed in itertools.count(first))
    return list(itertools.islice((case for case in cases if has_fork(case.truth < 0.07)), 10))


def _channels(case: Case) -> Problem:
    return Problem(case.picks, case.image, truth=case.truth)


def _herten(data: Path) -> Problem:
    """Nine facies, given even steps of velocity. Cells count as 0.1 m, to fit the survey."""
    codes = jgcut.read_image(
        data / "data/images/herten.txt", GRID.cell, (0.06, 0.08), ti_cell=GRID.cell
    )
    values = codes.to_velocity(codes.values)
    unseen = values[-GRID.shape[0] :, -GRID.shape[1] :]
    seen = values[:, : -GRID.shape[1]]
    picks = surveyed(unseen, np.random.default_rng(0))
    return Problem(picks, jgcut.TrainingImage(np.hstack([seen, seen[:, ::-1]]), GRID.cell))


def _arrenaes(data: Path, solid: bool) -> Problem:
    """As in docs/tutorial.md and docs/results.md."""
    field = {"cell": 0.25, "mean": 0.143, "std": 0.013}
    if solid:
        picks = jgcut.read_picks(data / "data/picks/AM1234_data.eas", time_unit="ns", project=False)
        values = jgcut.make_image("gaussian", length=(1.5, 6, 6), **field)
    else:
        picks = jgcut.read_picks(data / "data/picks/AM13_data.eas", columns="sx,sz,rx,rz,t,sigma")
        values = jgcut.make_image("gaussian", 1500, length=(1.5, 6), **field)
    return Problem(picks, jgcut.TrainingImage(values, 0.25), None)


def _panel() -> Problem:
    """10 by 15 m in cells of 0.125 m, with 751 picks. Ground and noise are as at Arrenæs."""
    grid, depths = jgcut.Grid((120, 80), 0.125), np.linspace(0.5, 14.5, 29)
    values = jgcut.make_image("gaussian", 1500, cell=0.125, mean=0.143, std=0.013, length=(1.5, 6))
    survey = two_holes(depths, 10, 0.8, reach=9.6)
    times = jax.jit(jgcut.Eikonal(grid, survey))(values[-120:, -80:])
    picks = dataclasses.replace(survey, times=np.random.default_rng(0).normal(times, 0.8))
    return Problem(picks, jgcut.TrainingImage(values[:-150], grid.cell), grid.extent)


def between_holes(depths: int) -> jgcut.Picks:
    """Every pair of sensors in two different holes, with times of zero and a sigma of 1 ns."""
    levels = np.linspace(0.23, 3.57, depths)
    ends = np.array(
        [
            (*a, s, *b, r)
            for a, b in itertools.combinations(HOLES, 2)
            for s in levels
            for r in levels
        ]
    )
    return jgcut.Picks(ends[:, :3], ends[:, 3:], np.zeros(len(ends)), 1.0)


def _boreholes(data: Path) -> Problem:
    """Four boreholes through a block that is held out of a 3-D image of three facies."""
    grid, velocity = BLOCK, {1: 0.08, 2: 0.07, 3: 0.06}
    whole = jgcut.read_image(data / "data/images/ti_3d.txt", grid.cell, velocity)
    block, values = tuple(slice(-n, None) for n in grid.shape), whole.values.copy()
    truth, survey = whole.to_velocity(whole.values[block]), between_holes(10)
    values[block] = np.nan
    times = jax.jit(jgcut.Eikonal(grid, survey))(truth)
    picks = dataclasses.replace(survey, times=np.random.default_rng(0).normal(times, survey.sigma))
    return Problem(picks, jgcut.TrainingImage(values, grid.cell, velocity), grid.extent)


def _textured(data: Path, number: int) -> Problem:
    return Problem(*public(data, "rays", number)[:2])


OWN: dict[str, Callable[[], Problem]] = {
    **{f"channels-{n}": lambda n=n: _channels(channel_cases()[n]) for n in range(10)},
    # The aim was chosen on numbers 1 to 4. No constant has been chosen on the others.
    **{
        f"unseen-{n}": lambda n=n: _channels(channel_cases(1000 * (1 + n // 10))[n % 10])
        for n in range(24)
    },
    "lenses": lambda: Problem(*make_case(jgcut.make_image("lenses"))[:2]),
    "gaussian": lambda: Problem(*make_case(jgcut.make_image("gaussian"))[:2]),
    "panel": _panel,
}
PUBLIC: dict[str, Callable[[Path], Problem]] = {
    "braided": lambda data: Problem(*braided_case(data)[:2]),
    "herten": _herten,
    "boreholes": _boreholes,
    "arrenaes": lambda data: _arrenaes(data, solid=False),
    "arrenaes-3d": lambda data: _arrenaes(data, solid=True),
    **{f"rays-{n}": functools.partial(_textured, number=n) for n in range(6)},
}

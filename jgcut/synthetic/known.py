"""Small cases whose posterior is known, from weighing windows of their image by the likelihood."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator

import jax
import numpy as np

from jgcut.forward.eikonal import Eikonal
from jgcut.synthetic.cases import HELD_OUT_ROWS, Case
from jgcut.values.data import Picks
from jgcut.values.grid import Grid
from jgcut.values.image import TrainingImage
from jgcut.values.rays import ray_lengths

SMALL, BATCH = Grid((30, 20), 0.1), 20_000


def held_out(values: np.ndarray, grid: Grid, strips: int = 1) -> tuple:
    """The image without its last rows, and disjoint truths from the last strips of those."""
    rows, columns = grid.shape
    starts = range(0, values.shape[1] - columns + 1, 2 * columns)
    tops = len(values) - rows * np.arange(1, strips + 1)
    truths = [values[top : top + rows, left : left + columns] for top in tops for left in starts]
    return TrainingImage(values[: -min(HELD_OUT_ROWS, 3 * rows)], grid.cell), truths


def noisy(survey: Picks, times: np.ndarray, seed: int) -> Picks:
    noise = np.random.default_rng(seed).normal(0, survey.sigma)
    return dataclasses.replace(survey, times=np.asarray(times) + noise)


def weigh_windows(
    cases: list[Case], solve: Callable, batches: Iterable[np.ndarray]
) -> Iterator[tuple[np.ndarray, float]]:
    """By importance sampling, for each case: the probability of the slow facies, and the effective
    windows. The cases share an image and a survey, for which `solve` takes a batch of windows."""
    times, sigma = np.array([case.picks.times for case in cases]), cases[0].picks.sigma
    total, weight, square = np.zeros((3, 1))
    for windows in batches:
        residuals = (np.asarray(solve(windows)) - times[:, None]) / sigma
        weights = np.exp(-0.5 * np.einsum("cwp,cwp->cw", residuals, residuals))
        matter = weights.max(0) > 1e-30
        total = total + np.tensordot(
            weights[:, matter], windows[matter] == cases[0].image.codes[0], 1
        )
        weight, square = weight + weights.sum(1), square + np.sum(weights**2, 1)
    return zip((total.T / weight).T, weight**2 / square, strict=True)


def small_survey() -> tuple[Picks, np.ndarray]:
    """25 straight rays through 3 by 2 m, and their lengths in each cell."""
    depths = np.array(list(itertools.product(np.linspace(0.3, 2.7, 5), repeat=2)))
    ends = (np.c_[np.full(25, x), z] for x, z in zip((0, 2), depths.T, strict=True))
    survey = Picks(next(ends), next(ends), np.zeros(25), np.ones(25))
    rays = ray_lengths(*SMALL.ends(survey), SMALL.shape)
    return survey, (SMALL.cell * rays.toarray()).astype(np.float32)


def small_cases(
    values: np.ndarray, truths: int = 4, count: int = 4_000_000, forward: str = "straight"
) -> Iterator[tuple]:
    """Truths with a fair share of both facies, each with what `weigh_windows` finds for it."""
    survey, rays = small_survey()
    image, candidates = held_out(values, SMALL)
    mixed = [truth for truth in candidates if 0.2 < np.mean(truth == image.codes[0]) < 0.8]

    def straight(windows: np.ndarray) -> np.ndarray:
        return (1 / windows).reshape(len(windows), -1) @ rays.T

    solve = straight if forward == "straight" else jax.jit(jax.vmap(Eikonal(SMALL, survey)))
    chosen = np.array(mixed[:: len(mixed) // truths][:truths])
    pairs = enumerate(zip(chosen, solve(chosen), strict=True))
    cases = [Case(noisy(survey, times, seed), image, truth) for seed, (truth, times) in pairs]
    batches = (image.sample_windows(SMALL.shape, BATCH, seed) for seed in range(count // BATCH))
    for case, found in zip(cases, weigh_windows(cases, solve, batches), strict=True):
        yield case, *found

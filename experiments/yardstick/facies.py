"""Are the probabilities of facies right?"""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import repeat

import jax
import numpy as np

import jgcut
from experiments.data import two_holes
from experiments.yardstick.sampler import Sampler, Score, rms, slow_probability
from jgcut.base.machine import core_count
from jgcut.proposals.matched import MatchedCut
from jgcut.proposals.tilting import find_tilts, mean_counts, roaming
from jgcut.synthetic.cases import GRID, HELD_OUT_ROWS, Case
from jgcut.synthetic.images import crosshole_survey
from jgcut.values.rays import ray_lengths

SMALL, BATCH = jgcut.Grid((30, 20), 0.1), 20_000
SIZES_ALONE = 4


def _held_out(values: np.ndarray, grid: jgcut.Grid, strips: int = 1) -> tuple:
    """The image without its last rows, and disjoint truths from the last strips of those."""
    rows, columns = grid.shape
    starts = range(0, values.shape[1] - columns + 1, 2 * columns)
    tops = len(values) - rows * np.arange(1, strips + 1)
    truths = [values[top : top + rows, left : left + columns] for top in tops for left in starts]
    return jgcut.TrainingImage(values[: -min(HELD_OUT_ROWS, 3 * rows)], grid.cell), truths


def noisy(survey: jgcut.Picks, times: np.ndarray, seed: int) -> jgcut.Picks:
    noise = np.random.default_rng(seed).normal(0, survey.sigma)
    return dataclasses.replace(survey, times=np.asarray(times) + noise)


def weigh_windows(
    cases: list[Case], solve: Callable, batches: Iterable[np.ndarray]
) -> Iterator[tuple[np.ndarray, float]]:
    """By importance sampling, for each case: the probability of the slow facies, and the effective
    windows. The cases share an image and a survey, for which `solve` takes a batch of windows."""
    times, sigma = np.array([case.picks.times for case in cases]), cases[0].picks.sigma
    total, weight, square = 0, 0, 0
    for windows in batches:
        residuals = (np.asarray(solve(windows)) - times[:, None]) / sigma
        weights = np.exp(-0.5 * np.einsum("cwp,cwp->cw", residuals, residuals))
        matter = weights.max(0) > 1e-30
        total += np.tensordot(weights[:, matter], windows[matter] == cases[0].image.codes[0], 1)
        weight, square = weight + weights.sum(1), square + np.sum(weights**2, 1)
    return zip((total.T / weight).T, weight**2 / square, strict=True)


def small_survey() -> tuple[jgcut.Picks, np.ndarray]:
    """25 straight rays through 3 by 2 m, and their lengths in each cell."""
    depths = np.linspace(0.3, 2.7, 5)
    survey = two_holes(depths, 2)
    rays = ray_lengths(*SMALL.ends(survey), SMALL.shape)
    return survey, (SMALL.cell * rays.toarray()).astype(np.float32)


def small_cases(
    values: np.ndarray, truths: int = 4, count: int = 4_000_000, forward: str = "straight"
) -> Iterator[tuple]:
    """Truths with a fair share of both facies, each with what `weigh_windows` finds for it."""
    survey, rays = small_survey()
    image, candidates = _held_out(values, SMALL)
    mixed = [truth for truth in candidates if 0.2 < np.mean(truth == image.codes[0]) < 0.8]

    def straight(windows: np.ndarray) -> np.ndarray:
        return (1 / windows).reshape(len(windows), -1) @ rays.T

    solve = straight if forward == "straight" else jax.jit(jax.vmap(jgcut.Eikonal(SMALL, survey)))
    chosen = np.array(mixed[:: len(mixed) // truths][:truths])
    pairs = enumerate(zip(chosen, solve(chosen), strict=True))
    cases = [Case(noisy(survey, times, seed), image, truth) for seed, (truth, times) in pairs]
    batches = (image.sample_windows(SMALL.shape, BATCH, seed) for seed in range(count // BATCH))
    for case, found in zip(cases, weigh_windows(cases, solve, batches), strict=True):
        yield case, *found


def windows(sampler: Sampler, cases: list[tuple], forward: str = "straight") -> Iterator[Score]:
    """Against all windows of the image, on `small_cases`."""
    errors, rates = [], []
    for case, exact, _ in cases:
        found = sampler.invert(case, forward=forward)
        errors.append(rms(slow_probability(found) - exact))
        rates.append((found.summary["effective_draws_median"] or 0) / found.summary["seconds"])
    yield Score("Error of the probabilities, rms", rms(errors), 0, 0.05)
    yield Score("The same for the worst truth", max(errors))
    yield Score("Effective draws a second, in the median cell", float(np.mean(rates)))
    yield Score("Fewest effective windows in a reference", min(size for *_, size in cases), 200)


def calibration(sampler: Sampler, values: np.ndarray) -> Iterator[Score]:
    """The paper's grid and survey, over many truths."""
    (image, candidates), survey = _held_out(values, GRID, 2), crosshole_survey()
    truths = candidates[: sampler.repeats or 40]
    solve, given, converged = jax.jit(jgcut.Eikonal(GRID, survey)), [], 0
    for seed, truth in enumerate(truths):
        found = sampler.invert(Case(noisy(survey, solve(truth), seed), image, truth), seed=seed)
        given.append(slow_probability(found))
        converged += found.summary["converged"]
    yield from reliability(np.array(given), np.array(truths) == image.codes[0])
    yield Score("Converged runs (%)", 100 * converged / len(truths))


def reliability(given: np.ndarray, true: np.ndarray) -> Iterator[Score]:
    bins = np.minimum(10 * given, 9).astype(int)
    gaps = [abs(given[bins == b].mean() - true[bins == b].mean()) for b in np.unique(bins)]
    yield Score("Worst gap between a tenth of probability and its frequency", max(gaps), 0, 0.1)
    sure_and_wrong = np.abs(given - true) > 0.99
    yield Score("Cells over 0.99 for the wrong facies (%)", 100 * sure_and_wrong.mean(), 0, 0.5)
    yield Score("Error against the truths, rms", rms(given - true))


def prior(sampler: Sampler, values: np.ndarray) -> Iterator[Score]:
    image = jgcut.TrainingImage(values, GRID.cell)
    found = sampler.prior(image, GRID.shape)
    stacks = found.sample(2000).values, image.sample_windows(GRID.shape, 4000)
    ours, theirs = (np.mean(stack == image.codes[0], (1, 2)) for stack in stacks)
    yield Score(
        "Spread of the channel share over the image's", ours.std() / theirs.std(), 0.85, 1.15
    )
    yield Score("Channel share over the image's", ours.mean() / theirs.mean())
    for axis, name in enumerate("zx"):
        ours, theirs = (jgcut.diagnostics.variogram(stack, axis, 1).mean() for stack in stacks)
        yield Score(f"Variogram over the image's, {name}, lag 1", ours / theirs)


def boxes(sampler: Sampler, values: np.ndarray) -> Iterator[Score]:
    """The default's boxes, without data and without whole windows: all equally likely, and then
    each size alone. Small ones change a model too slowly to be judged alone."""
    image, steps = jgcut.TrainingImage(values, GRID.cell), sampler.steps or 16_000
    cut = MatchedCut(image, GRID.shape, whole=False)
    tilts = find_tilts(cut, image)
    roam, wanted = roaming(cut), mean_counts(image, GRID.shape)
    windows = image.sample_windows(GRID.shape, sampler.chains or 64, seed=1)

    def ratios(level: int, steps: int) -> tuple[np.ndarray, np.ndarray]:
        with ThreadPoolExecutor(core_count()) as threads:
            seeds = range(1000, 1000 + len(windows))  # Not those of the tilts.
            paths = threads.map(roam, repeat(tilts), windows, repeat(level), repeat(steps), seeds)
            found = np.array([path[len(path) // 4 :].mean(0) for _, path in paths]) / wanted
        return found.mean(0), found.std(0, ddof=1) / np.sqrt(len(found))

    means, errors = ratios(-1, steps)
    for code, mean, error in zip(image.codes, means[2:], errors[2:], strict=True):
        yield Score(f"Share of {code:g} over the image's", mean, 0.97, 1.03)
        yield Score(f"Its standard error, for {code:g}", error, 0, 0.015)
    for axis, mean in zip("zx", means[:2], strict=True):
        yield Score(f"Variogram over the image's, {axis}, lag 1", mean)
    for level in np.argsort(-cut.boxes.prod(1))[:SIZES_ALONE]:
        name = "{} x {} alone".format(*cut.boxes[level])
        means, errors = ratios(level, steps // 4)
        yield Score(f"{name}: share of {image.codes[0]:g}", means[2])
        yield Score(f"{name}: its standard error", errors[2])
        yield Score(f"{name}: variogram, x", means[1])

"""Are the probabilities of facies right?"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import repeat

import jax
import numpy as np

import jgcut
from experiments.yardstick.sampler import Sampler, Score, rms, slow_probability
from jgcut.base.machine import core_count
from jgcut.proposals.matched import MatchedCut
from jgcut.proposals.tilting import mean_counts, roaming
from jgcut.synthetic.cases import GRID, Case
from jgcut.synthetic.images import crosshole_survey
from jgcut.synthetic.known import held_out, noisy

SIZES_ALONE = 4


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
    (image, candidates), survey = held_out(values, GRID, 2), crosshole_survey()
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
    tilts = cut.tilts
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

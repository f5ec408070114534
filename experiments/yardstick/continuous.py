"""The part `windows` again, for a continuous image that is not Gaussian."""

import dataclasses
from collections.abc import Iterator

import numpy as np

import jgcut
from experiments.yardstick.sampler import Sampler, Score, rms
from jgcut.synthetic.cases import Case
from jgcut.synthetic.known import SMALL, noisy, small_survey

TRUTHS = 4
SIGMA = 2.0  # With less noise, too few of a small image's windows would fit.


def windows(sampler: Sampler, values: np.ndarray) -> Iterator[Score]:
    """The truths are from the last rows. The reference weighs every window of the rest."""
    (survey, rays), (rows, columns) = small_survey(), SMALL.shape
    image = jgcut.TrainingImage(np.hstack([values[:-rows], values[:-rows, ::-1]]), SMALL.cell)
    every = np.lib.stride_tricks.sliding_window_view(image.values, SMALL.shape)
    every = every.reshape(-1, SMALL.size).astype(float)
    errors, ignoring, spreads, sizes = [], [], [], []
    for seed, left in enumerate(np.linspace(0, values.shape[1] - columns, TRUTHS, dtype=int)):
        truth = values[-rows:, left : left + columns]
        picks = noisy(dataclasses.replace(survey, sigma=SIGMA), rays @ (1 / truth.ravel()), seed)
        weights = np.exp(
            -0.5 * np.sum((((1 / every) @ rays.T - picks.times) / picks.sigma) ** 2, 1)
        )
        weights /= weights.sum()
        mean = weights @ every
        std = np.sqrt(weights @ (every - mean) ** 2)
        found = sampler.invert(Case(picks, image, truth), forward="straight")
        draws = found.draws["velocity"].values.reshape(-1, SMALL.size)
        errors.append((draws.mean(0) - mean) / std)
        ignoring.append((every.mean(0) - mean) / std)
        spreads.append(draws.std(0) / std)
        sizes.append(1 / (weights @ weights))
    yield Score("Error of the mean in exact standard deviations, rms", rms(errors), 0, 0.15)
    yield Score("The same for the prior's mean", rms(ignoring))
    yield Score("Standard deviation over the exact one, median", np.median(spreads), 0.9, 1.1)
    yield Score("Fewest effective windows in a reference", min(sizes), 200)

"""Normal scores: an image's values, mapped so that their histogram is a unit normal."""

import itertools

import numpy as np
from scipy import special

from jgcut.priors.covariance import sample_of
from jgcut.priors.windows import window_shape
from jgcut.values.image import TrainingImage

MOST_KURTOSIS, MOST_ASYMMETRY = 0.5, 0.1  # Of the steps in a Gaussian image.
EVEN_SCORES = np.linspace(-4, 4, 33)


def normal_scores(values: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Rising values, and the scores that belong to them, for a model of `shape`."""
    knots = np.nanquantile(sample_of(values, shape), special.ndtr(EVEN_SCORES)).astype(np.float32)
    knots, owner = np.unique(knots, return_inverse=True)
    return knots, (np.bincount(owner, EVEN_SCORES) / np.bincount(owner)).astype(np.float32)


def is_gaussian(image: TrainingImage, shape: tuple[int, ...]) -> bool:
    """Whether the steps between nearby scores are normal, and alike at high and low values."""
    if image.is_facies or image.inferred_from or image.stated:
        return not image.is_facies
    shape = window_shape(image, shape)
    windows = image.sample_windows(shape, int(np.clip(10**6 // np.prod(shape), 2, 1000)))
    scores = np.interp(windows, *normal_scores(image.values, shape))
    for axis, lag in itertools.product(range(len(shape)), (1, 4)):
        lines = np.moveaxis(scores, axis + 1, 0)
        squares, sums = (lines[lag:] - lines[:-lag]) ** 2, lines[lag:] + lines[:-lag]
        if squares.any() and (
            abs(np.mean(squares**2) / np.mean(squares) ** 2 - 3) > MOST_KURTOSIS
            or abs(np.corrcoef(squares.ravel(), sums.ravel())[0, 1]) > MOST_ASYMMETRY
        ):
            return False
    return True

"""Whether the residuals of picks look like independent noise."""

from typing import NamedTuple

import numpy as np
from scipy import spatial, stats

from jgcut.values.rays import angle_shapes, ray_ends

NEIGHBOURS = 4
CLIP = 3  # In sigma, so that a few mispicks decide nothing.
# A pattern counts if noise makes it this seldom, and it has this share of the noise's variance.
CHANCE, LEAST_CORRELATION, LEAST_TREND = 1e-3, 0.1, 0.02


class Pattern(NamedTuple):
    size: float  # As a share of the noise's variance.
    found: bool


def neighbour_correlation(
    weighted: np.ndarray, sources: np.ndarray, receivers: np.ndarray
) -> Pattern:
    """The mean product of each residual with those of the nearest rays.

    It is not divided by their own variance: a pattern well within sigma does no harm.
    """
    ends, weighted = ray_ends(sources, receivers), weighted.clip(-CLIP, CLIP)
    nearest = spatial.KDTree(ends).query(ends, range(1, min(NEIGHBOURS + 1, len(ends)) + 1))[1]
    pairs = np.c_[np.arange(len(ends)).repeat(nearest.shape[1]), nearest.ravel()]
    pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0)
    if not len(pairs):
        return Pattern(0, False)
    size = float(weighted[pairs].prod(1).mean())
    return Pattern(size, size > max(stats.norm.isf(CHANCE) / len(pairs) ** 0.5, LEAST_CORRELATION))


def angle_trend(weighted: np.ndarray, sources: np.ndarray, receivers: np.ndarray) -> Pattern:
    """The mean square of a smooth function of dip, fitted to the residuals."""
    shapes, weighted = angle_shapes(sources, receivers), weighted.clip(-CLIP, CLIP)
    shapes -= shapes.mean(0)
    size = float(np.mean((shapes @ np.linalg.lstsq(shapes, weighted)[0]) ** 2))
    by_chance = stats.chi2.isf(CHANCE, shapes.shape[1]) / len(weighted)
    return Pattern(size, size > max(by_chance, LEAST_TREND))

"""Whether the residuals of picks look like independent noise."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, spatial, stats

from jgcut.values.rays import angle_shapes, ray_ends

NEAR, NEIGHBOURS = 4, 32
CLIP = 3  # In sigma, so that a few mispicks decide nothing.
# A pattern counts if noise makes it this seldom, and it has this share of the noise's variance.
CHANCE, LEAST_CORRELATION, LEAST_TREND = 1e-3, 0.1, 0.02


class Pattern(NamedTuple):
    size: float  # As a share of the noise's variance.
    found: bool
    hinted: bool = False  # Half as large, and rare enough to count beside a second such hint.


def neighbour_correlation(
    weighted: np.ndarray, sources: np.ndarray, receivers: np.ndarray
) -> Pattern:
    """The variance of a part of the residuals that fades from each ray to its neighbours.

    It is not divided by their own variance: a pattern well within sigma does no harm.

    `weighted` holds mean residuals, or better the picks less their replicates, (chain, draw, pick).
    A fit takes up some of the noise, and leaves neighbours' mean residuals opposed, which hides a
    faint pattern. A single draw is free of that (Johnson, 2007, Bayesian Analysis 2), and the noise
    of its replicate cancels in the products. A wrong model shows in every chain, and a poor mode
    only in some, so the lower quartile of the chains counts.
    """
    nearness = _nearness(ray_ends(sources, receivers))
    if not (total := (nearness * nearness).sum()):
        return Pattern(0, False)
    most = CLIP if weighted.ndim == 1 else CLIP * 2**0.5
    chains = np.array(weighted.clip(-most, most), ndmin=3)
    products = [np.sum(draws @ nearness * draws) / len(draws) for draws in chains]
    size = float(np.quantile(products, 0.25, method="lower") / total)
    skew = 8 * (nearness @ nearness * nearness).sum() / (2 * total) ** 1.5
    by_chance = stats.pearson3.isf([CHANCE, CHANCE**0.5], skew) * (2 / total) ** 0.5
    limits = np.maximum(by_chance, [LEAST_CORRELATION, LEAST_CORRELATION / 2])
    return Pattern(size, *(size > limits).tolist())


def _nearness(ends: np.ndarray) -> sparse.csr_array:
    """(pick, pick): 1 for a repeated ray, 1 / e at the usual distance of a `NEAR`th neighbour."""
    count = len(ends)
    away, nearest = spatial.KDTree(ends).query(ends, range(1, min(NEIGHBOURS + 1, count) + 1))
    length = max(np.median(away[:, min(NEAR, count - 1)]), 1e-9)
    rows = np.broadcast_to(np.arange(count)[:, None], nearest.shape)
    weights = np.exp(-away / length) * (rows != nearest)
    nearness = sparse.csr_array((weights.ravel(), (rows.ravel(), nearest.ravel())), (count, count))
    return nearness.maximum(nearness.T)


def angle_trend(weighted: np.ndarray, sources: np.ndarray, receivers: np.ndarray) -> Pattern:
    """The mean square of a smooth function of dip, fitted to the residuals."""
    shapes, weighted = angle_shapes(sources, receivers), weighted.clip(-CLIP, CLIP)
    shapes -= shapes.mean(0)
    size = float(np.mean((shapes @ np.linalg.lstsq(shapes, weighted)[0]) ** 2))
    by_chance = stats.chi2.isf(CHANCE, shapes.shape[1]) / len(weighted)
    return Pattern(size, size > max(by_chance, LEAST_TREND))

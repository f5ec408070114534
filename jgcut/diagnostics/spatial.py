"""Spatial statistics of a stack of fields (field, z, x), along one `axis` of a field."""

import numpy as np
from scipy import ndimage


def _along(fields: np.ndarray, axis: int) -> np.ndarray:
    """As (field, line, position along the axis)."""
    moved = np.moveaxis(fields, axis % (fields.ndim - 1) + 1, -1)
    return moved.reshape(len(fields), -1, moved.shape[-1])


def variogram(fields: np.ndarray, axis: int, lags: int) -> np.ndarray:
    """The semivariance (field, lag) at 1 to `lags` cells."""
    lines = _along(np.asarray(fields, float), axis)
    gaps = (lines[..., lag:] - lines[..., :-lag] for lag in range(1, lags + 1))
    return np.stack([0.5 * np.mean(gap**2, (1, 2)) for gap in gaps], 1)


def connectivity(masks: np.ndarray, axis: int, lags: int) -> np.ndarray:
    """The chance (field, lag) that two cells of a mask are joined by a path within it.

    This is the connectivity function of Renard and Allard (2013), with cells joined by their
    faces. It is NaN where no two cells of the mask lie that far apart.
    """
    lines = _along(np.stack([ndimage.label(mask)[0] for mask in np.asarray(masks)]), axis)
    shares = []
    for lag in range(1, lags + 1):
        first, second = lines[..., lag:], lines[..., :-lag]
        both = (first > 0) & (second > 0)
        with np.errstate(invalid="ignore"):
            shares.append((both & (first == second)).sum((1, 2)) / both.sum((1, 2)))
    return np.stack(shares, 1)

"""The two-point statistics of an image, for kriging."""

import numpy as np
from scipy import fft

MOST_CELLS = 8_000_000


def sample_of(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A corner of the image that is large enough to stand for all of it."""
    side = round(MOST_CELLS ** (1 / values.ndim))
    part = values[tuple(slice(max(side, n)) for n in shape)]
    return values if np.isnan(part).mean() > 0.9 else part


def correlation(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Indexed by lag in cells, of either sign, for any lag within a model of `shape`."""
    part = sample_of(values, shape)
    centred = np.nan_to_num(part - np.nanmean(part)).astype(float)
    # Padded, and not divided by the number of pairs, the estimate is positive semi-definite.
    padded = [fft.next_fast_len(n + m, True) for n, m in zip(part.shape, shape, strict=True)]
    covariance = fft.irfftn(np.abs(fft.rfftn(centred, padded)) ** 2, padded)
    return covariance / covariance.flat[0]

"""Orthonormal directions (direction, datum) in which a covariance of the data is held.

Their signs are fixed, so that a stored factor suits any machine's.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from jgcut.base.tuning import tuning
from jgcut.likelihood.parts import MOST_DENSE

PROBES, POWERS = 16, 2


def directions(picks: int) -> int:
    """How many the whole error model holds."""
    fewest, most = tuning().error_directions
    return min(picks, max(fewest, min(picks // 3, most)))


def largest(times: Callable[[np.ndarray], np.ndarray], size: int, count: int) -> np.ndarray:
    """Of a covariance that rows are multiplied by; among many picks, nearly."""
    random = np.random.default_rng(0)
    span = np.eye(size) if size <= MOST_DENSE else random.normal(size=(count + PROBES, size))
    for _ in range(POWERS * (size > MOST_DENSE)):
        span = linalg.qr(times(span).T, mode="economic")[0].T
    return _signed(linalg.eigh(times(span) @ span.T, driver="evd")[1].T[::-1][:count] @ span)


def spanning(design: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those that the columns of a `design` reach, within each group; and the group of each."""
    found = []
    for group in range(groups.max() + 1):
        modes, sizes, _ = linalg.svd(design[groups == group], full_matrices=False)
        found.append(np.zeros((max(np.sum(sizes > 1e-6 * sizes[0]), 1), len(groups))))
        found[-1][:, groups == group] = modes.T[: len(found[-1])]
    owners = np.repeat(np.arange(len(found), dtype=np.int32), list(map(len, found)))
    return _signed(np.concatenate(found)), owners


def _signed(basis: np.ndarray) -> np.ndarray:
    return basis * np.sign(basis @ np.random.default_rng(0).normal(size=basis.shape[1]))[:, None]

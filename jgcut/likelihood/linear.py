"""Data that are linear in a Gaussian field: their evidence in closed form, and draws of the field.

A field is a sum of modes, each a product of one *factor* along each axis.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg, ndimage, sparse

MOST_MODES, KEPT_VARIANCE = 1000, 0.998  # The second along each axis.
BATCH_VALUES = 2**24


def matern(lag: np.ndarray) -> np.ndarray:
    """Of order 3/2, which is smooth."""
    return (1 + 3**0.5 * lag) * np.exp(-(3**0.5) * lag)


def factors(shape: tuple[int, ...], lengths: Sequence[float], kernel: Callable) -> list[np.ndarray]:
    """By axis, (cell, mode), for a field of unit variance with these `lengths` in cells."""
    found = []
    for count, length in zip(shape, lengths, strict=True):
        variances, modes = linalg.eigh(linalg.toeplitz(kernel(np.arange(count) / length)))
        kept = np.sum(variances.cumsum() > (1 - KEPT_VARIANCE) * count)
        found.append((modes[:, -kept:] * variances[-kept:] ** 0.5)[:, ::-1])
    while math.prod(each.shape[1] for each in found) > MOST_MODES:
        faintest = np.argmin([np.sum(each[:, -1] ** 2) / np.sum(each[:, 0] ** 2) for each in found])
        found[faintest] = found[faintest][:, :-1]
    return found


def field_of(axes: Sequence[np.ndarray], amounts: np.ndarray) -> np.ndarray:
    """The sum of the modes of these factors."""
    amounts = amounts.reshape([each.shape[1] for each in axes])
    for each in axes:
        amounts = np.tensordot(amounts, each, (0, 1))
    return amounts


def effects(slopes: sparse.csr_array, axes: Sequence[np.ndarray], blur: float) -> np.ndarray:
    """(datum, mode along each axis...), for `slopes` (datum, cell) that see through a `blur`."""
    *others, last = (ndimage.gaussian_filter(each, blur, axes=0) for each in axes)
    shape, found = [len(each) for each in others], []
    count = max(BATCH_VALUES // (math.prod(shape) * last.shape[1]), 1)
    for first in range(0, slopes.shape[0], count):
        block = slopes[first : first + count].reshape(-1, len(last)) @ last
        block = np.moveaxis(block.reshape(-1, *shape, last.shape[1]), -1, 1)
        for each in others:
            block = np.tensordot(block, each, (2, 0))
        found.append(np.moveaxis(block, 1, -1))
    return np.concatenate(found)


def allowing_for(design: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """What whitens (datum, ...) that hold unit noise, and `design` times unit normals."""
    basis, sizes, _ = linalg.svd(design, full_matrices=False)
    shrunk = basis * (1 - (1 + sizes**2) ** -0.5)
    return lambda values: values - np.tensordot(shrunk, np.tensordot(basis.T, values, 1), 1)


class Regression:
    """For data with unit noise, and the `effects` (datum, mode) of a field of unit spread.

    Beside the field, the data may hold one of several *extras*, (extra, datum, coefficient).
    """

    def __init__(self, effects: np.ndarray) -> None:
        self.effects, is_tall = effects, len(effects) > effects.shape[1]
        variances, basis = linalg.eigh(
            effects.T @ effects if is_tall else effects @ effects.T, driver="evd"
        )
        kept = variances > 1e-10 * variances[-1]
        self.variances, self.basis = variances[kept], basis[:, kept]
        if is_tall:
            self.basis = effects @ self.basis / np.sqrt(self.variances)

    def _shares(self, spreads: np.ndarray | float) -> np.ndarray:
        """Of the variance along each direction of the basis, that of the field."""
        return 1 - 1 / (1 + np.multiply.outer(np.square(spreads), self.variances))

    def log_evidence(self, data: np.ndarray, spreads: np.ndarray, noise: float = 1) -> np.ndarray:
        """By spread, with this factor on the noise; but for a constant."""
        shares, data = self._shares(spreads / noise), data / noise
        squares = data @ data - shares @ (data @ self.basis) ** 2
        return (np.log1p(-shares).sum(1) - squares) / 2 - len(data) * np.log(noise)

    def gains(
        self, data: np.ndarray, spreads: np.ndarray, extras: np.ndarray, sizes: np.ndarray
    ) -> np.ndarray:
        """(size, spread, extra): in log evidence, if an extra's coefficients have that spread."""
        inside, shares = self.basis.T @ extras, self._shares(spreads)
        matrices = extras.mT @ extras - np.array([inside.mT * each @ inside for each in shares])
        pulls = data @ extras - np.tensordot(shares * (data @ self.basis), inside, (1, 1))
        values, turns = np.linalg.eigh(matrices)
        pulls, squares = (pulls[..., None, :] @ turns)[..., 0, :], sizes[:, None, None, None] ** 2
        growths = 1 + squares * values.clip(0)
        return np.sum(squares * pulls**2 / growths - np.log(growths), -1) / 2

    def fitted(self, data: np.ndarray, spread: float, extra: np.ndarray) -> list[np.ndarray]:
        """The posterior means of the modes' amounts, and of the `extra`'s, both of unit prior."""
        both = np.c_[data, extra]
        both -= self.basis @ (self._shares(spread)[:, None] * (self.basis.T @ both))
        own = np.linalg.solve(np.eye(extra.shape[1]) + extra.T @ both[:, 1:], extra.T @ both[:, 0])
        return [spread * (both[:, 0] - both[:, 1:] @ own) @ self.effects, own]

    def drawn(
        self, data: np.ndarray, spread: float, extra: np.ndarray, random: np.random.Generator
    ) -> list[np.ndarray]:
        """The same, but a draw: one of the prior, kriged onto the data."""
        modes, own, noise = (
            random.normal(size=n) for n in (self.effects.shape[1], *extra.shape[::-1])
        )
        fit = self.fitted(
            data - self.effects @ (spread * modes) - extra @ own - noise, spread, extra
        )
        return [modes + fit[0], own + fit[1]]

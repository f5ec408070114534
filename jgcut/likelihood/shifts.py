"""Unknowns that shift many picks at once: time zeros, statics, anisotropy and drift.

They trade off with the ground, so neither could move far while the other is held. Under Gaussian
noise they are integrated out instead, and drawn for each model that is kept.

A time zero is uniform. The integral is that for a normal one of its variance, times a factor in
closed form. With several files, each has its own factor, which is exact unless two time zeros that
share an anisotropy or a hole are both at their bounds. The normal prior keeps a slight weight, or a
chain that began beyond a bound would never find its way in.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import log_ndtr

from jgcut.likelihood.correlated import product
from jgcut.likelihood.parts import Part

BOUND = np.float32(3**0.5)  # Of a uniform number of unit variance.
BEYOND = np.float32(np.log(1e-4))  # The log of that weight.
FAINTEST = 1e-4  # In sigma. Directions that no pick sees are given so much.


class Shifts:
    """`whitened` takes (pick, column) into units of the noise. The noise's *precision*, one over
    the square of its scale, has a value for each of the picks' `groups`.

    All is held in orthonormal directions of the picks, which single precision needs.
    """

    def __init__(self, parts: dict[str, Part], whitened: Callable, groups: np.ndarray) -> None:
        self.parts, self.groups = parts, groups
        self.design = np.hstack([part.bounds[0] * part.design for part in parts.values()])
        count, size = self.design.shape
        white = np.pad(whitened(self.design), ((0, max(size - count, 0)), (0, 0)))
        basis, sizes, turn = np.linalg.svd(white, full_matrices=False)
        self.basis, self.sizes = basis[:count].T.astype("f4"), sizes.clip(FAINTEST).astype("f4")
        self.to_coefficients = (turn.T / self.sizes).astype("f4")
        self.members = np.arange(groups.max() + 1)[:, None] == groups
        self.overlaps = np.array([self.basis * own @ self.basis.T for own in self.members])
        bounded = parts["time_zero"].design.shape[1] if "time_zero" in parts else 0
        self.to_time_zeros = self.to_coefficients[:bounded]

    def _root(self, precision: jax.Array) -> jax.Array:
        """Of the covariance of the directions' amounts given a model, as in `root.T @ root`."""
        matrix = np.diag(self.sizes**-2) + jnp.tensordot(
            precision, self.overlaps, 1, precision="highest"
        )
        if len(self.overlaps) == 1:
            return jnp.diag(jnp.diagonal(matrix) ** -0.5)
        unit = jnp.eye(len(matrix), dtype=jnp.float32)
        return solve_triangular(jnp.linalg.cholesky(matrix), unit, lower=True)

    def _best(self, misfits: jax.Array, precision: jax.Array) -> tuple[jax.Array, jax.Array]:
        root = self._root(precision)
        pull = product(self.basis, precision[self.groups] * misfits)
        return product(product(root, pull), root), root

    def taken_out(self, misfits: jax.Array, precision: jax.Array) -> tuple[jax.Array, jax.Array]:
        """What the likeliest shifts leave of the misfits, and what to add to its log density."""
        best, root = self._best(misfits, precision)
        extra = (
            jnp.log(jnp.diagonal(root) / self.sizes).sum() - jnp.sum((best / self.sizes) ** 2) / 2
        )
        if len(self.to_time_zeros):
            variances = jnp.sum(product(self.to_time_zeros, root.T) ** 2, 1)
            # A bound is so steep that its gradient would only throw a trajectory off.
            extra += jax.lax.stop_gradient(
                jnp.logaddexp(
                    _log_factor(product(self.to_time_zeros, best), variances), BEYOND
                ).sum()
            )
        return misfits - product(best, self.basis), extra

    def drawn(self, key: jax.Array, misfits: jax.Array, precision: jax.Array) -> tuple[Any, dict]:
        """Given a model: the delay of each pick, and the unknowns."""
        (best, root), rows = self._best(misfits, precision), self.to_time_zeros
        normal_key, *keys = jax.random.split(key, 1 + len(rows))
        normals = jax.random.normal(normal_key, best.shape, jnp.float32)
        for row, own_key in zip(rows, keys, strict=True):
            way, mean = product(root, row), product(row, best)
            gain = product(way, root) / jnp.sum(way**2)
            best += gain * (_bounded(own_key, mean, jnp.sum(way**2)) - mean)
            root -= jnp.outer(way, gain)
        coefficients = left = product(self.to_coefficients, best + product(normals, root))
        found: dict = {}
        for part in self.parts.values():
            own, left = jnp.split(left, [part.design.shape[1]])
            found |= part.recorded(np.float32(part.bounds[0]) * own)
        return product(self.design.astype("f4"), coefficients), found

    def less_their_share(self, white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For changes (direction, pick) of the misfits, under the stated noise: what the shifts
        leave of them, and the information that their own prior adds."""
        amounts = white @ self.basis.T / (1 + self.sizes**-2)
        return white - amounts @ self.basis, amounts / self.sizes**2 @ amounts.T

    @property
    def split_basis(self) -> np.ndarray:
        """Each direction once for each group."""
        return (self.members[:, None] * self.basis).reshape(-1, len(self.groups))

    def form(self, precision: jax.Array) -> jax.Array:
        """What the integral adds to a `Misfit`, in the `split_basis`, for normal time zeros."""
        rows = jnp.kron(precision[None], self._root(precision))
        return -product(rows.T, rows)


def _flat(mean: jax.Array, variance: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The mean and the spread under a flat prior, from those under a standard normal one."""
    learnt = jnp.maximum(1 - variance, 1e-5)
    return mean / learnt, jnp.sqrt(variance / learnt)


def _bounded(key: jax.Array, mean: jax.Array, variance: jax.Array) -> jax.Array:
    """A time zero over its prior's spread, which under the normal prior has these moments."""
    (centre, spread), keys = _flat(mean, variance), jax.random.split(key, 3)
    low, high = ((end - centre) / spread for end in (-BOUND, BOUND))
    inside = centre + spread * jax.random.truncated_normal(keys[0], low, high, dtype=jnp.float32)
    free = mean + jnp.sqrt(variance) * jax.random.normal(keys[1], (), jnp.float32)
    is_inside = jax.random.logistic(keys[2], (), jnp.float32) < _log_factor(mean, variance) - BEYOND
    return jnp.where(is_inside, inside.clip(-BOUND, BOUND), free)


def _log_factor(mean: jax.Array, variance: jax.Array) -> jax.Array:
    """Of the mean of the uniform prior over the normal one."""
    centre, spread = _flat(jnp.abs(mean), variance)
    upper, lower = log_ndtr((BOUND - centre) / spread), log_ndtr((-BOUND - centre) / spread)
    inside = upper + jnp.log(-jnp.expm1(jnp.minimum(lower - upper, -1e-9)))
    height = jnp.log(np.float32(np.pi / 2) ** 0.5 * spread / jnp.sqrt(variance) / BOUND)
    return inside + height + centre * jnp.abs(mean) / 2

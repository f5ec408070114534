"""Rough times through larger cells: in 3-D, for a tenth of the solver's work or less."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.forward.medium import Medium
from jgcut.forward.rough import Rough
from jgcut.forward.stencil import least, most
from jgcut.values.grid import Grid

FEWEST_FOR_THREE = 30  # With so many cells along each axis, three make one, and otherwise two.
TINY = np.finfo(np.float32).tiny


class Coarse:
    """Call it like the solver whose `Shots` have these ends.

    First arrivals dodge slow cells, so a large cell has the mean slowness of those in it, less
    their variance over their range. If a share f of it is slow, that counts as f squared.
    """

    def __init__(self, medium: Medium, starts: np.ndarray, stops: np.ndarray) -> None:
        self.medium, self.factor = medium, 3 if min(medium.grid.shape) >= FEWEST_FOR_THREE else 2
        grid = Grid(tuple(-(-n // self.factor) for n in medium.grid.shape), self.factor)
        # A wider start would cost a third as much as the sweeps.
        self.rough = Rough(Medium(grid), starts / self.factor, stops / self.factor, radius=1)
        self.ends = np.array([starts, stops])

    def for_kernels(self) -> dict:
        return self.rough.for_kernels() | self.medium.for_kernels() | {"factor": self.factor}

    def __call__(self, velocity: jax.Array) -> jax.Array:
        slowness, factor = self.medium.slowness(velocity), self.factor
        slowness = jnp.pad(slowness, [(0, -n % factor) for n in slowness.shape], "edge")
        low, high = (self._pooled(slowness, join) for join in (least, most))
        mean, square = (self._pooled(slowness**n, jnp.add) / factor**low.ndim for n in (1, 2))
        dodged = (square - mean * mean) / jnp.maximum(high - low, TINY)
        return self.rough(1 / jnp.maximum(mean - dodged.clip(0), low))

    def _pooled(self, values: jax.Array, join: Callable) -> jax.Array:
        for axis in range(values.ndim):
            layers = (
                jax.lax.slice_in_dim(values, n, None, self.factor, axis) for n in range(self.factor)
            )
            values = functools.reduce(join, layers)
        return values

"""The ground as a solver sees it: under air, and blurred as by a wave of finite frequency."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.base.exceptions import InputError
from jgcut.values.grid import Grid


class Medium(NamedTuple):
    grid: Grid
    air: Any = np.False_  # Cells that have the `air_speed`, whatever the model holds there.
    air_speed: float = 1.0
    blur: float = 0.0  # Of the ground, as a standard deviation in cells.

    def slowness(self, velocity: jax.Array) -> jax.Array:
        """In time per cell side."""
        if jnp.shape(velocity) != self.grid.shape:
            raise InputError(f"Expected velocities of {self.grid.shape}, not {velocity.shape}.")
        velocity = blurred(velocity, self.blur)
        velocity = jnp.where(self.air, self.air_speed, velocity) if self.air.any() else velocity
        return np.float32(self.grid.cell) / jnp.asarray(velocity, jnp.float32)

    def for_kernels(self) -> dict:
        """Its part of the `Walk` of kernels/source/walk.h."""
        cell, blur = self.grid.cell, blur_weights(self.blur)
        in_air = np.full(self.grid.shape, self.air * cell / self.air_speed, np.float32)
        return {"cell_size": cell, "in_air": in_air, "blur": blur, "halo": len(blur) // 2}


def blur_weights(cells: float) -> np.ndarray:
    """Of a Gaussian kernel with a standard deviation of so many `cells`."""
    reach = int(2.5 * cells + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / (cells or 1)) ** 2)
    return (weights / weights.sum()).astype(np.float32)


def blurred(velocity: jax.Array, cells: float) -> jax.Array:
    """With its slowness under that kernel, and mirrored at the edges."""
    weights, slowness = blur_weights(cells), 1 / jnp.asarray(velocity, jnp.float32)
    if not (reach := len(weights) // 2):
        return velocity
    for axis, length in enumerate(velocity.shape):
        wide = jnp.pad(
            slowness, [(reach * (a == axis),) * 2 for a in range(velocity.ndim)], "symmetric"
        )
        slowness = jnp.zeros_like(slowness)
        for start, weight in enumerate(weights):
            slowness += weight * jax.lax.slice_in_dim(wide, start, start + length, 1, axis)
    return 1 / slowness

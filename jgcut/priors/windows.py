"""Model-sized sections of the training image."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.base.exceptions import InputError
from jgcut.base.pytrees import pytree
from jgcut.values.image import TrainingImage


@pytree("values", "allowed")
class Windows:
    """Call with a key to draw, on the device, a window that is clear of no-data cells."""

    def __init__(self, image: TrainingImage, shape: tuple[int, ...]) -> None:
        clear = image.window_corners(shape)
        self.values, self.shape, self.positions = image.values, tuple(shape), clear.shape
        self.allowed = None if clear.all() else np.flatnonzero(clear).astype(np.int32)

    def __call__(self, key: jax.Array) -> jax.Array:
        return self.at(self.corner(key))

    def corner(self, key: jax.Array) -> jax.Array:
        if self.allowed is None:
            ends = np.array(self.positions, np.int32)
            return jax.random.randint(key, ends.shape, 0, ends, jnp.int32)
        choice = jax.random.randint(key, (), 0, len(self.allowed), jnp.int32)
        return jnp.stack(jnp.unravel_index(jnp.asarray(self.allowed)[choice], self.positions))

    def at(self, corner: jax.Array) -> jax.Array:
        return jax.lax.dynamic_slice(self.values, list(corner), self.shape)


class Mosaic:
    """Call with a key for a window; or, if none has this shape, for several laid side by side."""

    def __init__(self, image: TrainingImage, shape: tuple[int, ...]) -> None:
        self.windows, self.shape = Windows(image, window_shape(image, shape)), shape

    def __call__(self, key: jax.Array) -> jax.Array:
        if self.windows.shape == self.shape:
            return self.windows(key)
        counts = [-(-n // side) for n, side in zip(self.shape, self.windows.shape, strict=True)]
        tiles = jax.vmap(self.windows)(jax.random.split(key, math.prod(counts)))
        cells = np.indices(self.shape, np.int32, sparse=True)
        which, within = zip(*map(divmod, cells, self.windows.shape), strict=True)
        return tiles.reshape(*counts, *self.windows.shape)[*which, *within]


def window_shape(image: TrainingImage, shape: tuple[int, ...]) -> tuple[int, ...]:
    """A model's `shape` if the image has room for it, or else no more than half the image."""
    try:
        image.window_corners(shape)
    except InputError:
        if len(shape) != image.values.ndim:
            raise
        return tuple(np.minimum(shape, np.maximum(image.values.shape, 2) // 2).tolist())
    return tuple(shape)

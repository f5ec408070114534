"""The ground as a wave of finite frequency sees it."""

import jax
import jax.numpy as jnp
import numpy as np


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

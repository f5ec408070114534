"""The ground as a wave of finite frequency sees it."""

import jax
import jax.numpy as jnp
import numpy as np


def blurred(velocity: jax.Array, cells: float) -> jax.Array:
    """Slowness under a Gaussian kernel with a standard deviation of so many `cells`."""
    reach, slowness = int(2.5 * cells + 0.5), 1 / jnp.asarray(velocity, jnp.float32)
    if not reach:
        return velocity
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / cells) ** 2)
    for axis, length in enumerate(velocity.shape):
        wide = jnp.pad(
            slowness, [(reach * (a == axis),) * 2 for a in range(velocity.ndim)], "symmetric"
        )
        slowness = jnp.zeros_like(slowness)
        for start, weight in enumerate((weights / weights.sum()).astype(np.float32)):
            slowness += weight * jax.lax.slice_in_dim(wide, start, start + length, 1, axis)
    return 1 / slowness

"""Bent rays in 2-D, followed from each receiver down the gradient of its source's times."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jgcut.forward.eikonal import Eikonal

STEP = 0.7  # In cells.
DETOUR = 1.5  # The longest ray that is followed to its end, over the longest straight one.


def slowness_gradient(solver: Eikonal, velocity: jax.Array, weights: jax.Array) -> jax.Array:
    """Of the weighted sum of the picks' times, by each cell's time of crossing.

    It approximates `jax.grad` in a smooth medium, at a tenth of the cost.
    """
    times = solver.fields(velocity)
    down, across = jnp.diff(times, axis=0), jnp.diff(times, axis=1)
    slopes = jnp.stack([down[:, 1:] + down[:, :-1], across[1:] + across[:-1]], -1)
    sources, last = solver.sources[solver.owner], np.array(velocity.shape, np.int32) - 1

    def cell(points: jax.Array) -> tuple:
        return tuple(jnp.floor(points).astype(jnp.int32).clip(0, last).T)

    def onward(points: jax.Array, _: None) -> tuple:
        home = sources - points
        left = jnp.linalg.norm(home, axis=1, keepdims=True)
        way = jnp.where(left < 2, home, -slopes[*cell(points), solver.owner])
        way /= jnp.maximum(jnp.linalg.norm(way, axis=1, keepdims=True), 1e-20)
        length = jnp.minimum(left, STEP)
        return points + length * way, (cell(points + length * way / 2), length[:, 0] * weights)

    longest = np.linalg.norm(solver.stops - sources, axis=1).max()
    count = int(DETOUR * longest / STEP) + 1
    path: tuple = lax.scan(onward, jnp.asarray(solver.stops), length=count)[1]
    return jnp.zeros(velocity.shape, jnp.float32).at[path[0]].add(path[1])

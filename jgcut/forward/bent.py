"""Bent rays, followed from each receiver down the gradient of its source's times."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import sparse

from jgcut.base.device import quick_compiling
from jgcut.forward.protocols import Rays, Tracer
from jgcut.forward.rough import Rough
from jgcut.forward.shots import Shots

STEP = 0.7  # In cells.
WIDTH = 0.6  # In cells, as a standard deviation: the solver's rays are not thin.
DETOUR = 1.5  # The longest ray that is followed to its end, over the longest straight one.


def bent_rays(rough: Rough, shots: Shots, fields: Callable) -> Tracer:
    """`fields` takes velocities to the times (z, [y,] x, source) of the `shots`."""
    medium = rough.medium
    shape, width = (len(shots.owner), medium.grid.size), np.hypot(WIDTH, medium.blur)
    traced = jax.jit(
        lambda velocity: (rough(velocity), *ray_pieces(shots, fields(velocity))),
        compiler_options=quick_compiling(),
    )

    def rays(models: list[np.ndarray]) -> Rays:
        times, total = [], sparse.csr_array(shape, dtype="f4")
        for model in models:
            predicted, cells, lengths = map(np.asarray, traced(model))
            piece, pick = np.nonzero(lengths)
            total += sparse.csr_array((lengths[piece, pick], (pick, cells[piece, pick])), shape)
            times.append(predicted)
        return Rays(np.array(times), total * (medium.grid.cell / len(models)), width, ~medium.air)

    return rays


def ray_pieces(shots: Shots, times: jax.Array) -> tuple[jax.Array, jax.Array]:
    """(piece, pick): the flat index of each piece's cell, and its length in cells."""
    shape = tuple(n - 1 for n in times.shape[:-1])
    slopes = jnp.stack([_on_cells(times, axis) for axis in range(len(shape))], -1)
    sources, stops = (ends.astype(np.float32) for ends in (shots.starts, shots.stops))
    last = np.array(shape, np.int32) - 1

    def cell(points: jax.Array) -> tuple:
        return tuple(jnp.floor(points).astype(jnp.int32).clip(0, last).T)

    def onward(points: jax.Array, _: None) -> tuple:
        home = sources - points
        left = jnp.linalg.norm(home, axis=1, keepdims=True)
        way = jnp.where(left < 2, home, -slopes[*cell(points), shots.owner])
        way /= jnp.maximum(jnp.linalg.norm(way, axis=1, keepdims=True), 1e-20)
        length = jnp.minimum(left, STEP)
        flat = jnp.ravel_multi_index(cell(points + length * way / 2), shape, "clip")
        return points + length * way, (flat, length[:, 0])

    longest = np.linalg.norm(stops - sources, axis=1).max()
    return lax.scan(onward, jnp.asarray(stops), length=int(DETOUR * longest / STEP) + 1)[1]


def _on_cells(times: jax.Array, along: int) -> jax.Array:
    """The rise of the times along one axis, summed over each cell's edges."""
    for axis in range(times.ndim - 1):
        low, high = (lax.slice_in_dim(times, a, b, 1, axis) for a, b in ((0, -1), (1, None)))
        times = high - low if axis == along else high + low
    return times

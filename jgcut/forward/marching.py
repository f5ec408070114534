"""A pass across a 2-D grid in one kernel for each column, which suits a GPU.

In `sweeps`, a node waits for the one over it, and that for the next. But what lies far up the
column hardly matters. So here each node follows only its own last few, from a guess, and all nodes
of a column work at once. The stencil is that of `sweeps`, and times differ from it by far less
than its error.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jgcut.forward.sweeps import UNREACHED, arrive, least, put, row

FOLLOWED = 3  # Nodes, each way.


def pass_by_marching(
    times: jax.Array, slowness: jax.Array, leftward: jax.Array | bool, upright: bool = True
) -> jax.Array:
    """`times` is as in `sweeps`, and `slowness` is (x, z).

    Only an `upright` pass carries waves along a whole column, which takes several more kernels.
    """
    columns = len(times)
    cells = jnp.pad(slowness, ((1, 1), (FOLLOWED + 1, FOLLOWED + 1)), mode="edge")[..., None]

    def column(turn: jax.Array, carry: tuple) -> tuple:
        times, behind = carry
        x = jnp.where(leftward, columns - 1 - turn, turn)
        crossed, beyond = (row(cells, x - jnp.int32(leftward == way)) for way in (False, True))
        here = _column(row(times, x)[1:-1], behind, crossed, beyond)
        if upright:
            here = _along(here, least(crossed, beyond)[FOLLOWED:-FOLLOWED][:-1])
        ghosts = jnp.pad(here, ((1, 1), (0, 0)), constant_values=UNREACHED)
        return put(times, ghosts, x), here

    start = times, jnp.full_like(times[0, 1:-1], UNREACHED)
    return lax.fori_loop(np.int32(1), np.int32(columns - 1), column, start)[0]


def _column(old: jax.Array, behind: jax.Array, crossed: jax.Array, beyond: jax.Array) -> jax.Array:
    """Times are (z, source). The cells before the column, and those after it, are padded."""
    rows, margin = len(old), FOLLOWED + 1
    old, behind = (
        jnp.pad(each, ((margin, margin), (0, 0)), constant_values=UNREACHED)
        for each in (old, behind)
    )

    def swept(way: int) -> jax.Array:
        def node(values: jax.Array, back: int) -> jax.Array:
            return values[margin - way * back :][:rows]

        def cell(values: jax.Array, back: int) -> jax.Array:
            return values[margin - way * back - (way > 0) :][:rows]

        time = None
        for back in range(FOLLOWED, -1, -1):
            own, beside, opposite = node(old, back), node(behind, back), node(behind, back + 1)
            across = cell(crossed, back)
            along_x = least(across, cell(crossed, back - 1))
            if time is None:
                time = least(least(own, beside + along_x), _guess(beside, opposite, across))
            else:
                along_z, floor = least(across, cell(beyond, back)), across * across
                time = arrive(own, beside, time, opposite, (along_x, along_z, floor, 2 * floor))
        assert time is not None
        return time

    return least(swept(1), swept(-1))


def _guess(beside: jax.Array, opposite: jax.Array, slowness: jax.Array) -> jax.Array:
    """The earliest straight way across the cell, from between its two corners behind."""
    slope, steepest = beside - opposite, slowness * np.float32(0.5**0.5)
    flat = jnp.where(slope > 0, slope, 0)
    flat = least(flat, steepest)
    return jnp.where(
        slope < steepest, beside + jnp.sqrt(slowness * slowness - flat * flat), opposite + 2 * steepest
    )


def _along(times: jax.Array, steps: jax.Array) -> jax.Array:
    """With waves straight down and up a column. `steps` holds the time to each node from above."""
    depth = jnp.cumsum(steps, 0)
    down, up = depth + lax.cummin(times - depth), lax.cummin(times + depth, reverse=True) - depth
    return least(times, least(down, up))

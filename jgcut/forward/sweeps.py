"""One pass of fast sweeping across the grid, in the two orders that suit CPUs and GPUs.

Times live on nodes, as (x, z, source) with one ghost node on every side. Sources come last so
that a pass vectorises across them. Slowness lives on cells and is in time per cell side.

A *pass* carries waves in one x direction, both downwards and upwards. A node is reached along
a cell side, at the lesser slowness of the two cells that share it (a head wave), or across a
cell, as a plane wave through the other three corners.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

UNREACHED = np.float32(1e12)  # Finite, because the stencil subtracts times.


def _least(a: jax.Array, b: jax.Array) -> jax.Array:
    # jnp.minimum propagates NaN, which costs several instructions where this costs one.
    return jnp.where(a < b, a, b)


def _row(array: jax.Array, index: Any) -> jax.Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def _put(array: jax.Array, row: jax.Array, index: Any) -> jax.Array:
    return lax.dynamic_update_index_in_dim(array, row, index, 0, allow_negative_indices=False)


def stencil_costs(slowness: jax.Array) -> jax.Array:
    """What `arrive` needs at each node, as (x direction, x, z, z direction, 4).

    `slowness` is (x, z). Direction 0 is towards higher indices.
    """
    padded = jnp.pad(slowness, 2, mode="edge")
    sides = [slice(None, -1), slice(1, None)]  # The cells before and after each node.

    def costs(dx: int, dz: int) -> jax.Array:
        cell = padded[sides[dx], sides[dz]]
        along_x = _least(cell, padded[sides[dx], sides[1 - dz]])
        along_z = _least(cell, padded[sides[1 - dx], sides[dz]])
        return jnp.stack([along_x, along_z, cell * cell, 2 * cell * cell], -1)

    return jnp.stack([jnp.stack([costs(dx, dz) for dz in (0, 1)], 2) for dx in (0, 1)])


def arrive(
    old: jax.Array, beside: jax.Array, over: jax.Array, opposite: jax.Array, costs: jax.Array
) -> jax.Array:
    """A node's time, from its upwind neighbours in x, in z, and across the cell.

    The plane wave is centred on the cell. Where its direction does not point into the cell, the
    floor under the root makes it later than a wave along a side, so it needs no test.
    """
    along_x, along_z, floor, diagonal = costs
    gap = beside - over
    square = diagonal - gap * gap
    plane = opposite + jnp.sqrt(jnp.where(square > floor, square, floor))
    return _least(_least(_least(old, beside + along_x), over + along_z), plane)


def pass_by_columns(times: jax.Array, costs: jax.Array, leftward: jax.Array) -> jax.Array:
    """Finish each column before the next: one pass settles every ray that never turns back.

    The innermost loop touches so few bytes that XLA's CPU backend compiles it into one native
    loop. More than 16 sources at a time would lose that.
    """
    columns, rows = times.shape[:2]
    one = np.uint32(1)

    def column(count: jax.Array, times: jax.Array) -> jax.Array:
        x = jnp.where(leftward, columns - 1 - count, count)
        behind = _row(times, jnp.where(leftward, x + 1, x - 1))
        here = _row(times, x)
        cost = _row(costs.reshape(2 * columns, 2 * rows, 4), jnp.where(leftward, columns + x, x))

        # Down and up share the loop, so that each hides the latency of the other's square root.
        def node(z: jax.Array, carry: tuple) -> tuple:
            here, down, up = carry
            down = arrive(
                _row(here, z), _row(behind, z), down, _row(behind, z - 1), _row(cost, 2 * z)
            )
            here = _put(here, down, z)
            z = rows - 1 - z
            up = arrive(
                _row(here, z), _row(behind, z), up, _row(behind, z + 1), _row(cost, 2 * z + 1)
            )
            return _put(here, up, z), down, up

        here, _, _ = lax.fori_loop(one, np.uint32(rows - 1), node, (here, here[0], here[-1]))
        return _put(times, here, x)

    return lax.fori_loop(one, np.uint32(columns - 1), column, times)


def pass_by_diagonals(times: jax.Array, costs: jax.Array, leftward: jax.Array) -> jax.Array:
    """Update a whole diagonal at a time: few, wide kernels, but more passes to converge."""
    columns, rows, sources = times.shape
    count = jnp.arange(1, columns - 1)
    x = jnp.where(leftward, columns - 1 - count, count)
    behind = jnp.where(leftward, rows, -rows)
    cost = jnp.where(leftward, costs[1], costs[0]).reshape(columns * rows, 2, 4)
    diagonals = columns + rows - 5

    def diagonal(index: jax.Array, flat: jax.Array) -> jax.Array:
        upward = index // diagonals
        depth = index % diagonals + 2 - count
        inside = (depth >= 1) & (depth < rows - 1)
        depth = jnp.clip(depth, 1, rows - 2)
        node = x * rows + jnp.where(upward, rows - 1 - depth, depth)
        over = node + 2 * upward - 1
        near = flat[node], flat[node + behind], flat[over], flat[over + behind]
        new = arrive(*near, cost[node, upward].T[..., None])
        return flat.at[node].set(jnp.where(inside[:, None], new, near[0]), unique_indices=True)

    flat = lax.fori_loop(0, 2 * diagonals, diagonal, times.reshape(-1, sources))
    return flat.reshape(times.shape)

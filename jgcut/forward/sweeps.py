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
from jax.experimental.xla_metadata import set_xla_metadata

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

    The loops touch so few bytes a turn that XLA's CPU backend compiles them into one native
    kernel. More than 16 sources at a time, or one more array in the loop, would lose that.
    """
    columns, rows, lanes = times.shape
    costs = costs.reshape(2 * columns, 2 * rows, 4)
    ghost = jnp.full(lanes, UNREACHED)

    def at(column: jax.Array, z: jax.Array) -> jax.Array:
        return lax.dynamic_slice(column, [z * lanes], [lanes], allow_negative_indices=False)

    def column(carry: tuple) -> tuple:
        x, times, behind = carry
        cost = _row(costs, jnp.where(leftward, columns + x, x))

        def update(here: jax.Array, z: jax.Array, over: jax.Array, upward: int) -> tuple:
            opposite = at(behind, z + 1 if upward else z - 1)
            time = arrive(at(here, z), at(behind, z), over, opposite, _row(cost, 2 * z + upward))
            here = lax.dynamic_update_slice(here, time, [z * lanes], allow_negative_indices=False)
            return here, time

        # Down and up share the loop, so that each hides the latency of the other's square root.
        def two_nodes(z: jax.Array, carry: tuple) -> tuple:
            here, down = update(carry[0], z, carry[1], 0)
            here, up = update(here, rows - 1 - z, carry[2], 1)
            return here, down, up

        start = _row(times, x), ghost, ghost
        here = lax.fori_loop(np.uint32(1), np.uint32(rows - 1), two_nodes, start)[0]
        return jnp.where(leftward, x - 1, x + 1), _put(times, here, x), here

    flat = times.reshape(columns, -1)
    start = jnp.where(leftward, np.int32(columns - 2), np.int32(1)), flat, flat[0]
    flat = lax.while_loop(lambda carry: (carry[0] > 0) & (carry[0] < columns - 1), column, start)[1]
    return flat.reshape(times.shape)


@jax.custom_batching.sequential_vmap
def fused_pass_by_columns(times: jax.Array, costs: jax.Array, leftward: jax.Array) -> jax.Array:
    """JAX 0.10 fuses only the innermost loop, unless the call is marked as XLA would mark it."""
    times = jax.jit(pass_by_columns)(times, costs, leftward)
    if jax.__version_info__ >= (0, 11):
        return times
    return set_xla_metadata(times, xla_cpu_small_call="true", inlineable="false")


def greatest_gain(before: jax.Array, after: jax.Array) -> jax.Array:
    """By source, the most that a pass lowered any node."""

    # XLA's own reduction is ten times slower than this loop when the last axis is short.
    def column(x: jax.Array, loss: jax.Array) -> jax.Array:
        return _least(loss, _row(after, x) - _row(before, x))

    return -lax.fori_loop(0, len(before), column, jnp.zeros_like(before[0])).min(0)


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

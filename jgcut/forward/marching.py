"""A pass across a 2-D grid in one wide kernel for each column, which suits a GPU.

In `sweeps`, a node waits for the one over it, and that for the next. But what lies far up the
column hardly matters. So here each node follows only its own last few, from a guess, and all nodes
of a column work at once. The stencil is that of `sweeps`, and times differ from it by far less
than its error.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jgcut.forward.sweeps import UNREACHED, arrive, least, node_costs, put, row

FOLLOWED = 4  # Nodes, each way.
MARGIN = FOLLOWED + 1  # Rows above and below a column.
STEEPEST = np.float32(0.8)  # The sine of the steepest ray that is guessed at.


def column_costs(slowness: jax.Array, leftward: jax.Array | bool) -> jax.Array:
    """From `slowness` (x, z), for each column of nodes in the order of the pass: (column, 3, z).

    The three are the slownesses of the cell behind and above a node, and of the sides that lead to
    it from behind and from above.
    """
    cells = jnp.where(leftward, slowness[::-1], slowness)
    cells = jnp.pad(cells, ((1, 1), (MARGIN + 1, MARGIN + 1)), mode="edge")
    crossed = cells[:-1, :-1]
    return jnp.stack([crossed, least(crossed, cells[:-1, 1:]), least(crossed, cells[1:, :-1])], 1)


def marched(old: jax.Array | None, behind: jax.Array, costs: jax.Array, followed: int) -> jax.Array:
    """A column of times (z, source), from its `old` ones if it has any, and those `behind` it."""
    rows, margins = len(behind), ((MARGIN, MARGIN), (0, 0))
    behind = jnp.pad(behind, margins, constant_values=UNREACHED)
    old = None if old is None else jnp.pad(old, margins, constant_values=UNREACHED)
    crossed, along_x, along_z = costs[..., None]

    def swept(way: int) -> jax.Array:
        def at(values: jax.Array, back: int, is_between: bool = False) -> jax.Array:
            return values[MARGIN - way * back + (is_between and way < 0) :][:rows]

        def reached(back: int, over: jax.Array | None) -> jax.Array:
            beside, opposite, cell = at(behind, back), at(behind, back + 1), at(crossed, back, True)
            if over is None:
                return least(beside + at(along_x, back), _guess(beside, opposite, cell))
            sides = at(along_x, back), at(along_z, back, True)
            own = UNREACHED if old is None else at(old, back)
            return arrive(own, beside, over, opposite, node_costs(*sides, cell))

        time = reached(followed, None)
        time = time if old is None else least(time, at(old, followed))
        for back in reversed(range(followed)):
            time = reached(back, time)
        return time

    return least(swept(1), swept(-1))


def _guess(beside: jax.Array, opposite: jax.Array, slowness: jax.Array) -> jax.Array:
    """The plane wave that has passed the two corners behind, or else the diagonal from one."""
    slope = least(beside - opposite, STEEPEST * slowness)
    slope = jnp.where(slope > 0, slope, 0)
    plane = beside + jnp.sqrt(slowness * slowness - slope * slope)
    return least(plane, opposite + np.float32(2**0.5) * slowness)


def pass_by_marching(times: jax.Array, slowness: jax.Array, leftward: jax.Array) -> tuple:
    """`times` is as in `sweeps`, and `slowness` is (x, z).

    It also gives the most that it lowered any node of each source, so that no copy need be kept.
    """
    costs = column_costs(slowness, leftward)
    depths = jnp.cumsum(costs[:, 2, MARGIN:-MARGIN], 1)[..., None]

    def column(turn: jax.Array, carry: tuple) -> tuple:
        times, behind, gain = carry
        x = jnp.where(leftward, len(costs) - turn, turn + 1)
        old = row(times, x)[1:-1]
        here = _straight_on(marched(old, behind, row(costs, turn), FOLLOWED), row(depths, turn))
        times = put(times, jnp.pad(here, ((1, 1), (0, 0)), constant_values=UNREACHED), x)
        return times, here, jnp.maximum(gain, old - here)

    blank = jnp.zeros_like(times[0, 1:-1])
    start = times, blank + UNREACHED, blank
    times, _, gain = lax.fori_loop(np.int32(0), np.int32(len(costs)), column, start)
    return times, gain.max(0)


def _straight_on(times: jax.Array, depths: jax.Array) -> jax.Array:
    """With waves all the way down and up a column. From its top, they take `depths` to a node."""
    lowest, size = jnp.stack([times - depths, (times + depths)[::-1]]), math.isqrt(len(times)) + 1
    for gap in (1, size):  # A running minimum in two kernels, where XLA's own takes four.
        before = (0, 0), (gap * (size - 1), 0), (0, 0)
        lowest = lax.reduce_window(
            lowest, np.inf, lax.min, (1, size, 1), (1, 1, 1), before, window_dilation=(1, gap, 1)
        )
    return least(times, least(lowest[0] + depths, lowest[1, ::-1] - depths))

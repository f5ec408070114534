"""The time at a node, from those upwind of it, in 2-D and 3-D.

Slowness lives on cells, and is in time per cell side. A node is reached along an edge or across a
face, at the least slowness of the cells that share it (a head wave), or through a cell.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

# All by the number of the grid's axes. A quadrant is a direction along each axis but x.
QUADRANTS: dict = {2: ((1,), (-1,)), 3: ((1, 1), (1, -1), (-1, -1), (-1, 1))}
# How far upwind of a node each other corner of the cell is. First come its neighbours along x, y
# and z, then the corners opposite to those, then the one opposite to the node.
CORNERS: dict = {
    2: ((1, 0), (0, 1), (1, 1)),
    3: ((1, 0, 0), (0, 1, 0), (0, 0, 1), (0, 1, 1), (1, 0, 1), (1, 1, 0), (1, 1, 1)),
}


def least(a: jax.Array, b: jax.Array) -> jax.Array:
    # jnp.minimum propagates NaN, which costs several instructions where this costs one.
    return jnp.where(a < b, a, b)


def most(a: jax.Array, b: jax.Array) -> jax.Array:
    return jnp.where(a > b, a, b)


def pass_costs(slowness: jax.Array, dx: int, quadrants: int = 4) -> jax.Array:
    """(x, quadrant, corner, [y,] z): the slowness on the way from each of a node's `CORNERS`.

    `slowness` is (x, [y,] z), and `dx` is the direction of the pass.
    """
    padded, axes = jnp.pad(slowness, 2, mode="edge"), slowness.ndim
    sides = {1: slice(None, -1), -1: slice(1, None)}  # The cells before and after each node.

    def fastest(ways: tuple[int, ...], corner: tuple[int, ...]) -> jax.Array:
        cells = padded
        for axis, way in enumerate(ways):
            own, other = (cells[(slice(None),) * axis + (sides[w],)] for w in (way, -way))
            cells = own if corner[axis] else least(own, other)
        return cells

    costs = [[fastest((dx, *q), c) for c in CORNERS[axes]] for q in QUADRANTS[axes][:quadrants]]
    return jnp.stack([jnp.stack(each, 1) for each in costs], 1)


def _across_face(opposite: jax.Array, gap: jax.Array, slowness: jax.Array) -> jax.Array:
    """A plane wave that is centred on the face. Where it does not point into that, the floor under
    the root makes it later than a wave along an edge, so it needs no test."""
    floor = slowness * slowness
    return opposite + jnp.sqrt(most(2 * floor - gap * gap, floor))


def _through_cell(corners: Sequence, slowness: jax.Array) -> jax.Array:
    """The time that gives the cell's four diagonals the slope of that slowness.

    It works on squared times, for which this is exact around a point source in a uniform medium.
    """
    squares, unit = [time * time for time in corners], slowness * slowness
    gaps = [(squares[axis] - squares[3 + axis]) * (1 / unit) for axis in range(3)]
    rest = (sum(squares) + squares[6]) * (2 / unit) - 11 - sum(gap * gap for gap in gaps)
    rest = most(rest, jnp.float32(1e-12))  # At zero, its root would have no tangent.
    return jnp.sqrt(squares[6] + unit * (1 + jnp.sqrt(rest)))


def arrive(time: jax.Array, corners: Sequence, costs: Any) -> jax.Array:
    """A node's time, from its old one and those of the `CORNERS`.

    A wave that does not point into the cell is held back to the latest neighbour. Unlike a test
    of its direction, this keeps times continuous in the slowness.
    """
    if len(corners) == 3:
        time = least(least(time, corners[0] + costs[0]), corners[1] + costs[1])
        return least(time, _across_face(corners[2], corners[0] - corners[1], costs[2]))
    through = most(most(corners[0], corners[1]), most(corners[2], _through_cell(corners, costs[6])))
    for axis in range(3):
        time = least(time, corners[axis] + costs[axis])
        gap = corners[(axis + 1) % 3] - corners[(axis + 2) % 3]
        time = least(time, _across_face(corners[3 + axis], gap, costs[3 + axis]))
    return least(through, time)

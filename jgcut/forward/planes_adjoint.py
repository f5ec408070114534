"""The gradient of a pass across a 3-D grid, for the cost of about four more passes.

The pass keeps a *tape* of each plane as it came, and after each quadrant's sweep. Going back along
it, the way to every node that a sweep lowered is read off the times, and the sensitivity flows
back by that way.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jgcut.forward.planes import CORNERS, across_face, node_by_node, quadrant_order, swept_plane
from jgcut.forward.sweeps import UNREACHED, least, most, put, row, summed

# The ways to a node are numbered as its costs are, times `SPACING`. A face adds its slope, from -1
# to 1: XLA is several times faster with one result than with two.
SPACING, EDGE, FACE, CELL, KEPT = 4.0, 0, 3, 6, 7
ROUNDING = 1e-6  # Of a time, as a share of it.


class _Sweep(NamedTuple):
    """Of one flat plane, as (node, source)."""

    before: jax.Array
    after: jax.Array
    corners: Sequence[jax.Array]
    costs: jax.Array  # (7, node, 1)


@jax.custom_vjp
def rightward_pass(times: jax.Array, costs: jax.Array) -> jax.Array:
    """`pass_by_planes` with a gradient, for the `costs` of that direction.

    They may hold the first few quadrants only.
    """
    return _forward(times, costs)[0]


def _forward(times: jax.Array, costs: jax.Array) -> tuple:
    tape, sweeps = _taped(times, costs), costs.shape[1]
    return tape[sweeps :: sweeps + 1].reshape(times.shape), (tape, costs)


@jax.custom_batching.sequential_vmap  # This also keeps `jax.grad` from taking the loops apart.
def _taped(times: jax.Array, costs: jax.Array) -> jax.Array:
    flat, sweeps = times.reshape(len(times), -1, times.shape[-1]), costs.shape[1]
    flat_costs, stride = costs.reshape(-1, *costs.shape[2:]), sweeps + 1

    def plane(x: jax.Array, carry: tuple) -> tuple:
        (tape, behind), here = carry, row(flat, x)

        def sweep(quadrant: jax.Array, carry: tuple) -> tuple:
            here = swept_plane(carry[1], behind, row(flat_costs, sweeps * x + quadrant), quadrant)
            return put(carry[0], here, stride * x + 1 + quadrant), here

        start = put(tape, here, stride * x), here
        return lax.fori_loop(np.int32(0), np.int32(sweeps), sweep, start)

    start = jnp.full((stride * len(flat), *flat.shape[1:]), UNREACHED), flat[0]
    return lax.fori_loop(np.int32(1), np.int32(len(flat) - 1), plane, start)[0]


def _backward(saved: tuple, seeds: jax.Array) -> tuple:
    (tape, costs), shape = saved, seeds.shape
    (planes, sweeps), (_, size, lanes), margin = costs.shape[:2], tape.shape, shape[2] + 1
    flat_costs, seeds = costs.reshape(-1, 7, size), seeds.reshape(planes, size, lanes)

    def taped(x: jax.Array, sweeps_done: jax.Array | int, back: jax.Array | int = 0) -> jax.Array:
        return _rows(tape.reshape(-1, lanes), ((sweeps + 1) * x + sweeps_done) * size - back, size)

    def undo(x: jax.Array, quadrant: jax.Array, flow: jax.Array, handed: jax.Array) -> tuple:
        order, backs = quadrant_order(shape[1:3], quadrant)
        corners = [
            taped(x, -1 if corner[0] else quadrant + 1, back)
            for corner, back in zip(CORNERS, backs, strict=True)
        ]
        cost = row(flat_costs, sweeps * x + quadrant)[..., None]
        sweep = _Sweep(taped(x, quadrant), taped(x, quadrant + 1), corners, cost)
        ways = _ways(sweep)
        weights, lengths = _derivatives(sweep, ways)
        flow, handed = _flowed(flow, handed, order, list(zip(CORNERS, backs, weights, strict=True)))
        return flow * _is(ways, KEPT), handed, jnp.stack([summed(flow * n) for n in lengths])

    def plane(turn: jax.Array, carry: tuple) -> tuple:
        (flows, handed, by_costs), x = carry, planes - 2 - turn

        def sweep(turn: jax.Array, carry: tuple) -> tuple:
            quadrant = sweeps - 1 - turn
            flow, handed, by_cost = lax.cond(
                summed(taped(x, quadrant) - taped(x, quadrant + 1)).max() > 0,
                lambda: undo(x, quadrant, *carry[:2]),
                lambda: (*carry[:2], jnp.zeros((7, size), jnp.float32)),
            )
            return flow, handed, put(carry[2], by_cost, sweeps * x + quadrant)

        start = row(seeds, x) + handed[margin:-margin], jnp.zeros_like(handed), by_costs
        flow, handed, by_costs = lax.fori_loop(np.int32(0), np.int32(sweeps), sweep, start)
        return put(flows, flow, x), handed, by_costs

    handed = jnp.zeros((size + 2 * margin, lanes), jnp.float32)
    start = jnp.zeros_like(seeds), handed, jnp.zeros_like(flat_costs)
    flows, _, by_costs = lax.fori_loop(np.int32(0), np.int32(planes - 2), plane, start)
    return flows.reshape(shape), by_costs.reshape(costs.shape)


rightward_pass.defvjp(_forward, _backward)


def _rows(array: jax.Array, first: jax.Array, count: int) -> jax.Array:
    return lax.dynamic_slice_in_dim(array, first, count, allow_negative_indices=False)


def _is(ways: jax.Array, way: int) -> jax.Array:
    """As 1 or 0. XLA would turn a choice by this into branches, which do not vectorise."""
    return least(most(2.5 - jnp.abs(ways - SPACING * way), jnp.float32(0)), jnp.float32(1))


def _ways(sweep: _Sweep) -> jax.Array:
    """The earliest edge or face, if it explains the new time; otherwise the cell.

    One division comes last, which makes XLA store the result rather than work it out many times.
    """
    before, after, corners, costs = sweep
    best, roots = after * (1 + ROUNDING), jnp.ones_like(after)
    ways = SPACING * CELL * roots
    for axis in range(3):
        gap, root = across_face(corners, costs, axis)
        way = SPACING * (FACE + axis) * root + jnp.where(root > costs[FACE + axis], gap, 0)
        time = corners[3 + axis] + root
        ways, roots = jnp.where(time < best, way, ways), jnp.where(time < best, root, roots)
        best = least(time, best)
    for axis in range(3):
        # A wave that was held back to a neighbour counts as one along that edge, of no length.
        time = jnp.where(corners[axis] == after, after, corners[axis] + costs[EDGE + axis])
        ways = jnp.where(time < best, SPACING * (EDGE + axis) * roots, ways)
        best = least(time, best)
    return jnp.where(after < before, ways, SPACING * KEPT * roots) / roots


def _derivatives(sweep: _Sweep, ways: jax.Array) -> tuple[list, list]:
    """Of each node's new time: by its seven corners, and by its seven costs."""
    _, after, corners, costs = sweep
    edges, faces = ([_is(ways, first + axis) for axis in range(3)] for first in (EDGE, FACE))
    slopes = [face * (ways - SPACING * (FACE + axis)) for axis, face in enumerate(faces)]
    squares, unit = [time * time for time in corners], costs[CELL] ** 2
    root = most(after * after - squares[6] - unit, unit)
    cell = _is(ways, CELL) / (most(after, costs[CELL]) * root)
    near, far = [], []
    for axis in range(3):
        gap = cell * (squares[axis] - squares[3 + axis])
        by_faces = slopes[(axis + 1) % 3] - slopes[(axis + 2) % 3]
        near.append(edges[axis] + by_faces + corners[axis] * (cell * unit - gap))
        far.append(faces[axis] + corners[3 + axis] * (cell * unit + gap))
    across = jnp.sqrt(2 + 2 * sum(slopes) ** 2)
    through = costs[CELL] * cell * (root + sum(squares) + squares[6] - 11 * unit)
    weights = [*near, *far, corners[6] * cell * (root + 2 * unit)]
    along = [edge * jnp.sign(after - corners[axis]) for axis, edge in enumerate(edges)]
    return weights, [*along, *(face * across for face in faces), through]


def _flowed(flow: jax.Array, handed: jax.Array, order: jax.Array, links: list[tuple]) -> tuple:
    """The sensitivity to each node, through those that follow it in its plane; and what is
    `handed` to the plane behind, which has a margin. A link is a corner, how far back that lies,
    and its weight."""

    def gathered(read: Callable, index: jax.Array) -> jax.Array:
        return read(index) + sum(
            read(index + back) * row(weight, index + back)
            for corner, back, weight in links
            if not corner[0]
        )

    flow = node_by_node(flow, order[::-1], gathered)
    for corner, back, weight in links:
        if corner[0]:
            first = (len(handed) - len(flow)) // 2 - back
            more = _rows(handed, first, len(flow)) + flow * weight
            handed = lax.dynamic_update_slice_in_dim(
                handed, more, first, 0, allow_negative_indices=False
            )
    return flow, handed

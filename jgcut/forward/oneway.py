"""Times of rays that never turn back, kept so that a change is swept only from where it begins.

This is the solver's first pass, made in the direction of each receiver. Between boreholes it
nearly always is the full answer. A *lane* is a source with a direction, and a *group* is as many
lanes as one sweep takes. Columns are counted in the order of their group's sweep.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jgcut.forward.eikonal import LANES, Eikonal
from jgcut.forward.protocols import Traced
from jgcut.forward.sweeps import UNREACHED, least, node_costs, put, row, swept_column


class Fields(NamedTuple):
    """Every column has two places in `times`: one for the model, and one for a trial."""

    times: jax.Array  # (group x place x column, row x lane)
    starts: jax.Array  # (kind of column, row x lane): what a column holds before it is swept.


class Trace(NamedTuple):
    slowness: jax.Array  # (x, z), with two more cells on every side.
    places: jax.Array  # (group, column): which of the two is this model's.
    arrivals: jax.Array  # (lane, receiver)


class OneWay:
    """A `Tracker`. `seen` turns velocities into those that the rays pass through."""

    def __init__(self, solver: Eikonal, seen: Callable = jnp.asarray) -> None:
        self.solver, self.seen, (self.columns, self.rows) = solver, seen, solver.padded
        depths, rank = solver.sources[:, 0], solver.slot % solver.receiver_nodes.shape[1]
        keys = np.c_[solver.leftward, depths[solver.owner], solver.owner]
        lanes, lane = np.unique(keys, axis=0, return_inverse=True)
        groups = [_groups(np.flatnonzero(lanes[:, 0] == way)) for way in (0, 1)]
        self.lanes = np.concatenate(groups).astype(np.int32)
        self.leftward = lanes[self.lanes[:, 0], 0] == 1
        self.sources = lanes[self.lanes, 2].astype(np.int32)
        self.depths = depths[self.sources].mean(1)
        self.shape = len(lanes), solver.receiver_nodes.shape[1]
        self.slot = (lane.ravel() * self.shape[1] + rank).astype(np.int32)
        self.holds = (self.lanes[..., None] == lane.ravel()).any(1)  # (group, pick)
        self.receivers = [
            np.moveaxis(table, -1, 1)
            for table in (
                *self._located(solver.receiver_nodes),
                solver.receiver_weights[self.sources],
            )
        ]
        columns, rows = self._located(solver.start_nodes)
        self.last_start = columns.max((1, 2))
        # Columns without a source share one blank start.
        self.kinds = np.zeros((len(columns), self.columns), np.int32)
        with_source = sorted({(g, x) for g, each in enumerate(columns) for x in each.ravel()})
        self.kinds[tuple(np.transpose(with_source))] = 1 + np.arange(len(with_source))
        kinds = self.kinds[np.arange(len(columns))[:, None, None], columns]
        self.start_nodes = kinds * np.int32(self.rows * LANES) + rows
        self.start_rays = [
            np.moveaxis(table[self.sources], -1, 1)
            for table in (solver.start_cells, solver.start_lengths)
        ]
        # A change behind a source alters that source's start.
        across = solver.sources[self.sources, 1]
        across = np.where(self.leftward[:, None], solver.grid.shape[1] - across, across)
        self.behind = np.ceil(across.max(1)).astype(np.int32)

    def _located(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the solver's table by source: (group, lane, ...) columns, and indices in them."""
        x, z = np.divmod(nodes[self.sources], np.int32(self.rows))
        each = (slice(None), *[None] * (x.ndim - 1))
        lane = np.arange(LANES, dtype=np.int32)[each[:-1]]
        return np.where(self.leftward[each], self.columns - 1 - x, x), z * np.int32(LANES) + lane

    def opened(self, velocity: jax.Array, predicted: jax.Array) -> tuple[Fields, Trace]:
        size, groups = self.rows * LANES, len(self.lanes)
        fields = Fields(
            jnp.full((2 * groups * self.columns, size), UNREACHED),
            jnp.full((self.kinds.max() + 1, size), UNREACHED),
        )
        return fields, Trace(
            jnp.zeros((self.columns + 1, self.rows + 1), jnp.float32),
            jnp.zeros((groups, self.columns), jnp.int32),
            jnp.zeros(self.shape, jnp.float32),
        )

    def times(self, trace: Trace) -> jax.Array:
        return trace.arrivals.ravel()[self.slot]

    def true_times(self, trace: Trace, velocity: jax.Array) -> jax.Array:
        return self.solver(self.seen(velocity))

    def traced(
        self, fields: Fields, old: Trace, velocity: jax.Array, hopeless: Callable | None = None
    ) -> Traced:
        """See `Tracker`. The group nearest in depth to the change comes first."""
        cells = self.solver.slowness(self.seen(velocity))
        slowness = jnp.pad(cells.T, 2, mode="edge")
        changed = (slowness != old.slowness).astype(jnp.float32)
        by_column, by_row = changed.sum(1), changed.sum(0)
        index = np.arange(len(by_column), dtype=np.int32)
        firsts = [
            jnp.where(each > 0, index - 1, self.columns).min()
            for each in (by_column, by_column[::-1])
        ]
        first = jnp.where(self.leftward, firsts[1], firsts[0])
        first = jnp.where(first <= self.behind, 1, first)
        depth = (by_row * np.arange(-2, self.rows - 1, dtype=np.float32)).sum()
        order = jnp.argsort(jnp.abs(self.depths - depth / jnp.maximum(by_row.sum(), 1)))
        order = order.astype(jnp.int32)
        places = old.places ^ (np.arange(self.columns, dtype=np.int32) >= first[:, None])

        def next_group(carry: tuple) -> tuple:
            done, fields, trace, _ = carry
            group = order[done]
            fields = self._started(fields, cells, group, first[group])
            fields = self._swept(fields, trace, group, first[group])
            arrivals = trace.arrivals.at[jnp.asarray(self.lanes)[group]]
            trace = trace._replace(arrivals=arrivals.set(self._received(fields, trace, group)))
            stop = jnp.asarray(False)
            if hopeless and len(order) > 1:
                stop = lax.cond(done == 0, hopeless, lambda _: stop, self.times(trace))
            return done + 1, fields, trace, stop

        done, fields, trace, stopped = lax.while_loop(
            lambda carry: (carry[0] < len(order)) & ~carry[3],
            next_group,
            (jnp.int32(0), fields, Trace(slowness, places, old.arrivals), jnp.asarray(False)),
        )
        work = done * (1 - first.mean(dtype=jnp.float32) / self.columns) / len(order)
        return Traced(fields, trace, stopped, jnp.asarray(self.holds)[order[0]], work)

    def _started(
        self, fields: Fields, slowness: jax.Array, group: jax.Array, first: jax.Array
    ) -> Fields:
        def start(carry: tuple) -> tuple:
            values = _weighed(slowness.ravel(), *(row(each, group) for each in self.start_rays))
            nodes = jnp.asarray(self.start_nodes)[group]
            return False, carry[1].ravel().at[nodes].set(values).reshape(carry[1].shape)

        # A loop of at most one turn works in place, where a `cond` would copy.
        needed = first <= jnp.asarray(self.last_start)[group]
        starts = lax.while_loop(lambda carry: carry[0], start, (needed, fields.starts))[1]
        return fields._replace(starts=starts)

    def _place(self, trace: Trace, group: jax.Array, column: jax.Array) -> jax.Array:
        return (2 * group + _taken(row(trace.places, group), column)) * self.columns + column

    def _swept(self, fields: Fields, trace: Trace, group: jax.Array, first: jax.Array) -> Fields:
        slowness = jnp.where(
            jnp.asarray(self.leftward)[group], trace.slowness[::-1], trace.slowness
        )
        kinds, length = jnp.asarray(self.kinds)[group], self.rows + 1

        def column(x: jax.Array, carry: tuple) -> tuple:
            cells = lax.dynamic_slice(slowness.ravel(), [x * length], [2 * length])
            here = _column(row(fields.starts, row(kinds, x)), carry[1], cells)
            return put(carry[0], here, self._place(trace, group, x)), here

        behind = row(fields.times, self._place(trace, group, first - 1))
        times = lax.fori_loop(first, self.columns - 1, column, (fields.times, behind))[0]
        return fields._replace(times=times)

    def _received(self, fields: Fields, trace: Trace, group: jax.Array) -> jax.Array:
        columns, rows, weights = (row(each, group) for each in self.receivers)
        nodes = self._place(trace, group, columns) * (self.rows * LANES) + rows
        return _weighed(fields.times.ravel(), nodes, weights)


def _weighed(values: jax.Array, indices: jax.Array, weights: jax.Array) -> Any:
    """The sum over the first axis. Spelt out, it is one kernel, and several times faster."""
    pairs = zip(indices, weights, strict=True)
    return sum(_taken(values, index) * weight for index, weight in pairs)


def _taken(values: jax.Array, indices: jax.Array) -> jax.Array:
    return values.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _groups(lanes: np.ndarray) -> np.ndarray:
    """(group, lane): runs of neighbours, which overlap rather than leave a lane idle."""
    starts = np.linspace(0, max(len(lanes) - LANES, 0), -(-len(lanes) // LANES)).astype(int)
    return lanes[np.minimum(starts[:, None] + np.arange(LANES), len(lanes) - 1)]


def _column(here: jax.Array, behind: jax.Array, cells: jax.Array) -> jax.Array:
    """`cells` holds the slowness before the column, then after it."""
    rows = len(cells) // 2 - 1

    def costs(z: jax.Array, upward: int) -> tuple:
        cell, beyond = row(cells, z + upward), row(cells, z + upward + rows + 1)
        sides = least(cell, row(cells, z + 1 - upward)), least(cell, beyond)
        return node_costs(*sides, cell)

    return swept_column(here, behind, rows, costs)

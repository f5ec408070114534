"""First-arrival times by fast sweeping, with sensors anywhere in the grid."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jgcut.base.device import for_any_chain, strategy
from jgcut.base.exceptions import InputError
from jgcut.forward import planes, planes_adjoint, sweeps
from jgcut.forward.marching import pass_by_marching
from jgcut.forward.protocols import Attempt, Hopeless
from jgcut.forward.straight import padded_rows, ray_lengths
from jgcut.values.grid import Grid
from jgcut.values.survey import Picks

MAX_PASSES, SMOOTH_PASSES = 400, {2: 4, 3: 2}
# A source has converged when sweeping in every direction moved no receiver, and the last pass no
# node, by more than this many mean cell crossings. The second test sees waves still on their way.
RECEIVER_TOLERANCE, NODE_TOLERANCE = {2: 1e-3, 3: 0.1}, 1.0
# Nodes this many cells around the source's cell start from straight rays: there the wavefront
# is too curved for the stencil.
START_RADIUS = {2: 2, 3: 3}
LANES = 16  # Sources solved at a time on a CPU.
# A CPU takes a few sources at a time, and a GPU all, in few and wide kernels. Gradients go by
# diagonals, as do wide passes in 3-D; but in 3-D they go back by planes.
Order = Literal["narrow", "wide", "diagonals"]
_PASSES: dict[tuple[int, bool], Callable] = {  # By number of axes, and whether narrow.
    (2, True): sweeps.pass_by_columns,
    (2, False): sweeps.pass_by_diagonals,
    (3, True): planes.pass_by_planes,
    (3, False): planes.pass_by_diagonals,
}


class _Progress(NamedTuple):
    """Arrival times (source, receiver) so far: final where `solved`, elsewhere upper bounds."""

    arrivals: jax.Array
    first: jax.Array  # After the first pass.
    solved: jax.Array
    hopeless: jax.Array
    passes: jax.Array  # Of the latest group of sources.


class Eikonal:
    """Call with velocities on the grid for the times of the picks; NaN where sweeping failed."""

    start_radius: int | None = None  # In place of `START_RADIUS`.

    def __init__(self, grid: Grid, picks: Picks) -> None:
        self.grid, self.padded = grid, tuple(n + 3 for n in grid.shape[::-1])
        starts, stops = _shots(*grid.ends(picks))
        sources, owner = np.unique(starts, axis=0, return_inverse=True)
        self.owner = owner.ravel().astype(np.int32)
        self.sources, self.stops = sources.astype(np.float32), stops.astype(np.float32)
        self.leftward = stops[:, -1] < starts[:, -1]  # By pick.
        self._prepare_sources(sources)
        self._prepare_receivers(starts, stops)

    @property
    def _order(self) -> Order:
        return "wide" if strategy().lockstep else "narrow"

    def _flat(self, nodes: np.ndarray) -> np.ndarray:
        """Node indices (..., (z, x)) as positions in the sweeps' flattened array."""
        return _ravel(nodes[..., ::-1] + 1, self.padded)

    def _corners(self, points: np.ndarray) -> np.ndarray:
        return np.minimum(np.floor(points), np.array(self.grid.shape) - 1)

    def _prepare_sources(self, sources: np.ndarray) -> None:
        """Straight rays to the nodes of a box around each source, as weights on the box's cells."""
        shape, radius = np.array(self.grid.shape), self.start_radius or START_RADIUS[self.grid.ndim]
        box = np.minimum(2 * radius + 1, shape)
        corners = np.clip(self._corners(sources) - radius, 0, shape - box)
        nodes, cells = (np.argwhere(np.ones(size)) for size in (box + 1, box))
        starts = np.repeat(sources - corners, len(nodes), 0)
        lengths = ray_lengths(starts, np.tile(nodes, (len(sources), 1)).astype(float), tuple(box))
        columns, weights = (a.reshape(len(sources), len(nodes), -1) for a in padded_rows(lengths))
        flat_cells = _ravel(corners[:, None] + cells, self.grid.shape)
        self.start_cells = flat_cells[np.arange(len(sources))[:, None, None], columns]
        self.start_lengths = weights
        self.start_nodes = self._flat(corners[:, None] + nodes)

    def _prepare_receivers(self, starts: np.ndarray, stops: np.ndarray) -> None:
        """Multilinear weights, scaled to be exact for a round wavefront around the source."""
        offsets = list(itertools.product((0, 1), repeat=self.grid.ndim))
        nodes = self._corners(stops)[:, None] + offsets
        weights = (1 - np.abs(nodes - stops[:, None])).prod(-1)
        spread = (weights * np.linalg.norm(nodes - starts[:, None], axis=-1)).sum(1)
        weights *= (np.linalg.norm(stops - starts, axis=1) / np.maximum(spread, 1e-12))[:, None]
        order = np.argsort(self.owner, kind="stable")
        rank = np.empty_like(self.owner)
        rank[order] = np.arange(len(order)) - np.searchsorted(self.owner[order], self.owner[order])
        table = (len(self.sources), rank.max() + 1, len(offsets))
        self.slot = self.owner * np.int32(table[1]) + rank
        self.receiver_nodes = np.zeros(table, np.int32)
        self.receiver_weights = np.zeros(table, np.float32)
        self.receiver_nodes[self.owner, rank] = self._flat(nodes)
        self.receiver_weights[self.owner, rank] = weights

    def __call__(self, velocity: jax.Array) -> jax.Array:
        everything = np.arange(len(self.sources), dtype=np.int32)

        @jax.custom_vjp
        def solve(slowness: jax.Array) -> jax.Array:
            return self._times(self._solve(slowness, jnp.asarray(everything), self._order))

        def forward(slowness: jax.Array) -> tuple:
            progress = self._solve(slowness, jnp.asarray(everything), "diagonals")
            return self._times(progress), (slowness, progress.passes)

        solve.defvjp(
            forward, lambda saved, cotangent: (self._pull_back(saved[0], saved[1], cotangent),)
        )
        return solve(self.slowness(velocity))

    def _pull_back(self, slowness: jax.Array, passes: jax.Array, cotangent: jax.Array) -> jax.Array:
        """The gradient, pass by pass from the last.

        JAX cannot reverse a loop of unknown length, so the input of each pass is computed again.
        """
        group = jnp.arange(len(self.sources), dtype=jnp.int32)
        (start, costs), to_slowness = jax.vjp(
            lambda s: (self.start(s, group), self._costs(s)), slowness
        )
        _, to_times = jax.vjp(lambda times: self.receive(times, group).ravel()[self.slot], start)

        def one_pass(index: jax.Array, times: jax.Array, costs: jax.Array = costs) -> jax.Array:
            if self.grid.ndim == 2:
                return sweeps.pass_by_diagonals(times, costs, index % 2 == 1)
            leftward = index % 2 == 1
            times, costs = (
                jnp.where(leftward, times[::-1], times),
                jnp.where(leftward, costs[1, ::-1], costs[0]),
            )
            times = planes_adjoint.rightward_pass(times, costs)
            return jnp.where(leftward, times[::-1], times)

        def undo(count: jax.Array, carry: tuple) -> tuple:
            index = passes - 1 - count
            before = lax.fori_loop(jnp.int32(0), index, one_pass, start)
            by_times, by_costs = jax.vjp(functools.partial(one_pass, index), before, costs)[1](
                carry[0]
            )
            return by_times, carry[1] + by_costs

        carry = to_times(cotangent)[0], jnp.zeros_like(costs)
        return to_slowness(lax.fori_loop(jnp.int32(0), passes, undo, carry))[0]

    def unless_hopeless(
        self, velocity: jax.Array, changed: jax.Array, hopeless: Hopeless
    ) -> tuple[Attempt, jax.Array]:
        """See `Stoppable`. Sources nearest in depth to the `changed` cells come first."""
        per_row = changed.reshape(len(changed), -1).sum(1, dtype=jnp.float32)
        depth = (per_row * np.arange(len(per_row), dtype=np.float32)).sum()
        depth /= jnp.maximum(per_row.sum(), 1)
        order = jnp.argsort(jnp.abs(self.sources[:, 0] - depth)).astype(jnp.int32)
        near = jnp.zeros(len(order), bool).at[order[:LANES]].set(True)[self.owner]

        def attempt(progress: _Progress) -> Attempt:
            latest, first = (each.ravel()[self.slot] for each in progress[:2])
            return Attempt(self._times(progress), latest, _reached(first), near)

        progress = self._solve(
            self.slowness(velocity), order, "narrow", lambda progress: hopeless(attempt(progress))
        )
        return attempt(progress), progress.hopeless

    def sketch(self, velocity: jax.Array) -> jax.Array:
        """The times after one pass."""
        slowness = self.slowness(velocity)
        one_pass = self._passes("narrow", slowness)

        def first_pass(group: jax.Array) -> jax.Array:
            return self.receive(one_pass(self.start(slowness, group), jnp.int32(0))[0], group)

        return _reached(lax.map(first_pass, self._groups("narrow")).ravel()[self.slot])

    def fields(self, velocity: jax.Array) -> jax.Array:
        """Times at the nodes (z, [y,] x, source), after enough passes for a smooth medium."""
        slowness = self.slowness(velocity)
        one_pass = self._passes(self._order, slowness)

        def swept(group: jax.Array) -> jax.Array:
            return lax.fori_loop(
                jnp.int32(0),
                jnp.int32(SMOOTH_PASSES[self.grid.ndim]),
                lambda turn, times: one_pass(times, turn)[0],
                self.start(slowness, group),
            )

        axes = range(self.grid.ndim, 0, -1)
        times = lax.map(swept, self._groups(self._order)).transpose(*axes, 0, -1)
        times = times[(slice(1, -1),) * len(axes)]
        return times.reshape(*times.shape[:-2], -1)[..., : len(self.sources)]

    def _groups(self, order: Order) -> np.ndarray:
        count = len(self.sources)
        return grouped(np.arange(count), None if order == "narrow" else count)

    def slowness(self, velocity: jax.Array) -> jax.Array:
        if jnp.shape(velocity) != self.grid.shape:
            raise InputError(f"Expected velocities of {self.grid.shape}, not {velocity.shape}.")
        return np.float32(self.grid.cell) / jnp.asarray(velocity, jnp.float32)

    def _times(self, progress: _Progress) -> jax.Array:
        return jnp.where(progress.solved[self.owner], progress.arrivals.ravel()[self.slot], jnp.nan)

    def _solve(
        self,
        slowness: jax.Array,
        sources: jax.Array,
        order: Order,
        hopeless: Callable | None = None,
    ) -> _Progress:
        count, lanes = len(self.sources), self._groups(order).shape[1]
        unknown = jnp.full(self.receiver_nodes.shape[:2], sweeps.UNREACHED)
        progress = _Progress(
            unknown, unknown, jnp.zeros(count, bool), jnp.asarray(False), jnp.int32(0)
        )
        sweep = functools.partial(
            self._sweep, slowness, order, self._passes(order, slowness), hopeless
        )
        if order == "wide":
            return sweep(sources, progress)

        def next_group(carry: tuple) -> tuple:
            done, progress = carry
            group = sources[jnp.minimum(done + np.arange(lanes, dtype=np.int32), count - 1)]
            return done + lanes, sweep(group, progress)

        return lax.while_loop(
            lambda carry: (carry[0] < count) & ~carry[1].hopeless,
            next_group,
            (jnp.int32(0), progress),
        )[1]

    def _costs(self, slowness: jax.Array) -> jax.Array:
        return (sweeps if slowness.ndim == 2 else planes).stencil_costs(slowness.T)

    def _passes(self, order: Order, slowness: jax.Array) -> Callable:
        """A function from times and the number of a pass to the times after it, and to a function
        that gives the pass's greatest gain."""
        costs = self._costs(slowness)

        def one_pass(before: jax.Array, turn: jax.Array) -> tuple:
            if order == "wide" and self.grid.ndim == 2:
                after, gain = pass_by_marching(before, slowness.T, turn % 2 == 1)
                return after, lambda: gain
            after = _PASSES[self.grid.ndim, order == "narrow"](before, costs, turn % 2 == 1)
            if order == "wide":
                return after, lambda: (before - after).max(range(self.grid.ndim))
            return after, lambda: sweeps.greatest_gain(before, after)

        return one_pass

    def start(self, slowness: jax.Array, group: jax.Array) -> jax.Array:
        cells, lengths, nodes = (
            jnp.asarray(table)[group]
            for table in (self.start_cells, self.start_lengths, self.start_nodes)
        )
        lane = np.arange(len(group), dtype=np.int32)[:, None]
        times = jnp.full((math.prod(self.padded), len(group)), sweeps.UNREACHED)
        times = times.at[nodes, lane].set((slowness.ravel()[cells] * lengths).sum(-1))
        return times.reshape(*self.padded, -1)

    def receive(self, times: jax.Array, group: jax.Array) -> jax.Array:
        nodes = jnp.asarray(self.receiver_nodes)[group]
        lane = np.arange(len(group), dtype=np.int32)[:, None, None]
        at_nodes = times.ravel()[nodes * len(group) + lane]
        return (at_nodes * jnp.asarray(self.receiver_weights)[group]).sum(-1)

    def _sweep(
        self,
        slowness: jax.Array,
        order: Order,
        one_pass: Callable,
        hopeless: Callable | None,
        group: jax.Array,
        progress: _Progress,
    ) -> _Progress:
        """Sweep the sources in `group` until all have converged."""
        crossing, ndim = slowness.mean(), slowness.ndim

        def unfinished(carry: tuple) -> jax.Array:
            _, _, progress = carry
            finished = progress.solved[group].all() | progress.hopeless
            goes_on = (progress.passes < MAX_PASSES) & ~finished
            return for_any_chain(goes_on) if order == "wide" else goes_on

        def sweep(carry: tuple) -> tuple:
            before, two_back, progress = carry
            passes = progress.passes
            times, greatest_gain = one_pass(before, passes)
            # A converged source is left alone, so its times do not depend on its companions.
            one_back, solved = progress.arrivals[group], progress.solved[group]
            arrivals = jnp.where(solved[:, None], one_back, self.receive(times, group))
            still = (two_back - arrivals).max(1) <= RECEIVER_TOLERANCE[ndim] * crossing
            first = jnp.where(passes == 0, arrivals, progress.first[group])
            solved |= lax.cond(
                (passes >= 2) & still.any(),
                lambda: still & (greatest_gain() <= NODE_TOLERANCE * crossing),
                lambda: jnp.zeros_like(still),
            )
            progress = progress._replace(
                arrivals=progress.arrivals.at[group].set(arrivals),
                first=progress.first.at[group].set(first),
                solved=progress.solved.at[group].set(solved),
                passes=passes + 1,
            )
            if hopeless:
                progress = progress._replace(hopeless=hopeless(progress))
            return times, one_back, progress

        progress = progress._replace(passes=jnp.int32(0))
        carry = self.start(slowness, group), progress.arrivals[group], progress
        return lax.while_loop(unfinished, sweep, carry)[-1]


def _shots(sources: np.ndarray, receivers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each pick starts and stops. Times are reciprocal, so start from few positions."""
    choices = [(sources, receivers), (receivers, sources)]
    # Fans shot from both holes start best from each pick's busier end. In 2-D, that would change
    # the draws of stored runs.
    if sources.shape[1] == 3:
        _, sensor, picks = np.unique(
            np.r_[sources, receivers], axis=0, return_inverse=True, return_counts=True
        )
        swap = np.less(*picks[sensor].reshape(2, -1, 1))
        choices.append((np.where(swap, receivers, sources), np.where(swap, sources, receivers)))
    return min(choices, key=lambda ends: len(np.unique(ends[0], axis=0)))


def grouped(sources: np.ndarray, lanes: int | None = None) -> np.ndarray:
    """(group, lane), as wide as suits a CPU by default. The last source fills the last group."""
    lanes = lanes or (LANES if len(sources) > LANES // 2 else len(sources))
    return np.pad(sources.astype(np.int32), (0, -len(sources) % lanes), "edge").reshape(-1, lanes)


def _reached(times: jax.Array) -> jax.Array:
    return jnp.where(times < sweeps.UNREACHED / 1e6, times, jnp.nan)


def _ravel(indices: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.ravel_multi_index(np.moveaxis(indices.astype(int), -1, 0), shape).astype(np.int32)

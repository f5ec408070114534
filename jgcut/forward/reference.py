"""The solver in JAX: what the kernels are held to, and what runs where they cannot.

Slowness is (z, [y,] x), in time per cell side. Passes run right and left in turn.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jgcut.base.batching import at_once, in_turn
from jgcut.forward import sweeps
from jgcut.forward.adjoint import rightward_pass
from jgcut.forward.shots import Shots, grouped
from jgcut.forward.stencil import pass_costs


def start(shots: Shots, slowness: jax.Array, group: jax.Array) -> jax.Array:
    cells, lengths, nodes = (
        jnp.asarray(table)[group]
        for table in (shots.start_cells, shots.start_lengths, shots.start_nodes)
    )
    lane = np.arange(len(group), dtype=np.int32)[:, None]
    times = jnp.full((math.prod(shots.padded), len(group)), sweeps.UNREACHED)
    times = times.at[nodes, lane].set((slowness.ravel()[cells] * lengths).sum(-1))
    return times.reshape(*shots.padded, -1)


def receive(shots: Shots, times: jax.Array, group: jax.Array) -> jax.Array:
    nodes = jnp.asarray(shots.receiver_nodes)[group]
    lane = np.arange(len(group), dtype=np.int32)[:, None, None]
    at_nodes = times.ravel()[nodes * len(group) + lane]
    return (at_nodes * jnp.asarray(shots.receiver_weights)[group]).sum(-1)


def _groups(shots: Shots) -> np.ndarray:
    count = len(shots.sources)
    return grouped(np.arange(count), at_once(count, None))


def _passes(slowness: jax.Array, one_pass: Callable | None = None) -> Callable:
    """A function from the number of a pass, and the times before it, to those after it."""
    costs = jnp.concatenate([pass_costs(slowness.T, dx) for dx in (1, -1)])
    return lambda turn, times: (one_pass or in_turn(sweeps.one_pass))(times, costs, turn % 2 == 1)


def solved(
    shots: Shots, most_passes: int, tolerances: tuple[float, float], slowness: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The picks' times, NaN where they did not converge; and the passes of the slowest source."""
    one_pass, crossing, axes = _passes(slowness), slowness.mean(), range(slowness.ndim)

    def settled(group: jax.Array) -> tuple:
        def sweep(carry: tuple) -> tuple:
            passes, done, before, one_back, two_back = carry
            times = one_pass(passes, before)
            # A converged source is left alone, so its times do not depend on its companions.
            arrivals = jnp.where(done[:, None], one_back, receive(shots, times, group))
            still = (two_back - arrivals).max(1) <= tolerances[0] * crossing
            done |= lax.cond(
                (passes >= 2) & still.any(),
                lambda: still & ((before - times).max(axes) <= tolerances[1] * crossing),
                lambda: jnp.zeros_like(still),
            )
            return passes + 1, done, times, arrivals, one_back

        unknown = jnp.full((len(group), shots.receiver_nodes.shape[1]), sweeps.UNREACHED)
        first = start(shots, slowness, group)
        passes, done, _, arrivals, _ = lax.while_loop(
            lambda carry: (carry[0] < most_passes) & ~carry[1].all() & ~jnp.isnan(crossing),
            sweep,
            (jnp.int32(0), jnp.zeros(len(group), bool), first, unknown, unknown),
        )
        return jnp.where(done[:, None], arrivals, jnp.nan), passes

    arrivals, passes = lax.map(settled, _groups(shots))
    return arrivals.ravel()[shots.slot], passes.max()


def fields(shots: Shots, slowness: jax.Array, passes: int) -> jax.Array:
    """The times after so many passes, as (flat node, source). The last source may be repeated."""
    one_pass = _passes(slowness)

    def swept(group: jax.Array) -> jax.Array:
        times = start(shots, slowness, group)
        return lax.fori_loop(jnp.int32(0), jnp.int32(passes), one_pass, times)

    return jnp.moveaxis(lax.map(swept, _groups(shots)), 0, -2).reshape(math.prod(shots.padded), -1)


def pushed_forward(shots: Shots, slowness: jax.Array, passes: Any, tangent: jax.Array) -> jax.Array:
    """The change of the times after so many passes."""

    def times(slowness: jax.Array) -> jax.Array:
        group = jnp.arange(len(shots.sources), dtype=jnp.int32)
        one_pass, first = _passes(slowness, sweeps.one_pass), start(shots, slowness, group)
        return receive(shots, lax.fori_loop(jnp.int32(0), passes, one_pass, first), group)

    return jax.jvp(times, (slowness,), (tangent,))[1].ravel()[shots.slot]


def pulled_back(
    shots: Shots, slowness: jax.Array, passes: jax.Array, cotangent: jax.Array
) -> jax.Array:
    """The gradient by slowness, pass by pass from the last.

    JAX cannot reverse a loop of unknown length, so the input of each pass is computed again.
    """
    group = jnp.arange(len(shots.sources), dtype=jnp.int32)
    first, to_slowness = jax.vjp(lambda slowness: start(shots, slowness, group), slowness)
    _, to_times = jax.vjp(lambda times: receive(shots, times, group).ravel()[shots.slot], first)

    def one_pass(index: jax.Array, times: jax.Array, slowness: jax.Array = slowness) -> jax.Array:
        def turned(array: jax.Array) -> jax.Array:
            return jnp.where(index % 2 == 1, array[::-1], array)

        return turned(rightward_pass(turned(times), turned(slowness.T), 4))

    def undo(count: jax.Array, carry: tuple) -> tuple:
        index = passes - 1 - count
        before = lax.fori_loop(jnp.int32(0), index, one_pass, first)
        by_times, more = jax.vjp(functools.partial(one_pass, index), before, slowness)[1](carry[0])
        return by_times, carry[1] + more

    by_times, total = lax.fori_loop(
        jnp.int32(0), passes, undo, (*to_times(cotangent), 0 * slowness)
    )
    return total + to_slowness(by_times)[0]

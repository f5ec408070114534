"""A `Tracker` for any forward model."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jgcut.base.device import strategy
from jgcut.forward.coarse import Coarse
from jgcut.forward.eikonal import Eikonal
from jgcut.forward.marched import marched_times
from jgcut.forward.oneway import OneWay
from jgcut.forward.protocols import Forward, Traced, Tracker
from jgcut.forward.smoothed import Smoothed, blurred

FEWEST_TO_COARSEN = 10  # Cells along each axis.


def tracker(forward: Forward) -> Tracker:
    solver, seen = forward, jnp.asarray
    if isinstance(forward, Smoothed):
        solver, seen = forward.solver, functools.partial(blurred, cells=forward.cells)
    if isinstance(solver, Eikonal) and solver.grid.ndim == 2:
        if strategy().lockstep:
            return StandIn(lambda velocity: marched_times(solver, seen(velocity)), forward)
        return OneWay(solver, seen)
    if isinstance(solver, Eikonal) and min(solver.grid.shape) >= FEWEST_TO_COARSEN:
        coarse = Coarse(solver)
        return StandIn(lambda velocity: coarse(seen(velocity)), forward)
    return Afresh(forward)


class Afresh:
    """A forward model as its own stand-in. A trace is the velocities and their data."""

    def __init__(self, forward: Forward) -> None:
        self.forward = forward

    def opened(self, velocity: jax.Array, predicted: jax.Array) -> tuple[None, tuple]:
        return None, (jnp.where(jnp.isnan(predicted).all(), jnp.nan, velocity), predicted)

    def times(self, trace: tuple) -> jax.Array:
        return trace[1]

    def true_times(self, trace: tuple, velocity: jax.Array) -> jax.Array:
        return trace[1]

    def traced(
        self, fields: Any, old: tuple, velocity: jax.Array, hopeless: Callable | None = None
    ) -> Traced:
        differs = (velocity != old[0]).any()
        times = jax.lax.cond(
            differs, lambda: jnp.asarray(self.forward(velocity), jnp.float32), lambda: old[1]
        )
        near = jnp.ones(len(times), bool)
        return Traced(
            None, (velocity, times), jnp.asarray(False), near, differs.astype(jnp.float32)
        )


class StandIn(Afresh):
    """A `cheap` forward model that stands in for the `true` one."""

    def __init__(self, cheap: Forward, true: Forward) -> None:
        self.forward, self.true = cheap, true

    def opened(self, velocity: jax.Array, predicted: jax.Array) -> tuple[None, tuple]:
        return super().opened(velocity, jnp.full_like(predicted, jnp.nan))

    def true_times(self, trace: tuple, velocity: jax.Array) -> jax.Array:
        return self.true(velocity)

"""A sampler: a list of moves, made in turn under a schedule of powers."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.base.batching import in_turn
from jgcut.sampling.burnin.tempering import SMC, Annealing
from jgcut.sampling.move import (
    Info,
    Memory,
    Move,
    Point,
    Stages,
    State,
    either,
    round_after,
    unchanged_model,
)
from jgcut.sampling.streams import APART, move_key
from jgcut.sampling.target import Target


@dataclass(frozen=True, kw_only=True)
class Sampler:
    """Its methods are for one chain; the engine batches them."""

    target: Target
    start: Callable[[jax.Array], jax.Array]  # From a key to a first model.
    moves: dict[str, Move]
    schedule: Annealing | SMC | None = None
    stages: Stages | None = None
    start_unknowns: Callable[[jax.Array], dict] | None = None  # A guided sampler's, from that key.
    guide: dict | None = None  # Arrays found for it, which a run stores: a guide, or boxes' tilts.
    seconds: float = 0.0  # Spent on those. They count as sampling.
    calls_host: bool = True  # Whether it may, and so gains from the host's cores on any device.

    @property
    def is_guided(self) -> bool:
        return self.start_unknowns is not None

    def first_point(self, key: jax.Array) -> Point:
        """Not yet solved."""
        power = self.schedule.start()[0] if self.schedule else 1.0
        parameters = self.target.initial(jax.random.fold_in(key, APART), from_prior=power == 0)
        parameters |= self.start_unknowns(key) if self.start_unknowns else {}
        return Point(self.start(key), parameters, None, None, jnp.float32(power))

    def init(self, point: Point) -> State:
        if self.stages and (self.in_rounds or self.is_guided):
            # The first step solves it, and so the solver is compiled only once.
            predicted = jnp.full(len(self.target.observed), np.nan, jnp.float32)
            point = point._replace(predicted=predicted, log_likelihood=jnp.float32(np.nan))
        else:
            point = self.target.solved(point)
        return State(point, self.memories(point), self.schedule.start()[1] if self.schedule else {})

    def memories(self, point: Point) -> dict[str, Memory]:
        return {name: move.start(point) for name, move in self.moves.items()}

    @property
    def in_rounds(self) -> bool:
        return any(move.in_rounds for move in self.moves.values())

    def round_at(self, step: Any) -> tuple[Any, Any]:
        """The last step and the length of the round that holds the next step."""
        length = round_after(step) if self.in_rounds else 1
        return (step // length + 1) * length, length

    def step(self, key: jax.Array, state: State, count: Any = 1) -> tuple[State, Info]:
        """One round, of `count` steps. Unless the sampler works `in_rounds`, that is one."""
        point, memories, total = state.point, {}, unchanged_model()
        is_new = jnp.isnan(point.log_likelihood)
        rests = self.moves["model"].rests(point, state.memories["model"])
        for name, move in self.moves.items():
            arguments = move_key(key, name), point, state.memories[name]
            moved, memories[name], info = move.step(*arguments, *[count] * move.in_rounds)
            point = moved if name == "model" or rests is False else either(rests, point, moved)
            prefix = "" if name == "model" else f"{name}_"
            stats = total.stats | {prefix + label: value for label, value in info.stats.items()}
            moves = info.moves if total.moves is None else total.moves
            failed = total.failed + jnp.int32(info.failed)
            total = Info(total.accepted | info.accepted, failed, stats, moves)
        if self.schedule:
            point = point._replace(power=self.schedule.advance(point.power, count))
        if self.schedule and self.in_rounds:
            point = point._replace(power=in_turn(self._power)(point, is_new))
        return State(point, memories, state.tempering), total

    def together(self, states: State) -> State:
        """For all chains on a device, between rounds."""
        shared = {name: move.together(states.memories[name]) for name, move in self.moves.items()}
        return states._replace(memories=states.memories | shared)

    def _power(self, point: Point, is_new: jax.Array) -> jax.Array:
        assert self.schedule
        opening = functools.partial(self.schedule.opening, self.target)
        return jax.lax.cond(is_new, opening, lambda point: point.power, point)

    def is_adapting(self, state: State | None) -> bool:
        """On the host: whether the power has still to rise, or the chains still learn."""
        if not state or state.point.power.min() < 1:
            return True
        return bool(np.any(state.memories["model"].get("learning", False)))

    def staged(self, step: int, state: State | None) -> tuple[State | None, int | None]:
        """On the host: the state that all chains go on from, if a stage is due; and the step of
        the next stage, if there may be one."""
        if not (self.stages and self.is_adapting(state)):
            return None, None
        following = (step // self.stages.every + 1) * self.stages.every
        if not state or step % self.stages.every:
            return None, following
        return self.stages.stage(step, state), following

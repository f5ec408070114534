"""A sampler: a list of moves, made in turn, and how its chains warm up."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.base.batching import in_turn
from jgcut.sampling.adaptation.learning import Learning
from jgcut.sampling.adaptation.tempering import Annealing
from jgcut.sampling.move import APART, SINGLE_STEPS, Move, move_key, round_after
from jgcut.sampling.state import Counts, Info, Point, State, either
from jgcut.sampling.target import Target


class Stages(Protocol):
    """Burn-in in stages, after each of which the host looks at all chains together."""

    @property
    def every(self) -> int:
        """Steps between its looks."""

    def stage(self, step: int, states: State) -> State | None:
        """What the chains go on from, if that is to change."""


@dataclass(frozen=True, kw_only=True)
class Sampler:
    """Its methods are for one chain, unless they take `states`."""

    target: Target
    start: Callable[[jax.Array], jax.Array]  # From a key to a first model.
    moves: dict[str, Move]  # The model's comes first.
    schedule: Annealing | None = None
    stages: Stages | None = None
    single_steps: int = SINGLE_STEPS  # See `round_after`.
    start_field: Callable[[jax.Array], dict] | None = None  # A Gaussian prior's, from that key.
    fitted: dict = field(default_factory=dict)  # Arrays that were found for it, which a run stores.
    seconds: float = 0.0  # Spent on those. They count as sampling.
    calls_host: bool = True  # Whether it may, and so gains from the host's cores on any device.

    @property
    def is_hamiltonian(self) -> bool:
        return self.start_field is not None

    @property
    def in_rounds(self) -> bool:
        return any(move.in_rounds for move in self.moves.values())

    def first_point(self, key: jax.Array) -> Point:
        """Not yet solved."""
        power = self.schedule.first if self.schedule else 1.0
        parameters = self.target.initial(jax.random.fold_in(key, APART), from_prior=power == 0)
        parameters |= self.start_field(key) if self.start_field else {}
        return Point(self.start(key), parameters, None, None, jnp.float32(power))

    def init(self, point: Point) -> State:
        if self.stages and (self.in_rounds or self.is_hamiltonian):
            # The first step solves it, and so the solver is compiled only once.
            predicted = jnp.full(len(self.target.observed), np.nan, jnp.float32)
            point = point._replace(predicted=predicted, log_likelihood=jnp.float32(np.nan))
        else:
            point = self.target.solved(point)
        memories = {name: move.start(point) for name, move in self.moves.items()}
        weights = dict.fromkeys(self.schedule.weights if self.schedule else (), jnp.float32(0))
        return State(*point, Counts._make([jnp.int32(0)] * len(Counts._fields)), memories, weights)

    def round_at(self, step: Any) -> tuple[Any, Any]:
        """The last step and the length of the round that holds the next step."""
        length = round_after(step, self.single_steps) if self.in_rounds else 1
        return (step // length + 1) * length, length

    def step(self, key: jax.Array, state: State, count: Any = 1) -> tuple[State, Info]:
        """One round, of `count` steps. Unless the sampler works `in_rounds`, that is one."""
        point, memories, total, waits = state.point, dict[str, Any](), Info(), None
        for name, move in self.moves.items():
            own_key, before = move_key(key, name) if memories else key, point
            arguments = own_key, before, state.memories[name], *[count] * move.in_rounds
            point, memories[name], info = move.step(*arguments)
            point, total = (
                point if waits is None else either(waits, before, point),
                info.after(total),
            )
            waits = move.rests(before, state.memories[name]) if move.rests else waits
        if self.schedule:
            point = point._replace(power=self.schedule.advance(point.power, count))
        if self.schedule and self.in_rounds:
            is_new = jnp.isnan(state.log_likelihood)
            point = point._replace(power=in_turn(self._opening)(point, is_new))
        counts = Counts._make(map(jnp.add, state.counts, (jnp.int32(count), *total[:-1])))
        return State(*point, counts, memories, state.weights), total

    def _opening(self, point: Point, is_new: jax.Array) -> jax.Array:
        schedule = self.schedule
        assert schedule
        return jax.lax.cond(
            is_new, lambda: schedule.opening(self.target, point), lambda: point.power
        )

    def frozen(self, state: State) -> State:
        """From which the moves adapt no more."""
        memories = {name: move.frozen(state.memories[name]) for name, move in self.moves.items()}
        return state._replace(memories=memories)

    def together(self, states: State) -> State:
        """For all chains on a device, between rounds."""
        shared = {name: move.together(states.memories[name]) for name, move in self.moves.items()}
        return states._replace(memories=shared)

    def is_adapting(self, states: State | None) -> bool:
        """On the host: whether the power has still to rise, or the chains still learn."""
        if not states or states.power.min() < 1:
            return True
        return any(np.any(move.is_learning(states.memories[n])) for n, move in self.moves.items())

    def staged(self, step: int, states: State | None) -> tuple[State | None, int | None]:
        """On the host: the states that all chains go on from, if a stage is due; and the step of
        the next stage, if there may be one."""
        if not (self.stages and self.is_adapting(states)):
            if states and isinstance(self.stages, Learning):
                return self.stages.aimed_again(step, states)
            return None, None
        following = (step // self.stages.every + 1) * self.stages.every
        if not states or step % self.stages.every:
            return None, following
        return self.stages.stage(step, states), following

"""A sampler: a list of moves, made in turn under a schedule of powers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.sampling.move import Info, Memory, Move, Point, unchanged_model
from jgcut.sampling.streams import APART, move_key
from jgcut.sampling.target import Target
from jgcut.sampling.wrappers.tempering import SMC, Annealing


class State(NamedTuple):
    """All that the next step needs."""

    point: Point
    memories: dict[str, Memory]  # By the name of the move.
    tempering: Memory  # The schedule's.


@dataclass(frozen=True, kw_only=True)
class Sampler:
    """Its methods are for one chain; the engine batches them."""

    target: Target
    start: Callable[[jax.Array], jax.Array]  # From a key to a first model.
    moves: dict[str, Move]
    schedule: Annealing | SMC | None = None

    def first_point(self, key: jax.Array) -> Point:
        """Not yet solved."""
        power = self.schedule.start()[0] if self.schedule else 1.0
        parameters = self.target.initial(jax.random.fold_in(key, APART), from_prior=power == 0)
        return Point(self.start(key), parameters, None, None, jnp.float32(power))

    def init(self, point: Point) -> State:
        point = self.target.solved(point)
        return State(point, self.memories(point), self.schedule.start()[1] if self.schedule else {})

    def memories(self, point: Point) -> dict[str, Memory]:
        return {name: move.start(point) for name, move in self.moves.items()}

    def step(self, key: jax.Array, state: State) -> tuple[State, Info]:
        point, memories, total = state.point, {}, unchanged_model()
        for name, move in self.moves.items():
            point, memories[name], info = move.step(
                move_key(key, name), point, state.memories[name]
            )
            prefix = "" if name == "model" else f"{name}_"
            stats = total.stats | {prefix + label: value for label, value in info.stats.items()}
            total = Info(total.accepted | info.accepted, total.failed | info.failed, stats)
        if self.schedule:
            point = point._replace(power=self.schedule.advance(point.power))
        return State(point, memories, state.tempering), total


def staged(smc: SMC, step: int, state: State) -> State:
    """On the host: all chains after a stage of their population."""
    ancestors, power, tempering = smc.stage(step, state.point, state.tempering)
    points, memories, _ = jax.tree.map(lambda array: array[ancestors], state)
    powers = np.full(len(ancestors), power, np.float32)
    return State(points._replace(power=powers), memories, tempering)

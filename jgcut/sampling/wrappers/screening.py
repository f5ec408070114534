"""Rejecting a model before it is solved in full.

*Early rejection* stops once no later pass could lift the likelihood over the bar, so it changes no
decision. A *screen* also stops when the solver's first sketch looks bad. That is delayed
acceptance, which is exact however poor the sketch is, for a proposal without a Hastings term.
"""

import jax
import jax.numpy as jnp

from jgcut.forward.protocols import Attempt, Stoppable
from jgcut.likelihood.stated import ErrorModel
from jgcut.sampling.move import Info, Memory, Move, Point
from jgcut.sampling.moves.model import Solve
from jgcut.sampling.target import Target
from jgcut.sampling.wrappers.batching import one_by_one

MARGIN = 3.0  # The benefit of the doubt that a screen gives, in log likelihood.


def rejecting_early(target: Target, solver: Stoppable, likelihood: ErrorModel) -> Solve:
    def solve(point: Point, memory: Memory, model: jax.Array, bar: jax.Array) -> tuple:
        candidate = point._replace(model=model)
        attempt, hopeless = solver.unless_hopeless(
            target.velocity(candidate),
            model != point.model,
            lambda attempt: _best(likelihood, point, attempt) <= bar,
        )
        return target.weighed(candidate, attempt.times), memory, hopeless

    return solve


def screening(target: Target, solver: Stoppable) -> Solve:
    """For a move that is wrapped by `with_sketch`."""

    def solve(point: Point, memory: Memory, model: jax.Array, bar: jax.Array) -> tuple:
        def looks_bad(times: jax.Array, attempt: Attempt, sign: int) -> jax.Array:
            change = jnp.where(attempt.near, jnp.nan_to_num(attempt.sketch - memory["sketch"]), 0)
            fit = target.weighed(point, times + sign * change).log_likelihood
            return fit + MARGIN / point.power <= bar

        def hopeless(attempt: Attempt) -> jax.Array:
            bad = looks_bad(point.predicted, attempt, 1)
            if isinstance(target.likelihood, ErrorModel):
                bad |= _best(target.likelihood, point, attempt) <= bar
            return bad

        candidate = point._replace(model=model)
        velocity = target.velocity(candidate)
        attempt, rejected = solver.unless_hopeless(velocity, model != point.model, hopeless)
        rejected |= looks_bad(attempt.times, attempt, -1)  # The move back must pass its screen too.
        remembered = {"sketch": attempt.sketch, "velocity": velocity}
        return target.weighed(candidate, attempt.times), remembered, rejected

    return solve


def with_sketch(move: Move, target: Target, solver: Stoppable) -> Move:
    """Keep the sketch of the chain's model in `move`'s memory, whatever other moves do to it."""

    def refreshed(velocity: jax.Array, memory: Memory) -> Memory:
        return jax.lax.cond(
            (memory["velocity"] == velocity).all(),
            lambda: memory,
            lambda: {"sketch": solver.sketch(velocity), "velocity": velocity},
        )

    def step(key: jax.Array, point: Point, memory: Memory) -> tuple[Point, Memory, Info]:
        return move.step(key, point, one_by_one(refreshed)(target.velocity(point), memory))

    def start(point: Point) -> Memory:
        return {"sketch": jnp.zeros_like(point.predicted), "velocity": jnp.zeros_like(point.model)}

    return Move(step, start)


def _best(likelihood: ErrorModel, point: Point, attempt: Attempt) -> jax.Array:
    return likelihood.at_most(jnp.nan_to_num(attempt.times), attempt.latest, point.parameters)

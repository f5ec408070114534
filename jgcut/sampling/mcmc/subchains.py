"""A subchain of proposals, each judged by a surrogate for the forward model, in JAX."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jgcut.proposals.protocols import Aimable
from jgcut.sampling.mcmc.metropolis import Solve, tried
from jgcut.sampling.move import LONGEST_ROUND
from jgcut.sampling.state import Point
from jgcut.sampling.target import Target

INDEX = np.arange(LONGEST_ROUND, dtype=np.int32)


class Plan(NamedTuple):
    """The random numbers of a round, by proposal."""

    keys: jax.Array
    choices: jax.Array
    whole: jax.Array
    slack: jax.Array  # The log of a uniform number.
    powers: jax.Array  # Of the likelihood.


class Walked(NamedTuple):
    model: jax.Array
    offset: jax.Array  # What was added to the surrogate's times.
    # By proposal: cells changed, accepted, failed, the gain in the surrogate's log likelihood,
    # and the proposal's own scalars.
    record: jax.Array
    changes: jax.Array  # By cell, how often.
    predicted: jax.Array | None = None  # At the end, if the forward model was its own surrogate.


# From the first proposal, the one after the last, the point, whether the chain is learning, and an
# offset. While it learns, a new offset makes the surrogate's data true at the point.
Walk = Callable[[Any, Any, Point, Any, jax.Array], Walked]


@dataclass(frozen=True)
class Walker:
    """A chain makes a `batch` of proposals at once, all from where it stands, and keeps them up to
    the first that is accepted. Without a `surrogate`, the target is its own."""

    target: Target
    proposal: Aimable
    surrogate: Target | None
    batch: int = 1

    def blank(self) -> jax.Array:
        """An empty record."""
        return jnp.zeros((LONGEST_ROUND, 4 + len(self.proposal.labels)), jnp.float32)

    def planned(self, plan: Plan) -> Walk:
        return functools.partial(self._walk, plan)

    def _walk(
        self, plan: Plan, first: Any, last: Any, point: Point, learning: Any, offset: jax.Array
    ) -> Walked:
        predict = (self.surrogate or self.target).predicted
        if self.surrogate:
            times = predict(point)
            offset = jnp.where(learning, jnp.nan_to_num(point.predicted - times), offset)
        else:
            is_new, offset = jnp.isnan(point.predicted).all(), jnp.zeros_like(point.predicted)
            times = lax.cond(is_new, predict, lambda _: point.predicted, point)

        def placed(model: jax.Array, times: jax.Array | None = None) -> Point:
            """Without the parameters, which a subchain leaves alone."""
            moved = point._replace(model=model)
            times = predict(moved) if times is None else times
            return self.target.weighed(moved, times + offset)._replace(parameters={})

        def solve(place: Point, *_: jax.Array) -> tuple:
            return placed(place.model), jnp.asarray(False)

        def onward(carry: tuple) -> tuple:
            done, place, record, changes = carry
            indices = done + INDEX[: self.batch]
            rows, trials = self._batch(plan, jnp.minimum(indices, last - 1), place, solve)
            accepted = (rows[:, 1] > 0) & (indices < last)
            end = jnp.where(accepted, indices + 1, jnp.minimum(indices[-1] + 1, last)).min()
            new = jax.tree.map(lambda each: each[end - 1 - done], trials)
            taken = jnp.where(indices < end, indices, LONGEST_ROUND)
            return end, new, record.at[taken].set(rows), changes + (new.model != place.model)

        start = first, placed(point.model, times), self.blank(), 0 * point.model
        _, end, record, changes = lax.while_loop(lambda carry: carry[0] < last, onward, start)
        predicted = None if self.surrogate else end.predicted
        return Walked(end.model, offset, record, changes, predicted)

    def _batch(self, plan: Plan, indices: jax.Array, place: Point, solve: Solve) -> tuple:
        """By proposal: its row of the record, and where it leaves the chain."""

        def one(index: jax.Array) -> tuple:
            key, choices, whole, slack, power = (each[index] for each in plan)
            model, log_hastings, stats = self.proposal.aimed(key, place.model, choices, whole)
            threshold = place.log_likelihood + (slack - log_hastings) / power
            trial = tried(self.target, solve, place, model, threshold)
            gain = jnp.where(trial.accepted, trial.point.log_likelihood - place.log_likelihood, 0)
            own = map(stats.get, self.proposal.labels)
            row = [trial.changed * trial.judged, trial.accepted, trial.failed, gain, *own]
            return jnp.array(row, jnp.float32), trial.point

        if self.batch > 1:
            return jax.vmap(one)(indices)
        return jax.tree.map(lambda each: each[None], one(indices[0]))  # It can skip branches.

"""Many aimed proposals in a row, judged by a cheap stand-in, and then checked by the solver.

The proposals form a chain for the stand-in's posterior. Its end is accepted on the ratio of the
true likelihood to the stand-in's, which is exact however poor that is, if it is nowhere zero
(Liu, 2001, section 9.4). A chain learns while it is young how many proposals it can risk between
two checks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jgcut.forward.protocols import Tracker
from jgcut.proposals.protocols import Aimable
from jgcut.sampling.move import LONGEST_ROUND, Info, Memory, Move, Point, either, log_lot
from jgcut.sampling.target import Target
from jgcut.sampling.wrappers.aiming import Aim, Outcome

MARGIN = 1.5  # The benefit of the doubt that the nearest picks give, in log likelihood.
# By number of axes, the factors on the stride after a check has passed or failed. A quarter of
# checks then fail in 2-D, and over half in 3-D, where each costs as much as fifteen proposals.
STRIDE_FACTORS = {2: (1.2, 0.6), 3: (1.1, 0.93)}
INDEX = np.arange(LONGEST_ROUND, dtype=np.int32)


class _Plan(NamedTuple):
    """The random numbers of a round, by proposal."""

    keys: jax.Array
    choices: jax.Array
    whole: jax.Array
    slack: jax.Array  # How far the log likelihood may fall, as a negative number.
    check_slack: jax.Array  # The same for the check of a stride that begins here.


class _Walk(NamedTuple):
    """A chain of the stand-in."""

    done: jax.Array
    model: jax.Array
    fit: jax.Array
    fields: Any
    trace: Any
    record: jax.Array  # (proposal, 4): cells changed, whether accepted, whether failed, work.
    changes: jax.Array  # By cell, how often.


@dataclass(frozen=True)
class Rounds:
    target: Target
    proposal: Aimable
    tracker: Tracker
    aim: Aim

    def move(self) -> Move:
        def start(point: Point) -> Memory:
            return self.aim.start() | {
                "learning": jnp.asarray(True),
                "stages": jnp.int32(0),
                "offset": jnp.zeros_like(point.predicted),  # True times less the stand-in's.
                "stride": jnp.float32(LONGEST_ROUND),
            }

        return Move(self.step, start, in_rounds=True)

    def step(self, key: jax.Array, point: Point, memory: Memory, count: Any) -> tuple:
        aim_key, match_key, lot_key = jax.random.split(key, 3)
        slots, choices = self.aim.draw(aim_key, memory, point.power, LONGEST_ROUND)
        lots = jax.random.uniform(lot_key, (3, LONGEST_ROUND), jnp.float32)
        keys, whole = (
            jax.random.split(match_key, LONGEST_ROUND),
            lots[0] < self.proposal.whole_share,
        )
        plan = _Plan(keys, choices, whole, *log_lot(lots[1:]) / point.power)
        opened = self.tracker.opened(self.target.velocity(point), point.predicted)
        tallies = jnp.zeros((LONGEST_ROUND, 4), jnp.float32), jnp.zeros_like(point.model)
        first = memory

        def stride(carry: tuple) -> tuple:
            last = carry[0].done + self._length(first, carry[2]).astype(jnp.int32)
            return self._stride(plan, jnp.minimum(last, count), *carry)

        walk, point, memory = lax.while_loop(
            lambda carry: carry[0].done < count,
            stride,
            (_Walk(jnp.int32(0), point.model, jnp.float32(0), *opened, *tallies), point, memory),
        )
        changed, accepted, failed, work = walk.record.T
        tried = (count > INDEX) & ~whole & memory["learning"]
        velocity = self.target.velocity(point)
        outcome = Outcome(slots, tried, changed * accepted, work, walk.changes, velocity)
        memory = self.aim.noted(memory, outcome, point.power)
        stats = {
            "changed_fraction": changed[count - 1] / velocity.size,
            "learning": memory["learning"],
        }
        moves, failures = (each.sum().astype(jnp.int32) for each in (accepted, failed))
        return point, memory, Info(accepted[count - 1] > 0, failures, stats, moves)

    def _length(self, first: Memory, latest: Memory) -> jax.Array:
        """Of the next stride, from the memories at the start of the round and now."""
        return latest["stride"]

    def _stride(self, plan: _Plan, last: Any, walk: _Walk, point: Point, memory: Memory) -> tuple:
        """Proposals from `point` up to the `last`, and the check of where they lead."""
        fields, trace, *_ = self.tracker.traced(
            walk.fields, walk.trace, self.target.velocity(point)
        )
        offset = jnp.nan_to_num(point.predicted - self.tracker.times(trace))
        offset = jnp.where(memory["learning"], offset, memory["offset"])

        def weigh(model: jax.Array, times: jax.Array) -> jax.Array:
            return self.target.weighed(point._replace(model=model), times + offset).log_likelihood

        fit, first = weigh(point.model, self.tracker.times(trace)), walk.done
        walk = lax.while_loop(
            lambda walk: walk.done < last,
            lambda walk: self._onward(plan, last, walk, point, weigh),
            walk._replace(model=point.model, fit=fit, fields=fields, trace=trace),
        )
        lost, end = ~jnp.isfinite(point.log_likelihood), point._replace(model=walk.model)
        moved = (walk.model != point.model).any() | lost
        end = lax.cond(
            moved,
            lambda: self.target.weighed(
                end, self.tracker.true_times(walk.trace, self.target.velocity(end))
            ),
            lambda: point,
        )
        gain = (end.log_likelihood - walk.fit) - (point.log_likelihood - fit)
        failed = moved & jnp.isnan(end.log_likelihood)
        kept = ((gain > plan.check_slack[first]) | lost) & ~failed
        record = walk.record.at[:, 1].multiply((kept | (first > INDEX)).astype(jnp.float32))
        record = record.at[first, 2].add(failed.astype(jnp.float32))
        stride = memory["stride"] * jnp.where(kept, *np.array(STRIDE_FACTORS[end.model.ndim], "f4"))
        stride = jnp.where(moved & memory["learning"], stride, memory["stride"])
        memory = memory | {"offset": offset, "stride": stride.clip(1, LONGEST_ROUND)}
        return walk._replace(record=record), either(kept, end, point), memory

    def _onward(self, plan: _Plan, last: Any, walk: _Walk, point: Point, weigh: Callable) -> _Walk:
        """Up to and through the next proposal that changes something."""

        def next_proposal(carry: tuple) -> tuple:
            return carry[0] + 1, *self._proposed(plan, carry[0], walk.model)

        done, model, changed = lax.while_loop(
            lambda carry: (carry[0] < last) & (carry[2] == 0),
            next_proposal,
            (walk.done, walk.model, jnp.float32(0)),
        )
        model = jnp.where(changed > 0, model, walk.model)
        row, fit, new = self._judged(walk, point, weigh, model, changed, plan.slack[done - 1])
        model, fit, trace = either(row[1] > 0, (model, fit, new.trace), (*walk[1:3], walk.trace))
        record, changes = walk.record.at[done - 1].set(row), walk.changes + (model != walk.model)
        return _Walk(done, model, fit, new.fields, trace, record, changes)

    def _proposed(self, plan: _Plan, index: jax.Array, model: jax.Array) -> tuple:
        """A new model, and how many cells it changes: none, if it is not allowed."""
        key, choices, whole = (each[index] for each in plan[:3])
        new = self.proposal.aimed(key, model, choices, whole)
        return new, jnp.where(self.target.allowed(new), (new != model).sum(dtype=jnp.float32), 0)

    def _judged(
        self, walk: _Walk, point: Point, weigh: Callable, model: Any, changed: Any, slack: Any
    ) -> tuple:
        """A proposal's row of the record, its fit by the stand-in, and its trace."""
        # A chain that stands where the likelihood is zero or unknown takes the first way out.
        lost, bar = ~jnp.isfinite(walk.fit), walk.fit + slack

        def hopeless(times: jax.Array, model: jax.Array = model) -> jax.Array:
            return (weigh(model, times) + MARGIN / point.power <= bar) & ~lost

        velocity = self.target.velocity(point._replace(model=model))
        new = self.tracker.traced(walk.fields, walk.trace, velocity, hopeless)
        before, after = map(self.tracker.times, (walk.trace, new.trace))
        judged = (changed > 0) & ~new.stopped
        fit = lax.cond(judged, lambda: weigh(model, after), lambda: jnp.float32(-np.inf))
        accepted = lax.cond(  # The move back must pass its screen too.
            judged & ((fit > bar) | lost) & ~jnp.isnan(fit),
            lambda: new.near.all() | ~hopeless(jnp.where(new.near, before, after), walk.model),
            lambda: False,
        )
        return jnp.array([changed, accepted, jnp.isnan(fit), new.work], jnp.float32), fit, new


@dataclass(frozen=True)
class WideRounds(Rounds):
    """For chains in lockstep. Each makes a `batch` of proposals at once, all from where it stands,
    and keeps them up to the first that is accepted. The tracker must need no fields."""

    batch: int = 1

    def _length(self, first: Memory, latest: Memory) -> jax.Array:
        return first["stride"]  # All chains wait for each one's check, so they keep in step.

    def _onward(self, plan: _Plan, last: Any, walk: _Walk, point: Point, weigh: Callable) -> _Walk:
        def tried(index: jax.Array) -> tuple:
            model, changed = self._proposed(plan, index, walk.model)
            row, fit, new = self._judged(walk, point, weigh, model, changed, plan.slack[index])
            return row.at[3].set(1), (model, fit, new.trace)  # All proposals cost the same.

        indices = walk.done + INDEX[: self.batch]
        rows, trials = jax.vmap(tried)(jnp.minimum(indices, last - 1))
        accepted = (rows[:, 1] > 0) & (indices < last)
        done = jnp.where(accepted, indices + 1, jnp.minimum(indices[-1] + 1, last)).min()
        trial = jax.tree.map(lambda each: each[done - 1 - walk.done], trials)
        model, fit, trace = either(accepted.any(), trial, (*walk[1:3], walk.trace))
        taken = (walk.done <= INDEX) & (done > INDEX)
        record = jnp.where(taken[:, None], rows.at[INDEX - walk.done].get(mode="clip"), walk.record)
        return _Walk(done, model, fit, None, trace, record, walk.changes + (model != walk.model))


def in_step(memory: Memory) -> Memory:
    """For all chains in lockstep, between rounds: one stride that suits three in four of them."""
    strides = memory["stride"]
    return memory | {"stride": jnp.full_like(strides, jnp.sort(strides)[len(strides) // 4])}

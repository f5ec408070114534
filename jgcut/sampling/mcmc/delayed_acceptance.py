"""Delayed acceptance: a subchain of proposals under a cheap surrogate, checked by the solver.

The subchain samples the surrogate's posterior. Its end is accepted on the ratio of the true
likelihood to the surrogate's, which is exact however poor that is, if it is nowhere zero (Liu,
2001, section 9.4). A chain learns in burn-in how many proposals it can risk between two checks. A
tempered transition is such a subchain too, and may last many rounds.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jgcut.base.batching import held, in_step, in_turn
from jgcut.base.tuning import tuning
from jgcut.sampling.adaptation.scan import AdaptiveScan, Moments, Tally
from jgcut.sampling.mcmc.fused import fused
from jgcut.sampling.mcmc.subchains import INDEX, Plan, Walked, Walker
from jgcut.sampling.mcmc.tempered_transitions import Transitions
from jgcut.sampling.move import LONGEST_ROUND, Move
from jgcut.sampling.state import Info, Point, either, log_uniform

UNTRAINED_LENGTH = 16.0  # Of the subchains of a chain that has not warmed up.


class Subchain(NamedTuple):
    """The part of the memory that changes within a round."""

    length: jax.Array
    offset: jax.Array  # True data less the surrogate's.
    reached: jax.Array  # The model of one that outlasts a round.
    rise: jax.Array  # What its steps have gained in log likelihood, each times its power.
    ratio: Any  # The log of the latest tempered transition's Metropolis ratio.
    jumps: jax.Array  # Those that have changed the model since learning ended.
    changes: Any  # By cell, how often it changed at full power.


class Memory(NamedTuple):
    learning: Any
    stages: Any  # That have ended.
    spent: Any  # Steps at full power in this stage, over which the moments are taken.
    lasting_fit: Any  # The mean log likelihood over the last few stages.
    fit: Moments
    cells: Moments
    subchain: Subchain
    tally: Tally
    transitions: Transitions


@dataclass(frozen=True)
class Rounds:
    walker: Walker
    scan: AdaptiveScan

    def move(self) -> Move:
        def start(point: Point) -> Memory:
            zero, cells = jnp.float32(0), jnp.zeros_like(point.model)
            length, offset = zero + LONGEST_ROUND, jnp.zeros_like(point.predicted)
            return Memory(
                *(jnp.asarray(True), jnp.int32(0), zero, zero),
                *(Moments(zero, zero), Moments(cells, cells)),
                Subchain(length, offset, point.model, zero, zero + np.nan, jnp.int32(0), cells),
                self.scan.start(),
                Transitions.start(point),
            )

        def with_length(memory: Memory, length: jax.Array) -> Memory:
            return memory._replace(subchain=memory.subchain._replace(length=length))

        def frozen(memory: Memory) -> Memory:
            length = jnp.where(memory.learning, UNTRAINED_LENGTH, memory.subchain.length)
            return with_length(memory, length)._replace(learning=jnp.zeros_like(memory.learning))

        return Move(
            in_turn(self.step),
            start,
            in_rounds=True,
            is_learning=lambda memory: memory.learning,
            frozen=frozen,
            # All chains wait for each one's check.
            together=lambda memory: with_length(memory, in_step(memory.subchain.length)),
            rests=lambda point, memory: memory.transitions.is_away(point.power),
        )

    def step(self, key: jax.Array, point: Point, memory: Memory, count: Any) -> tuple:
        target, transitions, learning = self.walker.target, memory.transitions, memory.learning
        away, left = transitions.is_away(point.power), transitions.length - transitions.clock
        slots, plan, checks = self._drawn(key, point, memory, away)
        walk = fused(self.walker, plan, point) or self.walker.planned(plan)
        goes_on, outlasts = away & (transitions.clock > 0), away & (left > count)
        stop = jnp.where(away, jnp.minimum(left, count), count).astype(jnp.int32)
        learns, is_probe = ~away & (point.power == 1), learning & (memory.stages > 0)
        factors = np.array(tuning().subchain_factors[point.model.ndim - 2], np.float32)

        def subchain(carry: tuple) -> tuple:
            first, point, was, record, solves = carry
            length = held(memory.subchain, was).length.astype(jnp.int32)
            last = jnp.where(away, stop, jnp.minimum(first + length, stop))
            abroad = point._replace(model=was.reached, predicted=np.nan * point.predicted)
            start = either(goes_on, abroad, point)
            walked = walk(first, last, start, learning & ~goes_on, was.offset)
            rise = jnp.where(goes_on, was.rise, 0) + jnp.sum(plan.powers * walked.record[:, 3])

            lost = ~jnp.isfinite(point.log_likelihood)
            moved = ~outlasts & ((walked.model != point.model).any() | lost)
            end = self._solved(walked, point, moved)
            ratio = point.power * (end.log_likelihood - point.log_likelihood) - rise
            failed = moved & jnp.isnan(end.log_likelihood)
            kept = ~outlasts & ((ratio > checks[first]) | lost | ~moved) & ~failed
            takes = jnp.where(away & is_probe, transitions.is_better_start(point, end), kept)

            longer = (was.length * jnp.where(kept, *factors)).clip(1, LONGEST_ROUND)
            now = Subchain(
                jnp.where(moved & learning & ~away, longer, was.length),
                walked.offset,
                walked.model,
                rise,
                jnp.where(away, jnp.nan_to_num(ratio, nan=-np.inf), was.ratio),
                was.jumps + (away & kept & moved & ~learning),
                was.changes + learns * jnp.float32(walked.changes),
            )
            rows = walked.record.at[:, 1].multiply(kept.astype(jnp.float32))
            rows = rows.at[first, 2].add(failed.astype(jnp.float32))
            return last, either(takes & moved, end, point), now, record + rows, solves + moved

        start = jnp.int32(0), point, memory.subchain, self.walker.blank(), jnp.int32(0)
        _, point, latest, record, solves = lax.while_loop(lambda c: c[0] < stop, subchain, start)
        changed, accepted, failed, _, *own = record.T
        steps, counted = learns * jnp.float32(count), learns & (count > INDEX) & ~plan.whole
        memory = memory._replace(
            spent=memory.spent + steps,
            fit=memory.fit.after(memory.spent, steps, point.log_likelihood),
            cells=memory.cells.after(memory.spent, steps, target.velocity(point)),
            subchain=latest,
            tally=self.scan.noted(memory.tally, slots, counted, changed, accepted),
            transitions=transitions.ticked(point, count, learning),
        )
        stats = {
            name: v[count - 1] for name, v in zip(self.walker.proposal.labels, own, strict=True)
        }
        stats["changed_fraction"] = changed[count - 1] / point.model.size
        stats |= {"accepted": accepted[count - 1] > 0, "learning": learning}
        judged = jnp.sum(changed > 0)
        solves, rough = (solves, judged) if self.walker.surrogate else (judged, 0)
        return point, memory, Info(accepted.sum(), failed.sum(), solves, rough, stats)

    def _drawn(self, key: jax.Array, point: Point, memory: Memory, away: jax.Array) -> tuple:
        """The slots and the plan of a round, and the slack of a check that begins at each step."""
        scan_key, match_key, uniform_key = jax.random.split(key, 3)
        powers = jnp.where(away, memory.transitions.powers(), point.power)
        slots, choices = self.scan.draw(scan_key, memory.tally, away, LONGEST_ROUND)
        uniforms = jax.random.uniform(uniform_key, (3, LONGEST_ROUND), jnp.float32)
        keys, slacks = jax.random.split(match_key, LONGEST_ROUND), log_uniform(uniforms[1:])
        whole = uniforms[0] < self.walker.proposal.whole_share
        return slots, Plan(keys, choices, whole, slacks[0], powers), slacks[1]

    def _solved(self, walked: Walked, point: Point, moved: jax.Array) -> Point:
        target, end = self.walker.target, point._replace(model=walked.model)
        if walked.predicted is None:
            return lax.cond(moved, target.solved, lambda _: point, end)
        return target.weighed(end, walked.predicted)

"""Many aimed proposals in a row, judged by a cheap stand-in, and then checked by the solver.

The proposals form a chain for the stand-in's posterior. Its end is accepted on the ratio of the
true likelihood to the stand-in's, which is exact however poor that is, if it is nowhere zero
(Liu, 2001, section 9.4). A chain learns while it is young how many proposals it can risk between
two checks. An excursion is such a stride too, and may last many rounds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jgcut.base.batching import held, in_step
from jgcut.base.tuning import tuning
from jgcut.proposals.protocols import Aimable
from jgcut.sampling.burnin.aiming import Aim
from jgcut.sampling.metropolis import excursions
from jgcut.sampling.metropolis.walks import INDEX, Plan, Walk, Walked, blank
from jgcut.sampling.move import LONGEST_ROUND, Info, Memory, Move, Point, either, log_lot
from jgcut.sampling.target import Target

CHANGING = "offset", "stride", "reached", "rise", "ratio", "jumps", "changes"  # Within a round.


class Check(NamedTuple):
    moved: jax.Array
    failed: jax.Array
    kept: jax.Array
    ratio: jax.Array  # The log of the Metropolis ratio.


@dataclass(frozen=True)
class Rounds:
    target: Target
    proposal: Aimable
    planned: Callable[[Plan, Point], Walk]
    aim: Aim

    def move(self) -> Move:
        def start(point: Point) -> Memory:
            return {
                **dict.fromkeys(("spent", "fit", "fit_variance"), jnp.float32(0)),
                **dict.fromkeys(("mean", "variance"), jnp.zeros_like(point.model)),
                **self.aim.start(),
                **excursions.start(point),
                "learning": jnp.asarray(True),
                "stages": jnp.int32(0),
                "offset": jnp.zeros_like(point.predicted),  # True times less the stand-in's.
                "stride": jnp.float32(LONGEST_ROUND),
                # Of a stride that outlasts a round: its model, and what its steps have gained.
                "reached": point.model,
                "rise": jnp.float32(0),
            }

        def together(memory: Memory) -> Memory:  # All chains wait for each one's check.
            return memory | {"stride": in_step(memory["stride"])}

        def rests(point: Point, memory: Memory) -> jax.Array:
            return excursions.is_away(memory, point.power)

        return Move(self.step, start, True, together, rests=rests)

    def step(self, key: jax.Array, point: Point, memory: Memory, count: Any) -> tuple:
        away = excursions.is_away(memory, point.power)
        slots, plan, checks = self._drawn(key, point, memory, away)
        walk, left = self.planned(plan, point), memory["spell"] - memory["clock"]
        goes_on, outlasts = away & (memory["clock"] > 0), away & (left > count)
        stop = jnp.where(away, jnp.minimum(left, count), count).astype(jnp.int32)

        learns = memory["learning"] & ~away & (point.power == 1)

        def stride(carry: tuple) -> tuple:
            first, point, latest, record = carry
            length = held(memory, latest)["stride"].astype(jnp.int32)
            last = jnp.where(away, stop, jnp.minimum(first + length, stop))
            abroad = point._replace(model=latest["reached"], predicted=np.nan * point.predicted)
            told = latest | {"learning": memory["learning"] & ~goes_on}
            walked = walk(first, last, either(goes_on, abroad, point), told)
            rise = jnp.where(goes_on, latest["rise"], 0) + jnp.sum(
                plan.powers * walked.record[:, 3]
            )
            latest = latest | {"reached": walked.model, "rise": rise, "offset": walked.offset}
            latest["changes"] += learns * jnp.float32(walked.changes)
            end, check = self._checked(walked, point, rise, checks[first], ~outlasts)
            is_probe = away & memory["learning"] & (memory["stages"] > 0)
            takes = check.moved & excursions.is_better_start(memory, point, end)
            point = either(jnp.where(is_probe, takes, check.kept & check.moved), end, point)
            rows = walked.record.at[:, 1].multiply(check.kept.astype(jnp.float32))
            rows = rows.at[first, 2].add(check.failed.astype(jnp.float32))
            latest = _noted(latest, check, away, memory["learning"])
            return last, point, latest, record + rows

        start = jnp.int32(0), point, {name: memory[name] for name in CHANGING}, blank(self.proposal)
        _, point, changing, record = lax.while_loop(lambda carry: carry[0] < stop, stride, start)
        changed, accepted, failed, _, *own = record.T
        memory = self.aim.noted(
            memory | changing, slots, learns & (count > INDEX) & ~plan.whole, record
        )
        memory = _observed(memory, point, self.target.velocity(point), learns * jnp.float32(count))
        stats = {
            **{name: v[count - 1] for name, v in zip(self.proposal.labels, own, strict=True)},
            "changed_fraction": changed[count - 1] / point.model.size,
            "learning": memory["learning"],
        }
        moves, failures = (each.sum().astype(jnp.int32) for each in (accepted, failed))
        info = Info(accepted[count - 1] > 0, failures, stats, moves)
        return point, excursions.ticked(memory, point, count), info

    def _drawn(self, key: jax.Array, point: Point, memory: Memory, away: jax.Array) -> tuple:
        """The slots and the plan of a round, and the slack of a check that begins at each step."""
        aim_key, match_key, lot_key = jax.random.split(key, 3)
        powers = jnp.where(away, excursions.powers(memory), point.power)
        slots, choices = self.aim.draw(aim_key, memory, away, LONGEST_ROUND)
        lots = jax.random.uniform(lot_key, (3, LONGEST_ROUND), jnp.float32)
        keys = jax.random.split(match_key, LONGEST_ROUND)
        whole = lots[0] < self.proposal.whole_share
        return slots, Plan(keys, choices, whole, log_lot(lots[1]), powers), log_lot(lots[2])

    def _checked(
        self, walked: Walked, point: Point, rise: jax.Array, slack: jax.Array, is_over: jax.Array
    ) -> tuple[Point, Check]:
        """The end of a stride, which the solver judges if it `is_over`. Its `rise` is what each
        step has gained in the stand-in's log likelihood, times that step's power."""
        lost, end = ~jnp.isfinite(point.log_likelihood), point._replace(model=walked.model)
        moved = is_over & ((walked.model != point.model).any() | lost)
        if walked.predicted is None:
            end = lax.cond(moved, self.target.solved, lambda _: point, end)
        else:
            end = self.target.weighed(end, walked.predicted)
        ratio = point.power * (end.log_likelihood - point.log_likelihood) - rise
        failed = moved & jnp.isnan(end.log_likelihood)
        kept = is_over & ((ratio > slack) | lost | ~moved) & ~failed
        return end, Check(moved, failed, kept, ratio)


def _observed(memory: Memory, point: Point, velocity: jax.Array, steps: jax.Array) -> Memory:
    """With the running moments of the stage, after so many more of its `steps`."""
    spent = memory["spent"] + steps
    weight, found = steps / jnp.maximum(spent, 1), {"spent": spent}
    pairs = {("fit", "fit_variance"): point.log_likelihood, ("mean", "variance"): velocity}
    for (mean, variance), value in pairs.items():
        before = jnp.where(memory["spent"] > 0, memory[mean], value)
        found[mean] = before + weight * (value - before)
        scatter = jnp.where(memory["spent"] > 0, memory[variance], 0)
        found[variance] = (1 - weight) * (scatter + weight * (value - before) ** 2)
    return memory | found


def _noted(memory: Memory, check: Check, away: jax.Array, learning: jax.Array) -> Memory:
    factors = np.array(tuning().stride_factors[memory["reached"].ndim - 2], np.float32)
    stride = (memory["stride"] * jnp.where(check.kept, *factors)).clip(1, LONGEST_ROUND)
    return memory | {
        "stride": jnp.where(check.moved & learning & ~away, stride, memory["stride"]),
        "ratio": jnp.where(away, jnp.nan_to_num(check.ratio, nan=-np.inf), memory["ratio"]),
        "jumps": memory["jumps"] + (away & check.kept & check.moved & ~learning).astype(jnp.int32),
    }

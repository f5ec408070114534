"""The model's move for a Gaussian prior: a trajectory, and then new scales if any are unknown.

A step stands for about one turn of a trajectory. So a chain flies a whole one every so many steps,
and rests in between. While it is young it learns the angle of a turn, their number, the steps of
the scales, and where the guide should touch the likelihood. `learning.Pooling` ends that.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jgcut.base.batching import when
from jgcut.base.tuning import tuning
from jgcut.priors.gaussian import SCORES
from jgcut.sampling.guided.guide import Evidence, Guide
from jgcut.sampling.guided.scales import marginal, rescaled, ways
from jgcut.sampling.guided.trajectories import Flight, flown
from jgcut.sampling.move import Info, Memory, Move, Point, either, log_lot
from jgcut.sampling.target import Target

MOST_TURNS = 64
LEAST_ANGLE, JITTER = 1e-4, (0.85, 1.15)  # The second are factors on it.


@dataclass(frozen=True)
class Guided:
    """The `rough` target is near the true one, and has a cheap gradient."""

    target: Target
    guide: Guide
    rough: Target

    def move(self) -> Move:
        def start(point: Point) -> Memory:
            counts = dict.fromkeys(("clock", "lessons"), jnp.int32(0))
            return counts | {
                "learning": jnp.asarray(True),
                "angle": jnp.float32(tuning().arc / 4),
                "arc": jnp.float32(tuning().arc),
                "times": jnp.asarray(self.guide.tangent.times),
                "scores": jnp.asarray(self.guide.tangent.scores),
                "outside": jnp.float32(0),
                "steps": jnp.full(len(ways(self.guide)), 0.5, jnp.float32),
            }

        return Move(self.step, start)

    def step(self, key: jax.Array, point: Point, memory: Memory) -> tuple[Point, Memory, Info]:
        most = jnp.where(point.power < 1, tuning().most_turns_while_hot, MOST_TURNS)
        turns = jnp.round(memory["arc"] / memory["angle"]).clip(1, most).astype(jnp.int32)
        memory = memory | {"clock": (memory["clock"] + 1) % MOST_TURNS}
        # A power of two, so that the chains of all processes work in the same steps.
        period = jnp.maximum(2 ** (32 - lax.clz(turns - 1)), tuning().least_period)
        due = (memory["clock"] % period == 0) | jnp.isnan(point.log_likelihood)
        point, memory, accepted, failed = when(
            due,
            lambda before: self._work(key, before[0], before[1], turns),
            (point, memory, jnp.asarray(False), jnp.asarray(False)),
        )
        stats = {name: memory[name] for name in ("learning", "angle")}
        stats |= {"turns": turns, "changed_fraction": due.astype(jnp.float32)}
        return point, memory, Info(accepted, failed, stats)

    def _work(self, key: jax.Array, point: Point, memory: Memory, turns: jax.Array) -> tuple:
        flight_key, lot_key, scale_key = jax.random.split(key, 3)
        jitter, lot = jax.random.uniform(lot_key, (2,), jnp.float32)
        evidence = self.guide.evidence(self.target.fit, point.parameters, memory)
        least, most = JITTER
        flight = flown(
            flight_key,
            point,
            target=self.target,
            guide=self.guide,
            evidence=evidence.tempered(point.power),
            rough=self.rough,
            angle=memory["angle"] * (least + jitter * (most - least)),
            turns=turns,
            is_new=jnp.isnan(point.log_likelihood),
        )
        # A trajectory that has flown apart is no failure of the solver.
        solved = ~jnp.isnan(flight.end.log_likelihood)
        failed = ~solved & (flight.rough_gain > log_lot(lot))
        accepted = (flight.gain > log_lot(lot)) | (solved & ~jnp.isfinite(point.log_likelihood))
        point = either(accepted, flight.end, point)
        if self.guide.bounds:
            point, memory = self._rescaled(scale_key, point, memory, evidence, turns)
        learnt = self._learnt(memory, point, flight)
        return point, either(memory["learning"], learnt, memory), accepted, failed

    def _rescaled(
        self, key: jax.Array, point: Point, memory: Memory, evidence: Evidence, turns: jax.Array
    ) -> tuple[Point, Memory]:
        """Along each way in turn, for about as long as the trajectory took."""
        along, rate = jnp.asarray(ways(self.guide)), memory["learning"] * _rate(memory) / 2

        def tried(number: jax.Array, carry: tuple) -> tuple:
            (point, known, steps), way = carry, number % len(along)
            size = 3 + len(evidence.values)
            lots = jax.random.uniform(jax.random.fold_in(key, number), (size,), jnp.float32)
            jump, problem = steps[way] * along[way], (self.target, self.guide, evidence)
            point, known, accepted = rescaled(lots, point, known, jump, *problem)
            surplus = accepted - np.float32(tuning().scale_acceptance)
            return point, known, steps.at[way].multiply(jnp.exp(rate * surplus))

        start = point, marginal(self.guide, evidence, point.parameters), memory["steps"]
        count = len(along) * jnp.maximum(turns // 2, 1)
        point, _, steps = lax.fori_loop(jnp.int32(0), count, tried, start)
        return point, memory | {"steps": steps}

    def _learnt(self, memory: Memory, point: Point, flight: Flight) -> Memory:
        lessons = memory["lessons"] + (point.power == 1)
        rate = _rate({"lessons": lessons})

        def chance(gain: jax.Array) -> jax.Array:
            return jnp.nan_to_num(jnp.exp(jnp.minimum(gain, 0)))

        def nearer(name: str, value: jax.Array) -> jax.Array:
            usable = jnp.isfinite(value).all() & (point.power == 1)
            return jnp.where(usable, memory[name] + rate / 2 * (value - memory[name]), memory[name])

        surplus = chance(flight.rough_gain) - tuning().acceptance
        angle = memory["angle"] * jnp.exp(rate * surplus)
        agreement = jnp.nan_to_num(flight.gain - flight.rough_gain)
        arc = memory["arc"] * jnp.exp(rate * (chance(agreement) - tuning().agreement))
        arc = arc.clip(np.float32(LEAST_ANGLE), np.float32(tuning().arc))
        if self.guide.errors:
            own, touched = (
                self.guide.parted(times, point.parameters)[1]
                for times in (point.predicted, memory["times"])
            )
            memory = memory | {"outside": nearer("outside", jnp.maximum(own - touched, 0))}
        return memory | {
            "lessons": lessons,
            "angle": angle.clip(np.float32(LEAST_ANGLE), arc),
            "arc": arc,
            "times": nearer("times", point.predicted),
            "scores": nearer("scores", self.guide.field.inside(point.parameters[SCORES])),
        }


def _rate(memory: Memory) -> jax.Array:
    """Of learning."""
    return 1 / (1 + memory["lessons"].astype(jnp.float32) / 4)

"""The model's move for a Gaussian prior: a trajectory, and then new scales if any are unknown.

A step stands for about one leapfrog. So a chain makes a whole trajectory every so many steps, and
rests in between. In burn-in it learns the angle of a leapfrog, their number, the steps of the
scales, and where the approximation should touch the likelihood. `learning.Pooling` ends that.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jgcut.base.batching import in_turn, when
from jgcut.base.tuning import tuning
from jgcut.priors.gaussian import SCORES
from jgcut.sampling.hmc.laplace import Evidence, Laplace, Touch
from jgcut.sampling.hmc.scales import marginal, rescaled, ways
from jgcut.sampling.hmc.trajectories import Trajectory, integrated
from jgcut.sampling.move import Move
from jgcut.sampling.state import Info, Point, either, log_uniform
from jgcut.sampling.target import Target

MOST_LEAPFROGS = 64
LEAST_ANGLE, JITTER = 1e-4, (0.85, 1.15)  # The second are factors on it.


class Memory(NamedTuple):
    learning: jax.Array
    clock: jax.Array
    lessons: jax.Array  # Trajectories at full power, while learning.
    angle: jax.Array  # Of a leapfrog,
    arc: jax.Array  # and of a trajectory.
    steps: jax.Array  # Of the scales, by way.
    touch: Touch


@dataclass(frozen=True)
class Hamiltonian:
    """The `rough` target is near the true one, and has a cheap gradient."""

    target: Target
    laplace: Laplace
    rough: Target

    def move(self) -> Move:
        def start(point: Point) -> Memory:
            tangent, none, arc = self.laplace.tangent, jnp.int32(0), jnp.float32(tuning().arc)
            touch = Touch(jnp.asarray(tangent.times), jnp.asarray(tangent.scores), 0 * arc)
            steps = jnp.full(len(ways(self.laplace)), 0.5, jnp.float32)
            return Memory(jnp.asarray(True), none, none, arc / 4, arc, steps, touch)

        return Move(
            in_turn(self.step),
            start,
            is_learning=lambda memory: memory.learning,
            frozen=lambda memory: memory._replace(learning=jnp.zeros_like(memory.learning)),
        )

    def step(self, key: jax.Array, point: Point, memory: Memory) -> tuple[Point, Memory, Info]:
        most = jnp.where(point.power < 1, tuning().most_leapfrogs_while_hot, MOST_LEAPFROGS)
        leapfrogs = jnp.round(memory.arc / memory.angle).clip(1, most).astype(jnp.int32)
        memory = memory._replace(clock=(memory.clock + 1) % MOST_LEAPFROGS)
        # A power of two, so that the chains of all processes work in the same steps.
        period = jnp.maximum(2 ** (32 - lax.clz(leapfrogs - 1)), tuning().least_period)
        due = (memory.clock % period == 0) | jnp.isnan(point.log_likelihood)
        point, memory, accepted, failed, solves = when(
            due,
            lambda before: self._work(key, before[0], before[1], leapfrogs),
            (point, memory, jnp.asarray(False), jnp.asarray(False), jnp.int32(0)),
        )
        stats = {"learning": memory.learning, "angle": memory.angle, "turns": leapfrogs}
        stats |= {"changed_fraction": due.astype(jnp.float32), "accepted": accepted}
        gradients = due * (leapfrogs + 1)
        solves, rough = (
            (solves + gradients, 0) if self.rough is self.target else (solves, gradients)
        )
        return point, memory, Info(accepted, failed, solves, rough, stats)

    def _work(self, key: jax.Array, point: Point, memory: Memory, leapfrogs: jax.Array) -> tuple:
        trajectory_key, uniform_key, scale_key = jax.random.split(key, 3)
        jitter, uniform = jax.random.uniform(uniform_key, (2,), jnp.float32)
        evidence = self.laplace.evidence(self.target.fit, point.parameters, memory.touch)
        least, most = JITTER
        trajectory = integrated(
            trajectory_key,
            point,
            target=self.target,
            laplace=self.laplace,
            evidence=evidence.tempered(point.power),
            rough=self.rough,
            angle=memory.angle * (least + jitter * (most - least)),
            leapfrogs=leapfrogs,
            is_new=jnp.isnan(point.log_likelihood),
        )
        # A trajectory that has flown apart is no failure of the solver.
        solved = ~jnp.isnan(trajectory.end.log_likelihood)
        failed = ~solved & (trajectory.rough_gain > log_uniform(uniform))
        accepted = (trajectory.gain > log_uniform(uniform)) | (
            solved & ~jnp.isfinite(point.log_likelihood)
        )
        point = either(accepted, trajectory.end, point)
        solves = jnp.int32(1)
        if self.laplace.bounds:
            point, memory, solves = self._rescaled(scale_key, point, memory, evidence, leapfrogs)
        learnt = self._learnt(memory, point, trajectory)
        return point, either(memory.learning, learnt, memory), accepted, failed, solves

    def _rescaled(
        self, key: jax.Array, point: Point, memory: Memory, evidence: Evidence, leapfrogs: jax.Array
    ) -> tuple[Point, Memory, jax.Array]:
        """Along each way in turn, for about as long as the trajectory took."""
        along, rate = jnp.asarray(ways(self.laplace)), memory.learning * _rate(memory.lessons) / 2

        def tried(number: jax.Array, carry: tuple) -> tuple:
            (point, known, steps, solves), way = carry, number % len(along)
            size = 3 + len(evidence.values)
            uniforms = jax.random.uniform(jax.random.fold_in(key, number), (size,), jnp.float32)
            jump, problem = steps[way] * along[way], (self.target, self.laplace, evidence)
            point, known, accepted, solved = rescaled(uniforms, point, known, jump, *problem)
            surplus = accepted - np.float32(tuning().scale_acceptance)
            return point, known, steps.at[way].multiply(jnp.exp(rate * surplus)), solves + solved

        start = (
            point,
            marginal(self.laplace, evidence, point.parameters),
            memory.steps,
            jnp.int32(1),
        )
        count = len(along) * jnp.maximum(leapfrogs // 2, 1)
        point, _, steps, solves = lax.fori_loop(jnp.int32(0), count, tried, start)
        return point, memory._replace(steps=steps), solves

    def _learnt(self, memory: Memory, point: Point, trajectory: Trajectory) -> Memory:
        lessons = memory.lessons + (point.power == 1)
        rate = _rate(lessons)

        def chance(gain: jax.Array) -> jax.Array:
            return jnp.nan_to_num(jnp.exp(jnp.minimum(gain, 0)))

        def nearer(old: jax.Array, value: jax.Array) -> jax.Array:
            usable = jnp.isfinite(value).all() & (point.power == 1)
            return jnp.where(usable, old + rate / 2 * (value - old), old)

        surplus = chance(trajectory.rough_gain) - tuning().acceptance
        angle = memory.angle * jnp.exp(rate * surplus)
        agreement = jnp.nan_to_num(trajectory.gain - trajectory.rough_gain)
        arc = memory.arc * jnp.exp(rate * (chance(agreement) - tuning().agreement))
        arc = arc.clip(np.float32(LEAST_ANGLE), np.float32(tuning().arc))
        outside, scores = memory.touch.outside, self.laplace.field.inside(point.parameters[SCORES])
        if self.laplace.errors:
            own, touched = (
                self.laplace.parted(times, point.parameters)[1]
                for times in (point.predicted, memory.touch.times)
            )
            outside = jnp.maximum(own - touched, 0)
        touch = Touch._make(map(nearer, memory.touch, (point.predicted, scores, outside)))
        angle = angle.clip(np.float32(LEAST_ANGLE), arc)
        return memory._replace(lessons=lessons, angle=angle, arc=arc, touch=touch)


def _rate(lessons: jax.Array) -> jax.Array:
    """Of learning."""
    return 1 / (1 + lessons.astype(jnp.float32) / 4)

"""Unknown velocities of facies: an exact random walk within their bounds."""

import jax
import jax.numpy as jnp

from jgcut.likelihood.stated import ErrorModel
from jgcut.sampling.move import Info, Memory, Move, Point, either, unchanged_model
from jgcut.sampling.target import Target
from jgcut.sampling.wrappers.sometimes import sometimes

SHARE_OF_STEPS = 0.1  # Each takes a full solve.


def build(target: Target) -> Move | None:
    (low, high), likelihood = target.image.bounds.T, target.likelihood

    def step(key: jax.Array, point: Point, memory: Memory) -> tuple[Point, Memory, Info]:
        size_key, jump_key, accept_key = jax.random.split(key, 3)
        size = 10 ** jax.random.uniform(size_key, (), jnp.float32, -3, -0.5)
        jump = size * (high - low) * jax.random.normal(jump_key, low.shape, jnp.float32)
        velocities = point.parameters["facies_velocity"] + jump
        inside = ((velocities >= low) & (velocities <= high)).all()
        parameters = {**point.parameters, "facies_velocity": jnp.clip(velocities, low, high)}
        candidate = target.solved(point._replace(parameters=parameters))
        if isinstance(likelihood, ErrorModel) and "time_zero" in parameters:
            # The two trade off, so time zero takes up the mean change. The reverse move undoes
            # this shear exactly, and it keeps volume: there is no Hastings term.
            change = candidate.predicted - point.predicted
            parameters["time_zero"] -= change[: likelihood.timed].mean()
            candidate = target.weighed(point._replace(parameters=parameters), candidate.predicted)
            inside &= likelihood.allows(parameters)
        accepted = inside & (candidate.log_likelihood > point.bar(accept_key))
        return either(accepted, candidate, point), memory, unchanged_model()

    return sometimes(SHARE_OF_STEPS, Move(step)) if (low < high).any() else None

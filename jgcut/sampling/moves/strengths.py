"""The strengths of correlated errors: an exact random walk in the log of one of them."""

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.likelihood.correlated import CorrelatedErrors
from jgcut.sampling.move import Info, Memory, Move, Point, either, unchanged_model
from jgcut.sampling.target import Target
from jgcut.sampling.wrappers.sometimes import sometimes

SHARE_OF_STEPS = 0.4  # Each takes a Cholesky factor.
SIZES = 0.02, 0.7  # Of a step, over the width of the bounds: one of these, or between them.


def build(target: Target) -> Move | None:
    errors = target.likelihood
    if not isinstance(errors, CorrelatedErrors):
        return None
    low, high = np.array(list(errors.bounds.values()), np.float32).T

    def log_prior(parameters: dict) -> jax.Array:
        return errors.tails.log_density(parameters["mispick"] / errors.sigma, parameters)

    def step(key: jax.Array, point: Point, memory: Memory) -> tuple[Point, Memory, Info]:
        jump_key, accept_key = jax.random.split(key)
        which, size, way = jax.random.uniform(jump_key, (3,), jnp.float32)
        jump = (2 * way - 1) * SIZES[0] * (SIZES[1] / SIZES[0]) ** size * np.log(high / low)
        values = jnp.stack([point.parameters[name] for name in errors.bounds])
        chosen = np.arange(len(low), dtype=np.int32) == (which * len(low)).astype(jnp.int32)
        values = jnp.where(chosen, values * jnp.exp(jump), values)
        parameters = errors.prepared(
            point.parameters | dict(zip(errors.bounds, values, strict=True))
        )
        candidate = target.weighed(point._replace(parameters=parameters), point.predicted)
        bar = point.bar(accept_key, jnp.sum(log_prior(parameters) - log_prior(point.parameters)))
        accepted = (candidate.log_likelihood > bar) | jnp.isnan(point.parameters["_log_scale"])
        accepted &= (~chosen | ((values >= low) & (values <= high))).all()
        accepted &= ~memory["waits"] | (point.power == 1)
        return either(accepted, candidate, point), memory, unchanged_model()

    # While a chain anneals, large errors would take the place of the bodies that it has yet to
    # find. A population, which starts at a power of zero, needs them free for its evidence.
    return sometimes(SHARE_OF_STEPS, Move(step, lambda point: {"waits": point.power > 0}))

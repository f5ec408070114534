"""The strengths of correlated errors: a random walk in the log of one of them.

It is exact where the likelihood has full `trust`. With less, models scatter more widely than the
picks allow, and the texture would grow to cover for them. So strengths are then judged as if trust
were full: by the likelihood itself, of a prediction that is drawn in towards the chain's recent
mean as far as the power has spread it.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.likelihood.correlated import CorrelatedErrors
from jgcut.sampling.move import Info, Memory, Move, Point, either, unchanged_model
from jgcut.sampling.target import Target
from jgcut.sampling.wrappers.sometimes import sometimes

SHARE_OF_STEPS = 0.4  # Each takes a Cholesky factor.
SIZES = 0.02, 0.7  # Of a step, over the width of the bounds: one of these, or between them.
RECENT = 500  # The mean prediction is over about so many of these moves.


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
        fit = candidate.log_likelihood
        if errors.trust < 1:
            memory = _noted(memory, point)
            narrowed = memory["mean"] + np.sqrt(errors.trust) * (point.predicted - memory["mean"])
            new, old = (errors.log_density(narrowed, p) for p in (parameters, point.parameters))
            fit = point.log_likelihood + new - old
        accepted = (fit > bar) | jnp.isnan(point.parameters["_log_scale"])
        accepted &= (~chosen | ((values >= low) & (values <= high))).all()
        accepted &= ~memory["waits"] | (point.power == 1)
        return either(accepted, candidate, point), memory, unchanged_model()

    # While a chain anneals, large errors would take the place of the bodies that it has yet to
    # find. A population, which starts at a power of zero, needs them free for its evidence.
    def start(point: Point) -> Memory:
        mean = jnp.zeros_like(point.predicted)
        return {"waits": point.power > 0, "mean": mean, "seen": jnp.float32(0)}

    return sometimes(SHARE_OF_STEPS, Move(step, start))


def _noted(memory: Memory, point: Point) -> Memory:
    """With the point in the mean, which begins anew at full power."""
    seen = jnp.where(point.power == 1, jnp.minimum(memory["seen"] + 1, RECENT), 0)
    mean = memory["mean"] + (point.predicted - memory["mean"]) / seen
    return memory | {"mean": jnp.where(seen > 1, mean, point.predicted), "seen": seen}

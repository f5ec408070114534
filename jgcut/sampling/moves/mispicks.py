"""Which picks are wrong, and by how much: Gibbs sweeps over all of them at once.

The correlated errors are drawn first, which leaves the picks independent. Each one's mispick then
has a normal likelihood. A size is drawn from that, and weighed by its prior against no mispick at
all (Carlin and Chib, 1995). Between sweeps, their share and their scale each take a step.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import stats

from jgcut.base.tuning import tuning
from jgcut.likelihood.mispicks import Mispicks
from jgcut.sampling.move import Move
from jgcut.sampling.moves.strengths import is_free, jumped, step_of, waiting
from jgcut.sampling.state import Info, Point, either, log_uniform
from jgcut.sampling.target import Target

SWEEPS = 6
STEPS = 0.3, 1.5  # The least and the most, in the log of their share or of their scale.


def build(target: Target) -> Move | None:
    if not ((errors := target.correlated) and (tails := errors.tails)):
        return None
    first = target.terms[0]

    def step(key: jax.Array, point: Point, memory: dict) -> tuple[Point, dict, Info]:
        white_key, normal_key, uniform_key = jax.random.split(key, 3)
        sweeps, count = SWEEPS, len(first.errors.sigma)
        normals = jax.random.normal(normal_key, (sweeps, count), jnp.float32)
        # The last two of each are for the share and the scale.
        uniforms = jax.random.uniform(uniform_key, (sweeps, 2, count + 2), jnp.float32)
        parameters, root = point.parameters, jnp.sqrt(jnp.maximum(point.power, 1e-20))
        misfits = first.errors.weighted(point.predicted[first.span], parameters)
        white, spread = errors.white_part(white_key, root * misfits, parameters)
        old = parameters["mispick"] / first.errors.sigma

        def sweep(carry: tuple, inputs: tuple) -> tuple:
            (sizes, law), (normals, uniforms) = carry, inputs
            likelihood = old + white / root, spread / root
            sizes = _redrawn(sizes, *likelihood, tails, law, normals, uniforms[:, :count])
            for way, (size, uniform) in zip(
                np.eye(2, dtype="f4"), uniforms[:, count:].T, strict=True
            ):
                new, gain = jumped(law, tails.bounds, way * step_of(size, *STEPS))
                gain += jnp.sum(tails.log_density(sizes, new) - tails.log_density(sizes, law))
                law = either((log_uniform(uniform) < gain) & is_free(point, memory), new, law)
            return (sizes, law), None

        start = old, {name: parameters[name] for name in tails.bounds}
        sizes, law = jax.lax.scan(sweep, start, (normals, uniforms))[0]
        new = parameters | law | {"mispick": sizes * first.errors.sigma}
        moved = target.weighed(point._replace(parameters=new), point.predicted)
        return either(jnp.isfinite(white).all(), moved, point), memory, Info()

    return waiting(target, step, tuning().mispicks_share)


def _redrawn(
    old: jax.Array,
    mean: jax.Array,
    spread: jax.Array,
    tails: Mispicks,
    law: dict,
    normals: jax.Array,
    uniforms: jax.Array,
) -> jax.Array:
    """For likelihoods of this `mean` and `spread`."""
    new = mean + spread * normals
    fresh, kept, none = (tails.log_density(each, law) for each in (new, old, jnp.float32(0)))
    renewed = (old == 0) | (log_uniform(uniforms[0]) < fresh - kept)
    odds = jnp.where(renewed, fresh, kept) - none - stats.norm.logpdf(0, mean, spread)
    return jnp.where(uniforms[1] < jax.nn.sigmoid(odds), jnp.where(renewed, new, old), 0)

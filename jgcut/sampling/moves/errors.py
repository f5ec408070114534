"""Statics, time zero and the noise scale: one exact random-walk step for each."""

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.likelihood.stated import ErrorModel
from jgcut.sampling.move import Info, Memory, Move, Point, log_lot, unchanged_model
from jgcut.sampling.target import Target


def build(target: Target) -> Move | None:
    likelihood = target.likelihood
    if not (isinstance(likelihood, ErrorModel) and likelihood.unknowns):
        return None

    def step(key: jax.Array, point: Point, memory: Memory) -> tuple[Point, Memory, Info]:
        names = likelihood.unknowns
        for name, keys in zip(names, jax.random.split(key, (len(names), 3)), strict=True):
            value = _walk(likelihood, name, keys, point)
            point = point._replace(parameters={**point.parameters, name: value})
        return target.weighed(point, point.predicted), memory, unchanged_model()

    return Move(step)


def _walk(likelihood: ErrorModel, name: str, keys: jax.Array, point: Point) -> jax.Array:
    old, timed = point.parameters[name], likelihood.timed
    owner = likelihood.statics.get(name, np.zeros(timed, np.int32))
    # Steps of about the conditional spread, and at times far larger.
    jump = jax.random.normal(keys[0], old.shape, jnp.float32)
    jump *= 10 ** jax.random.uniform(keys[1], old.shape, jnp.float32, -0.3, 1.3)
    if name == "noise_scale":
        new = old * jnp.exp(jump / np.float32(np.sqrt(2 * len(likelihood.sigma))))
    else:
        spread = np.bincount(owner, likelihood.sigma[:timed] ** -2.0) ** -0.5
        new = old + jump * spread.astype(np.float32).reshape(old.shape)
    trial = {**point.parameters, name: new}
    after, before = (likelihood.terms(point.predicted, each) for each in (trial, point.parameters))
    gain = point.power * (after - before)
    if name in likelihood.statics:  # Each touches only its own picks, so all move at once.
        gain = jax.ops.segment_sum(gain[:timed], owner, old.size)
        gain += (old**2 - new**2) / (2 * likelihood.errors.static**2)
    else:
        gain = jnp.where(likelihood.allows(trial), gain.sum(), -jnp.inf)
    accepted = log_lot(jax.random.uniform(keys[2], old.shape, jnp.float32)) < gain
    return jnp.where(accepted, new, old)

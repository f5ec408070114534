"""Noise scales, and any delays that are sampled: one exact random-walk step for each."""

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.sampling.move import Move
from jgcut.sampling.state import Info, Point, log_uniform
from jgcut.sampling.target import Target, Term


def build(target: Target) -> Move | None:
    users: dict[str, list[Term]] = {}
    for term in target.terms:
        for name in term.errors.unknowns:
            users.setdefault(name, []).append(term)

    def step(key: jax.Array, point: Point, memory: dict) -> tuple[Point, dict, Info]:
        for name, keys in zip(users, jax.random.split(key, (len(users), 3)), strict=True):
            value = _walk(users[name], name, keys, point)
            point = point._replace(parameters={**point.parameters, name: value})
        point = point._replace(parameters=target.prepared(point.parameters))
        return target.weighed(point, point.predicted), memory, Info()

    return Move(step) if users else None


def _walk(terms: list[Term], name: str, keys: jax.Array, point: Point) -> jax.Array:
    old, sigma = point.parameters[name], np.concatenate([term.errors.sigma for term in terms])
    unknown, owner = terms[0].errors.unknowns[name], terms[0].errors.owners.get(name)
    # Steps of about the conditional spread, and at times far larger.
    jump = jax.random.normal(keys[0], old.shape, jnp.float32)
    jump *= 10 ** jax.random.uniform(keys[1], old.shape, jnp.float32, -0.3, 1.3)
    if owner is None:
        new = old * jnp.exp(jump / np.float32(np.sqrt(2 * len(sigma) / old.size)))
    else:
        new = old + jump * np.float32(np.bincount(owner, sigma**-2.0) ** -0.5).reshape(old.shape)
    slack = log_uniform(jax.random.uniform(keys[2], old.shape, jnp.float32))
    slack -= unknown.log_density(new) - unknown.log_density(old)

    def fits(value: jax.Array) -> jax.Array:
        """Of each datum, if they are independent."""
        parameters, found = {**point.parameters, name: value}, []
        for term in terms:
            fit = term.errors if term.errors.correlated else term.errors.terms
            found.append(fit(point.predicted[term.span], term.errors.prepared(parameters)).ravel())
        return jnp.concatenate(found)

    if owner is not None and old.ndim:  # Each delay touches only its own picks: all move at once.
        gain = jax.ops.segment_sum(fits(new) - fits(old), jnp.asarray(owner), old.size)
        return jnp.where(slack < point.power * gain, new, old)
    for chosen in np.eye(old.size, dtype=bool).reshape(-1, *old.shape):
        gain = jnp.sum(fits(jnp.where(chosen, new, old)) - fits(old))
        old = jnp.where(chosen & (slack < point.power * gain), new, old)
    return old

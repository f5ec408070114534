"""The strengths of correlated errors, given the model: a random walk in the log of each in turn."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.base.batching import when
from jgcut.base.tuning import tuning
from jgcut.likelihood.correlated import FADING, CorrelatedErrors
from jgcut.sampling.move import Move
from jgcut.sampling.state import Info, Point, either, log_uniform
from jgcut.sampling.target import Target

# The least and the most, in the log; for the noise, times the root of the number of picks.
STRENGTH_STEPS, NOISE_STEPS = (0.15, 2.5), (0.8, 3.0)
Bounds = dict[str, tuple[float, float]]


def build(target: Target) -> Move | None:
    if not ((errors := target.correlated) and errors.bounds):
        return None
    # Every pick tells of the noise, so that takes short steps.
    short = np.array(NOISE_STEPS) / len(errors.groups) ** 0.5
    usual = STRENGTH_STEPS
    steps = np.array([short if name == errors.scale else usual for name in errors.bounds], "f4")

    is_uniform = np.isin(list(errors.bounds), errors.uniform)

    def tried(point: Point, inputs: tuple) -> tuple:
        jump, uniform = inputs
        new, log_hastings = jumped(point.parameters, errors.bounds, jump, errors)
        log_hastings += jnp.sum(jump * is_uniform)

        def judged(point: Point) -> Point:
            candidate = point._replace(parameters=errors.prepared(point.parameters | new))
            candidate = target.weighed(candidate, point.predicted)
            gain = point.power * (candidate.log_likelihood - point.log_likelihood)
            is_lost = jnp.isnan(errors.cached(point.parameters)[0][-1, -1])
            return either((gain + log_hastings > log_uniform(uniform)) | is_lost, candidate, point)

        return when(jnp.isfinite(log_hastings), judged, point), None

    def faded(point: Point, fading: jax.Array) -> Point:
        parameters = errors.prepared(point.parameters | {FADING: fading})
        return target.weighed(point._replace(parameters=parameters), point.predicted)

    def step(key: jax.Array, point: Point, memory: dict) -> tuple[Point, dict, Info]:
        fading = jnp.where(memory["waits"], point.power, 1)
        point = when(fading != point.parameters[FADING], lambda p: faded(p, fading), point)
        sizes, uniforms = jax.random.uniform(key, (2, len(steps)), jnp.float32)
        inputs = jnp.diag(step_of(sizes, *steps.T)), uniforms
        point = when(is_free(point, memory), lambda p: jax.lax.scan(tried, p, inputs)[0], point)
        return point, memory, Info()

    return waiting(target, step, tuning().strengths_share)


def waiting(target: Target, step: Callable, shares: tuple[float, float]) -> Move:
    """While a chain anneals, errors would take the place of the bodies that it has yet to find:
    a time zero alone hides the delay of a missing one. So their strengths wait, and fade in with
    the power. `smc`, which starts at a power of zero, needs them free for its evidence."""
    return Move(
        step,
        lambda point: {"waits": (point.power > 0) & (not target.prior.is_gaussian)},
        shares[target.prior.is_gaussian],
        frozen=lambda memory: {"waits": jnp.zeros_like(memory["waits"])},
    )


def is_free(point: Point, memory: dict) -> jax.Array:
    return ~memory["waits"] | (point.power == 1)


def step_of(uniform: jax.Array, least: Any, most: Any) -> jax.Array:
    """Of either sign, and log-uniform in size, for a uniform `uniform`."""
    return jnp.sign(uniform - 0.5) * least * (most / least) ** jnp.abs(2 * uniform - 1)


def jumped(
    values: dict, bounds: Bounds, jump: Any, errors: CorrelatedErrors | None = None
) -> tuple[dict[str, jax.Array], jax.Array]:
    """Those that have `bounds`, after a `jump` in their logs; and the log of the Hastings ratio,
    which is minus infinity beyond the bounds.

    The picks fix the variance that is left as white far better than how the `errors` share it. So
    the noise makes up for what another part gains there.
    """
    names, (low, high) = list(bounds), np.array(list(bounds.values()), "f4").T
    old = jnp.stack([values[name] for name in names])
    new, log_hastings = old * jnp.exp(jump), jnp.float32(0)
    if errors and errors.scale:
        noise, changed = names.index(errors.scale), values | dict(zip(names, new, strict=True))
        kept = 1 - (errors.outside(changed) - errors.outside(values)) / new[noise] ** 2
        new, log_hastings = new.at[noise].multiply(jnp.sqrt(kept)), -jnp.log(kept)
    allowed = ((new == old) | ((new >= low) & (new <= high))).all()
    return dict(zip(names, new, strict=True)), jnp.where(allowed, log_hastings, -jnp.inf)

"""The unknowns of the physics, such as the velocities of facies: an exact random walk in one."""

import jax
import jax.numpy as jnp

from jgcut.base.tuning import tuning
from jgcut.sampling.move import Move
from jgcut.sampling.state import Info, Point, either
from jgcut.sampling.target import Target


def build(target: Target) -> Move | None:
    unknowns = target.unknowns

    def step(key: jax.Array, point: Point, memory: dict) -> tuple[Point, dict, Info]:
        size_key, jump_key, accept_key = jax.random.split(key, 3)
        size = 10 ** jax.random.uniform(size_key, (), jnp.float32, -3, -0.5)
        chosen = jax.random.randint(jax.random.fold_in(size_key, 1), (), 0, len(unknowns), "i4")
        parameters, log_prior = dict(point.parameters), jnp.float32(0)
        for index, (name, (low, high, _)) in enumerate(unknowns.items()):
            jump = size * (high - low) * jax.random.normal(jump_key, jnp.shape(low), jnp.float32)
            value = parameters[name] + jnp.where(chosen == index, jump, 0)
            log_prior += unknowns[name].log_density(value).sum()
            parameters[name] = jnp.clip(value, low, high)
        predicted = target.predicted(point._replace(parameters=parameters))
        for term in target.terms:
            # Time zero trades off with them, so it takes up the mean change. The reverse move
            # undoes this shear exactly, and it keeps volume: there is no Hastings term.
            if zero := term.errors.time_zero:
                parameters[zero] -= (predicted - point.predicted)[term.span].mean()
                log_prior += term.errors.unknowns[zero].log_density(parameters[zero]).sum()
        candidate = target.weighed(point._replace(parameters=parameters), predicted)
        accepted = (log_prior == 0) & (candidate.log_likelihood > point.threshold(accept_key))
        return either(accepted, candidate, point), memory, Info(solves=1)

    share = tuning().physics_share[not target.prior.image.is_facies]
    return Move(step, share=share) if unknowns else None

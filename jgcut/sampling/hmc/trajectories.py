"""Hamiltonian Monte Carlo for a Gaussian field, split about its Laplace approximation.

Under that alone, the scores and their velocity turn in a circle, which is followed exactly.
The rest of the posterior kicks the velocity (Beskos, Pinski, Sanz-Serna and Stuart, 2011). Kicks
come from the solver's rough times, and the true ones judge the end, so the move is exact.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import block_diag

from jgcut.likelihood.normal import product
from jgcut.priors.gaussian import SCORES
from jgcut.sampling.hmc.laplace import Evidence, Laplace
from jgcut.sampling.state import Point
from jgcut.sampling.target import Target


class Trajectory(NamedTuple):
    end: Point
    gain: jax.Array  # The log of the Metropolis ratio.
    rough_gain: jax.Array  # What that would be if the rough times were the true ones.


class _Phase(NamedTuple):
    """Of the scores about the approximation's mean, on the model's cells: what they are, and what
    the kicks so far have added to them before the covariance is applied."""

    scores: jax.Array
    kicks: jax.Array


def integrated(
    key: jax.Array,
    point: Point,
    *,
    target: Target,
    laplace: Laplace,
    evidence: Evidence,
    rough: Target,
    angle: jax.Array,
    leapfrogs: jax.Array,
    is_new: jax.Array,
) -> Trajectory:
    """A trajectory of so many `leapfrogs`, each of which turns through `angle` between two kicks.

    Only the model's cells are followed. The rest of the torus catches up at the end. A chain that
    `is_new` gets no kicks, and so ends at a draw of the approximation.
    """
    field, (field_key, noise_key) = laplace.field, jax.random.split(key)
    spectrum, factor = field.spectrum(point.parameters), laplace.factor(evidence, point.parameters)
    covariance = field.covariance(point.parameters)
    angle = jnp.where(is_new, np.float32(np.pi / 2) / leapfrogs, angle)

    def fit(inside: jax.Array) -> jax.Array:
        return (
            point.power * rough.solved(point._replace(model=laplace.model(inside))).log_likelihood
        )

    def leapfrog(index: jax.Array, carry: tuple) -> tuple:
        place, speed, energy, first, _ = carry
        inside = field.inside(centre) + place.scores
        value, force = jax.value_and_grad(fit)(inside)
        guess, pull = laplace.pull(evidence, inside)
        force = (force - laplace.spread(pull)) * jnp.where(
            (index == 0) | (index == leapfrogs), 0.5, 1
        )
        force = jnp.where(is_new, 0, force)
        push = angle * (force - laplace.explained(factor, laplace.seen(covariance(force))))
        kick = _Phase(covariance(push), push)
        energy += angle * jnp.sum(force * (speed.scores + kick.scores / 2))
        first = jnp.where(index == 0, value - guess, first)
        speed, through = jax.tree.map(jnp.add, speed, kick), jnp.where(index < leapfrogs, angle, 0)
        turned = _turned(place, speed, through), _turned(speed, place, -through)
        return *turned, energy, first, value - guess

    centre = laplace.kriged(spectrum, factor, evidence.values)
    root = block_diag(evidence.root, laplace.slack)
    noise = product(jax.random.normal(noise_key, (len(factor),), jnp.float32), root)
    draw = field.draw(field_key, spectrum)
    start = (
        point.parameters[SCORES] - centre,
        draw - laplace.kriged(spectrum, factor, laplace.seen(draw) + noise),
    )
    phases = (_Phase(field.inside(each), jnp.zeros(field.shape, jnp.float32)) for each in start)
    place, _, energy, first, last = lax.fori_loop(
        jnp.int32(0), leapfrogs + 1, leapfrog, (*phases, *np.zeros(3, "f4"))
    )
    scores = centre + _turned(*start, leapfrogs * angle) + field.filtered(spectrum, place.kicks)
    end = target.solved(laplace.placed(point, scores))
    gain = laplace.excess(evidence, end) - laplace.excess(evidence, point) - energy
    return Trajectory(end, gain, last - first - energy)


def _turned(place: Any, speed: Any, angle: jax.Array) -> Any:
    return jax.tree.map(lambda a, b: jnp.cos(angle) * a + jnp.sin(angle) * b, place, speed)

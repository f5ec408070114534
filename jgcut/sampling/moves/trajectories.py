"""Hamiltonian Monte Carlo for a Gaussian field, split about its guide.

Under the guide alone, the scores and their velocity turn in a circle, which is followed exactly.
The rest of the posterior kicks the velocity (Beskos, Pinski, Sanz-Serna and Stuart, 2011). Kicks
come from the solver's rough times, and the true ones judge the end, so the move is exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jgcut.likelihood.correlated import product
from jgcut.proposals.gaussian import SCORES
from jgcut.sampling.linear import Evidence, Linear
from jgcut.sampling.move import Point
from jgcut.sampling.target import Target


class Flight(NamedTuple):
    end: Point
    gain: jax.Array  # The log of the Metropolis ratio.
    rough_gain: jax.Array  # What that would be if the rough times were the true ones.


def flown(
    key: jax.Array,
    point: Point,
    *,
    target: Target,
    linear: Linear,
    evidence: Evidence,
    rough: Callable[[jax.Array], jax.Array] | None,
    angle: jax.Array,
    turns: jax.Array,
) -> Flight:
    """A trajectory of so many `turns`, each through `angle`, between kicks.

    Without `rough` times it is one turn and no kick, which is a Crank-Nicolson step.
    """
    field, (field_key, noise_key) = linear.field, jax.random.split(key)
    spectrum, factor = field.spectrum(point.parameters), linear.factor(evidence, point.parameters)

    def conditioned(scores: jax.Array, noise: jax.Array | float = 0.0) -> jax.Array:
        return scores - linear.kriged(spectrum, factor, linear.seen(scores) + noise)

    def fit(inside: jax.Array) -> jax.Array:
        assert rough
        return point.power * target.weighed(point, rough(linear.model(inside))).log_likelihood

    def kick_and_turn(turn: jax.Array, carry: tuple) -> tuple:
        place, speed, energy, first, _ = carry
        inside = field.inside(centre + place)
        value, force = jax.value_and_grad(fit)(inside)
        guide, pull = linear.pull(evidence, inside)
        force = (force - linear.spread(pull)) * jnp.where((turn == 0) | (turn == turns), 0.5, 1)
        kick = conditioned(field.filtered(spectrum, angle * force))
        energy += angle * jnp.sum(force * field.inside(speed + kick / 2))
        first = jnp.where(turn == 0, value - guide, first)
        turned = _turned(place, speed + kick, jnp.where(turn < turns, angle, 0))
        return *turned, energy, first, value - guide

    centre = linear.kriged(spectrum, factor, evidence.values)
    noise = product(evidence.root, jax.random.normal(noise_key, (len(factor),), jnp.float32))
    start = point.parameters[SCORES] - centre, conditioned(field.draw(field_key, spectrum), noise)
    carry = *start, *np.zeros(3, "f4")
    if rough:
        carry = lax.fori_loop(jnp.int32(0), turns + 1, kick_and_turn, carry)
    place, speed, energy, first, last = carry
    end = target.solved(
        linear.placed(point, centre + (place if rough else _turned(place, speed, angle)[0]))
    )
    gain = linear.excess(evidence, end) - linear.excess(evidence, point) - energy
    return Flight(end, gain, last - first - energy if rough else gain)


def _turned(place: jax.Array, speed: jax.Array, angle: jax.Array) -> tuple[jax.Array, jax.Array]:
    cosine, sine = jnp.cos(angle), jnp.sin(angle)
    return cosine * place + sine * speed, cosine * speed - sine * place

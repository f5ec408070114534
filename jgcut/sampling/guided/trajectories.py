"""Hamiltonian Monte Carlo for a Gaussian field, split about its guide.

Under the guide alone, the scores and their velocity turn in a circle, which is followed exactly.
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
from jgcut.sampling.guided.guide import Evidence, Guide
from jgcut.sampling.move import Point
from jgcut.sampling.target import Target


class Flight(NamedTuple):
    end: Point
    gain: jax.Array  # The log of the Metropolis ratio.
    rough_gain: jax.Array  # What that would be if the rough times were the true ones.


class _Phase(NamedTuple):
    """Of the scores about the guide's mean, on the model's cells: what they are, and what the kicks
    so far have added to them before the covariance is applied."""

    scores: jax.Array
    kicks: jax.Array


def flown(
    key: jax.Array,
    point: Point,
    *,
    target: Target,
    guide: Guide,
    evidence: Evidence,
    rough: Target,
    angle: jax.Array,
    turns: jax.Array,
    is_new: jax.Array,
) -> Flight:
    """A trajectory of so many `turns`, each through `angle`, between kicks.

    Only the model's cells are followed. The rest of the torus catches up at the end. A chain that
    `is_new` gets no kicks, and so ends at a draw of the guide.
    """
    field, (field_key, noise_key) = guide.field, jax.random.split(key)
    spectrum, factor = field.spectrum(point.parameters), guide.factor(evidence, point.parameters)
    covariance = field.covariance(point.parameters)
    angle = jnp.where(is_new, np.float32(np.pi / 2) / turns, angle)

    def fit(inside: jax.Array) -> jax.Array:
        return point.power * rough.solved(point._replace(model=guide.model(inside))).log_likelihood

    def kick_and_turn(turn: jax.Array, carry: tuple) -> tuple:
        place, speed, energy, first, _ = carry
        inside = field.inside(centre) + place.scores
        value, force = jax.value_and_grad(fit)(inside)
        guess, pull = guide.pull(evidence, inside)
        force = (force - guide.spread(pull)) * jnp.where((turn == 0) | (turn == turns), 0.5, 1)
        force = jnp.where(is_new, 0, force)
        push = angle * (force - guide.explained(factor, guide.seen(covariance(force))))
        kick = _Phase(covariance(push), push)
        energy += angle * jnp.sum(force * (speed.scores + kick.scores / 2))
        first = jnp.where(turn == 0, value - guess, first)
        speed, through = jax.tree.map(jnp.add, speed, kick), jnp.where(turn < turns, angle, 0)
        turned = _turned(place, speed, through), _turned(speed, place, -through)
        return *turned, energy, first, value - guess

    centre = guide.kriged(spectrum, factor, evidence.values)
    root = block_diag(evidence.root, guide.slack)
    noise = product(jax.random.normal(noise_key, (len(factor),), jnp.float32), root)
    draw = field.draw(field_key, spectrum)
    start = (
        point.parameters[SCORES] - centre,
        draw - guide.kriged(spectrum, factor, guide.seen(draw) + noise),
    )
    phases = (_Phase(field.inside(each), jnp.zeros(field.shape, jnp.float32)) for each in start)
    place, _, energy, first, last = lax.fori_loop(
        jnp.int32(0), turns + 1, kick_and_turn, (*phases, *np.zeros(3, "f4"))
    )
    scores = centre + _turned(*start, turns * angle) + field.filtered(spectrum, place.kicks)
    end = target.solved(guide.placed(point, scores))
    gain = guide.excess(evidence, end) - guide.excess(evidence, point) - energy
    return Flight(end, gain, last - first - energy)


def _turned(place: Any, speed: Any, angle: jax.Array) -> Any:
    return jax.tree.map(lambda a, b: jnp.cos(angle) * a + jnp.sin(angle) * b, place, speed)

"""The spread and lengths of a Gaussian prior, and the errors' strengths, moved with the field.

Given the field, they could hardly move at all. So they walk on the Laplace evidence, where the
field is integrated out. The field is then carried along: it is written as a draw of the prior and
of the noise, kriged onto the evidence, and those two draws are held. That keeps the approximation,
and the true solver corrects for the rest. It is exact.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jax.scipy.linalg import block_diag
from scipy import linalg

from jgcut.base.batching import when
from jgcut.likelihood.normal import log_normal, product, whitened
from jgcut.priors.gaussian import SCORES
from jgcut.sampling.hmc.laplace import Evidence, Laplace
from jgcut.sampling.moves.strengths import jumped, step_of
from jgcut.sampling.state import Point, either, log_uniform
from jgcut.sampling.target import Target

# In the logs of spread, length down and length across.
WAYS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 1, 1]])
JITTER = 0.6, 1.6  # Factors on a step.


class Marginal(NamedTuple):
    """Of the evidence, under some scales."""

    factor: jax.Array
    log_density: jax.Array


def marginal(laplace: Laplace, evidence: Evidence, parameters: dict) -> Marginal:
    factor = laplace.factor(laplace.under(evidence, parameters), parameters)
    unseen = laplace.log_unseen(evidence, parameters)
    return Marginal(factor, log_normal(factor, evidence.values) + unseen)


def ways(laplace: Laplace) -> np.ndarray:
    """(way, scale): the directions in which the scales take steps."""
    strengths = np.eye(len(laplace.bounds) - len(laplace.field.bounds))
    return linalg.block_diag(*[WAYS] * bool(laplace.field.bounds), strengths).astype("f4")


def rescaled(
    uniforms: jax.Array,
    point: Point,
    known: Marginal,
    jump: jax.Array,
    target: Target,
    laplace: Laplace,
    evidence: Evidence,
) -> tuple[Point, Marginal, jax.Array, jax.Array]:
    """After about that `jump` in the scales' logs, by delayed acceptance; whether it was made, and
    whether it took a solve.
    It takes three uniform `uniforms`, and one for each of the evidence's values.

    While a chain anneals, the evidence alone decides, and at full power: under weak data the scales
    would stray to fields that are far too rough.
    """
    jump *= step_of(uniforms[0], *JITTER)
    jump = _balanced(laplace, point.parameters, jump) if laplace.field.bounds else jump
    errors = laplace.errors and laplace.errors.correlated
    values, log_hastings = jumped(point.parameters, laplace.bounds, jump, errors)
    parameters, nowhere = point.parameters | values, Marginal(known.factor, jnp.float32(-np.inf))
    new = when(
        jnp.isfinite(log_hastings), lambda _: marginal(laplace, evidence, parameters), nowhere
    )

    def judged(before: tuple) -> tuple:
        after = laplace.errors.prepared(parameters) if laplace.errors else parameters
        scores = _carried(uniforms[3:], point.parameters, after, known, new, laplace, evidence)
        candidate = target.solved(laplace.placed(point._replace(parameters=after), scores))
        gain = laplace.excess(laplace.under(evidence, after), candidate)
        gain -= laplace.excess(laplace.under(evidence, point.parameters), point)
        accepted = (gain > log_uniform(uniforms[2])) | ((point.power < 1) & jnp.isfinite(gain))
        return either(accepted, (candidate, new, accepted), before)

    passes = new.log_density - known.log_density + log_hastings > log_uniform(uniforms[1])
    return *when(passes, judged, (point, known, jnp.asarray(False))), passes


def _carried(
    uniforms: jax.Array,
    before: dict,
    after: dict,
    old: Marginal,
    new: Marginal,
    laplace: Laplace,
    evidence: Evidence,
) -> jax.Array:
    """The scores, from the parameters `before` to those `after`."""
    spectra = [laplace.field.spectrum(each) for each in (before, after)]
    roots = [
        block_diag(laplace.under(evidence, each).root, laplace.slack) for each in (before, after)
    ]
    # What the two draws would have shown. It is independent of the field, and so is drawn anew.
    shown = product(special.ndtri(uniforms.clip(2.0**-24)), old.factor)
    draw = before[SCORES] - laplace.kriged(spectra[0], old.factor, evidence.values - shown)
    carried = laplace.field.filtered(jnp.sqrt(spectra[1] / spectra[0]), draw)
    shown = laplace.seen(carried) + product(
        whitened(roots[0], shown - laplace.seen(draw)), roots[1]
    )
    return carried + laplace.kriged(spectra[1], new.factor, evidence.values - shown)


def _balanced(laplace: Laplace, values: dict, jump: jax.Array) -> jax.Array:
    """The picks fix how much variance they see far better than the lengths. So the spread, which
    comes first, makes up for what a change of those would do to it."""
    _, *lengths = laplace.field.bounds
    moved = values | {name: values[name] * jnp.exp(jump[1 + n]) for n, name in enumerate(lengths)}
    old, new = (
        jnp.sum(laplace.field.weights(each)[:-1] * laplace.powers[:-1]) for each in (values, moved)
    )
    return jump.at[0].add(jnp.log(old / new) / 2)

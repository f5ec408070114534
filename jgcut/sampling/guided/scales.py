"""The spread and lengths of a Gaussian prior, and the errors' strengths, moved with the field.

Given the field, they could hardly move at all. So they walk on the guide's evidence, where the
field is integrated out. The field is then carried along: it is written as a draw of the prior and
of the noise, kriged onto the evidence, and those two draws are held. That keeps the guide, and the
true solver corrects for the rest. It is exact.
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
from jgcut.sampling.guided.guide import Evidence, Guide
from jgcut.sampling.move import Point, either, log_lot
from jgcut.sampling.moves.strengths import jumped, step_of
from jgcut.sampling.target import Target

# In the logs of spread, length down and length across.
WAYS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 1, 1]])
JITTER = 0.6, 1.6  # Factors on a step.


class Marginal(NamedTuple):
    """Of the evidence, under some scales."""

    factor: jax.Array
    log_density: jax.Array


def marginal(guide: Guide, evidence: Evidence, parameters: dict) -> Marginal:
    factor = guide.factor(guide.under(evidence, parameters), parameters)
    unseen = guide.log_unseen(evidence, parameters)
    return Marginal(factor, log_normal(factor, evidence.values) + unseen)


def ways(guide: Guide) -> np.ndarray:
    """(way, scale): the directions in which the scales take steps."""
    strengths = np.eye(len(guide.bounds) - len(guide.field.bounds))
    return linalg.block_diag(*[WAYS] * bool(guide.field.bounds), strengths).astype("f4")


def rescaled(
    lots: jax.Array,
    point: Point,
    known: Marginal,
    jump: jax.Array,
    target: Target,
    guide: Guide,
    evidence: Evidence,
) -> tuple[Point, Marginal, jax.Array]:
    """After about that `jump` in the scales' logs, by delayed acceptance; and whether it was made.
    It takes three uniform `lots`, and one for each of the evidence's values.

    While a chain anneals, the evidence alone decides, and at full power: under weak data the scales
    would stray to fields that are far too rough.
    """
    jump *= step_of(lots[0], *JITTER)
    jump = _balanced(guide, point.parameters, jump) if guide.field.bounds else jump
    errors = guide.errors and guide.errors.correlated
    values, log_hastings = jumped(point.parameters, guide.bounds, jump, errors)
    parameters, nowhere = point.parameters | values, Marginal(known.factor, jnp.float32(-np.inf))
    new = when(jnp.isfinite(log_hastings), lambda _: marginal(guide, evidence, parameters), nowhere)

    def judged(before: tuple) -> tuple:
        after = guide.errors.prepared(parameters) if guide.errors else parameters
        scores = _carried(lots[3:], point.parameters, after, known, new, guide, evidence)
        candidate = target.solved(guide.placed(point._replace(parameters=after), scores))
        gain = guide.excess(guide.under(evidence, after), candidate)
        gain -= guide.excess(guide.under(evidence, point.parameters), point)
        accepted = (gain > log_lot(lots[2])) | ((point.power < 1) & jnp.isfinite(gain))
        return either(accepted, (candidate, new, accepted), before)

    passes = new.log_density - known.log_density + log_hastings > log_lot(lots[1])
    return when(passes, judged, (point, known, jnp.asarray(False)))


def _carried(
    lots: jax.Array,
    before: dict,
    after: dict,
    old: Marginal,
    new: Marginal,
    guide: Guide,
    evidence: Evidence,
) -> jax.Array:
    """The scores, from the parameters `before` to those `after`."""
    spectra = [guide.field.spectrum(each) for each in (before, after)]
    roots = [block_diag(guide.under(evidence, each).root, guide.slack) for each in (before, after)]
    # What the two draws would have shown. It is independent of the field, and so is drawn anew.
    shown = product(special.ndtri(lots.clip(2.0**-24)), old.factor)
    draw = before[SCORES] - guide.kriged(spectra[0], old.factor, evidence.values - shown)
    carried = guide.field.filtered(jnp.sqrt(spectra[1] / spectra[0]), draw)
    shown = guide.seen(carried) + product(whitened(roots[0], shown - guide.seen(draw)), roots[1])
    return carried + guide.kriged(spectra[1], new.factor, evidence.values - shown)


def _balanced(guide: Guide, values: dict, jump: jax.Array) -> jax.Array:
    """The picks fix how much variance they see far better than the lengths. So the spread, which
    comes first, makes up for what a change of those would do to it."""
    _, *lengths = guide.field.bounds
    moved = values | {name: values[name] * jnp.exp(jump[1 + n]) for n, name in enumerate(lengths)}
    old, new = (
        jnp.sum(guide.field.weights(each)[:-1] * guide.powers[:-1]) for each in (values, moved)
    )
    return jump.at[0].add(jnp.log(old / new) / 2)

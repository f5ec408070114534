"""The spread and lengths of a Gaussian prior, and the errors' strengths, moved with the field.

Given the field, they could hardly move at all. So they walk on the guide's evidence, where the
field is integrated out. The field is then carried along: it is written as a draw of the prior and
of the noise, kriged onto the evidence, and those two draws are held. That keeps the guide, and the
true solver corrects for the rest. It is exact.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy import special
from jax.scipy.linalg import block_diag
from scipy import linalg

from jgcut.base.batching import when
from jgcut.likelihood.normal import log_normal, product, whitened
from jgcut.priors.gaussian import SCORES
from jgcut.sampling.guided.guide import Evidence, Guide
from jgcut.sampling.move import Point, either, log_lot
from jgcut.sampling.moves.strengths import jumped, step_of

# In the logs of spread, length down and length across.
WAYS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 1, 1]])
JITTER = 0.6, 1.6  # Factors on a step.


def ways(guide: Guide) -> np.ndarray:
    """(way, scale): the directions in which the scales take steps."""
    strengths = np.eye(len(guide.bounds) - len(guide.field.bounds))
    return linalg.block_diag(*[WAYS] * bool(guide.field.bounds), strengths).astype("f4")


def rescaled(
    lots: jax.Array, point: Point, guide: Guide, evidence: Evidence, steps: jax.Array
) -> tuple[Point, jax.Array]:
    """A candidate, not yet solved; and the chance that each of the `steps` had of being taken.

    There is one along each way. They come in random order, which makes the walk reversible.
    It takes three uniform `lots` for each, and one for each of the evidence's values.
    """
    field, normals = guide.field, special.ndtri(lots[3 * len(steps) :].clip(2.0**-24))
    order, sizes, lots = lots[: 3 * len(steps)].reshape(3, -1)
    jumps, order = (steps * step_of(sizes, *JITTER))[:, None] * ways(guide), jnp.argsort(order)
    errors = guide.errors and guide.errors.correlated

    def judged(values: dict) -> tuple:
        parameters = point.parameters | values
        factor = guide.factor(guide.under(evidence, parameters), parameters)
        return factor, log_normal(factor, evidence.values) + guide.log_unseen(evidence, parameters)

    def step(here: tuple, way: jax.Array) -> tuple:
        jump = _balanced(guide, here[0], jumps[way]) if field.bounds else jumps[way]
        values, log_hastings = jumped(point.parameters | here[0], guide.bounds, jump, errors)
        nowhere = jnp.float32(-np.inf)
        fit = when(jnp.isfinite(log_hastings), lambda _: judged(values)[1], nowhere)
        gain = jnp.nan_to_num(fit - here[1] + log_hastings, nan=-np.inf)
        return either(log_lot(lots[way]) < gain, (values, fit), here), jnp.exp(jnp.minimum(gain, 0))

    old = {name: point.parameters[name] for name in guide.bounds}
    factor, fit = judged(old)
    walked: tuple = lax.scan(step, (old, fit), order)
    (new, _), chances = walked
    parameters = point.parameters | new
    parameters = guide.errors.prepared(parameters) if guide.errors else parameters
    before, after = (field.spectrum(each) for each in (point.parameters, parameters))
    was, now = (guide.under(evidence, each) for each in (point.parameters, parameters))
    # What the two draws would have shown. It is independent of the field, and so is drawn anew.
    shown = product(normals, factor)
    draw = point.parameters[SCORES] - guide.kriged(before, factor, evidence.values - shown)
    carried = field.filtered(jnp.sqrt(after / before), draw)
    noise = whitened(block_diag(was.root, guide.slack), shown - guide.seen(draw))
    shown = guide.seen(carried) + product(noise, block_diag(now.root, guide.slack))
    scores = carried + guide.kriged(after, judged(new)[0], evidence.values - shown)
    return guide.placed(point._replace(parameters=parameters), scores), chances[order.argsort()]


def _balanced(guide: Guide, values: dict, jump: jax.Array) -> jax.Array:
    """The picks fix how much variance they see far better than the lengths. So the spread, which
    comes first, makes up for what a change of those would do to it."""
    _, *lengths = guide.field.bounds
    moved = values | {name: values[name] * jnp.exp(jump[1 + n]) for n, name in enumerate(lengths)}
    old, new = (
        jnp.sum(guide.field.weights(each)[:-1] * guide.powers[:-1]) for each in (values, moved)
    )
    return jump.at[0].add(jnp.log(old / new) / 2)

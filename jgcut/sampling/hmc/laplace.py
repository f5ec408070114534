"""The Laplace approximation: a Gaussian field's posterior if the data were linear in its scores.

It is held in the few directions that the picks see, never as a matrix of cells by cells. Moves that
keep it need only be corrected for the posterior's `excess` over it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag

from jgcut.likelihood.normal import factored, log_normal, product, solved
from jgcut.priors.gaussian import SCORES, GaussianField, Parameters
from jgcut.sampling.state import Point

LOG_NOISE = 1e-3  # What a logged score is allowed, over its typical spread.


class Tangent(NamedTuple):
    """For a field, the times are about `times` + `rows` @ (field - `scores`) @ `directions`."""

    rows: np.ndarray  # (direction, cell)
    directions: np.ndarray  # (direction, pick)
    times: np.ndarray
    scores: np.ndarray  # On the model's cells.


class Touch(NamedTuple):
    times: jax.Array
    scores: jax.Array  # That those belong to.
    outside: jax.Array  # How much farther the posterior's own times lie outside the rows.


class Evidence(NamedTuple):
    """The likelihood as a normal one, for what the rows see. The logs come last."""

    values: jax.Array
    noise: jax.Array  # The covariance of all but the logs.
    root: jax.Array  # Its factor.
    unseen: Any = 0  # The mean square of the misfits that no row sees, if there are `errors`.

    def tempered(self, power: jax.Array) -> "Evidence":
        return self._replace(noise=self.noise / power, root=self.root / jnp.sqrt(power))


@dataclass(frozen=True)
class Laplace:
    """What stays fixed. The flat `cells` of the logs hold the velocities `logged`.

    If it has `errors`, its directions are theirs, and so it knows how the evidence changes with
    their strengths. Otherwise the surveys' `curvatures` give the noise.
    """

    field: GaussianField
    tangent: Tangent
    blocks: np.ndarray  # (rung, row, row): the covariance of `seen` under each of the spectra.
    powers: np.ndarray  # By rung, its variance in the directions that the picks see well.
    curvatures: list[Callable[[Parameters], jax.Array]]
    cells: np.ndarray
    logged: np.ndarray
    errors: Any = None  # An ErrorModel.

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """Of the scales that move together with the field. Those of the parts that shift all times
        alike would take it too far from linear, and mix well enough on their own."""
        errors = self.errors and self.errors.correlated
        strengths = (
            {n: b for n, b in errors.bounds.items() if n not in errors.uniform} if errors else {}
        )
        return self.field.bounds | strengths

    @property
    def slack(self) -> np.ndarray:
        """The root of the logs' noise."""
        spread = LOG_NOISE * self.field.typical.get("prior_spread", 1)
        return np.float32(spread) * np.eye(len(self.cells), dtype="f4")

    def model(self, inside: jax.Array) -> jax.Array:
        velocity = self.field.velocity(inside)
        return velocity.ravel().at[self.cells].set(self.logged).reshape(velocity.shape)

    def first_model(self, key: jax.Array) -> jax.Array:
        """That of the field's `initial` parameters."""
        return self.model(self.field.inside(self.field.initial(key)[SCORES]))

    def placed(self, point: Point, scores: jax.Array) -> Point:
        """Not yet solved."""
        parameters = point.parameters | self.field.recorded(scores)
        return point._replace(model=self.model(self.field.inside(scores)), parameters=parameters)

    def seen(self, scores: jax.Array) -> jax.Array:
        flat = self.field.inside(scores).ravel()
        return jnp.concatenate([product(self.tangent.rows, flat), flat[self.cells]])

    def spread(self, weights: jax.Array) -> jax.Array:
        """The transpose of `seen`, on the model's cells."""
        count = len(self.tangent.rows)
        flat = product(weights[:count], self.tangent.rows).at[self.cells].add(weights[count:])
        return flat.reshape(self.field.shape)

    def evidence(self, likelihood: Callable, parameters: Parameters, touch: Touch) -> Evidence:
        """One Newton step from where it is to `touch` the likelihood."""
        if self.errors:
            step, unseen = self.parted(touch.times, parameters)
            evidence = self.under(Evidence(step, step, step, unseen + touch.outside), parameters)
        else:
            precision = jnp.asarray(sum(each(parameters) for each in self.curvatures))
            unit = jnp.eye(len(precision), dtype=jnp.float32)
            noise = solved(factored(precision), unit)
            slope = jax.grad(likelihood)(touch.times, parameters)
            step = product(noise, product(self.tangent.directions, slope))
            evidence = Evidence(step, noise, factored(noise))
        logs = self.field.scores_of(self.logged).astype(np.float32)
        values = self.seen(touch.scores)[: len(step)] + step
        return evidence._replace(values=jnp.concatenate([values, logs]))

    def parted(self, times: jax.Array, parameters: Parameters) -> tuple[jax.Array, jax.Array]:
        """The misfits that the rows see, and the mean square of the others."""
        inside, outside = self.errors.correlated.split(self.errors.weighted(times, parameters))
        return inside, jnp.mean(outside**2)

    def under(self, evidence: Evidence, parameters: Parameters) -> Evidence:
        """For these strengths of the errors. Its root is whatever they have cached."""
        if not self.errors:
            return evidence
        errors = self.errors.correlated
        noise, root = errors.covariance(parameters)[0], errors.cached(parameters)[0]
        return evidence._replace(noise=noise, root=root)

    def log_unseen(self, evidence: Evidence, parameters: Parameters) -> Any:
        """The log likelihood of what no row sees."""
        if not self.errors:
            return 0
        errors = self.errors.correlated
        return errors.log_density_outside(evidence.unseen, errors.covariance(parameters)[1])

    def factor(self, evidence: Evidence, parameters: Parameters) -> jax.Array:
        """Of the covariance of the evidence's values, under the prior."""
        total = self.field.mixed(self.blocks, parameters) + block_diag(
            evidence.noise, self.slack**2
        )
        return factored(total)

    def pull(self, evidence: Evidence, scores: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The log of the normal likelihood, but for a constant; its gradient by what is seen."""
        misfit = (evidence.values - self.seen(scores))[: len(evidence.root)]
        slope = solved(evidence.root, misfit)
        return -jnp.sum(misfit * slope) / 2, jnp.pad(slope, (0, len(self.cells)))

    def excess(self, evidence: Evidence, point: Point) -> jax.Array:
        """The log of the posterior over the approximation."""
        misfit = (evidence.values - self.seen(point.parameters[SCORES]))[: len(evidence.root)]
        guess = log_normal(evidence.root, misfit) + self.log_unseen(evidence, point.parameters)
        return point.power * point.log_likelihood - guess

    def explained(self, factor: jax.Array, values: jax.Array) -> jax.Array:
        """On the model's cells: what the covariance turns into the `kriged` field."""
        return self.spread(solved(factor, values))

    def kriged(self, spectrum: jax.Array, factor: jax.Array, values: jax.Array) -> jax.Array:
        """On the torus: the approximation's mean, if the evidence had these `values`."""
        return self.field.filtered(spectrum, self.explained(factor, values))

"""The posterior, as far as moves need to know it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from jgcut.forward.protocols import Forward
from jgcut.likelihood.correlated import CorrelatedErrors
from jgcut.likelihood.soft import SoftData
from jgcut.likelihood.stated import ErrorModel
from jgcut.sampling.move import Point
from jgcut.values.image import TrainingImage


@dataclass(frozen=True, kw_only=True)
class Target:
    """Without a forward model it is the prior. Models that are not `allowed` are rejected."""

    image: TrainingImage
    forward: Forward | None = None
    likelihood: ErrorModel | CorrelatedErrors | None = None
    allowed: Callable[[jax.Array], jax.Array] = lambda _: jnp.asarray(True)
    soft: SoftData | None = None  # It adds to the log likelihood.

    def initial(self, key: jax.Array, from_prior: bool) -> dict:
        """The unknowns beside the model."""
        error_key, velocity_key = jax.random.split(key)
        parameters = self.likelihood.initial(error_key, from_prior) if self.likelihood else {}
        low, high = self.image.bounds.T
        if (low < high).any():
            parameters["facies_velocity"] = jax.random.uniform(
                velocity_key, low.shape, jnp.float32, low, high
            )
        return parameters

    def velocity(self, point: Point) -> Any:
        return self.image.to_velocity(point.model, point.parameters.get("facies_velocity"))

    def solved(self, point: Point) -> Point:
        """The point with its prediction and its likelihood brought up to date."""
        predicted = self.forward(self.velocity(point)) if self.forward else jnp.zeros(0)
        return self.weighed(point, predicted)

    def weighed(self, point: Point, predicted: jax.Array) -> Point:
        """The same, for a prediction that is known."""
        predicted = jnp.asarray(predicted, jnp.float32)
        value = self.likelihood(predicted, point.parameters) if self.likelihood else 0
        if self.soft:
            value += self.soft(point.model, self.velocity(point))
        return point._replace(predicted=predicted, log_likelihood=jnp.asarray(value, jnp.float32))

    def describe(self, key: jax.Array, point: Point) -> dict:
        """What is recorded of the points that are kept, beside themselves."""
        if not self.likelihood:
            return {}
        return self.likelihood.describe(key, point.predicted, point.parameters)

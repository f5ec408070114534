"""The posterior of a problem: a prior, and a term for each of its surveys."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.forward.protocols import Forward, HasSurrogate
from jgcut.likelihood.correlated import CorrelatedErrors
from jgcut.likelihood.model import ErrorModel
from jgcut.likelihood.normal import rms
from jgcut.likelihood.soft import SoftData
from jgcut.likelihood.unknowns import Parameters, Unknown
from jgcut.priors.prior import Prior
from jgcut.sampling.move import APART
from jgcut.sampling.state import Point

Offer = TypeVar("Offer")


@dataclass(frozen=True)
class Term:
    """Of one survey. Its `span` is its place among all data, which lie end to end."""

    forward: Forward
    errors: ErrorModel
    name: str = ""
    span: slice = field(default_factory=lambda: slice(None))
    unknowns: dict[str, Unknown] = field(default_factory=dict)  # Of the forward model.

    def predicted(self, velocity: jax.Array, parameters: Parameters) -> jax.Array:
        own = {name: parameters[name] for name in self.unknowns}
        return jnp.asarray(self.forward(velocity, **own), jnp.float32)

    def offer(self, kind: Callable[..., Offer]) -> Offer | None:
        """The forward model, if it is of this kind in `forward.protocols`. None takes unknowns."""
        forward: Any = self.forward
        is_offered = isinstance(forward, cast(type, kind)) and not self.unknowns
        return forward if is_offered else None


@dataclass(frozen=True)
class Target:
    """With no `terms` it is the prior."""

    prior: Prior
    terms: Sequence[Term] = ()
    soft: SoftData | None = None  # A survey of the model itself, which needs no prediction.
    own: Callable | None = None  # A user's log likelihood of all data, in place of the errors'.

    @property
    def observed(self) -> np.ndarray:
        return np.concatenate([term.errors.observed for term in self.terms])

    @property
    def correlated(self) -> CorrelatedErrors | None:
        """Those of the first survey, which alone may have unknown strengths or mispicks."""
        return self.terms[0].errors.correlated if self.terms else None

    @property
    def has_products(self) -> bool:
        """Whether its errors take dense ones, whose rounding depends on batches and threads."""
        return any(term.errors.correlated for term in self.terms)

    @property
    def unknowns(self) -> dict[str, Unknown]:
        """Those that change the prediction."""
        low, high = self.prior.image.bounds.T
        found = {"facies_velocity": Unknown(low, high)} if (low < high).any() else {}
        return found | {name: each for term in self.terms for name, each in term.unknowns.items()}

    def initial(self, key: jax.Array, from_prior: bool) -> Parameters:
        """All unknowns beside the model."""

        def nth(key: jax.Array, index: int) -> jax.Array:
            return jax.random.fold_in(key, APART + index) if index else key

        (error_key, physics_key), found = jax.random.split(key), Parameters()
        for index, term in enumerate(self.terms):
            found = term.errors.initial(nth(error_key, index), from_prior) | found
        for index, (name, unknown) in enumerate(self.unknowns.items()):
            found[name] = unknown.draw(nth(physics_key, index))
        return self.prepared(found)

    def prepared(self, parameters: Parameters) -> Parameters:
        """With what the errors cache brought up to date."""
        for term in self.terms:
            parameters = term.errors.prepared(parameters)
        return parameters

    def velocity(self, point: Point) -> Any:
        return self.prior.image.to_velocity(point.model, point.parameters.get("facies_velocity"))

    def predicted(self, point: Point) -> jax.Array:
        parts = [term.predicted(self.velocity(point), point.parameters) for term in self.terms]
        return jnp.concatenate(parts or [jnp.zeros(0, jnp.float32)])

    def fit(self, predicted: jax.Array, parameters: Parameters) -> Any:
        """The log likelihood of the data."""
        if self.own:
            return self.own(predicted)
        return sum(term.errors(predicted[term.span], parameters) for term in self.terms)

    def solved(self, point: Point) -> Point:
        """The point with its prediction and its likelihood brought up to date."""
        return self.weighed(point, self.predicted(point))

    def weighed(self, point: Point, predicted: Any) -> Point:
        """The same, for a prediction that is known."""
        predicted = jnp.asarray(predicted, jnp.float32)
        value = self.fit(predicted, point.parameters)
        if self.soft:
            value += self.soft(point.model, self.velocity(point))
        return point._replace(predicted=predicted, log_likelihood=jnp.asarray(value, jnp.float32))

    def surrogate(self, smooth: bool = False) -> "Target | None":
        """With a surrogate for each forward model that offers one. None if none does."""
        offers = (term.offer(HasSurrogate) for term in self.terms)
        found = [own.surrogate(smooth) if own else None for own in offers]
        # A user's likelihood may be zero for a surrogate's data where it is not for the true ones.
        if self.own or not any(found):
            return None
        pairs = zip(self.terms, found, strict=True)
        return replace(self, terms=[replace(t, forward=f or t.forward) for t, f in pairs])

    def describe(self, key: jax.Array, point: Point) -> dict:
        """What is recorded of the points that are kept, beside themselves."""
        found, residuals, weighted = Parameters(), [], {}
        for index, term in enumerate(self.terms):
            own_key = jax.random.fold_in(key, index) if index else key
            found |= term.errors.describe(own_key, point.predicted[term.span], point.parameters)
            residuals.append(found.pop("residual"))
            weighted[f"_{term.name}"] = found.pop("weighted")
        if not self.terms:
            return found
        whole = {"": jnp.concatenate(list(weighted.values()))}
        for suffix, values in (whole | weighted if len(weighted) > 1 else whole).items():
            found["wrmse" + suffix] = rms(values)
            if any(term.errors.tails for term in self.terms):
                # A unit normal has a median absolute value of 1 / 1.4826.
                found["robust_wrmse" + suffix] = 1.4826 * jnp.median(jnp.abs(values))
        return found | {"residual": jnp.concatenate(residuals)}

"""What a chain holds, and what a step tells of itself."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp


class Point(NamedTuple):
    """Where one chain stands."""

    model: Any
    parameters: dict  # The other unknowns. Names that begin with an underscore are not drawn.
    predicted: Any
    log_likelihood: Any
    power: Any  # The inverse temperature: an exponent on the likelihood.

    def threshold(self, key: jax.Array, log_hastings: Any = 0) -> jax.Array:
        """The log likelihood that a candidate must exceed, by the Metropolis rule.

        With the uniform number drawn first, it is known before anything is solved.
        """
        slack = log_uniform(jax.random.uniform(key, (), jnp.float32)) - log_hastings
        return self.log_likelihood + slack / self.power


class Counts(NamedTuple):
    """Since the chain began."""

    steps: Any
    accepted: Any
    failed: Any
    solves: Any
    surrogate_solves: Any


class State(NamedTuple):
    """A `Point`, and all else that the next step needs."""

    model: Any
    parameters: dict
    predicted: Any
    log_likelihood: Any
    power: Any
    counts: Counts
    memories: dict[str, Any]  # By the name of the move.
    weights: dict[str, Any]  # In a population.

    @property
    def point(self) -> Point:
        return Point._make(self[: len(Point._fields)])

    def at(self, point: Point) -> "State":
        return self._replace(**point._asdict())

    @property
    def draw(self) -> "State":
        """All that is worth keeping of it: it lacks what only the next step needs."""
        parameters = {n: v for n, v in self.parameters.items() if not n.startswith("_")}
        return self._replace(parameters=parameters, memories={})


class Info(NamedTuple):
    accepted: Any = 0  # How many proposals changed the model.
    failed: Any = 0  # How many were rejected for a NaN from the forward model or the likelihood.
    solves: Any = 0  # Of the forward model.
    surrogate_solves: Any = 0
    stats: dict = {}  # noqa: RUF012  Scalars for `sample_stats`. It is never changed.

    def after(self, earlier: "Info") -> "Info":
        """For both moves together."""
        sums = (jnp.int32(a) + jnp.int32(b) for a, b in zip(self[:-1], earlier[:-1], strict=True))
        return Info._make((*sums, earlier.stats | self.stats))


def log_uniform(uniform: jax.Array) -> jax.Array:
    """In single precision one uniform number in eight million is exactly zero, and would accept
    any proposal, however poor. It stands for the middle of its interval instead."""
    return jnp.log(jnp.maximum(uniform, 2.0**-24))


def either(accepted: jax.Array, candidate: Any, current: Any) -> Any:
    return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), candidate, current)

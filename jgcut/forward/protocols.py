"""What a forward model must do, and what more it may offer.

It takes the model's values, and any unknowns as keywords, to data; NaN where it failed. Its
gradient is whatever `jax.grad` finds. To make an offer, it need only have that protocol's method.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax
import numpy as np
from scipy import sparse

Forward = Callable[..., jax.Array]


class Bound(NamedTuple):
    """Times are hopeless if their log likelihood lies more than a `budget` below the best.

    Their errors are independent: Gaussian, or Student's if `tails` gives degrees of freedom.
    """

    expected: Any
    weights: Any  # One over sigma.
    tails: Any
    budget: Any


class Rays(NamedTuple):
    """Through several models."""

    predicted: np.ndarray  # (model, datum)
    lengths: sparse.csr_array  # (datum, cell): the mean slope of each datum by slowness.
    width: float = 0.0  # Of the blur through which they see the model, in cells.
    ground: Any = True  # The cells that they see.


Tracer = Callable[[list[np.ndarray]], Rays]  # From the models' velocities.


@runtime_checkable
class HasSurrogate(Protocol):
    def surrogate(self, smooth: bool) -> Forward | None:
        """A cheaper forward model, or None. A `smooth` one has a cheap gradient too."""


@runtime_checkable
class HasRays(Protocol):
    def tracer(self) -> Tracer:
        """If rays are quicker to find than a gradient for each datum."""


@runtime_checkable
class Stoppable(Protocol):
    def unless_hopeless(self, velocity: Any, changed: Any, bound: Bound) -> tuple[Any, Any]:
        """The data, and whether they were given up because they are sure to miss the `bound`."""

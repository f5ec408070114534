"""What a forward model must do, and what more it may offer.

It takes velocities, and any unknowns as keywords, to data; NaN where it failed. Its gradient is
whatever `jax.grad` finds. It may also have these methods:

`stand_in(smooth)`: a cheaper forward model, or None. A `smooth` one has a cheap gradient too. A
stand-in that can be fused into a stride's kernel has `for_kernels()`.
`tracer()`: a `Tracer`, if rays are quicker to find than a gradient for each datum.
`unless_hopeless(velocity, changed, bound)`: the data, and whether they were given up because they
are sure to miss the `Bound`. Those most likely to feel the `changed` cells come first.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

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

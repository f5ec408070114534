"""What a forward model must do, and what more it may offer."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

import jax

Forward = Callable[[jax.Array], jax.Array]  # From velocities to data; NaN where it failed.


class Attempt(NamedTuple):
    """What is known of the time of each pick while, and after, solving."""

    times: jax.Array  # NaN unless solved.
    latest: jax.Array  # Solving only ever lowers a time.
    sketch: jax.Array  # A first, rough answer, or NaN.
    near: jax.Array  # Whether it is among those solved first.


Hopeless = Callable[[Attempt], jax.Array]


@runtime_checkable
class Stoppable(Protocol):
    """A solver that works in stages, and can give up between them."""

    def __call__(self, velocity: jax.Array) -> jax.Array: ...

    def unless_hopeless(
        self, velocity: jax.Array, changed: jax.Array, hopeless: Hopeless
    ) -> tuple[Attempt, jax.Array]:
        """Solve, and say whether that was given up because `hopeless` said so after some stage.

        The picks most likely to feel the `changed` cells come first.
        """

    def sketch(self, velocity: jax.Array) -> jax.Array:
        """The `sketch` of an attempt that is taken to its end."""

"""What a forward model must do, and what more it may offer."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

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


class Traced(NamedTuple):
    fields: Any
    trace: Any  # Of the new velocities; incomplete if `stopped`.
    stopped: jax.Array
    near: jax.Array  # By pick, whether it is among those traced first.
    work: jax.Array  # As a share of tracing everything.


class Tracker(Protocol):
    """A cheap stand-in for a solver, which redoes only what a change reaches.

    Its times depend on the velocities alone. The large `fields` are a workspace with room for two
    traces: the one last passed as `old`, and the one last returned.
    """

    def opened(self, velocity: jax.Array, predicted: jax.Array) -> tuple[Any, Any]:
        """Fields, and a trace to begin from. `predicted` is the solver's answer, or all NaN."""

    def times(self, trace: Any) -> jax.Array: ...

    def true_times(self, trace: Any, velocity: jax.Array) -> jax.Array:
        """The solver's answer for the velocities of this trace."""

    def traced(
        self, fields: Any, old: Any, velocity: jax.Array, hopeless: Callable | None = None
    ) -> Traced:
        """Stops if the times look `hopeless` once the nearest picks are new."""

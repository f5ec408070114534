"""The solver's kernels. A `survey` is what `Shots.for_kernels` gives."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jgcut.forward.protocols import Bound
from jgcut.kernels.calls import launch


def swept(
    survey: dict,
    slowness: jax.Array,
    passes: int,
    tolerances: tuple[float, float] | None = None,
    bound: Bound | None = None,
    depth: Any = 0,
    shows: bool = False,
) -> dict[str, jax.Array]:
    """The outputs of `Solve`. With `tolerances`, `passes` are only the most that it may make."""
    nothing = np.zeros(survey["picks"], np.float32)
    return launch(
        "Solve",
        **survey,
        **(bound or Bound(nothing, nothing, 0, np.inf))._asdict(),
        passes=passes,
        settles=bool(tolerances),
        shows=shows,
        tolerances=tolerances or (0, 0),
        slowness=slowness,
        depth=depth,
    )


def solver(survey: dict, *limits: Any, calming: float = 0) -> tuple[Callable, Callable]:
    """From slowness to times and passes, within the `limits` of `swept`; and its adjoint."""

    def solve(slowness: jax.Array) -> tuple:
        found = swept(survey, slowness, *limits)
        return found["times"], found["passes_made"]

    def pulled_back(slowness: jax.Array, passes: jax.Array, seeds: jax.Array) -> jax.Array:
        given = {"calming": calming, "slowness": slowness, "seeds": seeds, "passes": passes}
        return launch("Adjoint", **survey, **given)["gradient"].reshape(slowness.shape)

    return solve, pulled_back

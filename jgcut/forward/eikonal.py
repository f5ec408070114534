"""First-arrival times by fast sweeping, with sensors anywhere in the grid."""

import copy
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.base.pytrees import pytree
from jgcut.forward import native, reference
from jgcut.forward.bent import bent_rays
from jgcut.forward.coarse import Coarse
from jgcut.forward.derivatives import differentiable
from jgcut.forward.medium import Medium
from jgcut.forward.protocols import Bound, Forward, Tracer
from jgcut.forward.rough import Rough
from jgcut.forward.shots import START_RADIUS, Shots, fewest_shots
from jgcut.kernels.calls import is_native, platform
from jgcut.kernels.checking import Check, verify
from jgcut.values.data import Picks
from jgcut.values.grid import Grid

MAX_PASSES, SMOOTH_PASSES = 400, {2: 4, 3: 2}
# A source has converged when sweeping in every direction moved no receiver, and the last pass no
# node, by more than this many mean cell crossings. The second test sees waves still on their way.
TOLERANCES = {2: (1e-3, 1.0), 3: (0.1, 1.0)}
FEWEST_TO_COARSEN = 10  # Cells along each axis.


@pytree()
class Eikonal:
    """Call with velocities on the grid for the times of the picks; NaN where sweeping failed."""

    def __init__(self, grid: Grid, picks: Picks) -> None:
        self.grid, self.medium = grid, Medium(grid)
        self.shots = Shots(grid.shape, *fewest_shots(*grid.ends(picks)), START_RADIUS[grid.ndim])
        self._survey = self.shots.for_kernels()
        if platform() != "cpu":  # A card is checked outside runs too.
            verify(SOLVER_CHECKS[grid.ndim])

    def __call__(self, velocity: jax.Array) -> jax.Array:
        solve, pulled = native.solver(self._survey, *self._limits)
        if not is_native():
            solve = functools.partial(reference.solved, self.shots, *self._limits)
            pulled = functools.partial(reference.pulled_back, self.shots)
        pushed = functools.partial(reference.pushed_forward, self.shots)
        return differentiable(solve, pushed, pulled)(self.medium.slowness(velocity))

    @property
    def _limits(self) -> tuple[int, tuple[float, float]]:
        return MAX_PASSES, TOLERANCES[self.grid.ndim]

    def through(self, **changes: Any) -> "Eikonal":
        """The same survey through another `Medium`."""
        twin = copy.copy(self)
        twin.medium = self.medium._replace(**changes)
        return twin

    def rough(self) -> Rough:
        return Rough(self.medium, self.shots.starts, self.shots.stops)

    def surrogate(self, smooth: bool) -> Forward | None:
        if self.grid.ndim == 2 or smooth:
            return self.rough()
        is_large = min(self.grid.shape) >= FEWEST_TO_COARSEN
        return Coarse(self.medium, self.shots.starts, self.shots.stops) if is_large else None

    def tracer(self) -> Tracer:
        return bent_rays(self.rough(), self.shots, self.fields)

    def unless_hopeless(
        self, velocity: jax.Array, changed: jax.Array, bound: Bound
    ) -> tuple[jax.Array, jax.Array]:
        """Sources nearest in depth to the `changed` cells come first."""
        if not is_native():
            return self(velocity), jnp.asarray(False)
        by_row = changed.reshape(len(changed), -1).sum(1, dtype=jnp.float32)
        depth = (by_row * np.arange(len(by_row), dtype="f4")).sum() / jnp.maximum(by_row.sum(), 1)
        found = native.swept(
            self._survey, self.medium.slowness(velocity), *self._limits, bound, depth
        )
        return found["times"], found["passes_made"] == 0

    def fields(self, velocity: jax.Array) -> jax.Array:
        """Times at the nodes (z, [y,] x, source), after enough passes for a smooth medium."""
        slowness, passes = self.medium.slowness(velocity), SMOOTH_PASSES[self.grid.ndim]
        if is_native():
            times = native.swept(self._survey, slowness, passes, shows=True)["fields"]
            times = times[:, self._survey["own_slots"]]
        else:
            times = reference.fields(self.shots, slowness, passes)
        axes, count = range(self.grid.ndim - 1, -1, -1), len(self.shots.sources)
        times = times[:, :count].reshape(*self.shots.padded, count).transpose(*axes, -1)
        return times[(slice(1, -1),) * len(axes)]


def small_case(axes: int) -> tuple[Eikonal, np.ndarray]:
    """For checks: 20 sources anywhere in rough ground, and its velocities."""
    random, grid = np.random.default_rng(0), Grid((21, 13) if axes == 2 else (9, 8, 10), 1.0)
    sources, receivers = random.random((2, 20, axes)) * grid.shape[::-1]
    ends = np.repeat(sources, 2, 0), np.r_[receivers, receivers[::-1]]
    velocity = random.uniform(0.8, 1.2, grid.shape).astype(np.float32)
    return Eikonal(grid, Picks(*ends, np.zeros(40), np.ones(40))), velocity


def _times(axes: int) -> Callable[[], jax.Array]:
    solver, velocity = small_case(axes)
    return lambda: solver(jnp.asarray(velocity))


def _gradient(axes: int) -> Callable[[], jax.Array]:
    solver, velocity = small_case(axes)
    return functools.partial(jax.grad(lambda velocity: solver.rough()(velocity).sum()), velocity)


# Where two ways to a node are nearly as quick, the two gradients may each take one.
GRADIENT_CHECKS = {
    axes: Check(f"{axes}-D gradient", functools.partial(_gradient, axes), 0.1) for axes in (2, 3)
}
SOLVER_CHECKS = {
    axes: Check(f"{axes}-D solver", functools.partial(_times, axes), tolerance)
    for axes, tolerance in ((2, 2e-4), (3, 2e-3))
}

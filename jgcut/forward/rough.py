"""Times from no more sweeps than the picks' directions need. Their gradient is cheap."""

import functools
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jgcut.forward import native
from jgcut.forward.adjoint import rightward_pass
from jgcut.forward.reference import receive, start
from jgcut.forward.shots import START_RADIUS, Shots, alike, grouped
from jgcut.forward.smoothed import blur_weights
from jgcut.kernels.calls import is_native

if TYPE_CHECKING:
    from jgcut.forward.eikonal import Eikonal

SIDEWAYS = 0.3  # A ray may bend back along an axis that has less than this share of its way across.
# Near 45 degrees nothing damps the 2-D stencil's ripples, and the gradient would now and then grow
# along them. So the kernel draws each slope this far towards those before and after it in x.
CALMING = 0.06


class Rough:
    """Call it like the `solver`. In a smooth medium their times are nearly the same.

    Each group of sources is swept towards its receivers. In 2-D, a source that shoots both ways
    counts as two. In 3-D, if some source's rays run both ways along an axis, so do all sweeps.
    """

    def __init__(self, solver: "Eikonal", radius: int | None = None) -> None:
        self.solver, axes = solver, solver.grid.ndim
        starts, stops = solver.shots.starts, solver.shots.stops
        across = (stops - starts)[:, :0:-1]  # (pick, x [and y])
        sides = (across[:, 0] < 0) & (axes == 2)
        self.shots = Shots(solver.grid.shape, starts, stops, radius or START_RADIUS[axes], sides)
        slack = SIDEWAYS * np.linalg.norm(across, axis=1, keepdims=True)
        forth, back = (
            np.stack([np.bincount(self.shots.owner, along) > 0 for along in picks.T], 1)
            for picks in (across >= -slack, across < slack)
        )
        both_ways = np.asarray((forth & back).any(0))
        self.mirrors = back & ~both_ways  # (source, x [and y])
        self.passes, self.quadrants = 1 + int(both_ways[0]), 4 if both_ways[-1] else 2
        self.survey = self.shots.for_kernels(self.mirrors, self.quadrants)

    def for_kernels(self) -> dict:
        """The solver's part of the `Walk` of kernels/source/walk.h."""
        grid, air = self.solver.grid, self.solver.air
        in_air = np.full(grid.shape, air * grid.cell / self.solver.air_speed, np.float32)
        blur = blur_weights(self.solver.blur)
        own = {"cell_size": grid.cell, "in_air": in_air, "blur": blur, "halo": len(blur) // 2}
        return self.survey | own

    def __call__(self, velocity: jax.Array) -> jax.Array:
        slowness = self.solver.slowness(velocity)
        solve = native.solver(self.survey, self.passes, calming=CALMING)
        return solve(slowness) if is_native() else self._in_jax(slowness)

    def _in_jax(self, slowness: jax.Array) -> jax.Array:
        """Each group sees the grid mirrored, so that its rays run towards higher x and y."""
        shots = self.shots

        def swept(axes: list[int], group: jax.Array) -> jax.Array:
            times, view = (jnp.flip(a, axes) for a in (start(shots, slowness, group), slowness.T))
            times = rightward_pass(times, view, self.quadrants)
            if self.passes == 2:
                times = rightward_pass(times[::-1], view[::-1], self.quadrants)[::-1]
            return receive(shots, jnp.flip(times, axes), group)

        found = jnp.zeros(shots.receiver_nodes.shape[:2], jnp.float32)
        for members in alike(self.mirrors):
            axes, groups = np.flatnonzero(self.mirrors[members[0]]).tolist(), grouped(members)
            times = lax.map(functools.partial(swept, axes), groups)
            found = found.at[members].set(times.reshape(groups.size, -1)[: len(members)])
        return found.ravel()[shots.slot]

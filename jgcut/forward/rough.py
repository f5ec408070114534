"""Times from no more sweeps than the picks' directions need. Their gradient is cheap."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jgcut.forward import native
from jgcut.forward.adjoint import rightward_pass
from jgcut.forward.derivatives import differentiable
from jgcut.forward.medium import Medium
from jgcut.forward.reference import receive, start
from jgcut.forward.shots import START_RADIUS, Shots, alike, grouped
from jgcut.kernels.calls import is_native

SIDEWAYS = 0.3  # A ray may bend back along an axis that has less than this share of its way across.
# Near 45 degrees nothing damps the 2-D stencil's ripples, and the gradient would now and then grow
# along them. So the kernel draws each slope this far towards those before and after it in x.
CALMING = 0.06


class Rough:
    """Call it like a solver whose `Shots` have these ends. In smooth ground they nearly agree.

    Each group of sources is swept towards its receivers. In 2-D, a source that shoots both ways
    counts as two. In 3-D, if some source's rays run both ways along an axis, so do all sweeps.
    """

    def __init__(
        self, medium: Medium, starts: np.ndarray, stops: np.ndarray, radius: int = 0
    ) -> None:
        self.medium, axes = medium, medium.grid.ndim
        across = (stops - starts)[:, :0:-1]  # (pick, x [and y])
        sides = (across[:, 0] < 0) & (axes == 2)
        self.shots = Shots(medium.grid.shape, starts, stops, radius or START_RADIUS[axes], sides)
        slack = SIDEWAYS * np.linalg.norm(across, axis=1, keepdims=True)
        forth, back = (
            np.stack([np.bincount(self.shots.owner, along) > 0 for along in picks.T], 1)
            for picks in (across >= -slack, across < slack)
        )
        both_ways = np.asarray((forth & back).any(0))
        self.mirrors = back & ~both_ways  # (source, x [and y])
        self.passes, self.quadrants = 1 + int(both_ways[0]), 4 if both_ways[-1] else 2
        self.survey = self.shots.for_kernels(self.mirrors, self.quadrants)

    @property
    def ends(self) -> np.ndarray:
        """(start and stop, pick, axis)"""
        return np.array([self.shots.starts, self.shots.stops])

    def for_kernels(self) -> dict:
        """The solver's part of the `Walk` of kernels/source/walk.h."""
        return self.survey | self.medium.for_kernels() | {"passes": self.passes, "factor": 1}

    def __call__(self, velocity: jax.Array) -> jax.Array:
        if not is_native():
            return self._in_jax(self.medium.slowness(velocity))
        solve, pulled = native.solver(self.survey, self.passes, calming=CALMING)
        return differentiable(solve, None, pulled)(self.medium.slowness(velocity))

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

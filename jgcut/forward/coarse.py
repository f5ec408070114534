"""Rough times through cells of twice the size: in 3-D, for under a tenth of the solver's work."""

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.base.device import strategy
from jgcut.forward.eikonal import Eikonal
from jgcut.forward.rough import Rough
from jgcut.values.grid import Grid
from jgcut.values.survey import Picks


class _FromNearby(Eikonal):
    start_radius = 1  # A wider start would cost a third as much as the sweeps.


class Coarse:
    """Call it like the `solver`. Each large cell has the mean slowness of those in it."""

    def __init__(self, solver: Eikonal) -> None:
        self.solver, self.shape = solver, tuple(-(-n // 2) for n in solver.grid.shape)
        # Lengths are counted in the solver's cells.
        starts, stops = solver.sources[solver.owner, ::-1], solver.stops[:, ::-1]
        picks = Picks(starts, stops, np.zeros(len(stops)), np.ones(len(stops)))
        coarse = _FromNearby(Grid(self.shape, 2.0), picks)
        self.rough = coarse if strategy().lockstep else Rough(coarse)  # That takes chains in turn.

    def __call__(self, velocity: jax.Array) -> jax.Array:
        slowness = self.solver.slowness(velocity)
        slowness = jnp.pad(slowness, [(0, n % 2) for n in slowness.shape], "edge")
        for axis in range(slowness.ndim):
            first, second = (jax.lax.slice_in_dim(slowness, n, None, 2, axis) for n in (0, 1))
            slowness = (first + second) / 2
        return self.rough(1 / slowness)

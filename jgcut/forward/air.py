"""Rays that may leave the ground."""

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.forward.eikonal import Eikonal
from jgcut.values.grid import Grid
from jgcut.values.survey import Picks

SOUND = 340.0  # In air, in m/s.


class UnderAir(Eikonal):
    """Cells of `air` have this `speed`, whatever the model holds there."""

    def __init__(self, grid: Grid, picks: Picks, air: np.ndarray, speed: float) -> None:
        super().__init__(grid, picks)
        self.air, self.in_air = air, np.float32(grid.cell / speed)

    def slowness(self, velocity: jax.Array) -> jax.Array:
        return jnp.where(self.air, self.in_air, super().slowness(velocity))

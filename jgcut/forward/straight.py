"""Travel times along straight rays."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from jgcut.base.pytrees import pytree
from jgcut.forward.protocols import Rays, Tracer
from jgcut.values.data import Picks
from jgcut.values.grid import Grid
from jgcut.values.rays import ray_lengths


def padded_rows(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """A sparse matrix as dense (row, entry) columns and weights, which suit any device."""
    counts = np.diff(matrix.indptr)
    filled = np.arange(max(counts.max(), 1)) < counts[:, None]
    columns, weights = np.zeros(filled.shape, np.int32), np.zeros(filled.shape, np.float32)
    columns[filled], weights[filled] = matrix.indices, matrix.data
    return columns, weights


@pytree("cells", "lengths")
class StraightRays:
    """Call with velocities (z, x) for the times of the picks, ignoring refraction."""

    def __init__(self, grid: Grid, picks: Picks) -> None:
        self._matrix = ray_lengths(*grid.ends(picks), grid.shape) * grid.cell
        self.cells, self.lengths = padded_rows(self._matrix)

    def __call__(self, velocity: jax.Array) -> jax.Array:
        slowness = 1 / jnp.ravel(velocity)
        return (slowness[self.cells] * self.lengths).sum(1)

    def tracer(self) -> Tracer:
        matrix = self._matrix
        return lambda models: Rays(np.array([matrix @ (1 / v.ravel()) for v in models]), matrix)

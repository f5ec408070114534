"""Velocity that varies within facies: a Gaussian field in log velocity, seen by fat straight rays.

Its correlation is exponential along each axis in turn, so every operation is a small product.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import ndimage, sparse

from jgcut.values.grid import Grid
from jgcut.values.survey import Picks

STRENGTH_BOUNDS = 0.002, 0.12
# The lengths down and across take one of so many values, within these shares of a typical ray.
LADDER, DOWN, ACROSS = 5, (1 / 40, 1 / 3), (1 / 10, 2)
# A first arrival wanders about the straight ray, and so misses the finest texture. This is the
# standard deviation of the blur that stands for it, as a share of a typical ray.
WANDER = 1 / 40
LOG_REACH = 3  # Cells over which the texture fades towards a logged velocity.


class Texture:
    """`rays` (pick, cell) holds lengths in metres. Cells that are `fixed` get no texture."""

    def __init__(
        self, grid: Grid, picks: Picks, rays: sparse.csr_array, fixed: np.ndarray | None = None
    ) -> None:
        self.shape, self.weight = grid.shape, np.ones(grid.shape, np.float32)
        if fixed is not None:
            self.weight[:] = np.sqrt(
                1 - np.exp(-ndimage.distance_transform_edt(~fixed) / LOG_REACH)
            )
        self.rays = sparse.coo_array(-rays * self.weight.ravel() / picks.apparent_velocity)
        self.rays = self.rays.astype(np.float32)
        distance = np.median(picks.distances)
        down, across = (distance * np.geomspace(a, b, LADDER) for a, b in (DOWN, ACROSS))
        # Wider by half a rung, so that each rung is nearest to an equal share of the prior.
        self.bounds = {"texture_strength": STRENGTH_BOUNDS} | {
            name: (rungs[0] / (half := (rungs[1] / rungs[0]) ** 0.5), rungs[-1] * half)
            for name, rungs in (("texture_length_z", down), ("texture_length_x", across))
        }
        self.roots = [  # By axis, (rung, cell, cell).
            np.array([_root(n, length / grid.cell) for length in (across if axis else down)])
            for axis, n in enumerate(grid.shape)
        ]
        self.blurs = [  # By axis, (cell, cell).
            ndimage.gaussian_filter1d(np.eye(n, dtype="f4"), WANDER * distance / grid.cell, 0)
            for n in grid.shape
        ]

    def rungs(self, parameters: dict) -> tuple:
        def rung(name: str) -> jax.Array:
            low, high = self.bounds[name]
            place = jnp.log(parameters[name] / np.float32(low)) / np.float32(np.log(high / low))
            return (LADDER * place).astype(jnp.int32).clip(0, LADDER - 1)

        return rung("texture_length_z"), rung("texture_length_x")

    def covariance(self, mix: np.ndarray, down: int, across: int) -> np.ndarray:
        """At unit strength, of the texture's effect on the mixtures `mix` (mixture, pick)."""
        fields = (self.rays.T @ mix.T.astype(np.float32)).T.reshape(len(mix), *self.shape)
        for axis, (blur, roots) in enumerate(zip(self.blurs, self.roots, strict=True)):
            fields = np.tensordot(fields, blur @ roots[across if axis else down], (1, 0))
        flat = fields.reshape(len(mix), -1)
        return flat @ flat.T

    def field(self, white: jax.Array, parameters: dict) -> jax.Array:
        """The texture, before its `weight`, that independent normal numbers stand for."""
        down, across = self.rungs(parameters)
        for axis, roots in enumerate(self.roots):
            root = jnp.asarray(roots)[across if axis else down]
            white = jnp.tensordot(white, root, (0, 1), precision="highest")
        return parameters["texture_strength"] * white

    def delays(self, field: jax.Array) -> Any:
        for blur in self.blurs:
            field = jnp.tensordot(field, blur, (0, 1), precision="highest")
        rays = self.rays
        return jax.ops.segment_sum(rays.data * field.ravel()[rays.col], rays.row, rays.shape[0])


def _root(count: int, length: float) -> np.ndarray:
    """The Cholesky factor of exp(-lag / length), in closed form."""
    lags = np.subtract.outer(np.arange(count), np.arange(count))
    root = np.tril(np.exp(-np.abs(lags) / length))
    root[:, 1:] *= np.sqrt(1 - np.exp(-2 / length))
    return np.where(root > 1e-12, root, 0).astype(np.float32)

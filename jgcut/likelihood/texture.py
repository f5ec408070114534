"""Velocity that varies within facies: a Gaussian field in log velocity, seen along fat rays.

Its correlation is exponential along each axis in turn, so every operation is a small product.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import ndimage, sparse

from jgcut.likelihood import linear
from jgcut.values.data import Picks
from jgcut.values.grid import Grid
from jgcut.values.rays import ray_lengths

# The bounds of its strength, and of its lengths down and across, over a typical ray.
TEXTURE_STRENGTHS, TEXTURE_LENGTHS = (0.002, 0.12), ((1 / 40, 1 / 3), (1 / 10, 2))
# A first arrival wanders about the straight ray, and so misses the finest texture. This is the
# standard deviation of the blur that stands for it, over a typical ray.
WANDER = 1 / 40
TEXTURE_FADING = 3  # Cells over which it fades towards a logged velocity.
LADDER = 5  # The lengths down and across each take one of so many values.
FAINTEST, MOST_MODES = 1e-3, 8000  # Of the modes that the blur lets through, and their gain.


class Seen(NamedTuple):
    """The texture as picks see it, in sigma, and in as many modes however many cells there are."""

    effects: np.ndarray  # (pick, mode along each axis...)
    kernels: list[np.ndarray]  # By axis, the modes' covariance (rung, mode, mode).

    def mixed(self, mix: np.ndarray) -> "Seen":
        """For the mixtures (mixture, pick) in place of the picks."""
        return Seen(np.tensordot(mix.astype(np.float32), self.effects, 1), self.kernels)

    def covariance(self, other: "Seen", down: int, across: int) -> np.ndarray:
        """With the picks or mixtures of the `other`, at unit strength and on these rungs."""
        fields = self.effects
        for axis, kernels in enumerate(self.kernels):
            fields = np.tensordot(fields, kernels[across if axis else down], (1, 0))
        return fields.reshape(len(fields), -1) @ other.effects.reshape(len(other.effects), -1).T


class Texture:
    """Cells that are `fixed` get no texture. The `slopes` (pick, cell) of the times by log slowness
    see it through a blur of some `width` in cells; by default, they are those of straight rays."""

    def __init__(
        self,
        grid: Grid,
        picks: Picks,
        fixed: np.ndarray | None = None,
        slopes: sparse.csr_array | None = None,
        width: float = 0,
    ) -> None:
        distance = np.median(picks.distances)
        if slopes is None:
            slopes = (
                ray_lengths(*grid.ends(picks), grid.shape) * grid.cell / picks.apparent_velocity
            )
            width = WANDER * distance / grid.cell
        self.shape, self.weight = grid.shape, np.ones(grid.shape, np.float32)
        if fixed is not None and fixed.any():
            gaps = ndimage.distance_transform_edt(~fixed)
            self.weight[:] = np.sqrt(1 - np.exp(-gaps / TEXTURE_FADING))
        self.rays = sparse.coo_array(-slopes * self.weight.ravel() / picks.sigma[:, None])
        self.rays = self.rays.astype(np.float32)
        down, across = (distance * np.geomspace(a, b, LADDER) for a, b in TEXTURE_LENGTHS)
        # Wider by half a rung, so that each rung is nearest to an equal share of the prior.
        self.bounds = {"texture_strength": TEXTURE_STRENGTHS} | {
            name: (rungs[0] / (half := (rungs[1] / rungs[0]) ** 0.5), rungs[-1] * half)
            for name, rungs in (("texture_length_z", down), ("texture_length_x", across))
        }
        self.roots = [  # By axis, (rung, cell, cell).
            np.array([_root(n, length / grid.cell) for length in (across if axis else down)])
            for axis, n in enumerate(grid.shape)
        ]
        self.blurs = [  # By axis, (cell, cell).
            ndimage.gaussian_filter1d(np.eye(n, dtype="f4"), width, 0) for n in grid.shape
        ]

    def rungs(self, parameters: dict) -> tuple:
        def rung(name: str) -> jax.Array:
            low, high = self.bounds[name]
            place = jnp.log(parameters[name] / np.float32(low)) / np.float32(np.log(high / low))
            return (LADDER * place).astype(jnp.int32).clip(0, LADDER - 1)

        return rung("texture_length_z"), rung("texture_length_x")

    def seen(self) -> Seen:
        """It is large, and so is not kept."""
        parts = [np.linalg.svd(blur) for blur in self.blurs]
        gains = np.sort(np.concatenate([gains for _, gains, _ in parts]))
        for least in gains[gains > FAINTEST]:
            counts = [max(int(np.sum(each >= least)), 1) for _, each, _ in parts]
            if math.prod(counts) <= MOST_MODES:
                break
        axes, kernels = [], []
        for (modes, gains, turn), count, roots in zip(parts, counts, self.roots, strict=True):
            axes.append((modes * gains)[:, :count])
            kernels.append(turn[:count] @ roots @ (turn[:count] @ roots).mT)
        return Seen(linear.effects(self.rays.tocsr(), axes, 0), kernels)

    def field(self, white: jax.Array, parameters: dict) -> jax.Array:
        """The texture, before its `weight`, that independent normal numbers stand for."""
        down, across = self.rungs(parameters)
        for axis, roots in enumerate(self.roots):
            root = jnp.asarray(roots)[across if axis else down]
            white = jnp.tensordot(white, root, (0, 1), precision="highest")
        return parameters["texture_strength"] * white

    def misfits(self, field: jax.Array) -> Any:
        """The delays that it makes, in sigma."""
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

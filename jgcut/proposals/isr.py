"""Iterative spatial resampling (Mariethoz, Renard and Caers, 2010), the paper's rival proposal."""

import importlib.util

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.base.exceptions import InputError
from jgcut.base.host import call_host
from jgcut.values.image import TrainingImage

# The usual settings of direct sampling. Thresholds are the share of neighbours of another facies,
# and the mean absolute difference over the image's range.
NEIGHBOURS, NEIGHBOUR_RADIUS, THRESHOLDS = 30, 40, (0.02, 0.02)
MOST_SCANNED = 20_000, 0.5  # Places, and as a share of the image.


class SpatialResampling:
    """Keep a random share of the cells, and simulate the rest again by direct sampling.

    That share is drawn uniformly from `phi` = (low, high). Cells in `fixed` are always kept.
    """

    def __init__(
        self,
        image: TrainingImage,
        shape: tuple[int, ...],
        phi: tuple[float, float],
        fixed: np.ndarray | None = None,
    ) -> None:
        if not importlib.util.find_spec("numba"):
            raise InputError("--method isr needs numba. Install it with: pip install numba")
        self.phi = phi
        self.fixed = np.zeros(shape, bool) if fixed is None else fixed
        self.simulate = _DirectSampling(image, shape)

    def __call__(self, key: jax.Array, model: jax.Array) -> tuple[jax.Array, float, dict]:
        phi_key, keep_key, path_key = jax.random.split(key, 3)
        phi = jax.random.uniform(phi_key, (), jnp.float32, *self.phi)
        keep = self.fixed | (jax.random.uniform(keep_key, model.shape, jnp.float32) < phi)
        seed = jax.random.bits(path_key, (2,), jnp.uint32)
        result = jax.ShapeDtypeStruct(model.shape, jnp.float32)
        candidate = call_host(self.simulate, result, jnp.where(keep, model, jnp.nan), seed)
        return candidate, 0.0, {"patch_fraction": 1 - keep.mean(dtype=jnp.float32)}


class _DirectSampling:
    """Fills the NaN cells of a model. Patterns are compared as facies, or on 255 levels."""

    def __init__(self, image: TrainingImage, shape: tuple[int, ...]) -> None:
        self.image = image
        self.shape = (shape[0], 1, shape[1]) if len(shape) == 2 else shape
        levels = self._levels(image.values)
        self.levels = levels[:, None] if len(shape) == 2 else levels
        # Neighbours must fit into the image together, with room to scan.
        reach = np.minimum(np.array(self.shape) - 1, np.array(self.levels.shape) // 4)
        reach = reach.clip(max=NEIGHBOUR_RADIUS)
        offsets = np.argwhere(np.ones(2 * reach + 1, bool)) - reach
        self.offsets = offsets[np.argsort((offsets**2).sum(1), kind="stable")][1:]
        # Neighbours weigh by inverse distance, or for a continuous image by its square.
        lengths = np.linalg.norm(self.offsets, axis=1) ** (1 if image.is_facies else 2)
        self.weights = np.ceil(255 / lengths).astype(np.uint8)

    def _levels(self, values: np.ndarray) -> np.ndarray:
        low, high = self.image.velocity_range
        if self.image.is_facies:
            levels = np.searchsorted(self.image.codes, values)
        else:
            levels = np.clip(np.round((values - low) / (high - low) * 254), 0, 254)
        return np.where(np.isnan(values), 255, levels).astype(np.uint8)

    def __call__(self, partial: np.ndarray, seed: np.ndarray) -> np.ndarray:
        from jgcut.proposals.direct_sampling import fill

        model, random = partial.reshape(self.shape).copy(), np.random.default_rng(seed)
        path = random.permutation(np.argwhere(np.isnan(model)))
        (of_facies, of_values), (most, share) = THRESHOLDS, MOST_SCANNED
        threshold, cap = (of_facies, 1) if self.image.is_facies else (254 * of_values, 255)
        scan, neighbours = min(most, int(share * self.levels.size)), NEIGHBOURS
        search = self.levels, self.offsets, self.weights, neighbours, threshold, scan, cap
        model[tuple(path.T)] = self.image.values.take(
            fill(self._levels(model), path, *search, random)
        )
        return model.reshape(partial.shape)

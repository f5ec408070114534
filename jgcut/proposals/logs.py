"""Honouring borehole logs: starting models that agree with them, and windows that do."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import fft, linalg, ndimage

from jgcut.errors import InputError, note
from jgcut.grid import Grid
from jgcut.image import TrainingImage
from jgcut.proposals.windows import Windows
from jgcut.survey import Logs

START_CANDIDATES = 256
REPAIR_RADIUS = 3  # Cells.
VELOCITY_MATCH = 0.05  # How far a logged velocity may be from a facies', as a share of it.
MAX_KRIGING_WEIGHTS = 2 * 10**8


class Conditioning:
    """Logs on a grid: the flat indices `cells`, and the model `values` that they must hold."""

    def __init__(self, logs: Logs, grid: Grid, image: TrainingImage) -> None:
        self.cells, self.values = _onto_cells(logs, grid, image)
        self.windows, self.shape = Windows(image, grid.shape), grid.shape
        self.is_facies, self.limits = image.is_facies, image.velocity_range
        self.mask = np.zeros(grid.shape, bool)
        self.mask.flat[self.cells] = True
        if image.is_facies:
            known = np.zeros(grid.shape, np.float32)
            known.flat[self.cells] = self.values
            _, nearest = ndimage.distance_transform_edt(~self.mask, return_indices=True)
            self.nearest = known[tuple(nearest)]
        else:
            self.weights = _kriging_weights(image, grid, self.cells)

    def honoured(self, model: jax.Array) -> jax.Array:
        return (model.ravel()[self.cells] == self.values).all()

    def window(self, key: jax.Array) -> jax.Array:
        """A window to take patches from. A continuous one is kriged onto the logs.

        No continuous window would agree with them by chance. Facies windows are left alone, and
        the sampler rejects the patches that disagree.
        """
        window = self.windows(key)
        if self.is_facies:
            return window
        flat = window.ravel()
        flat = jnp.clip(flat + self.weights @ (self.values - flat[self.cells]), *self.limits)
        return flat.at[self.cells].set(self.values).reshape(self.shape)

    def start(self, key: jax.Array) -> jax.Array:
        """For facies, the best of many windows, with the logs spread out where it disagrees."""
        if not self.is_facies:
            return self.window(key)
        keys = jax.random.split(key, START_CANDIDATES)
        misses = jax.lax.map(
            lambda k: (self.windows(k).ravel()[self.cells] != self.values).sum(), keys
        )
        window = self.windows(keys[jnp.argmin(misses)])
        wrong = self.mask & (window != self.nearest)
        box, unit = (2 * REPAIR_RADIUS + 1,) * wrong.ndim, (1,) * wrong.ndim
        near = jax.lax.reduce_window(wrong, False, jax.lax.bitwise_or, box, unit, "SAME")
        model = jnp.where(near, self.nearest, window)
        # The edge of a repair can strand a cell, which then takes the value of the one above.
        padded = jnp.pad(model, 1, mode="reflect")
        inside = (slice(1, -1),) * model.ndim
        around = [jnp.roll(padded, s, axis)[inside] for axis in range(model.ndim) for s in (1, -1)]
        alone = jnp.all(jnp.stack(around) != model, 0)
        return jnp.where(alone & ~self.mask, around[0], model)


def _onto_cells(logs: Logs, grid: Grid, image: TrainingImage) -> tuple[np.ndarray, np.ndarray]:
    points = logs.points
    if points.shape[1] == 3 and grid.ndim == 2 and np.ptp(points[:, 1]) == 0:
        points = points[:, ::2]
    index = np.floor(grid.locate(points, "logged point")).astype(int)
    flat = np.ravel_multi_index(index.T, grid.shape, mode="clip")
    cells, owner = np.unique(flat, return_inverse=True)
    if image.is_facies:
        votes = np.zeros((len(cells), image.codes.size), int)
        np.add.at(votes, (owner, _facies_indices(logs, image)), 1)
        if split := np.count_nonzero((votes > 0).sum(1) > 1):
            note(f"{split} cells hold logs of several facies; each takes its most frequent one.")
        return cells.astype(np.int32), image.codes[votes.argmax(1)]
    low, high = image.velocity_range
    if logs.kind == "facies" or not ((logs.values > low / 2) & (logs.values < high * 2)).all():
        raise InputError(
            f"The training image is continuous, from {low:g} to {high:g}, so logs must hold such "
            f"velocities, not {logs.kind} from {logs.values.min():g} to {logs.values.max():g}."
        )
    means = np.bincount(owner, logs.values) / np.bincount(owner)
    return cells.astype(np.int32), means.astype(np.float32)


def _facies_indices(logs: Logs, image: TrainingImage) -> np.ndarray:
    values = logs.values.astype(np.float32)[:, None]
    if logs.kind == "facies":
        gaps = np.where(values == image.codes, 0, np.inf)
    else:
        gaps = np.abs(values - values.clip(*image.bounds.T)) / values.clip(*image.bounds.T)
    best = gaps.min(1, keepdims=True)
    unclear = (best[:, 0] > VELOCITY_MATCH) | ((gaps == best).sum(1) > 1)
    if unclear.any():
        facies = ", ".join(
            f"{c:g}={v:g}" for c, v in zip(image.codes, image.velocities, strict=True)
        )
        raise InputError(
            f"The logged {logs.kind} {logs.values[unclear][0]:g} does not single out one of the "
            f"image's facies ({facies}). Log those codes, in a column named facies."
        )
    return gaps.argmin(1)


def _kriging_weights(image: TrainingImage, grid: Grid, cells: np.ndarray) -> np.ndarray:
    """Simple kriging (cell, log), with the covariance of the image itself."""
    if grid.size * len(cells) > MAX_KRIGING_WEIGHTS:
        raise InputError(f"{len(cells)} logged cells are too many for this grid. Thin the logs.")
    part = image.values[tuple(slice(20 * n) for n in grid.shape)]
    if np.isnan(part).all():
        part = image.values
    centred = np.nan_to_num(part - np.nanmean(part)).astype(float)
    # Padded, and not divided by the number of pairs, the estimate is positive semi-definite.
    padded = [fft.next_fast_len(n + m) for n, m in zip(part.shape, grid.shape, strict=True)]
    covariance = fft.irfftn(np.abs(fft.rfftn(centred, padded)) ** 2, padded)
    places = np.indices(grid.shape, np.int32).reshape(grid.ndim, -1)
    between = covariance[tuple(places[:, :, None] - places[:, None, cells])] / covariance.flat[0]
    among = between[cells] + 1e-4 * np.eye(len(cells))
    return linalg.solve(among, between.T, assume_a="pos").T.astype(np.float32)

"""Honouring borehole logs: windows of the image, bent until they agree with them."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg

from jgcut.base.exceptions import InputError, note
from jgcut.priors.covariance import correlation
from jgcut.priors.windows import Mosaic
from jgcut.values.data import Logs
from jgcut.values.grid import Grid
from jgcut.values.image import TrainingImage

VELOCITY_MATCH = 0.05  # How far a logged velocity may be from a facies', as a share of it.
MAX_KRIGING_WEIGHTS = 2 * 10**8
CANDIDATES = 32  # Of so many facies windows, the one that needs least bending is used.
BLUR_CELLS, FULL_BLUR = 5, 0.3  # The second is the correction that blurs a window wholly.


class Conditioning:
    """For logs in the cells of a `mask`, and the model `values` that those must hold."""

    def __init__(self, image: TrainingImage, mask: np.ndarray, values: np.ndarray) -> None:
        self.mask, self.cells, self.values = mask, np.flatnonzero(mask).astype(np.int32), values
        self.windows, self.image = Mosaic(image, mask.shape), image
        self.weights = _kriging_weights(image, mask.shape, self.cells)

    def window(self, key: jax.Array) -> jax.Array:
        """A window that honours the logs, so that any patch of it does too."""
        # Chain by chain: the rounding of a batched product would depend on the batch's size.
        return jax.custom_batching.sequential_vmap(self._window)(key)

    def _window(self, key: jax.Array) -> jax.Array:
        if self.image.is_facies:
            return self._bend(self._best_window(key))
        return self.shift(self.windows(key))

    def shift(self, window: jax.Array) -> jax.Array:
        """Krige a continuous window onto the logs."""
        window += self._kriged(self.values - window.ravel()[self.cells])
        limits = np.r_[self.image.velocity_range, self.values].astype(np.float32)
        return self._pin(jnp.clip(window, limits.min(), limits.max()))

    def _kriged(self, misfits: jax.Array) -> jax.Array:
        return jnp.dot(self.weights, misfits, precision="highest").reshape(self.mask.shape)

    def _pin(self, model: jax.Array) -> jax.Array:
        return model.ravel().at[self.cells].set(self.values).reshape(model.shape)

    def _best_window(self, key: jax.Array) -> jax.Array:
        keys = jax.random.split(key, CANDIDATES)
        found = jax.lax.map(lambda key: self.windows(key).ravel()[self.cells], keys)
        return self.windows(keys[jnp.argmin((found != self.values).sum(1))])

    def _bend(self, window: jax.Array) -> jax.Array:
        """Krige each facies' blurred indicator onto the logs; the highest wins the cell."""
        codes = self.image.codes
        sharp = jnp.stack([window == code for code in codes]).astype(jnp.float32)
        blurred = jax.vmap(_blur)(sharp)
        at_logs = blurred.reshape(len(codes), -1)[:, self.cells]
        corrections = jax.vmap(self._kriged)((self.values == codes[:, None]) - at_logs)
        # Unblurred, the correction would shave slivers off the window's own shapes.
        largest = functools.reduce(jnp.maximum, jnp.abs(corrections))
        strength = jnp.minimum(largest / FULL_BLUR, 1)
        scores = sharp + strength * (blurred - sharp) + corrections
        winner, best = jnp.full_like(window, codes[0]), scores[0]
        for code, score in zip(codes[1:], scores[1:], strict=True):
            winner, best = jnp.where(score > best, code, winner), jnp.maximum(score, best)
        bent = self._pin(winner)
        # A cell that bending has stranded takes the value of the one above.
        around = _shifts(bent, 0, (-1, 1))
        for axis in range(1, bent.ndim):
            around += _shifts(bent, axis, (-1, 1))
        stranded = functools.reduce(jnp.logical_and, [side != bent for side in around])
        return jnp.where(stranded & (strength > 0.5) & ~self.mask, around[0], bent)


def _shifts(field: jax.Array, axis: int, steps: Sequence[int]) -> list[jax.Array]:
    """The field as seen `steps` cells away along an axis, reflected at its edges."""
    reach = max(steps)
    padded = jnp.pad(field, [(reach * (a == axis),) * 2 for a in range(field.ndim)], "reflect")
    return [
        jax.lax.slice_in_dim(padded, reach + s, reach + s + field.shape[axis], 1, axis)
        for s in steps
    ]


def _blur(field: jax.Array) -> jax.Array:
    reach = BLUR_CELLS // 2
    steps = range(-reach, reach + 1)
    for axis in range(field.ndim):
        field = functools.reduce(jnp.add, _shifts(field, axis, steps)) / len(steps)
    return field


def onto_cells(logs: Logs, grid: Grid, image: TrainingImage) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices of the logged cells, and the model values that they must hold."""
    cells, owner = np.unique(grid.cells_of(logs.points, "logged point"), return_inverse=True)
    if image.is_facies:
        votes = np.zeros((len(cells), image.codes.size), int)
        np.add.at(votes, (owner, _facies_indices(logs, image)), 1)
        if split := np.count_nonzero((votes > 0).sum(1) > 1):
            note(f"{split} cells hold logs of several facies; each takes its most frequent one.")
        return cells.astype(np.int32), image.codes[votes.argmax(1)]
    low, high = image.velocity_range
    if logs.kind == "facies" or not image.may_hold(logs.values):
        is_inferred = image.inferred_from
        source = "picks' velocities run" if is_inferred else "training image is continuous,"
        raise InputError(
            f"The {source} from {low:g} to {high:g}, so logs must hold such velocities, not "
            f"{logs.kind} from {logs.values.min():g} to {logs.values.max():g}."
        )
    means = np.bincount(owner, logs.values) / np.bincount(owner)
    return cells.astype(np.int32), means.astype(np.float32)


def _facies_indices(logs: Logs, image: TrainingImage) -> np.ndarray:
    values = logs.values.astype(np.float32)[:, None]
    if logs.kind == "facies":
        gaps = np.where(values == image.codes, 0, np.inf)
    else:
        nearest, (low, high) = values.clip(*image.bounds.T), image.velocity_range
        gaps = np.abs(values - nearest) / (nearest if low > 0 else high - low)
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


def _kriging_weights(image: TrainingImage, shape: tuple, cells: np.ndarray) -> np.ndarray:
    """Simple kriging (cell, log), with the covariance of the image itself."""
    if np.prod(shape) * len(cells) > MAX_KRIGING_WEIGHTS:
        raise InputError(f"{len(cells)} logged cells are too many for this grid. Thin the logs.")
    table = correlation(image.values, shape)
    places = np.indices(shape, np.int32).reshape(len(shape), -1)
    between = table[tuple(places[:, :, None] - places[:, None, cells])]
    among = between[cells] + 1e-4 * np.eye(len(cells))
    return linalg.solve(among, between.T, assume_a="pos").T.astype(np.float32)

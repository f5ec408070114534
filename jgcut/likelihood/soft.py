"""Soft data, as a likelihood of the model itself."""

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.values.grid import Grid
from jgcut.values.image import TrainingImage
from jgcut.values.soft import Soft

RAREST = 1e-9  # What a probability of zero counts as, so that a chain can start anywhere.
FARTHEST = 5  # In sigma, of a log from a soft value.
CROWDED = 0.1  # A share of the cells.
NO_SOFT_DATA = dict.fromkeys(("soft", "soft_cells", "soft_table", "soft_means", "soft_weights"), 0)


class SoftData:
    """Each cell counts once, with the mean of its points, and independently of the others.

    A probability is taken to include the image's share of its facies, and is divided by that. So on
    its own, it is the probability that the draws then have.
    """

    def __init__(self, soft: Soft, grid: Grid, image: TrainingImage) -> None:
        assert soft.points is not None
        self.grid = grid
        cells, owner = np.unique(grid.cells_of(soft.points, "soft point"), return_inverse=True)
        self.cells, self.codes, self.table = cells.astype(np.int32), image.codes, None
        if len(cells) > max(CROWDED * grid.size, 100):
            note(
                f"Soft data fill {len(cells):,} cells, each as evidence of its own. A map that is "
                "smoother than the cells then weighs too much: keep a value for each of its blobs."
            )

        def by_cell(values: np.ndarray) -> np.ndarray:
            return (np.bincount(owner, values) / np.bincount(owner)).astype(np.float32)

        if soft.sigma is None:
            shares = np.array([np.sum(image.values == code) for code in image.codes], float)
            shares /= max(shares.sum(), 1)
            chances = np.column_stack([by_cell(p) for p in _for_all_facies(soft, image, shares).T])
            self.table = np.log(chances.clip(RAREST) / shares).astype(np.float32)
            return
        low, high = image.velocity_range
        if not image.may_hold(soft.values):
            raise InputError(
                f"Soft velocities run from {soft.values.min():g} to {soft.values.max():g}, but the "
                f"model's from {low:g} to {high:g}. Give them in the same unit."
            )
        self.mean, self.sigma = by_cell(soft.values), by_cell(soft.sigma)

    def check_against(self, cells: np.ndarray, logged: np.ndarray, velocity: np.ndarray) -> None:
        """Refuse what rules out the values that logs have in some flat `cells`."""
        _, own, theirs = np.intersect1d(self.cells, cells, return_indices=True)
        if self.table is None:
            clash = np.abs(velocity[theirs] - self.mean[own]) > FARTHEST * self.sigma[own]
        else:
            clash = self.table[own, np.searchsorted(self.codes, logged[theirs])] < np.log(1e-6)
        if clash.any():
            raise contradiction(self.grid, self.cells[own[clash]])

    def for_kernels(self) -> dict:
        """Its part of the `Walk` of kernels/source/walk.h."""
        none = np.zeros((len(self.cells), max(len(self.codes), 1)))
        parts = (
            (none, self.mean, 1 / self.sigma)
            if self.table is None
            else (self.table, *none.T[[0, 0]])
        )
        return dict(zip(NO_SOFT_DATA, (len(self.cells), self.cells, *parts), strict=True))

    def __call__(self, model: jax.Array, velocity: jax.Array) -> jax.Array:
        if self.table is None:
            return -jnp.sum(((velocity.ravel()[self.cells] - self.mean) / self.sigma) ** 2) / 2
        return jnp.where(model.ravel()[self.cells, None] == self.codes, self.table, 0).sum()


def contradiction(grid: Grid, cells: np.ndarray) -> InputError:
    index = np.unravel_index(cells[0], grid.shape)
    place = (
        f"{axis} = {at[n]:.6g}" for (axis, at), n in zip(grid.centres.items(), index, strict=True)
    )
    return InputError(
        f"The soft data rule out what the logs have in {len(cells)} cells, the first at "
        f"{', '.join(place)}. Correct one of them, or make the soft data less sure."
    )


def _for_all_facies(soft: Soft, image: TrainingImage, shares: np.ndarray) -> np.ndarray:
    """(point, code). Facies that are not spoken of divide the rest by their `shares`."""
    codes = np.array(soft.codes, np.float32)
    if not np.isin(codes, image.codes).all():
        have = ", ".join(f"{code:g}" for code in image.codes) or "none"
        raise InputError(
            f"The soft data speak of the facies {', '.join(f'{code:g}' for code in codes)}, but "
            f"the image has {have}. Use its codes, or give velocities with a sigma."
        )
    chances = np.full((len(soft.values), len(shares)), np.nan)
    chances[:, np.searchsorted(image.codes, codes)] = soft.values
    silent, left = np.isnan(chances) * shares, (1 - np.nansum(chances, 1, keepdims=True)).clip(0)
    if (~silent.any(1) & (left[:, 0] > 0.02)).any():
        raise InputError("Soft probabilities of all facies must add up to 1. Scale them.")
    return np.nan_to_num(chances) + left * silent / silent.sum(1, keepdims=True).clip(1e-30)

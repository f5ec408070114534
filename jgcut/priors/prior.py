"""A prior, and what it offers to moves."""

import functools
from collections.abc import Callable

import jax
import numpy as np
from scipy import ndimage

from jgcut.priors.gaussian import GaussianField, ImageField, InferredField
from jgcut.priors.logs import Conditioning, onto_cells
from jgcut.priors.scores import is_gaussian
from jgcut.priors.trend import Trend
from jgcut.priors.windows import Mosaic
from jgcut.values.data import Logs
from jgcut.values.grid import Grid
from jgcut.values.image import TrainingImage

LOG_REACH = 5  # In cells.


class Prior:
    """Models on a `grid` that look like the `image`, honour the `logs` and follow the `trend`.

    Every image offers `windows`, from which proposals take patches. A prior that `is_gaussian`
    offers a `field` too, which has a density. The logs' flat `cells` hold the `logged` values.
    """

    def __init__(
        self, image: TrainingImage, grid: Grid, logs: Logs | None = None, trend: Trend | None = None
    ) -> None:
        self.image, self.grid, self.trend = image, grid, trend
        nothing = np.zeros(0, "i4"), np.zeros(0, "f4")
        self.cells, self.logged = onto_cells(logs, grid, image) if logs else nothing
        self.mask = np.isin(np.arange(grid.size), self.cells).reshape(grid.shape)

    def allowed(self, model: jax.Array) -> jax.Array:
        return (model.ravel()[self.cells] == self.logged).all()

    @functools.cached_property
    def nearest_logs(self) -> np.ndarray:
        """By cell, the flat index of the nearest that is logged, or -1 if none is in reach."""
        gaps, places = ndimage.distance_transform_edt(~self.mask, return_indices=True)
        nearest = np.ravel_multi_index(places, self.grid.shape)
        return np.where(gaps <= LOG_REACH, nearest, -1).astype(np.int32)

    @functools.cached_property
    def is_gaussian(self) -> bool:
        return not self.trend and is_gaussian(self.image, self.grid.shape)

    def field(self) -> GaussianField:
        picks = self.image.inferred_from
        return InferredField(self.grid, picks) if picks else ImageField(self.image, self.grid.shape)

    @functools.cached_property
    def conditioning(self) -> Conditioning | None:
        return Conditioning(self.image, self.mask, self.logged) if len(self.cells) else None

    @property
    def windows(self) -> Callable[[jax.Array], jax.Array]:
        """From a key to one that honours the logs."""
        bent = self.conditioning
        return bent.window if bent else Mosaic(self.image, self.grid.shape)

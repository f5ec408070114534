"""Before the field: what a layout will show, and which of its sources matter most.

The ground is taken as Gaussian, with the covariance of the image's slowness, and the times as
linear along the mean rays of some of its windows. The uncertainty then needs no picks.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import fft, linalg, ndimage

from jgcut.api.inputs import model_grid
from jgcut.base.exceptions import InputError
from jgcut.forward.eikonal import Eikonal
from jgcut.priors.covariance import image_correlation, spectrum_on_torus, torus_lags
from jgcut.values.data import MAX_CORRELATED_PICKS, Picks, numbered
from jgcut.values.grid import Grid
from jgcut.values.image import TrainingImage
from jgcut.values.layout import baseline_of
from jgcut.values.rays import sensor_numbers

WINDOWS, MOST_VALUES = 16, 250_000_000  # The last are picks times cells.


def design(
    layout: Picks,
    image: TrainingImage,
    *,
    extent: Sequence[float] | None = None,
    keep: int | None = None,
) -> xr.Dataset:
    """The `std` of velocity to expect in each cell, from picks with the layout's sigma.

    With `keep`, only so many sources are used, and `kept` marks their picks. They are chosen one by
    one, each to lower the mean variance most. `prior_std` is the uncertainty without picks. Of
    several dates, only the baseline is used.
    """
    is_baseline, layout = numbered(layout.dates, len(layout))[1] == 0, baseline_of(layout, "design")
    grid, owner = model_grid(extent, image.cell, [layout], None), sensor_numbers(layout.sources)
    if keep is not None and keep not in range(1, owner.max() + 2):
        raise InputError(f"--keep is a number of sources from 1 to {owner.max() + 1}, not {keep}.")
    if len(layout) > MAX_CORRELATED_PICKS or len(layout) * grid.size > MOST_VALUES:
        raise InputError(
            f"A design takes {MAX_CORRELATED_PICKS:,} picks and {MOST_VALUES:,} picks times cells, "
            f"not {len(layout):,} on {grid.size:,} cells. Thin the layout, or use a larger --cell."
        )
    velocity = np.where(np.isnan(image.values), np.nan, image.to_velocity(image.values))
    if image.quantity != "velocity" or not np.nanstd(velocity) > 0:
        raise InputError("A design needs an image of velocities that vary. Give its --velocity.")
    crossed, among = _covariances(grid, layout, image, 1 / velocity)
    among += np.diag(layout.sigma**2) + (0 if layout.covariance is None else layout.covariance)
    kept = np.ones(len(layout), bool) if keep is None else _chosen(crossed, among, owner, keep)
    root = linalg.cholesky(among[np.ix_(kept, kept)], lower=True).astype(np.float32)
    explained = np.sum(linalg.solve_triangular(root, crossed[kept], lower=True) ** 2, 0)
    left, prior = np.sqrt((1 - explained).clip(0)).reshape(grid.shape), np.nanstd(velocity)
    chosen = np.isin(np.arange(len(is_baseline)), np.flatnonzero(is_baseline)[kept])
    return xr.Dataset(
        {"std": (tuple(grid.centres), prior * left), "prior_std": prior, "kept": ("pick", chosen)},
        grid.centres,
    )


def _covariances(
    grid: Grid, layout: Picks, image: TrainingImage, slowness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of the times: with the cells' slowness over its spread (pick, cell), and among themselves."""
    spread, lags = float(np.nanstd(slowness)), torus_lags(grid.shape)
    correlation = image_correlation((slowness - np.nanmean(slowness)) / spread, lags)
    spectrum, torus = spectrum_on_torus(correlation, grid.shape), correlation.shape
    windows = image.to_velocity(image.sample_windows(grid.shape, WINDOWS))
    rays = Eikonal(grid, layout).tracer()(list(windows))
    fields = spread * rays.lengths.toarray().astype(np.float32).reshape(-1, *grid.shape)
    fields = ndimage.gaussian_filter(fields, rays.width, axes=range(1, fields.ndim))
    inside = tuple(map(slice, grid.shape))
    crossed = np.array(
        [fft.irfftn(spectrum * fft.rfftn(each, torus), torus)[inside].ravel() for each in fields]
    )
    among = (crossed @ fields.reshape(crossed.shape).T).astype(float)
    variances, modes = linalg.eigh(among + among.T)  # Rounding may leave some below zero.
    return crossed, modes * variances.clip(0) / 2 @ modes.T


def _chosen(crossed: np.ndarray, among: np.ndarray, owner: np.ndarray, keep: int) -> np.ndarray:
    """The picks of so many sources. After each, the covariances are those given its picks."""
    reach, kept = (crossed @ crossed.T).astype(float), np.zeros(len(owner), bool)

    def gain(source: int) -> float:
        block = np.ix_(*[owner == source] * 2)
        return np.trace(np.linalg.solve(among[block], reach[block]))

    for _ in range(keep):
        own = owner == max(np.unique(owner[~kept]), key=gain)
        weights = np.linalg.solve(among[np.ix_(own, own)], among[own])
        among = among - among[:, own] @ weights
        reach = reach - reach[:, own] @ weights
        reach, kept = reach - weights.T @ reach[own], kept | own
    return kept

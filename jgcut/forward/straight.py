"""Travel times along straight rays."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from jgcut.values.grid import Grid
from jgcut.values.survey import Picks


def ray_lengths(starts: np.ndarray, ends: np.ndarray, shape: tuple[int, ...]) -> sparse.csr_array:
    """(ray, cell) lengths in cells, for end points given as fractional node indices.

    A ray that runs along a cell side is shared equally between the cells on both sides.
    """
    span = ends - starts
    crossings = [np.zeros((len(span), 1)), np.ones((len(span), 1))]
    for axis in range(len(shape)):
        reach = np.arange(int(np.abs(span[:, axis]).max()) + 2)
        lines = np.floor(np.minimum(starts, ends)[:, axis, None]) + reach
        along = np.where(span[:, axis] == 0, np.inf, span[:, axis])
        crossings.append(np.clip((lines - starts[:, axis, None]) / along[:, None], 0, 1))
    cuts = np.sort(np.hstack(crossings), axis=1)
    ray, piece = np.nonzero(np.diff(cuts) > 1e-12)
    before, after = cuts[ray, piece], cuts[ray, piece + 1]
    middles = starts[ray] + (before + after)[:, None] / 2 * span[ray]
    lengths = (after - before) * np.linalg.norm(span, axis=1)[ray] / 2 ** len(shape)
    total = sparse.csr_array((len(span), int(np.prod(shape))))
    for nudge in itertools.product((-1e-9, 1e-9), repeat=len(shape)):
        cells = np.ravel_multi_index(np.floor(middles + nudge).astype(int).T, shape, mode="clip")
        total += sparse.csr_array((lengths, (ray, cells)), shape=total.shape)
    return total


def padded_rows(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """A sparse matrix as dense (row, entry) columns and weights, which suit any device."""
    counts = np.diff(matrix.indptr)
    filled = np.arange(max(counts.max(), 1)) < counts[:, None]
    columns, weights = np.zeros(filled.shape, np.int32), np.zeros(filled.shape, np.float32)
    columns[filled], weights[filled] = matrix.indices, matrix.data
    return columns, weights


class StraightRays:
    """Call with velocities (z, x) for the times of the picks, ignoring refraction."""

    def __init__(self, grid: Grid, picks: Picks) -> None:
        lengths = ray_lengths(*grid.ends(picks), grid.shape)
        self.cells, self.lengths = padded_rows(lengths * grid.cell)

    def __call__(self, velocity: jax.Array) -> jax.Array:
        slowness = 1 / jnp.ravel(velocity)
        return (slowness[self.cells] * self.lengths).sum(1)

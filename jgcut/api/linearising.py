"""Finding where to linearise the times: along the mean rays of a few rough posterior draws.

Any answer keeps the sampler exact, and a poor one only slows it. This one follows from the
inputs alone, so a resumed run finds it again.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import fft, linalg, ndimage, sparse

from jgcut.base.device import quick_compiling
from jgcut.forward.air import UnderAir
from jgcut.forward.bent import ray_pieces
from jgcut.forward.eikonal import Eikonal
from jgcut.forward.protocols import Forward
from jgcut.forward.rough import Rough
from jgcut.forward.smoothed import Smoothed, blurred
from jgcut.forward.straight import ray_lengths
from jgcut.proposals.gaussian import GaussianField
from jgcut.sampling.linear import Tangent
from jgcut.values.grid import Grid
from jgcut.values.survey import Picks

DRAWS = 2, 4, 8  # In each round.
FIRST_DIRECTIONS, MOST_DIRECTIONS = 96, 384
RAY_WIDTH = 0.6  # In cells, as a standard deviation: the solver's rays are not thin.
BATCH_VALUES = 2**22  # Transformed at a time.


class _Rays(NamedTuple):
    """A linear map from scores to times over sigma."""

    lengths: sparse.csr_array  # (pick, cell)
    slopes: np.ndarray  # Of slowness, by score.
    width: float

    def times(self, scores: np.ndarray) -> np.ndarray:
        return (self.lengths @ self._blurred(scores * self.slopes).reshape(len(scores), -1).T).T

    def rows(self, mixtures: np.ndarray) -> np.ndarray:
        fields = (self.lengths.T @ mixtures.T.astype("f4")).T.reshape(-1, *self.slopes.shape)
        return self._blurred(fields) * self.slopes

    def _blurred(self, fields: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(fields, self.width, axes=range(1, fields.ndim))


def linearised(
    field: GaussianField, grid: Grid, picks: Picks, forward: Forward, faintest: float
) -> tuple[Tangent, float]:
    """Also gives the rms of what is not linear in the times, in sigma.

    Directions are kept where the prior's variance is at least `faintest` times the noise's.
    """
    random, sigma = np.random.default_rng(0), picks.sigma.astype("f4")
    spectrum = np.asarray(field.spectrum(field.typical))
    spectra, torus = field.cropped_spectra
    cropped = np.tensordot(field.weights(field.typical), spectra, 1)
    solver, blur = (
        (forward.solver, forward.cells) if isinstance(forward, Smoothed) else (forward, 0)
    )
    straight = ray_lengths(*grid.ends(picks), grid.shape)
    width = np.hypot(blur, RAY_WIDTH) if isinstance(solver, Eikonal) else 0

    @functools.partial(jax.jit, compiler_options=quick_compiling())
    def traced(scores: jax.Array) -> tuple:
        slowness, slopes = jax.jvp(lambda s: 1 / field.velocity(s), (scores,), (1 + 0 * scores,))
        if not isinstance(solver, Eikonal):
            return solver(1 / slowness), slopes, None
        velocity = blurred(1 / slowness, blur)
        slopes = jnp.where(solver.air, 0, slopes) if isinstance(solver, UnderAir) else slopes
        return Rough(solver)(velocity), slopes, ray_pieces(solver, velocity)

    def through(draws: np.ndarray, bends: bool = True) -> tuple[_Rays, np.ndarray]:
        """The mean rays, and the misfits that they leave out."""
        times, slopes, pieces = zip(*map(traced, draws), strict=True)
        lengths = _mean_lengths(pieces, straight.shape) if bends and pieces[0] else straight
        lengths = sparse.csr_array(lengths * (grid.cell / sigma)[:, None], dtype="f4")
        rays = _Rays(lengths, np.mean(slopes, 0), width)
        return rays, (picks.times - np.array(times)) / sigma + rays.times(draws)

    def covariance_times(fields: np.ndarray) -> np.ndarray:
        return _filtered(field, cropped, torus, fields)

    rays, left = through(np.full((1, *grid.shape), 1e-3, "f4"), bends=False)
    basis = random.normal(size=(min(FIRST_DIRECTIONS, len(picks)), len(picks)))
    for count in DRAWS:
        variances, basis, spread = _leading(rays, covariance_times, basis, twice=count == DRAWS[0])
        wanted = left.mean(0)
        # Where sigma is too small, the draws would be far too rough.
        unexplained = np.sum((wanted - wanted @ basis.T @ basis) ** 2)
        noise = max(unexplained / max(len(picks) - len(basis), 1), 1)
        white = random.standard_normal((count, *field.torus), np.float32)
        draws = _filtered(field, np.sqrt(spectrum), field.torus, white)
        misfits = wanted - rays.times(draws) - noise**0.5 * random.normal(size=(count, len(picks)))
        draws += np.tensordot(misfits @ basis.T / (variances + noise), spread, 1).astype("f4")
        rays, left = through(draws)
    more = random.normal(size=(min(MOST_DIRECTIONS, len(picks)) - len(basis), len(picks)))
    variances, basis, _ = _leading(rays, covariance_times, np.r_[basis, more], twice=True)
    kept = max(int(np.sum(variances > faintest)), 1)
    # What each row sees then has unit variance, which single precision needs.
    basis, scales = basis[:kept], np.sqrt(variances[:kept, None])
    rows = rays.rows(basis / scales).reshape(kept, -1)
    times = picks.times - (left.mean(0) - rays.times(draws).mean(0)) * sigma
    parts = rows, basis * scales * sigma, times, draws.mean(0)
    scatter = float(np.sqrt(left.var(0, ddof=1).mean()))
    return Tangent(*(np.ascontiguousarray(part, "f4") for part in parts)), scatter


def _mean_lengths(pieces: tuple, shape: tuple[int, int]) -> sparse.csr_array:
    total = sparse.csr_array(shape, dtype="f4")
    for cells, lengths in pieces:
        piece, pick = np.nonzero(lengths := np.asarray(lengths))
        total += sparse.csr_array(
            (lengths[piece, pick], (pick, np.asarray(cells)[piece, pick])), shape
        )
    return total / len(pieces)


def _leading(rays: _Rays, covariance_times: Callable, guess: np.ndarray, twice: bool) -> tuple:
    """The directions in which the prior varies the times most, by subspace iteration.

    Gives their variances, the directions, and their covariances with the cells.
    """
    for _ in range(1 + twice):
        basis = linalg.qr(guess.T, mode="economic")[0].T
        spread = covariance_times(rays.rows(basis))
        guess = rays.times(spread).astype(float)
    variances, turn = linalg.eigh(guess @ basis.T)
    turn = turn.T[::-1]
    return variances[::-1].clip(0), turn @ basis, np.tensordot(turn.astype("f4"), spread, 1)


def _filtered(
    field: GaussianField, gain: np.ndarray, torus: tuple, fields: np.ndarray
) -> np.ndarray:
    count = min(-(-len(fields) * math.prod(torus) // BATCH_VALUES), len(fields))
    return np.concatenate(
        [
            field.inside(fft.irfftn(gain * fft.rfftn(batch, torus), torus)).copy()
            for batch in np.array_split(fields, count)
        ]
    )


def covariance_blocks(field: GaussianField, rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """(rung, row, row), for the `rows` and then the scores of the flat `cells`."""
    picked = np.zeros((len(cells), rows.shape[1]), "f4")
    picked[np.arange(len(cells)), cells] = 1
    rows = np.r_[rows, picked]
    fields, (spectra, torus) = rows.reshape(-1, *field.shape), field.cropped_spectra
    blocks = np.array(
        [_filtered(field, each, torus, fields).reshape(rows.shape) @ rows.T for each in spectra]
    )
    return (blocks + blocks.mT) / 2

"""Finding where to linearise the data: along the mean rays of a few rough posterior draws.

Any answer keeps the sampler exact, and a poor one only slows it.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import fft, linalg, ndimage, sparse

from jgcut.base.exceptions import InputError
from jgcut.base.tuning import tuning
from jgcut.forward.protocols import HasRays, Rays, Tracer
from jgcut.priors.gaussian import GaussianField
from jgcut.sampling.hmc.laplace import Laplace, Tangent
from jgcut.sampling.hmc.likeliest import SPREADS, likeliest, possible_noises, shared_errors
from jgcut.sampling.target import Target, Term

DRAWS = 2, 4, 8, 16  # In each round.
BATCH_VALUES = 2**22  # Transformed at a time.


class _Map(NamedTuple):
    """A linear one, from scores to one survey's data over sigma."""

    lengths: sparse.csr_array  # (datum, cell)
    slopes: np.ndarray  # Of slowness, by score.
    width: float
    span: slice

    def times(self, scores: np.ndarray) -> np.ndarray:
        return (self.lengths @ self._blurred(scores * self.slopes).reshape(len(scores), -1).T).T

    def rows(self, mixtures: np.ndarray) -> np.ndarray:
        fields = self.lengths.T @ mixtures[:, self.span].T.astype("f4")
        return self._blurred(fields.T.reshape(-1, *self.slopes.shape)) * self.slopes

    def _blurred(self, fields: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(fields, self.width, axes=range(1, fields.ndim))


def _times(maps: list[_Map], scores: np.ndarray) -> np.ndarray:
    return np.hstack([each.times(scores) for each in maps])


def _rows(maps: list[_Map], mixtures: np.ndarray) -> np.ndarray:
    return functools.reduce(np.add, (each.rows(mixtures) for each in maps))


def _differentiated(term: Term) -> Tracer:
    """For a forward model that offers no rays: its gradients at the mean slowness."""
    middle = {name: unknown.middle for name, unknown in term.unknowns.items()}
    predicted, size = jax.jit(lambda v: term.predicted(v, middle)), len(term.errors.sigma)

    @jax.jit
    def slopes(slowness: jax.Array) -> jax.Array:
        pull_back = jax.vjp(lambda each: predicted(1 / each), slowness)[1]
        return jax.lax.map(lambda unit: pull_back(unit)[0].ravel(), jnp.eye(size, dtype="f4"))

    def rays(models: list[np.ndarray]) -> Rays:
        lengths = sparse.csr_array(np.asarray(slopes(np.mean(np.reciprocal(models), 0))))
        return Rays(np.array([predicted(model) for model in models]), lengths)

    return rays


def linearised(field: GaussianField, target: Target, faintest: float) -> dict:
    """The parts of a `Tangent`, and the `scatter`: the rms of what is not linear, in sigma.

    The draws are for the likeliest of any unknown scales. Directions are kept where the prior's
    variance is at least `faintest` times the noise's.
    """
    random, observed, size = np.random.default_rng(0), target.observed, len(target.observed)
    sigma = np.concatenate([term.errors.sigma for term in target.terms])
    (spectra, torus), (first, most) = field.cropped_spectra, tuning().laplace_directions
    tracers = [o.tracer() if (o := t.offer(HasRays)) else _differentiated(t) for t in target.terms]
    sloped = jax.jit(lambda s: jax.jvp(lambda s: 1 / field.velocity(s), (s,), (1 + 0 * s,)))

    def through(draws: np.ndarray) -> tuple[list[_Map], np.ndarray]:
        """The mean rays, and the misfits that they leave out."""
        slowness, slopes = np.swapaxes([sloped(draw) for draw in draws], 0, 1)
        found, maps = [trace(list(1 / slowness)) for trace in tracers], []
        for rays, term in zip(found, target.terms, strict=True):
            lengths = sparse.csr_array(rays.lengths / term.errors.sigma[:, None], dtype="f4")
            maps.append(_Map(lengths, slopes.mean(0) * rays.ground, rays.width, term.span))
        left = (observed - np.hstack([rays.predicted for rays in found])) / sigma
        left += _times(maps, draws)
        if not (np.isfinite(left).all() and any(each.lengths.count_nonzero() for each in maps)):
            raise InputError("Hamiltonian moves need a gradient that is finite, and not all zero.")
        return maps, left

    def covariance_times(fields: np.ndarray) -> np.ndarray:
        return _filtered(field, np.tensordot(weights, spectra, 1), torus, fields)

    shared, noises = shared_errors(target), possible_noises(target)
    weights = np.asarray(jax.jit(field.weights)(field.typical))
    maps, left = through(np.full((1, *field.shape), 1e-3, "f4"))
    basis = random.normal(size=(min(first, size), size))
    for turn, count in enumerate(DRAWS):
        variances, basis, spread = _leading(maps, covariance_times, basis, twice=not turn)
        if field.bounds and turn == 1:  # The last spectrum is that of the mean.
            rows = _rows(maps, basis).reshape(len(basis), -1)
            blocks = _covariance_blocks(field, rows, np.arange(0))
            grounds = [basis.T @ (v * w.clip(0) ** 0.5) for w, v in map(linalg.eigh, blocks[:-1])]
            known = np.c_[shared, np.linalg.norm(blocks[-1], 2) ** 0.5 * basis[0]]
            best, gain, *_ = likeliest(left.mean(0), grounds, known, SPREADS, noises)
            weights = np.append(gain**2 * np.eye(len(grounds))[best], 1).astype("f4")
            variances, basis, spread = _leading(maps, covariance_times, basis, twice=True)
        sizes = np.sqrt(variances.clip(1e-9))
        *_, noise, wanted = likeliest(left.mean(0), [basis.T * sizes], shared, np.ones(1), noises)
        white = random.standard_normal((count, *field.torus), np.float32)
        draws = _filtered(field, np.tensordot(weights, field.spectra, 1) ** 0.5, field.torus, white)
        errors = random.normal(size=(count, shared.shape[1])) @ shared.T
        misfits = wanted - _times(maps, draws) - errors - noise * random.normal(size=(count, size))
        design = np.c_[basis.T * sizes, shared]
        normal = design.T @ design + noise**2 * np.eye(design.shape[1])
        amounts = linalg.solve(normal, design.T @ misfits.T)
        draws += np.tensordot(amounts[: len(sizes)].T / sizes, spread, 1).astype("f4")
        maps, left = through(draws)
    more = random.normal(size=(min(most, size) - len(basis), size))
    variances, basis, _ = _leading(maps, covariance_times, np.r_[basis, more], twice=True)
    kept = max(int(np.sum(variances > faintest * min(noise, 1) ** 2)), 1)
    # What each row sees then has unit variance, which single precision needs.
    basis, scales = basis[:kept], np.sqrt(variances[:kept, None])
    rows = _rows(maps, basis / scales).reshape(kept, -1)
    times = observed - (left.mean(0) - _times(maps, draws).mean(0)) * sigma
    tangent = Tangent(rows, basis * scales * sigma, times, draws.mean(0))
    found = {name: np.ascontiguousarray(part, "f4") for name, part in tangent._asdict().items()}
    return found | {"scatter": np.sqrt(left.var(0, ddof=1).mean())}


def laplace_along(tangent: Tangent, field: GaussianField, target: Target) -> tuple[Laplace, Target]:
    """A lone survey's whole error model and its approximation then share their directions."""
    prior, directions = target.prior, tangent.directions.astype(float)
    blocks = _covariance_blocks(field, tangent.rows, prior.cells)
    sigma = np.concatenate([term.errors.sigma for term in target.terms])
    variances = np.sum((directions / sigma) ** 2, 1)
    seen = blocks.diagonal(0, 1, 2)[:, : len(variances)] @ (variances / (1 + variances)) ** 2
    known = {"powers": seen.astype("f4"), "cells": prior.cells, "logged": prior.logged}
    if not (len(target.terms) == 1 and target.correlated and target.correlated.directions):
        curvatures = [term.errors.curvature(directions[:, term.span]) for term in target.terms]
        return Laplace(field, tangent, blocks, curvatures=curvatures, **known), target
    errors = target.terms[0].errors.beside(directions)
    mix = (errors.basis @ directions.T).astype("f4")
    tangent = tangent._replace(rows=mix @ tangent.rows, directions=errors.basis * errors.sigma**2)
    mix = linalg.block_diag(mix, np.eye(len(prior.cells), dtype="f4"))
    laplace = Laplace(field, tangent, mix @ blocks @ mix.T, curvatures=[], errors=errors, **known)
    return laplace, replace(target, terms=[replace(target.terms[0], errors=errors)])


def _leading(maps: list[_Map], covariance_times: Callable, guess: np.ndarray, twice: bool) -> tuple:
    """The directions in which the prior varies the times most, by subspace iteration.

    Gives their variances, the directions, and their covariances with the cells.
    """
    for _ in range(1 + twice):
        basis = linalg.qr(guess.T, mode="economic")[0].T
        spread = covariance_times(_rows(maps, basis))
        guess = _times(maps, spread).astype(float)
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


def _covariance_blocks(field: GaussianField, rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """(rung, row, row), for the `rows` and then the scores of the flat `cells`."""
    picked = np.zeros((len(cells), rows.shape[1]), "f4")
    picked[np.arange(len(cells)), cells] = 1
    rows = np.r_[rows, picked]
    fields, (spectra, torus) = rows.reshape(-1, *field.shape), field.cropped_spectra
    blocks = np.array(
        [_filtered(field, each, torus, fields).reshape(rows.shape) @ rows.T for each in spectra]
    )
    return (blocks + blocks.mT) / 2

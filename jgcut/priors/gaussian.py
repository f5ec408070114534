"""Stationary Gaussian priors, whose covariance is applied by Fourier transforms.

The field of *scores* lives on a torus that holds the model in one corner, and travels with a
point's parameters. Its spectrum is a weighted sum of fixed `spectra`.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import fft

from jgcut.base.tuning import tuning
from jgcut.priors.covariance import image_correlation, spectrum_on_torus, torus_lags
from jgcut.priors.scores import EVEN_SCORES, normal_scores
from jgcut.values.data import Picks
from jgcut.values.grid import Grid
from jgcut.values.image import TrainingImage

Parameters = dict[str, Any]
SCORES = "_scores"
RUNGS = 5  # Of each length, where there is no image.
MEAN_DOUBT = 0.2  # How far the mean of log velocity may then be from the picks' own.
MOST_WEIGHTS = 5  # The four nearest pairs of rungs, and the mean.


class GaussianField:
    """The unknowns in `bounds` are log-uniform, and are `typical` before anything is known."""

    shape: tuple[int, ...]
    torus: tuple[int, ...]
    spectra: np.ndarray  # (rung, *modes)
    bounds: dict[str, tuple[float, float]]
    typical: Parameters

    def weights(self, parameters: Parameters) -> jax.Array:
        raise NotImplementedError

    def velocity(self, scores: Any) -> jax.Array:
        raise NotImplementedError

    def scores_of(self, velocity: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def recorded(self, scores: jax.Array) -> Parameters:
        """The parameters that a field on the torus gives."""
        return {SCORES: scores}

    def mixed(self, tables: np.ndarray, parameters: Parameters) -> jax.Array:
        """One for each of the spectra, summed by their weights. Only a few of those count."""
        weights, rungs = jax.lax.top_k(self.weights(parameters), min(len(tables), MOST_WEIGHTS))
        terms = (w * jnp.asarray(tables)[n] for w, n in zip(weights, rungs, strict=True))
        return functools.reduce(jnp.add, terms)

    def spectrum(self, parameters: Parameters) -> jax.Array:
        return self.mixed(self.spectra, parameters)

    def inside(self, scores: Any) -> Any:
        """The model's corner of the torus."""
        return scores[..., *map(slice, self.shape)]

    def filtered(self, gain: jax.Array, values: jax.Array) -> jax.Array:
        """On the torus. `values` may cover the model alone, and are then zero beyond it."""
        return jnp.fft.irfftn(gain * jnp.fft.rfftn(values, self.torus), self.torus)

    @functools.cached_property
    def cropped_spectra(self) -> tuple[np.ndarray, tuple[int, ...]]:
        """The `spectra` on the least torus that holds every lag within the model, and its shape.

        They need not be positive, so they give no draws.
        """
        lags = torus_lags(self.shape, 2)
        spectra = [fft.rfftn(fft.irfftn(each, self.torus)[lags]).real for each in self.spectra]
        return np.array(spectra, np.float32), np.broadcast(*lags).shape

    def covariance(self, parameters: Parameters) -> Callable[[jax.Array], jax.Array]:
        """As `filtered` by the spectrum, but sooner, and on the model's cells alone."""
        spectra, torus = self.cropped_spectra
        gain = self.mixed(spectra, parameters)
        return lambda values: self.inside(
            jnp.fft.irfftn(gain * jnp.fft.rfftn(values, torus), torus)
        )

    def draw(self, key: jax.Array, spectrum: jax.Array) -> jax.Array:
        return self.filtered(jnp.sqrt(spectrum), jax.random.normal(key, self.torus, jnp.float32))

    def initial(self, key: jax.Array) -> Parameters:
        """A draw, for unknowns within a factor of two of the typical ones. A far rougher field
        can fit the picks by fast paths between slow blobs, and would never find its way back."""
        bounds_key, field_key = jax.random.split(key)
        powers = jax.random.uniform(bounds_key, (len(self.bounds),), jnp.float32, -1, 1)
        parameters = {
            name: jnp.clip(np.float32(self.typical[name]) * 2**power, *np.array(ends, "f4"))
            for (name, ends), power in zip(self.bounds.items(), powers, strict=True)
        }
        return parameters | self.recorded(self.draw(field_key, self.spectrum(parameters)))


class ImageField(GaussianField):
    """With the histogram of an image, and the covariance of its normal scores; or as stated."""

    def __init__(self, image: TrainingImage, shape: tuple[int, ...]) -> None:
        self.shape, self.bounds, self.typical = shape, {}, {}
        self.knots = np.interp(EVEN_SCORES, *normal_scores(image.values, shape)[::-1])
        lags = torus_lags(shape)
        if stated := image.stated:
            self.knots = stated.mean + stated.std * EVEN_SCORES
            away = (lag * image.cell / a for lag, a in zip(lags, stated.length, strict=True))
            correlation = np.exp(-np.sqrt(sum(each**2 for each in away)))
        else:
            correlation = image_correlation(self.scores_of(image.values), lags)
        self.torus, self.spectra = correlation.shape, spectrum_on_torus(correlation, shape)[None]

    def weights(self, parameters: Parameters) -> jax.Array:
        return jnp.ones(1, jnp.float32)

    def velocity(self, scores: Any) -> jax.Array:
        # The scores are evenly spaced, which needs no search, and compiles soonest.
        first, second, last = EVEN_SCORES[[0, 1, -1]].astype(np.float32)
        place = (jnp.clip(scores, first, last) - first) / (second - first)
        below = jnp.floor(place).clip(0, len(self.knots) - 2)
        value, rise = (
            jnp.asarray(each, jnp.float32)[below.astype(jnp.int32)]
            for each in (self.knots, np.diff(self.knots))
        )
        return value + (place - below) * rise

    def scores_of(self, velocity: np.ndarray) -> np.ndarray:
        return np.interp(velocity, self.knots, EVEN_SCORES)


class InferredField(GaussianField):
    """Log velocity, with an exponential covariance whose spread and lengths are unknown.

    Between the rungs of a ladder of lengths, the covariance is a mixture of theirs.
    """

    def __init__(self, grid: Grid, picks: Picks) -> None:
        self.shape, self.centre = grid.shape, np.float32(picks.apparent_velocity)
        ray, lags = float(np.median(picks.distances)), torus_lags(grid.shape)
        self.bounds = inferred_bounds(ray)
        self.ladders = {n: np.geomspace(*ends, RUNGS) for n, ends in list(self.bounds.items())[1:]}
        self.typical = {"prior_spread": _likely_spread(picks)} | {
            name: rungs[RUNGS // 2] for name, rungs in self.ladders.items()
        }
        down, across = lags[0] * grid.cell, np.sqrt(sum(lag**2 for lag in lags[1:])) * grid.cell
        self.torus = np.broadcast(down, across).shape
        spectra = [
            spectrum_on_torus(np.exp(-np.hypot(down / z, across / x)), grid.shape, tries=12)
            for z, x in itertools.product(*self.ladders.values())
        ]
        mean = np.zeros_like(spectra[0])
        mean.flat[0] = np.prod(self.torus) * MEAN_DOUBT**2
        self.spectra = np.array([*spectra, mean])

    def weights(self, parameters: Parameters) -> jax.Array:
        shares = []
        for name, rungs in self.ladders.items():
            # Linear in one over the length, the mixture is just as rough as that length says.
            ahead = np.float32(1 / rungs) - 1 / jnp.clip(
                jnp.float32(parameters[name]), *rungs[[0, -1]].astype("f4")
            )
            gaps = np.pad(-np.diff(1 / rungs), 1, "edge").astype("f4")
            shares.append(jnp.maximum(1 - jnp.maximum(ahead / gaps[1:], -ahead / gaps[:-1]), 0))
        variances = jnp.float32(parameters["prior_spread"]) ** 2 * jnp.outer(shares[0], shares[1])
        return jnp.append(variances, np.float32(1))

    def velocity(self, scores: Any) -> jax.Array:
        return self.centre * jnp.exp(scores)

    def scores_of(self, velocity: np.ndarray) -> np.ndarray:
        return np.log(velocity / self.centre)

    def recorded(self, scores: jax.Array) -> Parameters:
        return {SCORES: scores, "prior_mean": self.velocity(scores.mean())}

    @property
    def names(self) -> list[str]:
        return ["prior_mean", *self.bounds]

    def samples(self, unknowns: np.ndarray) -> np.ndarray:
        """Velocities from the prior, for each row of values of the `names`."""

        @jax.jit
        def sample(seed: jax.Array, values: jax.Array) -> jax.Array:
            spectrum = self.spectrum(dict(zip(self.names, values, strict=True)))
            scores = self.draw(jax.random.key(seed, impl="threefry2x32"), spectrum)
            return values[0] * jnp.exp(self.inside(scores) - scores.mean())

        return np.array([sample(*each) for each in enumerate(unknowns)])


def inferred_bounds(ray: float) -> dict[str, tuple[float, float]]:
    """For a survey whose typical ray has this length."""
    down, across = (tuple(ray * share for share in shares) for shares in tuning().lengths)
    return {"prior_spread": tuning().spreads, "prior_length_z": down, "prior_length_x": across}


def _likely_spread(picks: Picks) -> float:
    """Rays average the ground, so it varies more than their apparent velocities do."""
    timed = (picks.times > 0) & (picks.distances > 0)
    low, high = np.quantile(np.log(picks.distances[timed] / picks.times[timed]), [0.16, 0.84])
    return float(np.clip(0.75 * (high - low), 0.01, 0.3))

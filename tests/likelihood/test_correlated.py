"""Correlated errors, against dense matrices that are built here from their definitions."""

import dataclasses
import itertools

import jax
import numpy as np
import pytest
from scipy import ndimage, special, stats

import jgcut
from jgcut.likelihood.choices import Choice, Field
from jgcut.likelihood.correlated import CorrelatedErrors
from jgcut.likelihood.forecast import Forecast
from jgcut.likelihood.mispicks import Mispicks
from jgcut.likelihood.model import ErrorModel
from jgcut.likelihood.parts import Part, anisotropy_part
from jgcut.likelihood.texture import Texture
from jgcut.sampling.moves import mispicks, strengths
from jgcut.sampling.state import Point
from tests.helpers import GRID, pairs, small_case, target_of

PICKS, IMAGE, TRUTH = small_case(sensors=12)
PICKS = dataclasses.replace(PICKS, sigma=np.linspace(0.7, 1.4, len(PICKS)))
RAYS = jgcut.StraightRays(GRID, PICKS)
CLEAN = np.asarray(RAYS(TRUTH))
SHARED = sum((ends[:, None] == ends).all(-1) * 1.0 for ends in (PICKS.sources, PICKS.receivers))
STRENGTHS = {
    "time_zero_spread": 2,
    "static_spread": 0.3,
    "anisotropy_spread": 0.02,
    "wave_spread": 0.4,
    "noise_scale": 0.8,
    "texture_strength": 0.03,
    "texture_length_z": 0.33,
    "texture_length_x": 1.6,
}


def field_errors():
    errors = Choice(PICKS, jgcut.Errors(drift=0), "", "noise_scale", True).model(
        Field(PICKS.wavelength(100), Texture(GRID, PICKS))
    )
    chosen = {name: np.float32(value) for name, value in STRENGTHS.items()}
    return errors, errors.correlated.prepared(errors.initial(jax.random.key(0)) | chosen)


SLOPE = anisotropy_part(PICKS, 0, 1).design[:, 0]  # test_shifts.py holds it to the geometry.
LAYERED = 0.8 * 0.02 * SLOPE  # The mean delay of anisotropy.


def dense():
    """The covariance of the picks, that of the texture, and the delays that a texture makes."""
    distance, velocity = np.median(PICKS.distances), PICKS.apparent_velocity
    lengths = distance * np.sqrt([1 / 120, 1 / 5])  # The middle rungs.
    cells = np.argwhere(np.ones(GRID.shape)) * GRID.cell
    texture = 0.03**2 * np.exp(-(np.abs(cells[:, None] - cells) / lengths).sum(-1))
    thin = np.asarray(jax.jacobian(RAYS)(np.ones(GRID.shape, "f4"))) / velocity
    fat = ndimage.gaussian_filter(thin, distance / 40 / GRID.cell, axes=(1, 2))
    delays = fat.reshape(144, -1)
    dip = np.arctan((PICKS.receivers - PICKS.sources)[:, 1] / 3)
    bumps = [np.exp(-((np.degrees(np.abs(dip)) / 20 - n) ** 2)) for n in range(5)]
    trend = np.array([*bumps, np.sin(2 * dip) / 2])
    trend *= 0.01 * PICKS.distances / velocity
    depths = np.c_[PICKS.sources[:, 1], PICKS.receivers[:, 1]]
    apart = np.linalg.norm(depths[:, None] - depths, axis=-1) / np.sqrt(10 * velocity * distance)
    total = 4 + 0.09 * SHARED + trend.T @ trend + 0.16 * np.exp(-apart / 0.45)
    total += 0.02**2 * np.outer(SLOPE, SLOPE)
    return total + delays @ texture @ delays.T + np.diag((0.8 * PICKS.sigma) ** 2), texture, delays


def test_the_density_is_that_of_the_sum_of_the_parts():
    errors, parameters = field_errors()
    exact = stats.multivariate_normal(CLEAN + LAYERED, dense()[0]).logpdf(PICKS.times)
    assert errors(CLEAN, parameters) == pytest.approx(exact, abs=0.02)


def test_few_directions_keep_the_mean_density(tune):
    """The Kullback-Leibler divergence from the full covariance is small."""
    tune(error_directions=(48, 1024))
    errors, parameters = field_errors()
    normal = stats.multivariate_normal(cov=dense()[0], seed=0)
    draws = normal.rvs(500)
    ours = jax.vmap(lambda error: errors(PICKS.times - LAYERED - error, parameters))(draws)
    assert errors.correlated.others == 96
    assert 0 < np.mean(normal.logpdf(draws) - ours) < 1.5


@pytest.mark.slow
def test_the_texture_is_drawn_from_its_posterior():
    (errors, parameters), (total, texture, delays) = field_errors(), dense()
    predicted = CLEAN + 4 * np.cos(PICKS.sources[:, 1] + PICKS.receivers[:, 1])
    keys = jax.random.split(jax.random.key(0), 1500)
    found = jax.jit(jax.vmap(lambda key: errors.describe(key, predicted, parameters)))(keys)
    gain = np.linalg.solve(total, delays @ texture).T
    mean, spread = (
        gain @ (PICKS.times - LAYERED - predicted),
        np.diag(texture - gain @ delays @ texture) ** 0.5,
    )
    draws = np.reshape(found["drawn/texture"], (len(keys), -1))
    assert np.abs(mean / spread).max() > 1
    assert np.abs((draws.mean(0) - mean) / spread).max() < 4.5 / len(keys) ** 0.5
    np.testing.assert_allclose(draws.std(0), spread, rtol=0.08)


def sampled(errors, module, power, steps, chains=3000):
    target = target_of(IMAGE, GRID, None, errors)
    step = module.build(target).step

    def chain(key):
        point = Point(None, errors.initial(key), None, None, np.float32(power))
        point = target.weighed(point, np.zeros(len(errors.sigma)))
        keys, memory = jax.random.split(key, steps), {"waits": np.False_}
        return jax.lax.scan(lambda p, k: (step(k, p, memory)[0], None), point, keys)[0]

    return jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(1), chains)).parameters


def few_picks(times, parts, **options):
    survey = pairs([(0, 0)], [(1, z) for z in range(len(times))])
    picks = jgcut.Picks(survey.sources, survey.receivers, times, 0.5)
    shared = CorrelatedErrors(parts, lambda a: 2 * a, np.zeros(len(times), "i4"), **options)
    return ErrorModel(picks, jgcut.Errors(), correlated=shared)


@pytest.mark.slow
@pytest.mark.parametrize("power", [0.6, 1])
def test_mispicks_and_their_share_match_quadrature(power):
    parts = {"shift": Part(np.ones((2, 1)), (0.6, 0.6))}
    errors = few_picks([1.7, -0.3], parts, tails=Mispicks(4, 0.9))
    sizes = np.r_[0, np.arange(-12, 12, 0.04) + 0.02]
    grid = np.dstack(np.meshgrid(sizes, sizes, indexing="ij"))
    fit = stats.multivariate_normal([1.7, -0.3], 0.36 + 0.25 * np.eye(2)).pdf(grid) ** power
    middles = (np.arange(24) + 0.5) / 24
    shares, exact = 0.002 * 125**middles, np.zeros((24, len(sizes)))
    for (row, share), scale in itertools.product(enumerate(shares), 10**middles):
        prior = 0.04 * share * stats.t.pdf(sizes, 4, 0, scale) * np.where(sizes > 0, 1.8, 0.2)
        prior[0] = 1 - share
        exact[row] += prior * (fit @ prior)
    exact /= exact.sum()
    found = sampled(errors, mispicks, power, 40)
    assert 0.1 < exact[:, 0].sum() < 0.95
    assert np.mean(found["mispick"][:, 0] == 0) == pytest.approx(exact[:, 0].sum(), abs=0.035)
    assert found["mispick"][:, 0].mean() == pytest.approx(exact.sum(0) @ sizes, abs=0.1)
    mean = exact.sum(1) @ np.log(shares)
    assert np.log(found["mispick_share"]).mean() == pytest.approx(mean, abs=0.1)


@pytest.mark.slow
def test_strengths_match_quadrature():
    """The clock's is uniform. One direction is held, so the noise makes up for the second part."""
    times = np.array([3.0, 3.6, 2.1, 4.4])
    parts = {
        "time_zero": Part(np.ones((4, 1)), (0.1, 8), {"time_zero": np.ones((1, 1))}),
        "own": Part(np.eye(4), (0.05, 2)),
    }
    errors = few_picks(times, parts, scale="noise_scale", directions=1)
    middles = (np.arange(60) + 0.5) / 60
    axes = np.meshgrid(0.1 + 7.9 * middles, 0.05 * 40**middles, 0.1 * 100**middles, indexing="ij")
    white = axes[1] ** 2 + (0.5 * axes[2]) ** 2
    fits = stats.norm.logpdf(2 * times.mean(), 0, np.sqrt(4 * axes[0] ** 2 + white))
    weights = special.softmax(fits - 1.5 * np.log(white) - 2 * times.var() / white)
    found = sampled(errors, strengths, 1, 150, chains=2000)
    for name, values in zip(("time_zero_spread", "own_spread", "noise_scale"), axes, strict=True):
        mean = np.sum(weights * np.log(values))
        spread = np.sum(weights * (np.log(values) - mean) ** 2) ** 0.5
        assert np.log(found[name]).mean() == pytest.approx(mean, abs=0.1 * spread)
        assert np.log(found[name]).std() == pytest.approx(spread, rel=0.1)


def test_left_out_picks_are_kriged_from_the_others():
    (errors, _), (total, texture, delays) = field_errors(), dense()
    total -= delays @ texture @ delays.T
    kept, field = PICKS.sources[:, 1] != PICKS.sources[60, 1], 0.02 * (TRUTH < 0.07)
    draw = STRENGTHS | {"texture": field, "mispick": np.zeros(132)}
    draw |= {"mispick_share": 0.0, "mispick_scale": 5.0}
    mean, picked = Forecast(errors, kept, 4000)(CLEAN, draw, np.random.default_rng(0))
    times, precision = CLEAN + LAYERED + delays @ field.ravel(), np.linalg.inv(total)
    covariance = np.linalg.inv(precision[~kept][:, ~kept])
    shift = covariance @ precision[~kept][:, kept] @ (PICKS.times - times)[kept]
    np.testing.assert_allclose(mean, times[~kept] - shift, atol=0.01)
    np.testing.assert_allclose(picked.std(0), np.diag(covariance) ** 0.5, rtol=0.05)


def test_a_left_out_source_keeps_the_prior_of_its_static():
    errors = ErrorModel(PICKS, jgcut.Errors(time_zero=3, static=2), samples_delays=True)
    kept = PICKS.sources[:, 1] != PICKS.sources[60, 1]
    draw = {"time_zero": 1, "source_static": np.ones(11), "receiver_static": np.arange(12)}
    mean, picked = Forecast(errors, kept, 4000)(CLEAN, draw, np.random.default_rng(0))
    np.testing.assert_allclose(mean, CLEAN[~kept] + 1 + np.arange(12), rtol=1e-6)
    np.testing.assert_allclose(np.cov(picked.T), 4 + np.diag(PICKS.sigma[~kept] ** 2), atol=0.4)

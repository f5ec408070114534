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
from jgcut.likelihood.parts import Part
from jgcut.sampling.move import Point
from jgcut.sampling.moves import mispicks, strengths
from tests.helpers import GRID, pairs, small_case, target_of

PICKS, IMAGE, TRUTH = small_case(sensors=12)
PICKS = dataclasses.replace(PICKS, sigma=np.linspace(0.7, 1.4, len(PICKS)))
RAYS = jgcut.StraightRays(GRID, PICKS)
CLEAN = np.asarray(RAYS(TRUTH))
SHARED = sum((ends[:, None] == ends).all(-1) * 1.0 for ends in (PICKS.sources, PICKS.receivers))
STRENGTHS = {
    "time_zero_spread": 2,
    "static_spread": 0.3,
    "angle_spread": 0.01,
    "wave_spread": 0.4,
    "noise_scale": 0.8,
    "texture_strength": 0.03,
    "texture_length_z": 0.33,
    "texture_length_x": 1.6,
}


def field_errors():
    errors = Choice(PICKS, jgcut.Errors(), "", "noise_scale", True).model(Field(100, GRID))
    chosen = {name: np.float32(value) for name, value in STRENGTHS.items()}
    return errors, errors.correlated.prepared(errors.initial(jax.random.key(0)) | chosen)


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
    trend = np.array([np.sin(dip) ** 2, np.sin(dip) ** 4, np.sin(2 * dip) / 2])
    trend *= 0.01 * PICKS.distances / velocity
    depths = np.c_[PICKS.sources[:, 1], PICKS.receivers[:, 1]]
    apart = np.linalg.norm(depths[:, None] - depths, axis=-1) / np.sqrt(10 * velocity * distance)
    total = 4 + 0.09 * SHARED + trend.T @ trend + 0.16 * np.exp(-apart / 0.45)
    return total + delays @ texture @ delays.T + np.diag((0.8 * PICKS.sigma) ** 2), texture, delays


def test_the_density_is_that_of_the_sum_of_the_parts():
    errors, parameters = field_errors()
    exact = stats.multivariate_normal(CLEAN, dense()[0]).logpdf(PICKS.times)
    assert errors(CLEAN, parameters) == pytest.approx(exact, abs=0.02)


def test_few_directions_keep_the_mean_density(tune):
    """The Kullback-Leibler divergence from the full covariance is small."""
    tune(error_directions=(48, 1024))
    errors, parameters = field_errors()
    normal = stats.multivariate_normal(cov=dense()[0], seed=0)
    draws = normal.rvs(500)
    ours = jax.vmap(lambda error: errors(PICKS.times - error, parameters))(draws)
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
        gain @ (PICKS.times - predicted),
        np.diag(texture - gain @ delays @ texture) ** 0.5,
    )
    draws = np.reshape(found["drawn/texture"], (len(keys), -1))
    assert np.abs(mean / spread).max() > 1
    assert np.abs((draws.mean(0) - mean) / spread).max() < 4.5 / len(keys) ** 0.5
    np.testing.assert_allclose(draws.std(0), spread, rtol=0.08)


ANCHOR = np.float32([0.9, -0.8])


def sampled(errors, module, power, steps, chains=3000):
    target = target_of(IMAGE, GRID, None, errors)
    move = module.build(target)

    def chain(key):
        parameters = errors.initial(key) | ({"_anchor": ANCHOR} if errors.trust < 1 else {})
        point = Point(None, parameters, None, None, np.float32(power))
        point = target.weighed(point, np.zeros(len(errors.sigma)))
        keys, memory = (
            jax.random.split(key, steps),
            {"waits": np.False_, "follows": False, "seen": 0},
        )
        return jax.lax.scan(lambda p, k: (move.step(k, p, memory)[0], None), point, keys)[0]

    return jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(1), chains)).parameters


def two_picks(times, bounds, noise_scale=False, trust=1):
    survey = pairs([(0, 0)], [(1, 0), (1, 1)])
    picks = jgcut.Picks(survey.sources, survey.receivers, times, 0.5)
    parts = {"shift": Part(np.ones((2, 1)), bounds)}
    shared = CorrelatedErrors(picks, parts, Mispicks(4, 0.9), noise_scale=noise_scale, trust=trust)
    return ErrorModel(picks, jgcut.Errors(), correlated=shared)


@pytest.mark.slow
@pytest.mark.parametrize(("power", "trust"), [(0.6, 1), (1, 0.6)])
def test_mispicks_match_quadrature(power, trust):
    errors = two_picks([1.9, -0.3], (0.6, 0.6), trust=trust)
    first = errors.initial(jax.random.key(0))
    share, scale = float(first["mispick_share"]), 0.5 * float(first["mispick_scale"])
    sizes = np.r_[0, np.arange(-12, 12, 0.04) + 0.02]
    prior = 0.04 * share * stats.t.pdf(sizes, 4, 0, scale) * np.where(sizes > 0, 1.8, 0.2)
    prior[0] = 1 - share
    grid = np.dstack(np.meshgrid(sizes, sizes, indexing="ij"))
    density = stats.multivariate_normal([1.9, -0.3], 0.36 + 0.25 * np.eye(2)).pdf
    fit = density(grid) ** trust * density(grid + ANCHOR) ** (1 - trust)
    exact = (np.outer(prior, prior) * fit**power).sum(1)
    exact /= exact.sum()
    found = np.asarray(sampled(errors, mispicks, power, 150)["mispick"])[:, 0]
    assert 0.1 < exact[0] < 0.95
    assert np.mean(found == 0) == pytest.approx(exact[0], abs=0.035)
    assert found.mean() == pytest.approx(exact @ sizes, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("trust", [1, 0.5])
def test_strengths_match_quadrature(trust):
    errors = two_picks([3.0, 3.6], (0.1, 20), noise_scale=True, trust=trust)
    left, shares = [[3.0, 3.6], [3.0, 3.6] - ANCHOR], [trust, 1 - trust]
    shifts, scales = np.geomspace(0.1, 20, 60), np.geomspace(0.1, 10, 60)
    fits = [
        stats.multivariate_normal(cov=a**2 + (0.5 * b) ** 2 * np.eye(2)).logpdf(left) @ shares
        for a, b in itertools.product(shifts, scales)
    ]
    weights = special.softmax(fits).reshape(60, 60)
    found = sampled(errors, strengths, 1, 1500, chains=1500)
    for name, values, axis in (("shift_spread", shifts, 1), ("noise_scale", scales, 0)):
        mean = weights.sum(axis) @ np.log(values)
        spread = (weights.sum(axis) @ (np.log(values) - mean) ** 2) ** 0.5
        assert np.log(found[name]).mean() == pytest.approx(mean, abs=0.12 * spread)
        assert np.log(found[name]).std() == pytest.approx(spread, rel=0.1)


def test_left_out_picks_are_kriged_from_the_others():
    (errors, _), (total, texture, delays) = field_errors(), dense()
    total -= delays @ texture @ delays.T
    kept, field = PICKS.sources[:, 1] != PICKS.sources[60, 1], 0.02 * (TRUTH < 0.07)
    draw = STRENGTHS | {"texture": field, "mispick": np.zeros(132)}
    draw |= {"mispick_share": 0.0, "mispick_scale": 5.0}
    mean, picked = Forecast(errors, kept, 4000)(CLEAN, draw, np.random.default_rng(0))
    times, precision = CLEAN + delays @ field.ravel(), np.linalg.inv(total)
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

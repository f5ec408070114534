"""Unknowns that are integrated out, against dense algebra, quadrature and exact geometry."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy import special, stats

import jgcut
from jgcut.likelihood import linear
from jgcut.likelihood.model import ErrorModel
from jgcut.likelihood.parts import anisotropy_part, drift_part, stated_parts
from tests.helpers import pairs

DEPTHS = np.linspace(0.5, 7.5, 8)
LAYOUT = pairs([(0, z) for z in DEPTHS], [(4, z) for z in DEPTHS])
CLEAN = np.float32(LAYOUT.distances / 0.1)
NOISY = np.random.default_rng(0).normal(CLEAN, 0.5)
PICKS = dataclasses.replace(LAYOUT, times=NOISY, sigma=0.5, files=np.repeat(["a", "b"], 32))


def drawn(errors, parameters, count=4000):
    keys, parameters = jax.random.split(jax.random.key(0), count), errors.prepared(parameters)
    return jax.jit(jax.vmap(lambda key: errors.describe(key, CLEAN, parameters)))(keys)


@pytest.mark.parametrize("has_covariance", [False, True])
def test_normal_shifts_give_the_dense_density_and_the_kernels_form(has_covariance):
    shared = 0.2 * np.kron(np.eye(8), np.ones((8, 8))) if has_covariance else None
    picks = dataclasses.replace(PICKS, covariance=shared)
    said = jgcut.Errors(0, 0.3 * (not has_covariance), True, anisotropy=True, drift=0.3)
    errors, parameters = ErrorModel(picks, said), {"noise_scale": np.float32([0.7, 2])}
    parameters = errors.prepared(parameters)
    parts, scale = stated_parts(picks, said).values(), np.repeat([0.7, 2], 32)
    covariance = np.outer(scale, scale) * (0.25 * np.eye(64) + (shared if has_covariance else 0))
    covariance += sum(part.bounds[0] ** 2 * part.design @ part.design.T for part in parts)
    normal = stats.multivariate_normal(NOISY - sum(part.offset for part in parts), covariance)
    misfit, other = errors.misfit(parameters), CLEAN * np.float32(1.02)

    def in_a_kernel(predicted):
        left = misfit.expected - predicted
        inside = errors.basis @ left
        return -(np.sum((left * misfit.weights) ** 2) + inside @ misfit.form @ inside) / 2

    assert errors(CLEAN, parameters) == pytest.approx(normal.logpdf(CLEAN), abs=0.01)
    gain = normal.logpdf(other) - normal.logpdf(CLEAN)
    assert in_a_kernel(other) - in_a_kernel(CLEAN) == pytest.approx(gain, abs=0.02)


@pytest.mark.parametrize("late", [0, 3])
def test_a_time_zero_has_the_variance_of_a_uniform_one_and_matches_quadrature(late):
    picks = dataclasses.replace(LAYOUT, times=NOISY + late)
    errors, zeros = ErrorModel(picks, jgcut.Errors(time_zero=1)), np.linspace(-4, 4, 16_000)
    joint = stats.norm.logpdf(picks.times - CLEAN - zeros[:, None]).sum(1)
    joint += stats.norm.logpdf(zeros, 0, 3**-0.5)
    exact = special.logsumexp(joint) - np.log(2000)
    assert errors(CLEAN, errors.prepared({})) == pytest.approx(exact, abs=0.01)
    weights, draws = special.softmax(joint), drawn(errors, {})["drawn/time_zero"]
    spread = np.sqrt(weights @ (zeros - weights @ zeros) ** 2)
    assert draws.mean() == pytest.approx(weights @ zeros, abs=0.08 * spread)
    assert draws.std() == pytest.approx(spread, rel=0.08)


def test_time_zeros_and_anisotropy_are_drawn_together():
    said = jgcut.Errors(time_zero=20, anisotropy=True)
    found, slope = drawn(ErrorModel(PICKS, said), {}), anisotropy_part(PICKS, 0.15)
    design = np.c_[np.repeat(np.eye(2), 32, 0), slope.design] / 0.5
    covariance = np.linalg.inv(design.T @ design + np.diag([3 / 400, 3 / 400, 0.15**-2]))
    mean = covariance @ design.T @ (NOISY - CLEAN - slope.offset) / 0.5
    draws = np.c_[found["drawn/time_zero"], np.log(found["drawn/anisotropy"])]
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    np.testing.assert_allclose(white.mean(1), 0, atol=0.07)
    np.testing.assert_allclose(np.cov(white), np.eye(3), atol=0.08)


@pytest.mark.parametrize("ratio", [0.9, 1.15, 1.3])
def test_anisotropy_is_a_stretch_of_depth(ratio):
    times = np.hypot(4, ratio * (LAYOUT.sources - LAYOUT.receivers)[:, 1]) / 0.1
    picks = dataclasses.replace(LAYOUT, times=times, sigma=0.05)
    found = drawn(ErrorModel(picks, jgcut.Errors(anisotropy=True)), {}, 10)
    assert found["drawn/anisotropy"].mean() == pytest.approx(ratio, abs=0.1 * abs(ratio - 1))


def test_a_tilted_hole_changes_times_as_its_geometry_does():
    part, ends = drift_part(PICKS, 0.4), LAYOUT.receivers - [[0.05, 0]] * LAYOUT.receivers[:, 1:]
    moves = np.where(PICKS.sensors[:, 0] > 0, -0.05 * PICKS.sensors[:, 1], 0)
    coefficients = np.linalg.lstsq(part.unknowns["drift_x"], moves)[0]
    exact = np.linalg.norm(ends - LAYOUT.sources, axis=1) / 0.1 - CLEAN
    np.testing.assert_allclose(part.design @ coefficients, exact, atol=0.08)
    assert np.linalg.norm(part.unknowns["drift_x"][-1]) == pytest.approx(1)


@pytest.mark.parametrize("modes", [5, 40])
def test_a_regression_has_the_dense_evidence_and_posterior(modes):
    random = np.random.default_rng(0)
    effects, extra, data = (random.normal(size=n) for n in ((12, modes), (12, 2), 12))
    regression, plain = linear.Regression(effects), np.eye(12) + 0.09 * effects @ effects.T
    with_extra, spreads = plain + 4 * extra @ extra.T, np.array([0.3])
    none, one = (stats.multivariate_normal(cov=each).logpdf(data) for each in (plain, with_extra))
    assert regression.log_evidence(data, spreads)[0] == pytest.approx(none + 6 * np.log(2 * np.pi))
    assert regression.gains(data, spreads, extra[None], np.array([2])).item() == pytest.approx(
        one - none
    )
    design = np.c_[0.3 * effects, 2 * extra]
    covariance = np.linalg.inv(np.eye(modes + 2) + design.T @ design)
    draws = [np.concatenate(regression.drawn(data, 0.3, 2 * extra, random)) for _ in range(3000)]
    np.testing.assert_allclose(np.mean(draws, 0), covariance @ design.T @ data, atol=0.07)
    np.testing.assert_allclose(np.std(draws, 0), np.diag(covariance) ** 0.5, rtol=0.06)

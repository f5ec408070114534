import dataclasses

import numpy as np
import pytest
from scipy import stats

import jgcut
from jgcut.likelihood.model import ErrorModel
from tests.helpers import GRID, small_case

pytestmark = pytest.mark.usefixtures("few_draws")
PICKS, IMAGE, TRUTH = small_case(sensors=12)
CLEAN = np.asarray(jgcut.StraightRays(GRID, PICKS)(TRUTH))
SHARED_ENDS = sum(
    (ends[:, None] == ends).all(-1) * 1.0 for ends in (PICKS.sources, PICKS.receivers)
)


def invert(picks, image=IMAGE, **options):
    options = {
        "extent": GRID.extent,
        "forward": "straight",
        "field": False,
        "steps": 4000,
        "progress": False,
    } | options
    return jgcut.invert(picks, image, **options)


def stay_at_truth(key, model):
    return TRUTH, 1e9, {}


def test_densities_match_scipy():
    picks = dataclasses.replace(PICKS, sigma=np.linspace(0.5, 2, len(PICKS)))
    parameters = {"time_zero": 0.3, "noise_scale": 1.5}
    residuals, spread = picks.times - CLEAN - 0.3, 1.5 * picks.sigma
    for tails, expected in ((None, stats.norm(0, spread)), (4, stats.t(4, 0, spread))):
        errors = ErrorModel(picks, jgcut.Errors(1, 0, True, tails), samples_delays=True)
        ours = errors(CLEAN, parameters)
        assert ours == pytest.approx(expected.logpdf(residuals).sum(), rel=1e-5)
    correlated = ErrorModel(
        dataclasses.replace(picks, covariance=SHARED_ENDS), jgcut.Errors(static=2)
    )
    normal = stats.multivariate_normal(CLEAN, 5 * SHARED_ENDS + np.diag(picks.sigma**2))
    assert correlated(CLEAN, {}) == pytest.approx(normal.logpdf(picks.times), rel=1e-5)
    assert not correlated.is_independent


@pytest.mark.slow
def test_statics_and_time_zero_match_the_closed_form():
    shifts = np.random.default_rng(1).normal(0, 0.5, 24)
    design = np.c_[np.repeat(np.eye(12), 12, 0), np.tile(np.eye(12), (12, 1)), np.ones(144)]
    picks = dataclasses.replace(PICKS, times=PICKS.times + design @ [*shifts, 2])
    run = invert(
        picks, method=stay_at_truth, errors=jgcut.Errors(time_zero=5, static=0.5), chains=16
    )
    covariance = np.linalg.inv(design.T @ design + np.diag([4.0] * 24 + [3 / 25]))
    mean, spread = covariance @ design.T @ (picks.times - CLEAN), np.sqrt(np.diag(covariance))
    found = run["posterior"].isel(draw=slice(-30, None))
    draws = np.dstack(
        [found["source_static"], found["receiver_static"], found["time_zero"]]
    ).reshape(-1, 25)
    assert np.abs((draws.mean(0) - mean) / spread).max() < 0.2
    np.testing.assert_allclose(draws.std(0), spread, rtol=0.12)


@pytest.mark.slow
def test_velocities_time_zero_and_noise_match_quadrature():
    """Straight rays are linear in slowness, so time zero and the noise scale integrate out."""
    image = jgcut.TrainingImage(IMAGE.values, 0.25, {0.06: (0.05, 0.07), 0.08: (0.07, 0.09)})
    picks = dataclasses.replace(PICKS, times=PICKS.times + 2, sigma=0.5)
    errors = jgcut.Errors(time_zero=8, noise_scale=True)
    run = invert(picks, image, method=stay_at_truth, errors=errors, chains=16, steps=8000)
    found = run["posterior"].isel(draw=slice(-30, None))
    slow, fast = np.meshgrid(np.linspace(0.055, 0.066, 150), np.linspace(0.074, 0.087, 150))
    in_slow = (CLEAN - PICKS.distances / 0.08) / (1 / 0.06 - 1 / 0.08)
    residuals = (
        picks.times - in_slow / slow[..., None] - (PICKS.distances - in_slow) / fast[..., None]
    )
    weights = (residuals.var(-1) / residuals.var(-1).min()) ** (-(len(picks) - 1) / 2)
    for axis, draws in zip((slow, fast), found["facies_velocity"].values.T, strict=True):
        mean = np.average(axis, weights=weights)
        spread = np.sqrt(np.average((axis - mean) ** 2, weights=weights))
        assert abs(draws.mean() - mean) < 0.25 * spread
        assert draws.std() == pytest.approx(spread, rel=0.15)
    assert found["noise_scale"].mean() == pytest.approx(2 * residuals.std(-1).min(), rel=0.03)


@pytest.mark.slow
def test_planted_unknowns_are_recovered_together_with_the_model():
    image = jgcut.TrainingImage(IMAGE.values, 0.25, {0.06: (0.05, 0.068), 0.08: (0.072, 0.09)})
    picks = dataclasses.replace(PICKS, times=PICKS.times + 2, sigma=0.5)
    run = invert(picks, image, errors=jgcut.Errors(time_zero=6, noise_scale=True), steps=12_000)
    planted = {
        "time_zero": (2, 12),
        "noise_scale": (2, 2),
        "velocity of facies 0.06": (0.06, 0.018),
        "velocity of facies 0.08": (0.08, 0.018),
    }
    for name, draws in jgcut.Diagnostics(run).parameters.items():
        (low, high), (value, prior_width) = np.quantile(draws, [0.005, 0.995]), planted.pop(name)
        assert low < value < high
        assert high - low < 0.6 * prior_width
    assert not planted
    first = run["posterior"].isel(chain=0, draw=0)
    np.testing.assert_array_equal(np.unique(first["velocity"]), first["facies_velocity"])


@pytest.mark.slow
def test_heavy_tails_see_through_mispicks():
    times = PICKS.times.copy()
    times[np.random.default_rng(0).choice(len(times), 4, replace=False)] += 40
    picks = dataclasses.replace(PICKS, times=times)
    robust, plain = (invert(picks, errors=jgcut.Errors(heavy_tails=tails)) for tails in (4, None))
    wrong = [
        np.mean((run["moments/mean"].values < 0.07) != (TRUTH < 0.07)) for run in (robust, plain)
    ]
    assert wrong[0] < 0.1
    assert wrong[0] < wrong[1]

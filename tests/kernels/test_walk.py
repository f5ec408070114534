"""The subchain in one kernel: the same chain as in JAX, and one that keeps the posterior."""

import dataclasses
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import ndimage

import jgcut
from jgcut.likelihood.model import ErrorModel
from jgcut.proposals.matched import MatchedCut
from jgcut.sampling.mcmc.fused import fused
from jgcut.sampling.mcmc.subchains import Plan, Walker
from jgcut.sampling.move import LONGEST_ROUND
from jgcut.sampling.state import Point
from tests.helpers import GRID, pairs, small_case, target_of


def _solid():
    """Fans from two holes to a third and a fourth, under air, with a log and three facies."""
    random, grid = np.random.default_rng(0), jgcut.Grid((13, 10, 11), GRID.cell)
    smooth = ndimage.gaussian_filter(random.normal(size=(40, 40, 40)), 2)
    codes = np.digitize(smooth, np.quantile(smooth, [0.4, 0.8]))
    image = jgcut.TrainingImage(codes, grid.cell, {0: 0.08, 1: 0.07, 2: 0.06})
    survey = pairs(*([(x, y, z) for y in (0.2, 2.2) for z in (1, 2, 3)] for x in (0.1, 2.6)))
    picks = dataclasses.replace(survey, times=survey.distances / 0.072, sigma=0.3)
    logs = jgcut.Logs([(1.1, 1.1, z) for z in (1.1, 1.4, 1.6)], [1, 1, 1])
    return picks, image, {"extent": grid.extent, "hard": logs, "surface": 0.25}


def _variant(name):
    if name == "3-D":
        return _solid()
    picks, image, truth = small_case()
    ends, gaps = picks.sources, np.subtract.outer(*[picks.receivers[:, 1]] * 2)
    if name == "both ways, heavy tails and unknown velocities":
        back = np.arange(len(picks))[:, None] % 2 == 1
        sources, receivers = (
            np.where(back, *pair) for pair in [(picks.receivers, ends), (ends, picks.receivers)]
        )
        bounds = {0: (0.05, 0.07), 1: (0.07, 0.09)}
        facies = jgcut.TrainingImage(image.values > 0.07, GRID.cell, bounds)
        both = jgcut.Picks(sources, receivers, picks.times, 1.0)
        return both, facies, {"errors": jgcut.Errors(time_zero=1, heavy_tails=4)}
    if name == "logs, air and a trend":
        rows = np.arange(6, 20)
        logs = jgcut.Logs(np.c_[0 * rows + 1.1, (rows + 0.5) / 4], truth[rows, 4], "velocity")
        return picks, image, {"hard": logs, "surface": 0.25, "trend": "depth"}
    if name == "continuous, with a covariance":
        blurred = jgcut.TrainingImage(ndimage.gaussian_filter(image.values, 0.7), GRID.cell)
        return dataclasses.replace(picks, covariance=np.exp(-np.abs(gaps))), blurred, {}
    places = np.random.default_rng(0).random((30, 2)) * (3, 6)
    if name == "two surveys and soft facies":
        errors = jgcut.Errors(heavy_tails=3), jgcut.Errors(static=0.5)
        halves = (picks.subset(np.arange(len(picks)) % 3 == n) for n in range(2))
        surveys = [
            jgcut.Survey(half, errors=each) for half, each in zip(halves, errors, strict=True)
        ]
        return surveys, image, {"soft": jgcut.Soft(places, np.full((30, 1), 0.9), codes=[0.06])}
    if name == "soft velocities":
        return picks, image, {"soft": jgcut.Soft(places, np.full(30, 0.06), "velocity", sigma=0.01)}
    return picks, image, {"field": True, "frequency": 80}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jgcut.InputWarning")
@pytest.mark.parametrize(
    "name",
    [
        "both ways, heavy tails and unknown velocities",
        "logs, air and a trend",
        "continuous, with a covariance",
        "field",
        "two surveys and soft facies",
        "soft velocities",
        "3-D",
    ],
)
def test_the_kernel_takes_the_steps_of_jax(name, monkeypatch):
    picks, image, options = _variant(name)
    made, run = mock.Mock(wraps=Walker), mock.Mock()
    monkeypatch.setattr("jgcut.api.methods.Walker", made)
    monkeypatch.setattr("jgcut.api.running.run_on", run)
    jgcut.invert(
        picks, image, chains=1, steps=1, **{"extent": GRID.extent, "field": False} | options
    )
    sampler, key = run.call_args.args[0], jax.random.key(0)
    uniforms = jax.random.uniform(key, (LONGEST_ROUND, 6), jnp.float32)
    keys = jax.random.split(key, LONGEST_ROUND)
    plan = Plan(
        keys,
        uniforms[:, [0, 1, 2, 5][: image.values.ndim + 1]],
        uniforms[:, 3] < 0.1,
        jnp.log(uniforms[:, 4]),
        0.05 + uniforms[:, 3] / 10,
    )
    point = jax.jit(lambda: sampler.target.solved(sampler.first_point(key)))()

    walker = Walker(*made.call_args.args)
    ours, theirs = (
        jax.jit(walk)(0, LONGEST_ROUND, point, True, 0 * point.predicted)
        for walk in (fused(walker, plan, point), walker.planned(plan))
    )
    np.testing.assert_array_equal(ours.model, theirs.model)
    np.testing.assert_array_equal(ours.record[:, :3], theirs.record[:, :3])
    np.testing.assert_allclose(ours.record[:, 3].sum(), theirs.record[:, 3].sum(), rtol=2e-3)
    assert 10 < ours.record[:, 1].sum() < (ours.record[:, 0] > 0).sum()


@pytest.mark.slow
def test_it_keeps_the_posterior_over_whole_windows():
    """Those are exact proposals, and an image a little wider than the model has few."""
    grid, random, chains = jgcut.Grid((20, 8), 1.0), np.random.default_rng(0), 4000
    blobs = ndimage.gaussian_filter(random.normal(size=(20, 17)), 1.5) > 0
    image = jgcut.TrainingImage(blobs, grid.cell, {0: 1.0, 1: 0.8})
    windows = np.float32([image.values[:, x : x + 8] for x in range(10)])
    depths = np.arange(20) + 0.5  # More sources than any vector has lanes.
    survey = pairs([(0, z) for z in depths], [(8, z) for z in depths])
    rough = (solver := jgcut.Eikonal(grid, survey)).rough()
    times = np.asarray(jax.vmap(rough)(image.to_velocity(windows)))
    picks = jgcut.Picks(
        survey.sources, survey.receivers, times.mean(0) + random.normal(0, 12, 400), 8.0
    )
    target = target_of(image, grid, solver, ErrorModel(picks, jgcut.Errors()))
    cut, blank = MatchedCut(image, grid.shape), jnp.zeros(len(picks), jnp.float32)
    walker = Walker(target, cut, target.surrogate())

    def walked(key):
        keys, uniforms = (
            jax.random.split(key, LONGEST_ROUND),
            jax.random.uniform(key, (LONGEST_ROUND,)),
        )
        plan = Plan(
            keys, jnp.zeros((LONGEST_ROUND, 3)), uniforms >= 0, jnp.log(uniforms), 1 + 0 * uniforms
        )
        point = Point(jnp.asarray(windows[0]), {}, blank, 0, jnp.float32(1))
        return fused(walker, plan, point)(0, 64, point, False, blank)

    end = jax.jit(jax.vmap(walked))(jax.random.split(jax.random.key(0), chains))
    counts = (np.asarray(end.model)[:, None] == windows).all((2, 3)).sum(0)
    exact = np.exp(-0.5 * (((times - picks.times) / picks.sigma) ** 2).sum(1))
    expected = chains * exact / exact.sum()
    assert np.abs((counts - expected) / np.sqrt(expected + 1)).max() < 4
    assert end.record[..., 1].sum() > 5 * chains

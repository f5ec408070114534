"""The verdict, on draws that are made up to have one fault each."""

import json

import arviz
import numpy as np
import pytest
import xarray as xr
from scipy import signal

import jgcut
from jgcut.diagnostics.convergence import glanced
from jgcut.diagnostics.diagnosis import shortfall_of
from jgcut.report.convergence import convergence

SHAPE = 20, 10


def noise(chains=4, draws=400, memory=0.0, shape=SHAPE, seed=0):
    white = np.random.default_rng(seed).normal(size=(chains, draws + 200, *shape))
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, 1)[:, 200:]


def diagnose(models, misfit=None, islands=None, **parameters):
    """`models` of booleans are facies."""
    chains, draws = models.shape[:2]
    axes, steps = ("chain", "draw"), ("draw", 10 * np.arange(1, draws + 1))
    coords = {"step": steps, "draw": np.arange(draws)}
    space = jgcut.Grid(models.shape[2:], 0.5).centres
    name = "facies" if models.dtype == bool else "velocity"
    variables = {name: ((*axes, "z", "x"), np.float32(models))}
    misfit = 1 + 0.01 * noise(chains, draws, shape=(), seed=1) if misfit is None else misfit
    groups = {
        "posterior": xr.Dataset(
            variables | {n: (axes, v) for n, v in parameters.items()}, coords | space
        ),
        "sample_stats": xr.Dataset({"wrmse": (axes, misfit)}, coords),
        "constant_data": xr.Dataset({"code": [0.0, 1.0]} if name == "facies" else {}),
        "moments": xr.Dataset({"std": (("z", "x"), models.std((0, 1)))}),
    }
    run = xr.DataTree.from_dict(groups)
    settings = dict.fromkeys(("method", "forward", "likelihood", "steps", "minutes"), "auto")
    run.attrs = {"steps": 10 * draws, "burn_in": 0, "seconds": 60, "acceptance_rate": 0.5}
    run.attrs |= {"ending": "steps", "settings": json.dumps(settings)}
    run.attrs |= {"islands": islands} if islands else {}
    return jgcut.Diagnostics(run)


@pytest.mark.parametrize("draws", [400, 101])
def test_the_maps_match_arviz(draws):
    models = noise(draws=draws, memory=0.8, shape=(2, 3))
    models[..., 0, 1] = np.exp(3 * models[..., 0, 1])
    models[0, :, 0, 2] *= 3  # Only the folded ranks see this.
    models[..., 1, 0] += np.linspace(0, 2, draws)
    models[..., 1, 1] = models[..., 1, 1].round()
    models[..., 1, 2] = models[..., 1, 2] > 0.5
    found = diagnose(models).convergence
    cells = np.moveaxis(np.float32(models).reshape(4, draws, -1), -1, 0).astype(float)
    expected = [arviz.rhat(cell) for cell in cells]
    np.testing.assert_allclose(found["rhat"].values.ravel(), expected)
    np.testing.assert_allclose(jgcut.diagnostics.split_rhat(np.moveaxis(cells, 0, -1)), expected)
    for name, theirs in (("effective_draws", arviz.ess), ("error", arviz.mcse)):
        expected = np.ravel([theirs(cell) for cell in cells])
        np.testing.assert_allclose(found[name].values.ravel(), expected, rtol=0.02)


@pytest.mark.parametrize("shape", [(4, 400), (300, 16)])
@pytest.mark.parametrize("facies", [True, False])
def test_sound_chains_pass_and_state_their_true_error(facies, shape):
    models = noise(*shape, memory=0.6 if shape[1] > 100 else 0)
    found = diagnose(models > 0 if facies else models)
    seen = np.sqrt(np.mean((((models > 0) - 0.5) if facies else models).mean((0, 1)) ** 2))
    assert found.summary["monte_carlo_error"] == pytest.approx(seen, rel=0.15)
    assert (found.summary["converged"], found.summary["minutes_needed"]) == (True, 0)
    assert f"good to {found.summary['monte_carlo_error']:.2g}" in convergence(found).text


def test_chains_that_drift_together_fail():
    found = diagnose(noise() + np.linspace(0, 10, 400)[:, None, None])
    assert found.summary["rhat_ok"] == 1
    assert not found.summary["converged"]


def test_islands_of_slow_chains_state_their_true_effective_draws():
    """The halves of a chain with so long a memory are all but the same."""
    random, lags = np.random.default_rng(0), np.abs(np.subtract.outer(*[np.arange(64)] * 2))
    models = random.multivariate_normal(np.zeros(64), 0.995**lags, (256, *SHAPE))
    summary = diagnose(np.moveaxis(models, -1, 1), islands=16).summary
    true = 256 / np.mean(0.995**lags)
    assert summary["effective_draws_median"] == pytest.approx(true, rel=0.12)
    assert summary["monte_carlo_error"] == pytest.approx(true**-0.5, rel=0.05)


def test_islands_that_drift_together_fail():
    models = noise(16, 200)
    assert diagnose(models, islands=4).summary["converged"]
    models += np.linspace(0, 2, 200)[:, None, None]
    assert not diagnose(models, islands=4).summary["converged"]


@pytest.mark.parametrize(
    ("chains", "others", "stuck"),
    [
        (4, lambda v: v > 9, True),
        (32, lambda v: v > 9, True),  # So few draws are off that the cells count as certain.
        (4, lambda v: v > 0, True),
        (4, lambda v: v, 0.1),
        (4, lambda v: v, lambda v: v + 2),
    ],
)
def test_one_chain_stuck_in_two_cells_fails_and_is_named(chains, others, stuck):
    values = noise(chains, 200)
    models = values > 0 if stuck is True else values
    models[..., 6:8, 3] = others(values[..., 6:8, 3])
    assert diagnose(models).summary["converged"]
    models[2, :, 6:8, 3] = stuck(models[2, :, 6:8, 3]) if callable(stuck) else stuck
    found = diagnose(models)
    assert found.summary["converged_share"] >= 0.95
    assert not found.summary["converged"]
    assert "Chain 2 is stuck apart in 2 cells at x 1.75 to 1.75 m, depth 3.25 to 3.75 m" in (
        convergence(found).text
    )


def test_too_few_draws_fail_though_the_chains_agree():
    models = np.tile(noise(1, 10), (4, 2, 1, 1))
    summary = diagnose(models).summary
    assert summary["split_rhat"] < 1.05
    assert not summary["converged"]


def test_the_time_still_needed_is_about_right():
    models = noise(draws=12_000, memory=0.98, shape=(10, 5))
    short = diagnose(models[:, :1000:10])
    assert not short.summary["converged"]
    needed = 1000 * (1 + short.summary["minutes_needed"])
    assert diagnose(models[:, : int(1.5 * needed) : 10]).summary["converged"]
    assert not diagnose(models[:, : int(needed / 2) : 10]).summary["converged"]
    assert "--minutes" in convergence(short).advice


def test_frozen_cells_do_not_outvote_slow_ones():
    models = np.zeros((4, 400, *SHAPE), bool)
    models[..., 0, 0] = noise(memory=0.98, shape=()) > 0
    summary = diagnose(models).summary
    assert (summary["uncertain_cells"], summary["rhat_ok"], summary["converged"]) == (1, 1, False)


@pytest.mark.parametrize("name", ["misfit", "time_zero"])
def test_a_scalar_that_drifts_fails(name):
    found = diagnose(noise(), **{name: noise(shape=()) + np.linspace(0, 2, 400)})
    assert (found.summary["unsettled"], found.summary["converged"]) == ([name], False)
    assert name.replace("_", " ") in convergence(found).text


def test_reading_in_pieces_changes_nothing(monkeypatch):
    models = noise(draws=50, memory=0.9) > 1
    whole = diagnose(models).convergence
    monkeypatch.setattr("jgcut.diagnostics.convergence.READ_VALUES", 6500)
    monkeypatch.setattr("jgcut.diagnostics.convergence.WORKED_VALUES", 1500)
    xr.testing.assert_allclose(diagnose(models).convergence, whole)


@pytest.mark.parametrize("shape", [(60, 50), (20, 1, 160), (16, 15, 14)])
def test_a_glance_passes_independent_draws_and_not_chains_that_differ(shape):
    random = np.random.default_rng(0)
    draws, ground = random.normal(size=(4, 100, *shape)), np.ones(shape, bool)
    assert glanced(draws, 4, ground) <= 1
    assert glanced(draws + random.normal(size=(4, 1, *shape)), 4, ground) > 1


def test_chains_may_differ_in_the_air_but_not_in_the_ground():
    models, air = noise(shape=(60, 30)), np.indices((60, 30))[0] < 20
    run = diagnose(models + np.arange(4).reshape(4, 1, 1, 1) * air).run
    assert shortfall_of(run) > 1
    run["constant_data/air"] = xr.DataArray(air, dims=("z", "x"))
    assert shortfall_of(run) is None


@pytest.mark.parametrize(("share", "far_off"), [(0.05, False), (0.2, True)])
def test_a_glance_refuses_only_more_failing_cells_than_the_rule_allows(share, far_off):
    random = np.random.default_rng(0)
    apart = np.arange(4).reshape(4, 1, 1, 1) * (random.random((60, 50)) < share)
    draws = random.normal(size=(4, 100, 60, 50)) + apart
    assert (glanced(draws, 4, np.ones((60, 50), bool)) > 1) == far_off

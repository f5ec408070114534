import dataclasses

import numpy as np
import pytest
from scipy import special, stats

import jgcut
from jgcut.sampling.adaptation.tempering import SMC, pooled_evidence
from jgcut.sampling.sampler import Sampler
from jgcut.sampling.state import Point, State
from tests.helpers import GRID, cli, small_case, small_run

pytestmark = pytest.mark.usefixtures("few_draws")


@pytest.mark.parametrize("moves_are_right", [True, False])
def test_stages_find_the_evidence_of_a_normal_model(moves_are_right):
    """Ten unit normals, each observed as 1 with an error of 0.1. Moves are exact draws."""
    random, smc, power = np.random.default_rng(0), SMC(0, 0, 1, 0, 0.01), 0.0
    tempering = {name: np.zeros(400, np.float32) for name in smc.weights}
    for step in range(10_000):
        precision = 1 + 100 * power * (1 if moves_are_right else 0.5)
        models = random.normal(1 - 1 / precision, precision**-0.5, (400, 10))
        fits = stats.norm(models, 0.1).logpdf(1).sum(1)
        state = smc.stage(
            step, State(models, {}, models, fits, np.full(400, power), None, {}, tempering)
        )
        power, tempering = state.power[0], state.weights
        if power == 1:
            break
    value, error = pooled_evidence(tempering["log_evidence"])
    assert (abs(value - 10 * stats.norm(0, 1.01**0.5).logpdf(1)) < 0.3) == moves_are_right
    assert error < 0.3
    assert not tempering["log_weight"].any()


def test_islands_resample_apart_and_drop_what_is_ruled_out():
    fits = np.tile(np.float32([0, np.nan, -np.inf, np.nan]), 4)
    tempering = dict.fromkeys(SMC(0, 0, 1, 0, 0.01).weights, np.zeros(16, np.float32))
    points = Point(np.arange(16), {}, fits, fits, np.zeros(16))
    sampler = Sampler(target=None, start=None, moves={}, stages=SMC(0, 0, 1, 0, 0.01))
    state, _ = sampler.staged(1, State(*points, None, {}, tempering))
    np.testing.assert_array_equal(state.point.model, np.repeat([0, 4, 8, 12], 4))
    assert pooled_evidence(state.weights["log_evidence"])[0] == pytest.approx(np.log(0.25))


@pytest.mark.slow
def test_the_evidence_counts_unknown_errors():
    """With facies of all but one velocity only the errors are left, and they integrate out."""
    picks, image, _ = small_case(sensors=5)
    flat = jgcut.TrainingImage(image.values, 0.25, {0.06: 0.07, 0.08: 0.070001})
    residuals = np.random.default_rng(0).normal(0, 2, 25)
    picks = dataclasses.replace(picks, times=picks.distances / 0.07 + residuals)
    errors = jgcut.Errors(static=0.5, noise_scale=True)
    options = {"extent": GRID.extent, "forward": "straight", "steps": 600, "progress": False}
    run = jgcut.invert(picks, flat, errors=errors, method="smc", field=False, chains=64, **options)
    shared = sum(
        (ends[:, None] == ends).all(-1) * 0.25 for ends in (picks.sources, picks.receivers)
    )
    densities = [
        stats.multivariate_normal(cov=shared + scale**2 * np.eye(25)).logpdf(residuals)
        for scale in np.geomspace(0.1, 10, 200)
    ]
    exact = special.logsumexp(densities) - np.log(200)
    assert run.attrs["log_evidence"] == pytest.approx(exact, abs=0.5)


@pytest.fixture(scope="module")
def runs(tmp_path_factory, few_draws):
    """The channel picks under their own image, and under one with the same cells shuffled."""
    folder, (picks, image, _) = tmp_path_factory.mktemp("runs"), small_case()
    options = {"extent": GRID.extent, "forward": "straight", "steps": 1600, "progress": False}
    shuffled = np.random.default_rng(0).permuted(image.values)
    for name, values in (("right", image.values), ("wrong", shuffled)):
        prior = jgcut.TrainingImage(values, 0.25)
        run = jgcut.invert(picks, prior, method="smc", field=False, **options)
        run.to_netcdf(folder / f"{name}.nc", engine="h5netcdf")
    return folder


@pytest.mark.slow
def test_compare_prefers_the_image_of_the_truth(runs, capsys):
    assert cli("compare", runs / "wrong.nc", runs / "right.nc") == 0
    assert f"clearly prefer {runs / 'right.nc'}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda attrs: attrs.pop("log_evidence"), "jgcut resume"),
        (lambda attrs: attrs.update(picks_sha256=""), "different picks"),
        (lambda a: a.update(settings=a["settings"].replace("smc", "auto")), "--method smc"),
    ],
)
@pytest.mark.slow
def test_compare_refuses_what_cannot_be_compared(runs, tmp_path, capsys, spoil, message):
    run = jgcut.open_run(runs / "wrong.nc")
    spoil(run.attrs)
    run.to_netcdf(tmp_path / "run.nc", engine="h5netcdf")
    assert cli("compare", runs / "right.nc", tmp_path) == 2
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_copies_of_a_particle_do_not_pass_for_agreeing_chains(runs):
    """Each island stays near its own ancestor. Taken chain by chain, they would seem to agree."""
    run = jgcut.open_run(runs / "right.nc")
    draws = run["posterior/facies"].values
    for values in (draws, run["sample_stats/wrmse"].values):
        values[:] = np.random.default_rng(0).normal(size=values.shape)
    assert jgcut.Diagnostics(run).summary["converged"]
    draws[16:] += 1.22
    found = jgcut.Diagnostics(run)
    assert np.median(jgcut.diagnostics.rhat(draws)) < 1.2 < found.rhat.median()
    assert found.effective_sample_size.median() < 30
    assert not found.summary["converged"]


@pytest.mark.usefixtures("quick_compiles")
@pytest.mark.slow
def test_a_run_that_is_still_tempering_has_not_converged(tmp_path):
    summary = jgcut.Diagnostics(small_run(method="smc", steps=60, thin=10, out=tmp_path)).summary
    assert (summary["chains"], summary["converged"], summary["log_evidence"]) == (32, False, None)
    assert "still in burn-in" in (tmp_path / "report.html").read_text()

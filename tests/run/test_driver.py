import json

import arviz
import jax
import numpy as np
import pytest

import jgcut
from jgcut.base import host
from jgcut.report.verdict import findings
from jgcut.run import driver, runfile
from jgcut.run.folder import Folder
from tests.helpers import GRID, all_draws, cli, small_case, small_run

pytestmark = pytest.mark.usefixtures("few_draws", "no_pictures")


@pytest.fixture(scope="module")
def finished(tmp_path_factory, few_draws, no_pictures):
    folder = tmp_path_factory.mktemp("run")
    return folder, small_run(steps=1100, out=folder, errors=jgcut.Errors(time_zero=1))


def test_the_folder_follows_the_schema(finished):
    folder, run = finished
    assert run["posterior/velocity"].dims == ("chain", "draw", "z", "x")
    assert run["posterior/z"][0] == 0.125
    assert {"warmup_posterior", "warmup_sample_stats", "observed_data"} < set(run.children)
    assert run["warmup_posterior/step"][-1] == run.attrs["burn_in"] < run["posterior/step"][0]
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["steps"] == 1100
    assert summary["wrmse"] == pytest.approx(run["sample_stats/wrmse"].median())
    assert summary["wrmse"] < 1.3 < run["warmup_sample_stats/wrmse"][:, 0].mean()
    assert arviz.from_netcdf(folder / "run.nc").posterior["velocity"].shape[0] == 4


@pytest.mark.parametrize("room", [0, 2**27])
def test_a_check_during_a_run_sees_what_the_file_will_hold(finished, room, monkeypatch):
    monkeypatch.setattr("jgcut.run.opening.LOADED_BYTES", room)
    folder = Folder(finished[0])
    with runfile.run_so_far(folder, *folder.load()) as seen:
        assert jgcut.Diagnostics(seen).summary == jgcut.Diagnostics(finished[1]).summary
        np.testing.assert_array_equal(seen["posterior/velocity"], finished[1]["posterior/velocity"])


@pytest.mark.slow
def test_extending_a_run_in_other_chunks_gives_the_same_draws(finished, tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "CHUNK_SECONDS", 0.003)
    small_run(steps=333, out=tmp_path, errors=jgcut.Errors(time_zero=1))
    run = jgcut.resume(tmp_path, steps=1100, progress=False)
    np.testing.assert_array_equal(all_draws(run), all_draws(finished[1]))
    np.testing.assert_allclose(run["moments/mean"], finished[1]["moments/mean"], rtol=1e-6)
    assert len(list((tmp_path / "checkpoint/draws").iterdir())) == 1100 // 32


@pytest.mark.usefixtures("quick_compiles")
@pytest.mark.slow
def test_the_settings_file_repeats_the_run(tmp_path):
    picks, image, truth = small_case()
    picks = jgcut.Picks(
        picks.sources, picks.receivers, picks.times, 1, covariance=np.ones((64, 64))
    )
    image = jgcut.TrainingImage(image.values < 0.07, 0.25, {0: (0.07, 0.09), 1: 0.06})
    hard = jgcut.Logs([(0.1, 0.1)], [truth[0, 0] < 0.07])
    first = jgcut.invert(
        picks,
        image,
        hard=hard,
        errors=jgcut.Errors(2, 0, True),
        forward="straight",
        steps=50,
        seed=7,
        chains=2,
        out=tmp_path / "a",
        progress=False,
    )
    assert cli("invert", "--config", tmp_path / "a/settings.toml", "--out", tmp_path / "b") == 0
    np.testing.assert_array_equal(all_draws(first), all_draws(jgcut.open_run(tmp_path / "b")))


def test_moments_and_misfit_equal_those_of_every_step():
    run = small_run("gaussian", method="paper", forward="straight", thin=1, steps=150)
    picks = small_case("gaussian")[0]
    draws = run["posterior/velocity"].astype(float)
    np.testing.assert_allclose(run["moments/mean"], draws.mean(["chain", "draw"]), rtol=1e-6)
    np.testing.assert_allclose(run["moments/std"], draws.std(["chain", "draw"]), atol=1e-6)
    residuals = picks.times - jgcut.StraightRays(GRID, picks)(draws.values[2, -1])
    assert run["sample_stats/wrmse"][2, -1] == pytest.approx(
        np.sqrt(np.mean(residuals**2)), rel=1e-4
    )
    moved = (draws.diff("draw") != 0).any(["z", "x"])
    np.testing.assert_array_equal(moved, run["sample_stats/acceptance_rate"][:, 1:])


def test_minutes_end_a_run():
    assert 0 < small_run(steps=10**9, minutes=0.001, chains=1).attrs["steps"] < 10**6


@pytest.mark.slow
def test_without_limits_a_run_stops_once_it_has_converged(tmp_path):
    found = jgcut.Diagnostics(small_run(method="auto", steps=None, thin=64, out=tmp_path))
    assert "steps" not in (tmp_path / "settings.toml").read_text()
    assert (found.summary["converged"], found.summary["ending"]) == (True, "converged")
    assert found.summary["wrmse"] < 1.2
    assert (found.run["sample_stats/power"] == 1).all()
    assert "stopped for that reason" in findings(found)[0].text


@pytest.mark.slow
def test_checks_wait_for_as_long_as_the_shortfall_asks(monkeypatch):
    checked = []

    def shortfall(run):
        checked.append(int(run.attrs["steps"]))
        return 4.0 if checked[-1] < 12_000 else None

    monkeypatch.setattr("jgcut.api.running.shortfall_of", shortfall)
    options = {"steps": None, "chains": 1, "method": lambda _, model: (model, 0.0, {})}
    assert small_run(**options).attrs["steps"] == 16_384
    assert checked == [2048, 4096, 6144, 10_240, 16_384]


@pytest.mark.slow
def test_without_limits_a_run_that_cannot_converge_says_that_its_time_was_up(monkeypatch):
    monkeypatch.setattr("jgcut.run.limits.DEFAULT_MINUTES", 0.05)
    found = jgcut.Diagnostics(small_run(method=lambda _, model: (model, 0.0, {}), steps=None))
    assert (found.summary["converged"], found.summary["acceptance_rate"]) == (False, 0)
    assert any("default time" in each.text for each in findings(found))


@pytest.mark.usefixtures("quick_compiles")
def test_own_functions_are_needed_again_to_resume(tmp_path):
    def flat(predicted):
        return 0.0

    run = small_run(method="paper", likelihood=flat, steps=5, out=tmp_path)
    assert run.attrs["acceptance_rate"] == 1
    with pytest.raises(jgcut.InputError, match="likelihood="):
        jgcut.resume(tmp_path, steps=9)
    assert jgcut.resume(tmp_path, steps=9, likelihood=flat, progress=False).attrs["steps"] == 9


def test_an_exception_on_the_host_surfaces():
    def broken(model):
        raise ZeroDivisionError

    def proposal(key, model):
        return (
            host.call_host(broken, jax.ShapeDtypeStruct(model.shape, model.dtype), model),
            0.0,
            {},
        )

    with pytest.raises(ZeroDivisionError):
        small_run(method=proposal)


def test_resume_refuses_what_it_cannot_do(finished, tmp_path):
    folder = Folder(finished[0])
    with pytest.raises(jgcut.InputError, match="no checkpoint"):
        jgcut.resume(tmp_path)
    with pytest.raises(jgcut.InputError, match="1100 steps already"):
        jgcut.resume(folder.path, steps=10)
    with folder.locked(), pytest.raises(jgcut.InputError, match="Another process"):
        jgcut.resume(folder.path)
    (tmp_path / "checkpoint").mkdir()
    for content, message in (('{"format_version": 99}', "Upgrade jgcut"), ("{", "damaged")):
        (tmp_path / "checkpoint/settings.json").write_text(content)
        with pytest.raises(jgcut.InputError, match=message):
            jgcut.resume(tmp_path)

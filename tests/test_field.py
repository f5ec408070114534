"""Whole runs on ground that varies within its facies."""

import dataclasses
import json

import jax
import numpy as np
import pytest

import jgcut
from jgcut.api.validation import _folds
from jgcut.diagnostics.residuals import Pattern
from jgcut.io.picks import format_picks
from jgcut.report.verdict import findings
from jgcut.synthetic.images import gaussian_field
from tests.helpers import GRID, all_draws, cli, pairs, small_case, small_run, write_case

pytestmark = pytest.mark.usefixtures("few_draws")
PICKS, IMAGE, TRUTH = small_case(sensors=16)
TEXTURE = 0.04 * gaussian_field(GRID.shape, np.array([2, 8]), np.random.default_rng(0))


def surveyed(velocity, noise=0.3):
    times = jgcut.StraightRays(GRID, PICKS)(velocity)
    times += np.random.default_rng(0).normal(0, noise, len(PICKS))
    return dataclasses.replace(PICKS, times=times, sigma=0.3)


def invert(picks, image=IMAGE, **options):
    defaults = {"extent": GRID.extent, "forward": "straight", "steps": 6000, "progress": False}
    return jgcut.Diagnostics(jgcut.invert(picks, image, **defaults | options))


def titles(found):
    return [finding.title for finding in findings(found)]


@pytest.mark.slow
def test_texture_is_noticed_and_then_inferred_with_time_zero_and_mispicks():
    velocity = TRUTH * np.exp(TEXTURE)
    picks = surveyed(velocity)
    first, *_ = findings(invert(picks, steps=3000))
    assert first.title == "The uncertainty is too narrow."
    assert first.advice.endswith("--field --chains 8")
    late = np.isin(np.arange(len(picks)), [20, 77, 130, 201])
    found = invert(dataclasses.replace(picks, times=picks.times + 3 + 8 * late), field=True)
    low, high = np.quantile(found.draws["velocity"], [0.05, 0.95], (0, 1))
    assert 0.8 < np.mean((low < velocity) & (velocity < high)) < 0.99
    for name, value in (("texture_strength", 0.04), ("time_zero", 3), ("noise_scale", 1)):
        assert np.quantile(found.parameters[name], 0.002) < value
        assert np.quantile(found.parameters[name], 0.998) > value
    np.testing.assert_array_equal((found.draws["mispick"] != 0).mean(["chain", "draw"]) > 0.9, late)
    assert "The errors are inferred from the picks." in titles(found)
    assert "The image does not suit the data." not in titles(found)


@pytest.mark.slow
def test_an_image_of_too_little_contrast_is_called_unsuited(tune):
    tune(spells=(0, 0, 0))  # They would take most of so short a run.
    faint = jgcut.TrainingImage(IMAGE.values, 0.25, {0.06: 0.072, 0.08: 0.076})
    found = invert(surveyed(TRUTH), faint, field=True)
    assert titles(found)[0] == "The image does not suit the data."


@pytest.mark.usefixtures("quick_compiles")
def test_two_hints_of_a_wrong_model_warn_where_one_does_not():
    run = invert(PICKS, method="paper", steps=64).run

    def warns(wrmse, hinted):
        run["sample_stats/wrmse"].values[:] = wrmse
        found = jgcut.Diagnostics(run)
        found.residual_patterns = {"correlation": Pattern(0.08, False, hinted)}
        return "The uncertainty is too narrow." in titles(found)

    # With these 256 picks, a standard error of WRMSE is 0.044.
    assert warns(1.11, True) and warns(1.14, False)
    assert not warns(1.11, False) and not warns(1.08, True)


@pytest.mark.usefixtures("quick_compiles")
def test_a_misfit_near_zero_is_never_called_a_fit():
    found = invert(dataclasses.replace(PICKS, sigma=1e6), method="paper", steps=50)
    assert "Sigma is far larger than the misfit." in titles(found)
    assert "The data are fitted." not in titles(found)


@pytest.mark.slow
def test_from_the_command_line_to_a_validated_report(tmp_path, capsys):
    arguments, run = write_case(tmp_path), tmp_path / "run"
    (tmp_path / "picks.csv").write_text(format_picks(surveyed(TRUTH * np.exp(TEXTURE))))
    assert cli(*arguments, "--field", "--frequency=200", "--steps=300", "--out", run) == 0
    assert "field = true\nfrequency = 200" in (run / "settings.toml").read_text()
    assert cli("validate", run, "--minutes", 0.01) == 0
    result = json.loads((run / "validation.json").read_text())
    assert 0.75 < result["coverage_90"] <= 1
    assert 0.3 < result["rmse"] < 1.5
    assert 0.3 < result["tomogram_rmse"] < 3
    assert "90 % intervals" in " ".join(capsys.readouterr().out.split())
    page = (run / "report.html").read_text()
    assert "90 % intervals" in page
    assert "Parts of the error" in page
    assert "raised to the power 0.5" in page
    assert json.loads((run / "summary.json").read_text())["weight_of_picks"] == 0.5


@pytest.mark.slow
@pytest.mark.usefixtures("no_pictures")
def test_draws_do_not_depend_on_stops_workers_or_precision(tmp_path, monkeypatch):
    options = {"field": True, "frequency": 100, "forward": "eikonal", "method": "auto", "thin": 20}
    whole = small_run(**options)
    with jax.enable_x64():
        small_run(**options, steps=70, out=tmp_path)
    monkeypatch.setattr("jgcut.run.settings.Settings.is_brief", lambda *_: False)
    monkeypatch.setattr("jgcut.api.results.has_tomogram", lambda _: False)
    resumed = jgcut.resume(tmp_path, steps=200, progress=False)
    np.testing.assert_allclose(all_draws(resumed), all_draws(whole), rtol=1e-5)
    assert whole.attrs["acceptance_rate"] > 0


@pytest.mark.slow
@pytest.mark.usefixtures("quick_compiles")
def test_a_solid_continuous_model_keeps_its_logs():
    grid = jgcut.Grid((8, 5, 6), 0.25)
    values = jgcut.make_image("gaussian", 40, cell=0.25, length=(0.5, 1, 1))
    survey = pairs([(0, 0, 0.5), (0, 1.2, 1.5)], [(1.5, 0, 1), (1.5, 1.2, 0.2), (1, 1, 2)])
    picks = dataclasses.replace(survey, times=survey.distances / 0.07)
    hard = jgcut.Logs([(0.1, 0.1, 0.1)], [0.066], "velocity")
    options = {"extent": grid.extent, "hard": hard, "forward": "eikonal", "steps": 30}
    draws = invert(
        picks, jgcut.TrainingImage(values, 0.25), field=True, frequency=100, **options
    ).draws
    np.testing.assert_allclose(draws["velocity"][..., 0, 0, 0], 0.066, rtol=1e-5)
    assert draws["texture"][..., -1, -1, -1].std() > 0.001


@pytest.mark.slow
def test_a_covariance_and_heavy_tails_work_together():
    shared = (PICKS.sources[:, None] == PICKS.sources).all(-1) * 4.0
    times = surveyed(TRUTH).times + np.random.default_rng(3).normal(0, 2, 16).repeat(16)
    times[[5, 100]] += 10, -10
    picks = dataclasses.replace(PICKS, times=times, sigma=0.3, covariance=shared)
    own = {"method": lambda *_: (TRUTH, 1e9, {}), "steps": 1500}
    found = invert(picks, errors=jgcut.Errors(heavy_tails=4), **own)
    np.testing.assert_allclose(
        found.draws["mispick"].mean(["chain", "draw"])[[5, 100]], [10, -10], 0.1
    )
    assert found.summary["wrmse"] == pytest.approx(1, abs=0.12)
    assert "The data are fitted." in titles(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequency": 100}, "belongs to --field"),
        ({"field": True, "frequency": 1e8}, "Give it in MHz"),
        ({"field": True, "frequency": -1}, "positive number of MHz"),
        ({"field": True, "likelihood": sum}, "not both"),
    ],
)
def test_what_field_cannot_do_is_refused(options, message):
    with pytest.raises(jgcut.InputError, match=message):
        small_run(**options)


def test_folds_hold_whole_sources_and_as_many_picks_each():
    source = np.arange(len(PICKS)) // 16
    kept = (source % 4 == 0) | (np.arange(len(PICKS)) % 4 == 0)  # Every fourth source is rich.
    folds = _folds("picks", jgcut.Survey(PICKS.subset(kept)))
    assert len(set(zip(source[kept], folds, strict=True))) == 16
    assert np.ptp(np.bincount(folds)) <= 16


@pytest.mark.usefixtures("no_pictures", "quick_compiles")
def test_what_cannot_be_validated_is_refused(tmp_path):
    small_run(steps=5, out=tmp_path / "own", likelihood=lambda _: 0.0)
    for run, message in ((tmp_path / "own", "likelihood of your own"), (tmp_path, "no checkpoint")):
        with pytest.raises(jgcut.InputError, match=message):
            jgcut.validate(run)

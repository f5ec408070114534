"""Whole runs on ground that varies within its facies."""

import dataclasses
import json
import tomllib
from unittest import mock

import jax
import numpy as np
import pytest
from scipy import linalg

import jgcut
from jgcut.api.inputs import posed
from jgcut.api.problem import build_target
from jgcut.api.validation import _folds
from jgcut.diagnostics.residuals import Pattern
from jgcut.io.picks import format_picks
from jgcut.report.verdict import findings
from jgcut.run.folder import Folder
from jgcut.run.settings import Settings
from jgcut.synthetic.cases import make_case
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
    first, *_ = findings(invert(picks, steps=3000, field=False))
    assert first.title == "The uncertainty is too narrow."
    assert first.advice.endswith("--field")
    late = np.isin(np.arange(len(picks)), [20, 77, 130, 201])
    found = invert(dataclasses.replace(picks, times=picks.times + 3 + 8 * late), steps=16_000)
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
    tune(transition_steps=(0, 0, 0))  # They would take most of so short a run.
    faint = jgcut.TrainingImage(IMAGE.values, 0.25, {0.06: 0.072, 0.08: 0.076})
    found = invert(surveyed(TRUTH), faint)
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
    arguments += "--forward=straight", "--method=paper"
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
    assert json.loads((run / "summary.json").read_text())["weight_of_picks"] == 1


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
    draws = invert(picks, jgcut.TrainingImage(values, 0.25), frequency=100, **options).draws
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
        ({"frequency": 100}, "add --field"),
        ({"field": True, "frequency": 1e8}, "Give it in MHz"),
        ({"field": True, "frequency": -1}, "positive number of MHz"),
        ({"field": True, "likelihood": sum}, "not both"),
    ],
)
def test_what_field_cannot_do_is_refused(options, message):
    with pytest.raises(jgcut.InputError, match=message):
        small_run(**options)


@pytest.fixture
def started(monkeypatch):
    """In place of a run."""
    monkeypatch.setattr("jgcut.api.runs.start", mock.MagicMock())
    return jgcut.api.runs.start


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, True),
        ({"method": "smc"}, True),
        ({"image": None}, True),
        ({"field": False}, False),
        ({"method": "paper"}, False),
        ({"method": "isr"}, False),
        ({"method": "paper", "field": True}, True),
        ({"forward": jgcut.StraightRays(GRID, PICKS)}, False),
        ({"likelihood": sum}, False),
    ],
)
@pytest.mark.filterwarnings("ignore::jgcut.InputWarning")
def test_the_errors_of_real_ground_are_the_default_for_our_own_rays(started, options, expected):
    jgcut.invert(PICKS, **{"image": IMAGE, "extent": GRID.extent} | options)
    assert started.call_args.args[0].settings.field is expected


EVERY_PART = {"time_zero", "static", "anisotropy", "drift", "noise_scale", "mispick"}


@pytest.mark.parametrize(
    ("flags", "inferred", "stated"),
    [
        ("", EVERY_PART, {}),
        (
            "--time-zero 0 --static 0 --anisotropy 0 --drift 0 --noise-scale 0 --heavy-tails 0",
            (),
            {},
        ),
        (
            "--static 0.5 --anisotropy",
            EVERY_PART - {"static", "anisotropy"},
            {"static": 0.5, "anisotropy": 0.15},
        ),
        ("--no-field --anisotropy 0.04 --noise-scale", {"noise_scale"}, {"anisotropy": 0.04}),
    ],
)
def test_a_flag_states_its_part_and_zero_turns_it_off(tmp_path, started, flags, inferred, stated):
    _, picks, *others = write_case(tmp_path)
    assert cli("invert", *flags.split(), picks, *others, "--out", tmp_path / "run") == 0
    settings, inputs, _ = started.call_args.args[0]
    errors = build_target(settings, inputs).terms[0].errors
    names = {
        name.removesuffix("_spread") for name in jax.eval_shape(errors.initial, jax.random.key(0))
    }
    assert names & EVERY_PART == set(inferred)
    known = {n: p.bounds[0] for n, p in errors.correlated.parts.items() if not np.ptp(p.bounds)}
    assert {name: size for name, size in known.items() if name in EVERY_PART} == stated


@pytest.mark.usefixtures("no_pictures", "quick_compiles")
def test_what_was_turned_off_stays_off_and_every_doubt_leaves_with_the_numbers(tmp_path, capsys):
    arguments, run = write_case(tmp_path), tmp_path / "run"
    (tmp_path / "picks.csv").write_text(format_picks(dataclasses.replace(PICKS, sigma=0.1)))
    flags = "--no-field", "--static=0", "--noise-scale=0", "--steps=400"
    assert cli(*arguments, *flags, "--out", run) == 0
    recipe = tomllib.loads((run / "settings.toml").read_text())
    assert (recipe["field"], recipe["static"], recipe["noise-scale"]) == (False, 0, False)
    with mock.patch("jgcut.api.runs.start") as start:
        assert cli("invert", "--config", run / "settings.toml", "--method=auto") == 0
    assert start.call_args.args[0].settings.errors == jgcut.Errors(static=0, noise_scale=False)
    assert not start.call_args.args[0].settings.field
    capsys.readouterr()
    assert cli("ask", run) == 0
    told = capsys.readouterr().err
    assert cli("export", run) == 0
    stored = jgcut.open_run(run).attrs["cautions"]
    for text in (told, (run / "export/CAUTION.txt").read_text(), stored):
        assert "The uncertainty is too narrow." in text and "The data are not fitted." in text


@pytest.mark.slow
def test_simulated_texture_explains_unseen_textures_where_straight_rays_do_not(tune):
    picks, image, truth = make_case(jgcut.make_image("channels"))
    picks = dataclasses.replace(picks, sigma=0.5)
    grid, inputs, _ = posed(picks, image, None, (0, 5, 0, 11), "eikonal")
    settings = Settings(grid=grid, method="auto", forward="eikonal", chains=1, field=True)
    known = {"texture_strength": 0.04, "texture_length_z": 0.5, "texture_length_x": 2.6}
    fitted = {name: np.float32([value]) for name, value in known.items()} | {
        "textured": truth[None],
        "waves": False,
    }
    solve, random = jax.jit(jgcut.Eikonal(grid, picks)), np.random.default_rng(1)
    z, x = (
        linalg.cholesky(linalg.toeplitz(np.exp(-np.arange(n) / length)), lower=True)
        for n, length in ((110, 5), (50, 26))
    )
    textures = np.exp(0.04 * z @ random.normal(size=(60, *grid.shape)) @ x.T, dtype="f4")
    delays = [random.normal(solve(truth * each) - solve(truth), 0.5) for each in textures]

    def excess(fitted):
        """The mean chi-square less its expectation."""
        errors = build_target(settings, inputs, fitted=fitted).terms[0].errors
        least = {name: np.float32(low) for name, (low, _) in errors.correlated.bounds.items()}
        unknowns = least | known | {"noise_scale": np.float32(1), "mispick": 0}
        unknowns = errors.prepared(unknowns)
        fits = jax.vmap(lambda late: errors(picks.times - late, unknowns))(np.array(delays))
        return 2 * (errors(errors.expected(unknowns), unknowns) - fits.mean()) - len(picks)

    assert abs(excess(fitted)) < 40
    assert excess(None) > 100


@pytest.mark.slow
@pytest.mark.usefixtures("no_pictures")
def test_texture_is_simulated_at_the_same_step_however_a_run_is_stopped(
    tmp_path, tune, monkeypatch
):
    tune(transition_steps=(0, 0, 0), simulations=(32, 32, 1), trial_steps=(0, 0))
    monkeypatch.setattr("jgcut.api.results.has_tomogram", lambda _: False)
    times = jgcut.Eikonal(GRID, PICKS)(TRUTH * np.exp(TEXTURE))
    picks = dataclasses.replace(PICKS, times=np.random.default_rng(0).normal(times, 0.3), sigma=0.3)
    options = {"forward": "eikonal", "chains": 2}
    whole = invert(picks, steps=2048, **options)
    assert whole.traces["rms_scatter"][:, -1].min() > 0
    invert(picks, steps=384, out=tmp_path, **options)
    assert not Folder(tmp_path).load_fitted()
    jgcut.resume(tmp_path, steps=1536, progress=False)
    assert Folder(tmp_path).load_fitted()["textured"].shape == (2, *GRID.shape)
    resumed = jgcut.resume(tmp_path, steps=2048, progress=False)
    np.testing.assert_allclose(all_draws(resumed), all_draws(whole.run), rtol=1e-5)


@pytest.mark.parametrize("ratio", [1, 1.05])
def test_a_ratio_of_anisotropy_is_not_taken_for_its_spread(tmp_path, capsys, ratio):
    assert cli(*write_case(tmp_path), "--anisotropy", ratio, "--out", tmp_path / "run") == 2
    assert "give 0.05" in capsys.readouterr().err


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

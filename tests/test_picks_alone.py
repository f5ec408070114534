"""Inverting with no training image, and the choice of sampler for a Gaussian one."""

import dataclasses
import json
import tomllib

import numpy as np
import pytest

import jgcut
from experiments.field import troubles
from jgcut.api.inputs import named_surveys
from jgcut.api.methods import build_sampler
from jgcut.io.picks import format_picks
from jgcut.run.settings import Inputs, Settings
from jgcut.values.grid import cell_for
from tests.helpers import GRID, all_draws, cli, pairs, small_case


@pytest.fixture
def picks_file(tmp_path):
    (tmp_path / "p.csv").write_text(format_picks(small_case("gaussian")[0]))
    return tmp_path / "p.csv"


@pytest.mark.slow
@pytest.mark.usefixtures("few_draws", "no_pictures")
def test_from_a_file_to_a_report_and_on(tmp_path, picks_file, capsys, monkeypatch):
    monkeypatch.setattr("jgcut.api.results.has_tomogram", lambda _: False)
    monkeypatch.setattr(Settings, "is_brief", lambda *_: True)
    (tmp_path / "log.csv").write_text("x,z,velocity\n1.3,2.1,0.066\n1.3,2.7,0.075\n")
    flags = (
        "--hard",
        tmp_path / "log.csv",
        "--no-field",
        "--noise-scale",
        "--chains=2",
        "--cell=0.5",
    )
    assert cli("invert", picks_file, *flags, "--steps", 301, "--out", tmp_path / "a") == 0
    assert "The prior is inferred from the picks." in capsys.readouterr().out
    assert "ti" not in tomllib.loads((tmp_path / "a/settings.toml").read_text())
    monkeypatch.setattr("jgcut.api.running.describe", lambda *_: None)
    run = jgcut.resume(tmp_path / "a", steps=600, progress=False)
    again = "--config", tmp_path / "a/settings.toml", "--out", tmp_path / "b"
    assert cli("invert", *again) == 0
    np.testing.assert_array_equal(all_draws(run), all_draws(jgcut.open_run(tmp_path / "b")))

    draws, summary = run["posterior"], jgcut.Diagnostics(run).summary
    assert json.loads(run.attrs["settings"])["guided"]
    assert 0.7 < summary["wrmse"] < 1.3
    assert summary["effective_draws_median"] > 20
    logged = draws["velocity"].sel(x=1.3, z=[2.1, 2.7], method="nearest")
    np.testing.assert_allclose(logged, np.broadcast_to([0.066, 0.075], logged.shape), 1e-6)
    assert np.log(draws["prior_length_z"].values).std() > 0.2
    assert 0.06 < np.median(draws["prior_mean"]) < 0.08


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--velocity", "0.06..0.08"], "--velocity is for a training image"),
        (["--nodata", "0"], "--nodata is for a training image"),
        (["--method", "paper"], "Without a training image"),
        (["--ti", "ti.npy"], "give --cell"),
        (["--cell", "0.004", "--chains", "1", "--steps", "1"], "GB of memory"),
        (["--extent", "0,3.01713,0,6"], "Give --cell"),
    ],
)
def test_what_needs_an_image_or_a_cell_says_so(
    tmp_path, picks_file, capsys, flags, words, monkeypatch
):
    monkeypatch.setattr("jgcut.api.hamiltonian.available_memory", lambda: 1e9)
    assert cli("invert", picks_file, *flags, "--out", tmp_path / "run") == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
@pytest.mark.parametrize("number", range(100, 108))
def test_no_chain_settles_in_ground_that_is_far_too_rough(number, monkeypatch):
    """Sharp rays, with the stated errors, are the likeliest to hide slow blobs."""
    monkeypatch.setattr(Settings, "is_brief", lambda *_: True)
    picks, truth = troubles.own(number, is_troubled=False)
    options = {"cell": 0.2, "extent": (0, 5, 0, 11), "field": False, "progress": False}
    draws = jgcut.invert(picks, steps=256, **options)["posterior/velocity"].values
    truth = truth.reshape(55, 2, 25, 2).mean((1, 3))
    assert (draws[:, -1] != draws[:, 0]).any((1, 2)).all()
    assert np.sqrt(np.mean((draws[:, -1] - truth) ** 2, (1, 2))).max() < 1.3 * truth.std()


@pytest.mark.parametrize("seed", range(6))
def test_the_survey_sets_a_cell_that_resolves_it_in_few_cells(seed):
    random = np.random.default_rng(seed)
    width = 10 ** random.uniform(-1, 2.5)
    depths = np.linspace(0, width * random.uniform(0.5, 4), random.integers(5, 200))
    picks = pairs([(0, z) for z in depths], [(width, z) for z in depths])
    cell = cell_for(picks.sensors, float(np.median(picks.distances)), None)
    assert cell <= width / 8
    assert jgcut.Grid.around(picks.sensors, cell).size < 20_000
    assert len(f"{cell:e}".split("e")[0].strip("0.")) <= 4


@pytest.mark.slow
def test_times_that_are_far_from_linear_get_boxes_unless_the_run_began_guided():
    picks, image, _ = small_case("gaussian")
    inputs = Inputs(image, named_surveys([dataclasses.replace(picks, sigma=0.002)]))
    settings = Settings(grid=GRID, method="auto", forward="eikonal", chains=2)
    with pytest.warns(UserWarning, match="from linear. Boxes are redrawn"):
        assert not build_sampler(settings, inputs).is_hamiltonian
    assert build_sampler(dataclasses.replace(settings, guided=True), inputs).is_hamiltonian
    precise = dataclasses.replace(picks, sigma=0.02)  # Times stray 8 sigma.
    assert build_sampler(settings, Inputs(image, named_surveys([precise]))).is_hamiltonian

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import jgcut
from jgcut.run import engine
from tests.helpers import cli, small_case, write_case

pytestmark = pytest.mark.usefixtures("no_pictures", "quick_compiles")


def test_help_imports_neither_jax_nor_numpy():
    code = "import sys, jgcut.cli as c; c.execute(['invert', '--help']); "
    code += "assert not {'jax', 'numpy'} & set(sys.modules)"
    assert "--velocity" in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_every_public_name_loads():
    assert all(getattr(jgcut, name).__doc__ for name in jgcut.__all__)


@pytest.mark.parametrize(
    ("image", "flags", "message"),
    [
        (lambda v: v[:20], [], "smaller than the model"),
        (np.ones_like, [], "constant"),
        (lambda v: np.where(np.arange(300) % 9, v, np.nan), [], "no-data (NaN)"),
        (lambda v: v - 0.06, [], "must be positive"),
        (lambda v: v < 0.07, ["--velocity", "0=0.08"], "no velocity: 1"),
        (lambda v: v < 0.07, ["--velocity", "0=0.08,1=nan"], "must be positive"),
        (None, ["--velocity", "fast"], "CODE=V"),
        (None, ["--sigma", "0"], "sigma must be positive"),
        (None, ["--extent", "0,2,0,6"], "outside the grid"),
        (None, ["--extent", "0,3.1,0,6"], "--extent 0,3.25,0,6"),
        (None, ["--velocity", "60..80"], "factor of 1,000"),
        (None, ["--chains", "2000000000"], "GB of memory"),
        (None, ["--steps", "2000000000", "--thin", "1"], "MB of disk"),
        (None, ["--chains", "0"], "--chains"),
        (None, ["--cell", "0"], "cell size"),
        (None, ["--cell", "1e-320"], "cell size"),
        (None, ["--ti-cell", "1e308"], "--ti-cell"),
        (None, ["--extent", "0,1e308,0,6"], "--extent"),
        (None, ["--phi", "0.1"], "--method isr"),
        (None, ["--method", "smc", "--chains", "10"], "multiple of 4"),
        (None, ["--hard", "absent.csv"], "does not exist"),
        (None, ["--coordinator", "127.0.0.1:1"], "--processes"),
    ],
)
def test_bad_input_is_one_message_before_any_compiling(
    tmp_path, capsys, monkeypatch, image, flags, message
):
    monkeypatch.setattr(engine.Engine, "__init__", None)
    arguments = write_case(tmp_path)
    if image:
        np.save(tmp_path / "ti.npy", image(small_case()[1].values))
    assert cli(*arguments, *flags, "--out", tmp_path / "run") == 2
    errors = capsys.readouterr().err
    assert errors.count("Error:") == 1
    assert message in errors
    assert not (tmp_path / "run").exists()


def test_an_existing_folder_is_left_alone(tmp_path, capsys):
    assert cli(*write_case(tmp_path), "--out", tmp_path) == 2
    assert "already exists" in capsys.readouterr().err
    assert {path.name for path in tmp_path.iterdir()} == {"picks.csv", "ti.npy"}


def test_flags_override_a_settings_file(tmp_path, capsys):
    np.save(tmp_path / "ti.npy", small_case()[1].values < 0.07)
    config = tmp_path / "prior.toml"
    config.write_text(
        'ti = "ti.npy"\ncell = 0.25\nshape = [10, 8]\nsteps = 9\nchains = 3\n'
        "[velocity]\n0 = 0.08\n1 = [0.05, 0.07]\n"
    )
    assert cli("prior", "--config", config, "--chains", 2, "--out", tmp_path / "run") == 0
    run = jgcut.open_run(tmp_path / "run")
    shapes = [run[f"{group}/facies_velocity"].shape for group in ("warmup_prior", "prior")]
    assert shapes == [(2, 4, 2), (2, 5, 2)]
    config.write_text("chain = 3\n")
    assert cli("prior", "--config", config) == 2
    assert "no setting 'chain'" in capsys.readouterr().err


@pytest.mark.parametrize(
    "text", ["cell = " + "[" * 5000 + "]" * 5000, "velocity" + ".a" * 5000 + " = 1"], ids=range(2)
)
def test_settings_that_are_nested_too_deeply_are_refused(saved, capsys, text):
    assert cli("invert", "--config", saved(text, "deep.toml")) == 2
    assert "nested too deeply" in capsys.readouterr().err


def test_a_table_past_the_limit_is_refused_unread(saved, capsys, monkeypatch):
    monkeypatch.setattr("jgcut.io.tables.read_text", None)
    assert cli("inspect", saved("sx,sz,rx,rz,t\n" + "0,1,4,1,40\n" * 2_000_000)) == 2
    assert "limit of 20 MB" in capsys.readouterr().err


def test_inspect(tmp_path, capsys):
    write_case(tmp_path)
    picks, image, _ = small_case(rays=jgcut.Eikonal)
    assert cli("inspect", tmp_path / "picks.csv", "--json", "--plot", tmp_path / "a.png") == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["kind"], facts["count"], facts["time_max"]) == ("picks", 64, picks.times.max())
    assert facts["apparent_velocity"] == pytest.approx(np.median(picks.distances / picks.times))
    flags = "--cell", 0.25, "--extent", "0,3,0,6", "--plot", tmp_path / "b.png"
    assert cli("inspect", tmp_path / "ti.npy", "--json", *flags) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["shape"], facts["min"], facts["nodata"]) == ([250, 300], 0.06, 0)
    assert facts["mean"] == pytest.approx(image.values.mean())
    assert all((tmp_path / name).stat().st_size > 10_000 for name in ("a.png", "b.png"))


@pytest.mark.parametrize("kind", ["lenses", "gaussian"])
def test_make_ti_prints_the_flags_that_read_it_back(tmp_path, capsys, kind):
    assert (
        cli(
            "make-ti",
            kind,
            "--size",
            200,
            "--mean",
            0.14,
            "--std",
            0.01,
            "--out",
            tmp_path / "ti.png",
        )
        == 0
    )
    flags = capsys.readouterr().out.split("with:")[1].split()
    assert cli("prior", *flags, "--shape", "20,20", "--steps", 1, "--out", tmp_path / "run") == 0
    assert jgcut.open_run(tmp_path / "run")["moments/mean"].mean() == pytest.approx(0.14, abs=0.01)
    assert cli("make-ti", kind, "--out", tmp_path / "ti.png") == 2


@pytest.mark.slow
def test_tomogram_finds_a_layer_and_fits_to_the_noise(tmp_path):
    survey, grid = small_case(sensors=12)[0], jgcut.Grid((24, 12), 0.25)
    truth = np.broadcast_to(0.1 + 0.02 * np.tanh(grid.centres["z"] - 3)[:, None], grid.shape)
    times = jgcut.Eikonal(grid, survey)(truth) + np.random.default_rng(0).normal(0, 0.25, 144)
    np.savetxt(
        tmp_path / "p.csv", np.c_[survey.sources, survey.receivers, times], header="sx sz rx rz t"
    )
    flags = "--sigma", 0.3, "--cell", 0.25, "--extent", "0,3,0,6", "--out", tmp_path / "t"
    assert cli("tomogram", tmp_path / "p.csv", *flags) == 0
    found = np.loadtxt(tmp_path / "t/tomogram.csv", delimiter=",", skiprows=1)[:, 2].reshape(
        grid.shape
    )
    assert np.sqrt(np.mean((found - truth) ** 2)) < 0.002
    assert 0.9 < np.sqrt(np.mean((jgcut.Eikonal(grid, survey)(found) - times) ** 2)) / 0.3 < 1.001


@pytest.mark.slow
def test_a_damaged_program_in_the_cache_is_written_again(tmp_path):
    settings = {n: v for n, v in os.environ.items() if not n.startswith("JAX_")}
    settings |= {"XDG_CACHE_HOME": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    write_case(tmp_path)

    def said(out):
        words = (
            "-m",
            "jgcut",
            "tomogram",
            tmp_path / "picks.csv",
            "--cell=1",
            "--out",
            tmp_path / out,
        )
        done = subprocess.run(
            [sys.executable, *words], env=settings, capture_output=True, check=True
        )
        return done.stderr

    first = said("a")
    programs = list(tmp_path.glob("jgcut/programs/jit_evaluated-*-cache"))
    assert programs
    for path in programs:
        path.write_bytes(path.read_bytes()[:100])
    assert said("b") == first
    assert all(path.stat().st_size > 100 for path in programs)

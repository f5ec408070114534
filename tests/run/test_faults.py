"""Damaged files, a full disk, and what must survive an export or a repeat of a run."""

import dataclasses
import os
import resource
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
import pyvista
from matplotlib.figure import Figure

import jgcut
from jgcut.io.export import write_vtk
from jgcut.report.page import render_page
from jgcut.report.verdict import findings
from jgcut.run.folder import Folder
from jgcut.run.progress import waiting
from tests.helpers import GRID, cli, launch, small_case, small_run

pytestmark = pytest.mark.usefixtures("few_draws", "quick_compiles", "no_pictures")


@pytest.fixture(scope="module")
def stored(tmp_path_factory, few_draws, no_pictures):
    """On a map, with elevations, a log, and a name beyond Unicode's first plane."""
    (picks, image, truth), folder = small_case(), tmp_path_factory.mktemp("run")
    picks = dataclasses.replace(picks, panel=np.array([[500.0, 900], [0.6, 0.8]]), datum=41.0)
    image = jgcut.TrainingImage(image.values, 0.25, facies={"sand 🏖": 0.06})
    hard = jgcut.Logs([(500, 900, 1.1)], [truth[4, 0]])
    options = {"forward": "straight", "method": "paper", "steps": 40, "progress": False}
    jgcut.invert(picks, image, extent=GRID.extent, hard=hard, out=folder, **options)
    return folder


@pytest.fixture
def run(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "run")


def test_settings_keep_the_frame_and_any_name(run, tmp_path):
    assert cli("invert", "--config", run / "settings.toml", "--out", tmp_path / "again") == 0
    first, again = (jgcut.open_run(each) for each in (run, tmp_path / "again"))
    for name in ("easting", "elevation", "code_name", "log_z"):
        np.testing.assert_array_equal(first["constant_data"][name], again["constant_data"][name])
    assert first["posterior/velocity"].equals(again["posterior/velocity"])


def test_a_damaged_tomogram_is_made_again(run, capsys):
    (run / "tomogram.nc").write_bytes(b"\x89HDF broken")
    assert cli("report", run) == 0
    assert "tomogram.nc is damaged" in capsys.readouterr().err
    assert (run / "tomogram.nc").stat().st_size > 1000


def test_a_damaged_draw_is_named_before_any_step(run, capsys):
    path = sorted((run / "checkpoint/draws").iterdir())[3]
    path.write_bytes(path.read_bytes()[:900] + bytes(50) + path.read_bytes()[950:])
    assert cli("resume", run, "--steps", 80) == 2
    assert path.name in capsys.readouterr().err
    assert Folder(run).load_latest()["step"] == 40


def test_the_time_allowed_is_not_spent_on_starting(run):
    assert jgcut.resume(run, minutes=0.002, progress=False).attrs["steps"] > 41


@pytest.mark.slow
def test_a_full_disk_gets_a_message_and_loses_nothing(run):
    before, most = (run / "run.nc").read_bytes(), (run / "run.nc").stat().st_size - 9000
    limit = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))}
    with launch(
        "resume", run, env=os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "0"}, **limit
    ) as process:
        told = process.communicate()[1]
    assert (process.returncode, "Traceback" in told) == (2, False)
    assert "no room on the disk" in told
    assert (run / "run.nc").read_bytes() == before


def test_a_run_in_burn_in_does_not_speak_of_its_end():
    found = jgcut.Diagnostics(small_run("gaussian", method="auto", steps=16, chains=2))
    page = render_page(found, "run")
    assert (
        "not yet over" in page,
        "after burn-in" in page,
        "NaN" in " ".join(f.text for f in findings(found)),
    ) == (True, False, False)
    assert not jgcut.plots.misfit(found, Figure().add_subplot()).get_legend()


def test_water_out_of_the_relations_range_is_told(stored):
    found = jgcut.Diagnostics(jgcut.open_run(stored), "crim:16")
    assert "0.0749" in " ".join(f.text for f in findings(found))
    assert not any(
        "range" in f.title for f in findings(jgcut.Diagnostics(jgcut.open_run(stored), "topp"))
    )


@pytest.fixture
def with_air(tmp_path):
    field = np.arange(GRID.size, dtype="f4").reshape(GRID.shape)
    write_vtk(
        tmp_path / "a.vtk", GRID, {"first": np.where(field < 24, np.nan, field), "last": field}
    )
    return tmp_path / "a.vtk"


def test_vtk_reads_on_past_the_air(with_air):
    grid = pyvista.read(with_air)
    assert (np.isnan(grid["first"]).sum(), grid["last"][0]) == (24, GRID.size - 12)


@pytest.mark.slow
@pytest.mark.skipif(
    not os.path.isdir(os.getenv("JGCUT_OLDER_VTK", "")), reason="needs an older VTK"
)
def test_and_so_does_an_older_one(with_air):
    code = (
        "import sys; from vtkmodules import vtkCommonCore, vtkIOLegacy\n"
        "reader = vtkIOLegacy.vtkDataSetReader()\n"
        "reader.SetFileName(sys.argv[1]); reader.Update()\n"
        "last = reader.GetOutput().GetCellData().GetArray('last').GetValue(0)\n"
        "print(vtkCommonCore.vtkVersion.GetVTKMinorVersion(), last)"
    )
    older = os.environ | {"PYTHONPATH": os.environ["JGCUT_OLDER_VTK"]}
    assert subprocess.check_output([sys.executable, "-c", code, with_air], env=older).split() == [
        b"3",
        b"276.0",
    ]


def test_long_work_says_what_it_is(monkeypatch, capsys):
    monkeypatch.setattr("jgcut.run.progress.PATIENT_SECONDS", 0)
    with waiting("Preparing", True):
        told = (time.sleep(0.05) or capsys.readouterr().err for _ in range(200))
        assert next(filter(None, told)).startswith("Preparing: ")

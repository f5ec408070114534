"""Outputs are whole or absent, and never stale; and what was assumed stays with the run."""

import contextlib
import dataclasses
import resource
import shutil
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pytest

import jgcut
from jgcut.report.page import render_page
from jgcut.run.folder import Folder
from jgcut.run.runfile import add_cautions
from tests.helpers import GRID, cli, small_case, write_case

pytestmark = [
    pytest.mark.usefixtures("few_draws", "quick_compiles", "no_pictures"),
    pytest.mark.filterwarnings("ignore::jgcut.InputWarning"),
]
QUICK = {"extent": GRID.extent, "forward": "straight", "method": "paper", "progress": False}
K = "--conductivity=0.06=1e-4,0.08=1e-6"


@pytest.fixture(scope="module")
def stored(tmp_path_factory, few_draws, no_pictures):
    """Files, and a run of picks with elevations from 44 to 50 m."""
    folder, (picks, image, _) = tmp_path_factory.mktemp("case"), small_case()
    write_case(folder)
    jgcut.invert(
        dataclasses.replace(picks, datum=50.0), image, steps=40, out=folder / "run", **QUICK
    )
    return folder


@pytest.fixture
def case(stored, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(stored, tmp_path / "case"))


def everything():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@contextlib.contextmanager
def no_room(most=1000):
    """No file may grow past so many bytes. Python and JAX keep nothing meanwhile, or they would
    leave it cut short in their caches."""
    name = "jax_persistent_cache_min_compile_time_secs"
    limits, seconds = resource.getrlimit(resource.RLIMIT_FSIZE), getattr(jax.config, name)
    jax.config.update(name, 1e9)
    resource.setrlimit(resource.RLIMIT_FSIZE, (most, limits[1]))
    try:
        with mock.patch("sys.dont_write_bytecode", True):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        jax.config.update(name, seconds)


@pytest.mark.usefixtures("case")
@pytest.mark.parametrize(
    "command",
    [
        "tomogram picks.csv --cell=0.5 --out=new/folder",
        "design picks.csv --ti=ti.npy --cell=0.25 --out=new",
        "make-ti lenses --size=200 --out=new.npy",
        "make-ti gaussian --size=200 --out=new.png",
        "inspect picks.csv --plot=new.svg",
        "report run --figure=new.pdf",
        *(f"export run --format={each} {K}" for each in ("csv", "gslib", "vtk")),
        "prior --ti=ti.npy --cell=0.25 --shape=8,8 --method=paper --steps=4 --out=new",
    ],
)
def test_a_full_disk_leaves_nothing_and_blocks_nothing(command, capsys, monkeypatch):
    monkeypatch.setattr("jgcut.tomography.ROUNDS", 1)
    before = everything()
    with no_room():
        assert cli(*command.split()) == 2
    assert "no room on the disk" in capsys.readouterr().err
    assert everything() == before
    assert cli(*command.split()) == 0
    assert len(everything()) > len(before)


@pytest.mark.usefixtures("case")
def test_a_run_file_survives_cautions_that_do_not_fit():
    before = everything()
    with no_room(Path("run/run.nc").stat().st_size), pytest.raises(jgcut.InputError, match="room"):
        add_cautions(Folder("run"), ["A doubt."] * 9999)
    assert everything() == before


@pytest.mark.usefixtures("case")
def test_no_report_of_earlier_draws_stays_beside_later_ones(monkeypatch):
    def fail(*_):
        raise jgcut.InputError("There is no room.")

    monkeypatch.setattr("jgcut.api.running.describe", fail)
    assert cli("resume", "run", "--steps=50") == 2
    assert not {"report.html", "summary.json"} & {path.name for path in Path("run").iterdir()}


@pytest.mark.usefixtures("case")
def test_an_export_lies_only_beside_one_of_the_same_draws(capsys):
    assert (cli("export", "run", K), cli("export", "run", K, "--format=vtk")) == (0, 0)
    before = everything()
    assert cli("export", "run", "--format=gslib", "--draws=2", K) == 2
    assert "draws.csv, draws.vtk, modflow.npz, of an earlier" in capsys.readouterr().err
    assert everything() == before
    for path in Path("run/export").glob("[ds]*"):
        path.unlink()
    Path("run/export/CAUTION.txt").write_text("Of an earlier run.")
    assert cli("export", "run") == 2
    assert "CAUTION.txt, modflow.npz" in capsys.readouterr().err


@pytest.mark.usefixtures("case")
@pytest.mark.parametrize("suffix", ["png", "pdf", "svg"])
def test_a_figure_replaces_only_one_of_jgcuts(suffix):
    Path(f"mine.{suffix}").write_text("A map of the site")
    for command in ("report run --figure", "inspect picks.csv --plot"):
        assert cli(*command.split(), f"mine.{suffix}") == 2
    assert Path(f"mine.{suffix}").read_text() == "A map of the site"
    assert [cli("inspect", "ti.npy", "--plot", f"new.{suffix}") for _ in range(2)] == [0, 0]


@pytest.mark.usefixtures("case")
def test_questions_take_the_elevations_of_the_picks(capsys):
    def answer(*flags):
        assert cli("ask", "run", *flags) == 0
        return capsys.readouterr().out

    by_depth = answer("--extent=0,3,1,3", "--joins", "0,1", "3,2")
    assert answer("--extent=0,3,47,49", "--joins", "0,49", "3,48") == by_depth
    assert answer("--extent=0,3,47,49", "--elevation") != answer()
    assert cli("ask", "run", "--extent=0,3,47,49", "--no-elevation") == 2


def test_heights_that_fit_either_way_are_asked_about():
    frame = dataclasses.replace(small_case()[0], datum=0.0).frame
    assert [frame.are_elevations(each, (-9, 3), None) for each in ([4, 8], [-8, -4])] == [
        True,
        False,
    ]
    with pytest.raises(jgcut.InputError, match="--elevation or --no-elevation"):
        frame.are_elevations([1, 2], (-9, 3), None)


@pytest.mark.usefixtures("case")
def test_notes_stay_with_the_run_and_stay_text_in_its_report(saved):
    lines = Path("picks.csv").read_text().split()
    path = saved("\n".join([lines[0] + ",<b>", *(line + ",a" for line in lines[1:])]))
    picks = jgcut.read_picks(path).subset(np.arange(60))
    jgcut.invert(picks, small_case()[1], max_angle=50, steps=8, out="noted", **QUICK)
    run = jgcut.resume("noted", steps=16, progress=False)
    first, second = run.attrs["notes"].splitlines()
    assert (first, "steeper than 50" in second) == (
        "These columns are not used: <b>. (file.csv)",
        True,
    )
    assert "<li>These columns are not used: &lt;b&gt;." in render_page(jgcut.Diagnostics(run), "a")
    assert jgcut.open_run("run").attrs["notes"] == ""

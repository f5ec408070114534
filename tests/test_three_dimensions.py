"""The same commands, with a y axis."""

import dataclasses
import itertools

import numpy as np
import pytest

import jgcut
from experiments.yardstick.sampler import rms
from jgcut.diagnostics import variogram
from jgcut.io.picks import format_picks
from jgcut.report import slices
from jgcut.report.section import Section
from tests.helpers import cli

pytestmark = pytest.mark.usefixtures("few_draws")
GRID = jgcut.Grid((12, 8, 10), 0.25)
HOLES, DEPTHS = [(0.1, 0.1), (2.4, 0.1), (2.4, 1.9), (0.1, 1.9)], np.linspace(0.2, 2.8, 4)


@pytest.mark.slow
def test_from_an_image_to_a_report_and_vtk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert (
        cli("make-ti", "lenses", "--size=60", "--cell=0.25", "--length=1,2,2", "--out=a.npy") == 0
    )
    values = np.load("a.npy")
    truth = values[-12:, :8, :10]
    np.save("ti.npy", values[:-12])
    holes = itertools.combinations(HOLES, 2)
    ends = np.array([(*a, s, *b, r) for a, b in holes for s in DEPTHS for r in DEPTHS])
    survey = jgcut.Picks(ends[:, :3], ends[:, 3:], np.zeros(len(ends)), 1.5)
    times = jgcut.StraightRays(GRID, survey)(truth) + np.random.default_rng(0).normal(0, 1.5, 96)
    (tmp_path / "picks.csv").write_text(format_picks(dataclasses.replace(survey, times=times)))
    log = [(0.1, 0.1, z, v) for z, v in zip(GRID.centres["z"], truth[:, 0, 0], strict=True)]
    np.savetxt("log.txt", log, header="x y z velocity")
    flags = "--ti=ti.npy --cell=0.25 --extent=0,2.5,0,2,0,3 --hard=log.txt --forward=straight"
    assert cli("invert", "picks.csv", *flags.split(), "--steps=3000", "--out=run") == 0

    run = jgcut.open_run("run")
    found, mean = jgcut.Diagnostics(run), run["moments/mean"]
    assert run["posterior/velocity"].dims == ("chain", "draw", "z", "y", "x")
    assert (run["posterior/facies"][..., 0, 0] == truth[:, 0, 0]).all()
    assert found.summary["wrmse"] < 1.2
    assert rms(mean - truth) < 0.9 * truth.std()
    assert "<h3>Through the block</h3>" in (tmp_path / "run/report.html").read_text()
    section = Section(found)
    assert len({frozenset(p) for p in itertools.pairwise(name for name, _ in section.holes)}) >= 6
    np.testing.assert_array_equal(section.flat(mean)[:, 0], mean[:, 0, 0])
    level = slices.slices_figure(found, 11, 50).axes[2]
    assert level.get_title() == "depth = 1.625 m"
    np.testing.assert_array_equal(level.images[0].get_array(), mean[6])
    assert cli("export", "run", "--format=vtk") == 0
    exported = jgcut.read_image("run/export/statistics.vtk", 0.25, variable="mean")
    np.testing.assert_allclose(exported.values, mean, 1e-6)


def test_sensors_in_one_plane_stay_in_a_solid_model(tmp_path, capsys):
    np.save(tmp_path / "model.npy", np.full(GRID.shape, 0.1))
    (tmp_path / "picks.csv").write_text("sx,sy,sz,rx,ry,rz\n0,0,1,1.2,1.6,1\n0,0,0,1.2,1.6,1.5\n")
    assert cli("forward", tmp_path / "model.npy", tmp_path / "picks.csv", "--cell", 0.25) == 0
    table = np.loadtxt(capsys.readouterr().out.splitlines(), delimiter=",", skiprows=1)
    np.testing.assert_allclose(table[:, -1], [20, 25], 1e-3)


@pytest.mark.parametrize(("method", "tolerance"), [("auto", 0.1), ("paper", 0.35)])
@pytest.mark.slow
def test_prior_draws_keep_a_gaussian_image(method, tolerance):
    values = jgcut.make_image("gaussian", 80, cell=0.25, length=(0.5, 1, 1.5))
    image = jgcut.TrainingImage(values, 0.25)
    run = jgcut.prior(image, GRID.shape, method=method, steps=400, thin=10, progress=False)
    assert run.attrs["acceptance_rate"] > 0.9
    for axis, cells in enumerate((2, 4, 6)):
        found = variogram(run["prior/velocity"].values.reshape(-1, *GRID.shape), axis, 3).mean(0)
        np.testing.assert_allclose(
            found, 0.004**2 * (1 - np.exp(-np.arange(1, 4) / cells)), tolerance
        )

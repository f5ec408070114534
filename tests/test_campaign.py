"""Before the field, and after it: a layout's worth, and what a finished run is asked for."""

import flopy
import numpy as np
import pytest

import jgcut
from jgcut.io.export import for_modflow
from jgcut.values.rays import ray_lengths
from tests.helpers import GRID, cli, pairs, small_run

pytestmark = pytest.mark.usefixtures("no_pictures", "quick_compiles")
LAYOUT = pairs(*([(x, z) for z in np.arange(0.25, 6, 0.5)] for x in (0, 3)))


@pytest.fixture(scope="module")
def smooth():
    values = jgcut.make_image("gaussian", 600, cell=GRID.cell, mean=0.08, std=0.003, length=(1, 3))
    return jgcut.TrainingImage(values, GRID.cell)


def by_sampling(image, layout):
    """The linear estimate's error along straight rays, from the covariance of many windows."""
    slowness = 1 / image.sample_windows(GRID.shape, 20_000).reshape(-1, GRID.size).astype(float)
    prior, rays = np.cov(slowness.T), GRID.cell * ray_lengths(*GRID.ends(layout), GRID.shape)
    gain = np.linalg.solve(rays @ prior @ rays.T + np.diag(layout.sigma**2), rays @ prior)
    return np.sqrt(np.diag(prior - prior @ rays.T @ gain)).reshape(GRID.shape) * 0.08**2


def test_a_design_gives_the_uncertainty_of_linear_theory(smooth):
    found, expected = jgcut.design(LAYOUT, smooth, extent=GRID.extent), by_sampling(smooth, LAYOUT)
    np.testing.assert_allclose(found["std"], expected, rtol=0.15)
    assert found["std"].mean() < 0.75 * found["prior_std"]


def test_its_half_of_the_sources_beats_most_others(smooth):
    def worth(kept):
        return np.mean(jgcut.design(LAYOUT.subset(kept), smooth, extent=GRID.extent)["std"] ** 2)

    best, sources = jgcut.design(LAYOUT, smooth, extent=GRID.extent, keep=6), np.arange(144) // 12
    random = np.random.default_rng(0)
    others = [worth(np.isin(sources, random.permutation(12)[:6])) for _ in range(5)]
    assert len(set(sources[best["kept"]])) == 6 == best["kept"].sum() / 12
    assert np.mean(best["std"] ** 2) < np.median(others)
    with pytest.raises(jgcut.InputError, match="from 1 to 12"):
        jgcut.design(LAYOUT, smooth, keep=13)


def test_from_a_layout_without_times_to_noisy_picks(smooth, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ends = np.c_[LAYOUT.sources, LAYOUT.receivers]
    np.savetxt("layout.csv", ends, delimiter=",", header="sx,sz,rx,rz", comments="")
    np.save("ti.npy", smooth.values)
    np.save("model.npy", np.full(GRID.shape, 0.08))
    plan = "design", "layout.csv", "--ti=ti.npy", "--cell=0.25", "--keep=9", "--out=plan"
    assert (cli(*plan), cli(*plan, "--sigma=0.5")) == (2, 0)
    assert cli("forward", "model.npy", "layout.csv", "--cell=0.25", "--noise") == 2
    capsys.readouterr()
    assert cli("forward", "model.npy", "plan/layout.csv", "--cell=0.25", "--noise") == 0
    (tmp_path / "picks.csv").write_text(capsys.readouterr().out)
    picks = jgcut.read_picks("picks.csv")
    assert len(picks) == 108
    assert np.std(picks.times - picks.distances / 0.08) == pytest.approx(0.5, rel=0.2)


@pytest.fixture(scope="module")
def wet(tmp_path_factory, no_pictures):
    folder = tmp_path_factory.mktemp("runs")
    return small_run(out=folder / "wet", petrophysics="crim", steps=40), folder / "wet"


def test_water_content_is_the_same_after_a_run_as_within_it(wet):
    dry = wet[0].copy()
    del dry["posterior"]["water_content"]
    later = jgcut.Diagnostics(dry, "crim")
    np.testing.assert_allclose(
        later.draws["water_content"], wet[0]["posterior/water_content"], 1e-6
    )
    np.testing.assert_allclose(
        later.moments["water_content_std"], wet[0]["moments/water_content_std"], 1e-3
    )
    assert "water_content" not in dry["posterior"]
    with pytest.raises(jgcut.InputError, match="--petrophysics"):
        jgcut.Diagnostics(dry).stored_water()


def test_a_region_has_a_mean_and_stored_water(wet, capsys):
    found, part = jgcut.Diagnostics(wet[0]), wet[0]["posterior"].to_dataset().sel(z=slice(1, 3))
    assert found.mean((0, 3, 1, 3)).mean == pytest.approx(part["velocity"].values.mean(), 1e-5)
    stored = 6 * float(part["water_content"].mean())
    assert found.stored_water((0, 3, 1, 3)).mean == pytest.approx(stored, 1e-5)
    assert cli("ask", wet[1], "--extent=0,3,1,3") == 0
    assert f"for each metre across)  {stored:.3f}" in capsys.readouterr().out


def test_flopy_takes_the_conductivity_and_the_grid(wet, tmp_path):
    rule = "--conductivity=0.06=1e-4,0.08=1e-6"
    assert cli("export", wet[1], rule, "--draws=3", "--out", tmp_path) == 0
    arrays = dict(np.load(tmp_path / "modflow.npz"))
    k, simulation = arrays.pop("k"), flopy.mf6.MFSimulation(sim_ws=tmp_path / "mf6")
    model = flopy.mf6.ModflowGwf(simulation)
    flopy.mf6.ModflowGwfdis(model, nlay=24, nrow=1, ncol=12, **arrays)
    flopy.mf6.ModflowGwfnpf(model, k=k[1])
    slow = wet[0]["posterior/velocity"][1, -1] < 0.07
    np.testing.assert_array_equal(model.npf.k.array[:, 0], np.where(slow, 1e-4, 1e-6))
    np.testing.assert_allclose(model.modelgrid.zcellcenters[:, 0, 0], -GRID.centres["z"])
    table = np.genfromtxt(tmp_path / "statistics.csv", delimiter=",", names=True)
    expected = np.percentile(wet[0]["posterior/water_content"], 95, (0, 1))
    np.testing.assert_allclose(table["water_content_p95"], expected.ravel(), 1e-6)


def test_the_rows_of_a_solid_model_run_from_high_y():
    grid = jgcut.Grid((2, 3, 4), 0.5)
    y = np.broadcast_to(grid.centres["y"][:, None], grid.shape)
    arrays = for_modflow(grid, y[None], y < 1, 0)
    theirs = flopy.discretization.StructuredGrid(arrays["delc"], arrays["delr"]).ycellcenters
    np.testing.assert_allclose(arrays["k"][0, 0], theirs)
    np.testing.assert_array_equal(arrays["idomain"][0], theirs < 1)


def test_kozeny_carman_and_a_line_in_the_logarithm(wet, tmp_path):
    last = wet[0]["posterior"].to_dataset().isel(chain=0, draw=-1)
    porosity = last["water_content"].values
    expected = {
        "kozeny-carman:0.0005": 9.81
        / 1.306e-6
        * 2.5e-7
        * porosity**3
        / (180 * (1 - porosity) ** 2),
        "log-linear:2,-100": np.where(last["velocity"] < 0.07, 1e-4, 1e-6),
    }
    for index, (rule, values) in enumerate(expected.items()):
        path = jgcut.export(wet[0], tmp_path / str(index), draws=1, conductivity=rule)[-1]
        np.testing.assert_allclose(np.load(path)["k"][0, :, 0], values, 0.005)


@pytest.mark.parametrize(
    "rule",
    [
        {0.06: 1e-4},
        {0.06: 1, 0.08: 0},
        "kozeny-carman:5",
        "log-linear:900,1",
        "log-linear:-4,1000",
        {0.06: 1e4, 0.08: 1},
        "hazen",
        "",
    ],
)
def test_a_conductivity_that_cannot_be_is_refused_before_anything_is_written(wet, tmp_path, rule):
    with pytest.raises(jgcut.InputError, match="conductivity"):
        jgcut.export(wet[0], tmp_path, conductivity=rule)
    assert not any(tmp_path.iterdir())

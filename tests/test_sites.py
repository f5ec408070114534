"""Whole sites: several files, fences, repeats, and troubles that a run was not told of."""

import dataclasses
import re
import tomllib

import numpy as np
import pytest
from matplotlib.figure import Figure

import jgcut
from jgcut.api.inputs import posed
from jgcut.io.picks import format_picks
from jgcut.report.lead import Lead
from jgcut.report.verdict import findings
from jgcut.values import layout
from tests.helpers import cli, pairs

pytestmark = pytest.mark.usefixtures("few_draws", "quick_compiles")
GRID, DEPTHS = jgcut.Grid((16, 8), 0.5), np.arange(0.25, 8, 0.5)
LAYOUT = pairs([(0, z) for z in DEPTHS], [(4, z) for z in DEPTHS])
GROUND = jgcut.make_image("gaussian", 300, cell=0.5, mean=0.085, std=0.003, length=(1, 3))
IMAGE, TRUTH = jgcut.TrainingImage(GROUND[:-30], 0.5), GROUND[-16:, :8]
AWAY = (GRID.centres["z"][:, None] - 3) ** 2 + (GRID.centres["x"] - 2) ** 2
PLUME = -0.08 * TRUTH * np.exp(-AWAY / 1.5)
QUICK = {"extent": GRID.extent, "forward": "straight", "steps": 320, "chains": 2, "progress": False}


def shot(velocity, seed=0, late=0.0):
    times = np.asarray(jgcut.StraightRays(GRID, LAYOUT)(velocity)) + late
    return dataclasses.replace(
        LAYOUT, times=np.random.default_rng(seed).normal(times, 0.3), sigma=0.3
    )


def panel(first, second, **labels):
    """Through uniform ground, between two holes on the map."""
    survey = pairs(*([(*hole, z) for z in DEPTHS[::2]] for hole in (first, second)))
    return dataclasses.replace(survey, times=survey.distances / 0.1, **labels)


def test_a_fence_unfolds_and_finds_its_way_back():
    sets = [panel((10, 20), (13, 24)), panel((17, 21), (13, 24))]
    logs = jgcut.Logs([(15, 22.5, 3), (30, 30, 3)], [0.1, 0.1], "velocity")
    with pytest.warns(jgcut.InputWarning) as notes:
        grid, inputs, _ = posed(sets, None, 0.5, None, "eikonal", logs)
    assert ["unfolded" in str(each.message) for each in notes] == [True, False]
    picks = inputs.picks
    assert (grid.ndim, sorted(set(picks.sensors[:, 0]))) == (2, [0, 5, 10])
    np.testing.assert_allclose(picks.frame.on_map(picks.sources), np.r_[*(p.sources for p in sets)])
    np.testing.assert_allclose(picks.distances / picks.times, 0.1)
    np.testing.assert_allclose(inputs.logs.points, [(7.5, 3)])
    assert posed(sets, None, 1, (10, 17, 20, 24, 0, 8), "eikonal")[0].ndim == 3


def test_a_ring_of_panels_stays_solid_and_is_drawn_in_a_row():
    corners = [(0, 0), (3, 0), (0, 4), (0, 0)]
    sets = [panel(*corners[n : n + 2], wells=["PQRP"[n], "PQRP"[n + 1]]) for n in range(3)]
    run = jgcut.invert(sets, cell=1, **QUICK | {"extent": None, "steps": 8, "field": False})
    found = jgcut.Diagnostics(run)
    x, y = np.broadcast_arrays(*np.ix_(*list(found.grid.centres.values())[::-1])[:2])
    field = np.broadcast_to(x.T + 10 * y.T, found.grid.shape)
    ax = jgcut.plots.velocity(found, Figure().add_subplot(), field)
    assert [(text.get_text(), round(text.xy[0])) for text in ax.texts] == [
        ("P", 0), ("R", 4), ("Q", 9), ("P", 12)
    ]  # fmt: skip
    np.testing.assert_allclose(ax.images[0].get_array()[0, :4], [5.5, 15.5, 25.5, 35.5])


def test_sensors_a_centimetre_apart_are_one_station():
    jitter = np.random.default_rng(0).uniform(-0.01, 0.01, (len(LAYOUT), 1)) * [0, 1]
    loose = dataclasses.replace(LAYOUT, receivers=LAYOUT.receivers + jitter)
    with pytest.warns(jgcut.InputWarning, match="272 positions of sensors are taken for 32"):
        picks = layout.at_stations(dataclasses.replace(loose, times=loose.distances / 0.1))
    np.testing.assert_allclose(picks.receivers, LAYOUT.receivers, atol=0.005)
    np.testing.assert_allclose(picks.distances / picks.times, 0.1, 1e-5)
    assert layout.at_stations(LAYOUT) is LAYOUT


def test_dates_that_repeat_no_ray_are_one_survey(tmp_path):
    days = np.where(LAYOUT.sources[:, 1] < 4, "2024-05-02", "2024-05-03")
    (tmp_path / "p.csv").write_text(format_picks(dataclasses.replace(shot(TRUTH), dates=days)))
    with pytest.warns(jgcut.InputWarning, match="one survey"):
        assert jgcut.read_picks(tmp_path / "p.csv").dates is None


@pytest.fixture(scope="module")
def lapse(tmp_path_factory, few_draws):
    """One file, latest date first. Pairs keep an error, and each date lacks some."""
    folder, random = tmp_path_factory.mktemp("lapse"), np.random.default_rng(1)
    kept = random.normal(0, 0.2, len(LAYOUT))
    sets = [
        dataclasses.replace(shot(velocity, seed, kept + late), dates=f"2024-0{seed}-01")
        for velocity, seed, late in ((TRUTH + PLUME, 3, 1.5), (TRUTH, 1, 0), (TRUTH, 2, -1))
    ]
    picks = layout.joined([each.subset(random.random(len(each)) > 0.1) for each in sets])
    (folder / "all.csv").write_text(format_picks(picks))
    np.save(folder / "ti.npy", IMAGE.values)
    flags = ["--cell=0.5", "--extent=0,4,0,8", "--forward=straight", "--steps=320", "--chains=2"]
    flags.append("--no-field")
    inputs = folder / "all.csv", "--ti", folder / "ti.npy", "--petrophysics=topp"
    assert cli("invert", *inputs, *flags, "--out", folder / "run") == 0
    return folder / "run"


def test_a_plume_is_found_and_no_change_is_not(lapse):
    found = jgcut.Diagnostics(jgcut.open_run(lapse))
    assert found.dates == ["2024-02-01", "2024-03-01"]
    (still, moved), chance = (
        found.moments["change_mean"].values,
        found.moments["change_probability"],
    )
    assert np.std(moved - PLUME) < 0.3 * np.std(PLUME) > 3 * np.std(still)
    assert (chance[0] >= 0.95).mean() < 0.05 < (chance[1] >= 0.95).mean()
    low, high = found.percentiles([5, 95], date="2024-03-01").values
    assert np.mean(((low < PLUME) & (high > PLUME))[AWAY < 2]) > 0.7
    np.testing.assert_allclose(
        found.draws["change_time_zero"].mean(["chain", "draw"]), [-1, 1.5], atol=0.25
    )
    wetter = found.relation.water_content(TRUTH + PLUME) - found.relation.water_content(TRUTH)
    assert found.stored_water(date="2024-03-01").mean == pytest.approx(wetter.sum() / 4, rel=0.3)


def test_the_change_leads_the_report_the_figure_and_the_exports(lapse, tmp_path):
    assert cli("report", lapse, "--figure", tmp_path / "f.svg") == 0
    assert cli("report", lapse, "--figure", tmp_path / "f.doc") == 2
    page, figure = (lapse / "report.html").read_text(), (tmp_path / "f.svg").read_text()
    places = [
        page.index(words)
        for words in ("water content rose most", "all.csv:", "The fit", "<details>")
    ]
    assert places == sorted(places)
    assert "rhat_ok" not in page
    assert all(words in figure for words in ("High (95 %)", "The chains have not converged."))
    assert cli("export", lapse, "--draws=1", "--out", tmp_path) == 0
    assert "change_2_p95" in (tmp_path / "statistics.csv").read_text()
    assert "not converged" in (tmp_path / "CAUTION.txt").read_text()


@pytest.mark.parametrize("title", ["", "A site"])
def test_no_title_of_the_leading_figure_is_cut_off_or_covered(lapse, title):
    figure = Lead(jgcut.Diagnostics(jgcut.open_run(lapse))).figure(title, title)
    figure.draw_without_rendering()
    top = figure.texts[0].get_window_extent().y0 if title else figure.bbox.y1
    assert all(ax.title.get_window_extent().y1 <= top for ax in figure.axes)


@pytest.mark.slow
def test_its_settings_repeat_it(lapse, tmp_path, monkeypatch):
    monkeypatch.undo()  # To be compiled as the first run was, and so round alike.
    assert tomllib.loads((lapse / "settings.toml").read_text())["repeat"]
    assert cli("invert", "--config", lapse / "settings.toml", "--out", tmp_path) == 0
    again, first = (jgcut.open_run(each)["posterior/change"] for each in (tmp_path, lapse))
    np.testing.assert_allclose(again, first, atol=1e-5)


STRETCH = np.hypot(4, 1.1 * (LAYOUT.sources - LAYOUT.receivers)[:, 1]) / LAYOUT.distances
TILTED = np.linalg.norm(
    LAYOUT.receivers - [[0.05, 0]] * LAYOUT.receivers[:, 1:] - LAYOUT.sources, axis=1
)


@pytest.mark.slow
def test_a_late_clock_anisotropy_and_a_tilted_hole_are_taken_up_without_a_flag():
    picks = shot(TRUTH)
    picks = dataclasses.replace(picks, times=picks.times * STRETCH * TILTED / LAYOUT.distances + 2)
    found, stated = (
        jgcut.Diagnostics(jgcut.invert(picks, IMAGE, field=field, **QUICK | {"steps": 640}))
        for field in (None, False)
    )
    errors = [np.std(each.moments["mean"].values - TRUTH) for each in (found, stated)]
    assert errors[0] < 0.6 * errors[1]
    low, high = found.percentiles([5, 95]).values
    assert np.mean((low < TRUTH) & (high > TRUTH)) > 0.8
    (text,) = (each.text for each in findings(found) if "are allowed for" in each.title)
    told = re.findall(r"([\d.]+) ± ([\d.]+) (ns late|% faster across|m nearer)", text)
    for (mean, spread, _), planted in zip(told, (2, 10, 0.39), strict=True):
        assert abs(float(mean) - planted) < 3 * float(spread) < 2 * planted


@pytest.mark.slow
def test_each_file_has_its_own_clock_and_noise(tmp_path):
    late = dataclasses.replace(shot(TRUTH, 1, 2), sigma=0.1)
    errors = jgcut.Errors(time_zero=5, noise_scale=True, anisotropy=True)
    both = layout.joined(
        [dataclasses.replace(p, files=n) for p, n in ((shot(TRUTH), "a"), (late, "b"))]
    )
    run = jgcut.invert(both, IMAGE, errors=errors, field=False, out=tmp_path, **QUICK)
    zeros, scales = (run["posterior"][n].values for n in ("time_zero", "noise_scale"))
    assert np.diff(zeros).mean() == pytest.approx(2, abs=0.1)
    np.testing.assert_allclose(scales.mean((0, 1)), [1, 3], 0.15)
    assert "the clock of" in (tmp_path / "report.html").read_text()
    assert jgcut.validate(tmp_path, minutes=0.01, progress=False)["coverage_90"] == pytest.approx(
        0.9, abs=0.06
    )

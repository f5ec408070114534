"""Water content, questions, soft data and air."""

import dataclasses
import itertools
import json
import re
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import pyvista
from scipy import stats

import jgcut
from jgcut.api.inputs import posed, surface_points
from jgcut.diagnostics import questions
from jgcut.likelihood.soft import SoftData
from jgcut.report import slices
from jgcut.report.compare import ranking
from jgcut.values.data import without_steep_rays
from jgcut.values.petrophysics import SCATTER, Relation
from jgcut.values.surface import air, air_speed, surface_shown_by, with_air
from tests.helpers import GRID, all_draws, cli, pairs, small_case, small_run

pytestmark = [
    pytest.mark.usefixtures("few_draws", "quick_compiles"),
    pytest.mark.filterwarnings("ignore::jgcut.InputWarning"),
]
LIGHT = 0.299792458


def test_the_relations_give_their_published_values():
    topp, crim = (Relation.named(name, 1e-9) for name in ("topp", "crim:4,81"))
    contents = np.array([0.1, 0.2, 0.3, 0.4])
    # Topp and others fitted permittivity to water content too, as a cubic of its own.
    theirs = 3.03 + 9.3 * contents + 146 * contents**2 - 76.7 * contents**3
    np.testing.assert_allclose(topp.water_content(LIGHT / theirs**0.5), contents, atol=SCATTER)
    # As Table 14 of CRREL's Special Report 98-2 gives it, in per cent.
    found = 100 * topp.water_content(LIGHT / np.sqrt([6.6, 9.8, 13.7, 16.3]))
    np.testing.assert_allclose(found, [11.7, 18.4, 25.5, 29.5], atol=0.06)
    # CRIM averages slownesses, of water and of quartz here.
    np.testing.assert_allclose(
        crim.velocity("porosity", contents), LIGHT / (2 + 7 * contents), 1e-6
    )
    np.testing.assert_allclose(
        topp.water_content(topp.velocity("porosity", contents)), contents, 1e-5
    )
    drawn = crim.drawn(np.full((2000, 3, 3), 0.07), None, 0, 0)
    assert drawn.std() == pytest.approx(SCATTER, rel=0.05)
    with pytest.raises(jgcut.InputError, match="crim:5,81"):
        Relation.named("archie", 1e-9)


@pytest.mark.usefixtures("no_pictures")
def test_soft_data_and_connections_agree_with_an_enumerated_posterior():
    image = jgcut.TrainingImage(np.indices((8, 8)).sum(0) % 2, 1, {0: 1, 1: 0.5})
    soft = jgcut.Soft([[0.5, 0.5], [1.5, 1.5], [1.6, 1.6]], [[0.9], [0.1], [0.3]], codes=[1])
    mean = jgcut.Data("mean", [0.7], 0.1)

    def flip(key, model):
        cell = tuple(jax.random.randint(key, (2,), 0, np.array([2, 3])))
        return model.at[cell].set(1 - model[cell]), 0.0, {}

    options = {"method": flip, "forward": lambda v: v.mean()[None], "progress": False}
    run = jgcut.invert(
        mean, image, extent=(0, 3, 0, 2), soft=soft, chains=100, steps=1500, **options
    )
    found, models = jgcut.Diagnostics(run), np.array(list(itertools.product([0, 1], repeat=6)))
    plain = stats.norm(0.7, 0.1).pdf((1 - models / 2).mean(1))
    exact = plain * np.where(models[:, 0], 0.9, 0.1) * np.where(models[:, 4], 0.2, 0.8)
    plain, exact, ours = (
        plain / plain.sum(),
        exact / exact.sum(),
        found.probabilities[1].values.ravel(),
    )
    assert np.abs(ours - exact @ models).max() < 0.03 < 0.2 < np.abs(ours - plain @ models).max()
    # Three columns are joined from side to side only along a row.
    joined = models[:, :3].all(1) | models[:, 3:].all(1)
    for answer, truth in (
        (found.connection(1, [0], [3]), exact @ joined),
        (found.share(1, (0, 1, 0, 2)), exact @ models[:, ::3].mean(1)),
        (found.thickness(1), exact @ models.sum(1) / 3),
    ):
        assert abs(answer.mean - truth) < 3.5 * answer.error < 0.05 * max(truth, 1)


def test_a_body_joins_by_faces_and_a_path_marks_every_cell_that_it_crosses():
    grid, stairs = jgcut.Grid((3, 3), 1.0), np.eye(3, dtype=bool)
    joins = questions.joins(
        *(questions.marked(grid, at) for at in ([0.5, 0.5], [[2.5, 0], [2.5, 3]]))
    )
    assert (joins(stairs), joins(stairs | np.eye(3, k=1, dtype=bool))) == (False, True)
    assert questions.marked(grid, [[0.1, 1.5], [2.9, 1.5]]).sum(1).tolist() == [0, 3, 0]


def test_soft_data_are_read_from_tables_and_grids(tmp_path):
    (tmp_path / "a.csv").write_text("x,z,p_sand (%),p_0\n0,1,70,\n1,2,,0.4\n")
    table = jgcut.read_soft(tmp_path / "a.csv", facies={"sand": 9})
    np.testing.assert_array_equal(
        np.r_[[table.codes], table.values], [[9, 0], [0.7, np.nan], [np.nan, 0.4]]
    )
    np.savez(tmp_path / "a.npz", porosity=[[0.2, np.nan], [0.3, 0.25]], sigma=np.full((2, 2), 0.01))
    grid = jgcut.read_soft(tmp_path / "a.npz").beside(None, jgcut.Grid((2, 2), 1.0))
    assert (grid.kind, grid.points.tolist()) == ("porosity", [[0.5, 0.5], [0.5, 1.5], [1.5, 1.5]])


def test_soft_data_are_weighed_against_the_share_of_their_facies():
    image = jgcut.TrainingImage([[0, 0, 1, 2]] * 4, 1, {0: 1, 1: 2, 2: 3})
    grid, chances = jgcut.Grid((2, 2), 1.0), np.full((2, 2, 1), np.nan)
    chances[1, 0] = 0.7
    weigh = SoftData(jgcut.Soft(None, chances, codes=[2]).beside(None, grid), grid, image)
    odds = [np.exp(weigh(jnp.array([[0, 0], [code, 0]]), None)) for code in range(3)]
    np.testing.assert_allclose(np.multiply(odds, [0.5, 0.25, 0.25]), [0.2, 0.1, 0.7], 1e-5)


@pytest.mark.usefixtures("no_pictures")
def test_soft_data_that_are_certain_are_logs():
    points, codes = [[0, 1], [0, 2], [3, 4]], small_case()[1].codes
    hard = small_run(steps=20, hard=jgcut.Logs(points, codes[[0, 1, 0]]))
    soft = small_run(steps=20, soft=jgcut.Soft(points, np.eye(2)[[0, 1, 0]], codes=codes))
    np.testing.assert_array_equal(all_draws(soft), all_draws(hard))


def test_a_head_wave_through_the_air_matches_its_closed_form():
    survey = pairs([(0, z) for z in (0.2, 0.6, 2.5)], [(6, z) for z in (0.3, 1, 2.5)])
    surface = np.array([[0, 0.0]])
    grid = with_air(jgcut.Grid.around(survey.sensors, 0.1), surface, survey)
    solver = jgcut.Eikonal(grid, survey).through(air=air(surface, grid), air_speed=LIGHT)
    times = jax.jit(solver)(np.full(grid.shape, 0.1))
    head = 6 / LIGHT + (survey.sources + survey.receivers)[:, 1] * np.sqrt(100 - LIGHT**-2)
    assert 0 < np.mean(head < survey.distances / 0.1) < 1
    np.testing.assert_allclose(times, np.minimum(head, survey.distances / 0.1), atol=0.15)


def shallow_survey(times_of, top=0.25):
    depths = top + 0.25 * np.arange(16)
    survey = pairs([(0, z) for z in depths], [(4, z) for z in depths])
    times = times_of(survey.sources[:, 1], survey.receivers[:, 1], survey.distances)
    return dataclasses.replace(survey, times=np.random.default_rng(0).normal(times, 0.5))


@pytest.mark.parametrize(("level", "speed"), [(0, 0.1), (-40, 0.07), (2, 0.08)])
def test_picks_that_came_through_the_air_show_its_surface(level, speed):
    def times(source, receiver, distance):
        head = 4 / LIGHT + (source + receiver - 2 * level) * np.sqrt(speed**-2 - LIGHT**-2)
        return np.minimum(head, distance / speed)

    picks = shallow_survey(times, level + 0.25)
    grid, inputs, _ = posed(picks, None, 0.25, None, "eikonal")
    assert inputs.surface[0, 1] == pytest.approx(level, abs=0.1)
    assert air(inputs.surface, grid).any()
    assert posed(picks, None, 0.25, None, "eikonal", surface="none")[1].surface is None
    with pytest.raises(jgcut.InputError, match="through the air"):
        posed(picks, None, 0.25, (0, 4, level + 0.25, level + 4), "eikonal")


def test_a_dry_layer_on_top_is_not_air():
    def times(source, receiver, distance):
        below = (source - 1.2).clip(0) + (receiver - 1.2).clip(0)
        head = 4 / 0.15 + below * np.sqrt(0.07**-2 - 0.15**-2)
        return np.minimum(np.where(below > 0, head, distance / 0.15), distance / 0.07)

    assert surface_shown_by(shallow_survey(times)) is None
    assert surface_shown_by(shallow_survey(lambda s, r, distance: distance / 0.1)) is None


@pytest.mark.parametrize("seed", range(4))
def test_seismic_sensors_trace_the_ground_along_a_line_but_not_down_holes(seed):
    random, along = np.random.default_rng(seed), np.arange(24) * 2.0
    ground = np.c_[along, np.cumsum(random.uniform(-0.8, 0.8, 24))]
    holes = (np.c_[x + random.uniform(-0.2, 0.2) * along, along] for x in (0, 30))
    line, panel = (
        dataclasses.replace(each, times=each.distances / 250, time_unit="s")
        for each in (pairs(ground[::4], ground), pairs(*holes))
    )
    np.testing.assert_allclose(surface_shown_by(line), ground)
    assert air_speed(line) <= 250.001  # Or sound would outrun every pick.
    assert surface_shown_by(panel) is None


def test_a_porosity_in_per_cent_takes_its_sigma_along(tmp_path):
    (tmp_path / "a.csv").write_text("x,z,porosity (%),sigma\n0,1,30,3\n")
    with pytest.warns(jgcut.InputWarning, match="sigma is taken"):
        soft = jgcut.read_soft(tmp_path / "a.csv")
    np.testing.assert_allclose([soft.values, soft.sigma], [[0.3], [0.03]])
    with pytest.raises(jgcut.InputError, match="as a fraction"):
        jgcut.Soft([[0, 1]], [0.3], "porosity", sigma=3)


@pytest.mark.parametrize(
    ("text", "frame", "expected"),
    [
        ("x,y,z\n0,1,0\n4,2,0\n", {}, [[0, 1, 0], [4, 2, 0]]),
        ("x,z\n0,50\n4,51\n", {"datum": 0}, [[0, -50], [4, -51]]),
        ("x,depth\n0,1\n4,2\n", {"datum": 0}, [[0, 1], [4, 2]]),
        ("x,z\n0,1\n4,2\n", {"panel": np.array([[1, 7], [1, 0]])}, [[0, 1], [4, 2]]),
        ("x,z\n90,1\n120,2\n", {"panel": np.array([[100, 7], [1, 0]])}, [[-10, 1], [20, 2]]),
    ],
)
def test_a_surface_follows_the_frame_of_the_picks(tmp_path, text, frame, expected):
    (tmp_path / "ground.csv").write_text(text)
    picks = dataclasses.replace(pairs([(0, 3)], [(4, 3)]), **frame)
    np.testing.assert_allclose(surface_points(tmp_path / "ground.csv", picks), expected)


def test_a_surface_whose_heights_may_be_in_y_says_that_it_is_taken_as_level(tmp_path):
    (tmp_path / "ground.csv").write_text("x,y,z\n0,1,0\n4,2,0\n")
    with pytest.warns(jgcut.InputWarning, match="surface is level"):
        surface_points(tmp_path / "ground.csv", pairs([(0, 3)], [(4, 3)]))


@pytest.mark.usefixtures("no_pictures")
def test_a_ranking_says_when_the_runs_knew_different_things_of_the_site():
    def run(chance):
        soft = jgcut.Soft([[1, 1]], [[chance]], codes=small_case()[1].codes[:1])
        found = small_run(steps=4, soft=soft)
        found.attrs |= {"log_evidence": 0, "log_evidence_error": 0.1}
        found.attrs["settings"] = found.attrs["settings"].replace("auto", "smc", 1)
        return found

    first = run(0.6)
    with pytest.warns(jgcut.InputWarning, match="differ in soft data"):
        ranking({"a": first, "b": run(0.7)})
    with warnings.catch_warnings(action="error"):
        ranking({"a": first, "b": run(0.6)})


@pytest.mark.usefixtures("no_pictures")
def test_sections_of_a_solid_model_leave_the_air_blank():
    image = jgcut.TrainingImage(np.random.default_rng(0).random((9, 9, 9)), 1, (0.06, 0.08))
    run = jgcut.prior(image, (4, 3, 3), method="paper", steps=4, progress=False)
    run["constant_data/air"] = run["moments/mean"].z + 0 * run["moments/mean"] < 1
    cut = slices.slices_figure(jgcut.Diagnostics(run), 9, 50).axes[0].images[0].get_array()
    assert cut.mask.mean(1).tolist() == [1, 0, 0, 0]


def test_facies_take_their_names_alike_in_an_image_and_its_logs(tmp_path):
    np.save(tmp_path / "ti.npy", np.eye(9))
    (tmp_path / "logs.csv").write_text("x,z,facies\n0.5,0.5,sand\n0.5,1.5,clay\n")
    facies = {"clay": 0, "sand": 1}
    image = jgcut.read_image(tmp_path / "ti.npy", 1, {0: 0.08, 1: 0.06}, facies=facies)
    logs = jgcut.read_logs(tmp_path / "logs.csv", facies=facies)
    assert [image.facies["sand"], image.facies["clay"]] == logs.values.tolist()


def test_a_hill_between_the_holes_has_air_above_it():
    survey, hill = pairs([(0, 0.2), (0, 3)], [(4, 0.2)]), np.array([[0, 0], [2, -1], [4, 0]])
    grid = with_air(jgcut.Grid.around(survey.sensors, 0.1), hill, survey)
    assert air(hill, grid)[:2].all()


def test_the_region_between_two_holes_is_their_panel():
    grid = jgcut.Grid((4, 12, 12), 0.3)
    a, b, c = (np.array([[x, y, 0.3], [x, y, 0.6]]) for x, y in ((0, 0), (3.6, 3.6), (0, 3.6)))
    assert questions.between(grid, b, c)[:3, -1].all()
    diagonal = questions.between(grid, a, b)
    assert (diagonal[:3] == np.eye(12)).all() and not diagonal[3].any()
    assert (questions.within(grid, diagonal) == diagonal).all()
    with pytest.raises(jgcut.InputError, match="True and False"):
        questions.within(grid, 0.3 * diagonal)


def test_water_content_needs_the_velocities_of_a_radar():
    with pytest.raises(jgcut.InputError, match="m/ns"):
        jgcut.prior(jgcut.TrainingImage(np.eye(30), 1, (60, 80)), (4, 4), petrophysics="topp")


def test_steep_rays_are_left_out():
    assert len(without_steep_rays(pairs([(0, 0)], [(4, 0), (4, 4), (4, 4.1)]), 45)) == 2


@pytest.mark.usefixtures("no_pictures")
def test_a_quantity_of_ones_own_keeps_its_name_and_unit():
    image = jgcut.TrainingImage(np.eye(9), 1, (1, 2), "conductivity", "mS/m")
    data, options = jgcut.Data("mean", [1], 1), {"steps": 4, "method": "paper", "progress": False}
    run = jgcut.invert(
        data, image, extent=(0, 2, 0, 2), forward=lambda v: v.mean()[None], **options
    )
    assert run["posterior/velocity"].attrs == {"long_name": "conductivity", "units": "mS/m"}
    from matplotlib.figure import Figure

    assert (
        jgcut.plots.mean(run, Figure().add_subplot()).images[0].get_label() == "conductivity (mS/m)"
    )


@pytest.mark.slow
def test_a_site_goes_from_its_files_to_answers_on_its_map(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    picks, image, _ = small_case()
    ends = [
        np.c_[100 + 0.6 * p[:, 0], 200 + 0.8 * p[:, 0], 50 - p[:, 1]]
        for p in (picks.sources, picks.receivers)
    ]
    header = "sx,sy,selevation,rx,ry,relevation,t"
    np.savetxt("picks.csv", np.c_[*ends, picks.times], delimiter=",", header=header, comments="")
    np.save("ti.npy", image.values < 0.07)
    (tmp_path / "soft.csv").write_text("x,y,elevation,facies,probability\n100,200,47,<b>$and,0.9\n")
    (tmp_path / "ground.csv").write_text("x,y,elevation\n100,200,50\n101.8,202.4,50.5\n")
    flags = (
        "--ti ti.npy --cell 0.25 --sigma 1 --velocity 0=0.24,1=0.39 --quantity porosity --steps 40 "
        "--petrophysics crim --facies clay=0,<b>$and=1 --soft soft.csv --surface ground.csv "
        "--max-angle 50 --method paper --chains 2"
    )
    assert cli("invert", "picks.csv", *flags.split(), "--out", "run") == 0
    run, page = jgcut.open_run("run"), (tmp_path / "run/report.html").read_text()
    assert "&lt;b&gt;$and" in page and "<b>" not in page
    assert {"Water content", "Facies"} <= set(re.findall("<h3>(.*?)</h3>", page))
    water, facies = run["posterior/water_content"], run["posterior/facies"]
    assert float(water.where(facies == 1).mean()) == pytest.approx(0.39, abs=0.01)
    assert (water.units, run["observed_data/time"].units) == ("m3/m3", "ns")
    assert 0 < run["constant_data/air"].sum("z").min() < run["constant_data/air"].sum("z").max()
    assert not (jgcut.Diagnostics(run).convergence["uncertain"] & run["constant_data/air"]).any()
    assert cli("ask", "run", "--joins", 0, 3) == 0
    assert "joins" in capsys.readouterr().out
    assert cli("resume", "run", "--steps", 41) == 0
    for form in ("csv", "vtk"):
        assert cli("export", "run", "--on-map", "--format", form) == 0
    table = np.genfromtxt("run/export/statistics.csv", delimiter=",", names=True)
    np.testing.assert_allclose((table["y"] - 200) / (table["x"] - 100), 4 / 3, 1e-5)
    assert table["elevation"][np.isnan(table["water_content_mean"])].min() > 50
    assert pyvista.read("run/export/statistics.vtk").bounds[:4] == pytest.approx(
        (100, 101.8, 200, 202.4)
    )
    assert json.loads((tmp_path / "run/summary.json").read_text())["device"] == "cpu"
    assert cli("invert", "--config", "run/settings.toml", "--steps", 4, "--out", "again") == 0
    np.testing.assert_array_equal(all_draws(jgcut.open_run("again")), all_draws(run)[:, :4])


@pytest.mark.slow
@pytest.mark.usefixtures("no_pictures")
def test_rounds_and_guided_moves_both_follow_soft_data():
    point, facies = [[1.6, 3.1]], small_case()[1]
    rare = facies.codes[0]
    soft, data = jgcut.Soft(point, [[0.99]], codes=[rare]), jgcut.Data("none", [0], 1)
    options = {"forward": lambda v: 0 * v[0, :1], "steps": 3000, "progress": False}
    run = jgcut.invert(data, facies, extent=GRID.extent, soft=soft, **options)
    assert (
        np.mean(facies.values == rare)
        < 0.5
        < 0.95
        < (run["posterior/facies"][..., 12, 6] == rare).mean()
    )

    def cell(soft):
        draws = small_run("gaussian", method="auto", soft=soft, steps=800)["posterior/velocity"]
        return float(draws[..., 12, 6].mean()), float(draws[..., 12, 6].std())

    # A second normal belief, as wide as the first and two widths away, meets it half way.
    mean, std = cell(None)
    both = cell(jgcut.Soft(point, [mean + 2 * std], "velocity", sigma=std))
    assert both == pytest.approx((mean + std, std / 2**0.5), abs=0.25 * std)

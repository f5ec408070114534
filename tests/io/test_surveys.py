"""Each kind of fault that a file of picks or logs can lead to, on files made here."""

import itertools
import json
import os
import subprocess

import numpy as np
import openpyxl
import pytest
import scipy.io
import xlwt

import jgcut
from jgcut.cli import execute
from tests.helpers import JGCUT, cli

pytestmark = pytest.mark.filterwarnings("ignore::jgcut.InputWarning")
ENDS = np.array([(0, s, 4, r) for s, r in itertools.product(np.arange(1.0, 6), repeat=2)])
TIMES = 10 * np.hypot(4, ENDS[:, 1] - ENDS[:, 3])
PLAIN, NAMES = np.c_[ENDS, TIMES, np.full(25, 0.5)], "sx,sz,rx,rz,t,sigma"
EVERYWHERE = -np.inf, np.inf


def csv(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in np.array(rows).tolist()), ""])


def speeds(picks):
    return picks.distances / picks.times


def write(path, columns, form, encoding):
    header, rows = list(columns), np.column_stack(list(columns.values())).tolist()
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in [["Survey of 2019"], header, *rows]:
            book.active.append(row)
        book.create_sheet("remarks").append(["dry"])
        book.save(path)
    elif form == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("data")
        for (i, row), j in itertools.product(enumerate([header, *rows]), range(len(header))):
            sheet.write(i, j, row[j])
        book.save(path)
    elif form in ("npz", "mat"):
        fields = {
            "_".join(name.replace("[", "").replace("]", "").split()): v
            for name, v in columns.items()
        }
        with path.open("wb") as file:
            np.savez(file, **fields) if form == "npz" else scipy.io.savemat(file, {"data": fields})
    elif form == "eas":
        lines = ["title", len(header), *header, *(" ".join(map(repr, row)) for row in rows)]
        path.write_text("\n".join(map(str, lines)), encoding)
    else:
        path.write_text(csv(",".join(header), rows).replace(",", form), encoding)


@pytest.mark.parametrize("seed", range(150))
def test_one_survey_reads_the_same_with_its_logs_however_it_is_written(tmp_path, seed):
    random = np.random.default_rng(seed)

    def any_of(*options):
        return options[random.integers(len(options))]

    (length, metres), (time, ns) = (
        any_of(("m", 1), ("cm", 0.01), ("ft", 0.3048)),
        any_of(("ns", 1), ("us", 1e3), ("s", 1e9)),
    )
    azimuth, top = any_of(None, random.uniform(0, 2 * np.pi)), random.uniform(20, 900)
    tilt, heights = any_of(0, 0.2), any_of(["depth"], ["elevation"], ["depth", "elevation"])
    tilt *= len(heights) == 2  # Of the ground, from which depths are measured.

    def place(prefix, x, z, heights):
        plan = {"x": x}
        if azimuth is not None:
            plan = {"x": 512_300 + x * np.sin(azimuth), "y": 6_100_000 + x * np.cos(azimuth)}
        both = {"depth": z + tilt * x, "elevation": top - z}
        axes = plan | {name: both[name] for name in heights}
        return {f"{prefix}{axis} [{length}]": v / metres for axis, v in axes.items()}

    columns = place("source ", *ENDS.T[:2], heights) | place("receiver ", *ENDS.T[2:], heights)
    columns |= {f"time [{time}]": TIMES / ns, f"error [{time}]": PLAIN[:, 5] / ns}
    columns = {name: columns[name] for name in random.permutation(list(columns))}
    encoding = any_of("utf-8", "utf-16", "cp1252")
    write(
        tmp_path / "picks",
        columns,
        any_of(",", ";", "\t", "eas", "xlsx", "xls", "npz", "mat"),
        encoding,
    )
    logged = np.array([[0, 2.0], [4, 3.5]])
    known = any_of(heights, heights[:1], ["depth", "elevation"])
    columns = place("", *logged.T, known) | {"facies": np.array([1, 2])}
    write(tmp_path / "logs", columns, any_of(",", "eas", "xlsx"), encoding)

    picks = jgcut.read_picks(tmp_path / "picks")
    logs = jgcut.read_logs(tmp_path / "logs").beside(picks, EVERYWHERE)
    corner = np.array([0, picks.sources[0, 1] - 1])
    found = np.c_[picks.sources - corner, picks.receivers - corner, picks.times, picks.sigma]
    np.testing.assert_allclose(found, PLAIN, atol=1e-4)
    np.testing.assert_allclose(logs.points - corner, logged, atol=1e-3)
    back = picks.frame.restored(picks.receivers)
    given = place("", *ENDS.T[2:], ["elevation" if "elevation" in heights else "depth"])
    np.testing.assert_allclose(
        list(back.values()), metres * np.array(list(given.values())), 0, 1e-4
    )


def test_projection_keeps_speeds_and_logs_keep_their_holes(saved):
    lean = 0.15 * (ENDS[:, 1::2] - 3)
    ends = np.c_[4 - ENDS[:, 0], lean[:, 0], ENDS[:, 1], 4 - ENDS[:, 2], -lean[:, 1], ENDS[:, 3]]
    times = 10 * np.linalg.norm(ends[:, :3] - ends[:, 3:], axis=1)
    picks = jgcut.read_picks(saved(csv("sx,sy,sz,rx,ry,rz,t", np.c_[ends, times])), sigma=1)
    np.testing.assert_allclose(speeds(picks), 0.1, 1e-6)
    flat = jgcut.Logs([[0, 2]], [1]).beside(picks, EVERYWHERE)
    assert flat.points[0, 0] == pytest.approx(picks.receivers[0, 0])
    with pytest.warns(jgcut.InputWarning, match="Left out 1 logged"):
        solid = jgcut.Logs([[0, 0, 2], [2, 50, 2]], [1, 2]).beside(picks, EVERYWHERE)
    np.testing.assert_allclose(solid.points, flat.points, atol=1e-6)


def test_an_elevation_that_does_not_follow_depth_is_the_collars(saved):
    table = np.c_[ENDS - [0, 0, 0, 1], np.full(25, 50), np.full(25, 49), TIMES, np.full(25, 7)]
    path = saved(csv("sx,sdepth,rx,rdepth,selevation,relevation,t,time (UTC)", table))
    np.testing.assert_allclose(speeds(jgcut.read_picks(path, sigma=1)), 0.1)


def sgt(names, *columns):
    sensors = np.unique(np.r_[ENDS[:, :2], ENDS[:, 2:]], axis=0) * [1, -1]
    data = np.column_stack([np.repeat(np.arange(1, 6), 5), np.tile(np.arange(6, 11), 5), *columns])
    return (csv("10\n# x y", sensors) + csv(f"25\n# s g {names}", data)).replace(",", " ")


@pytest.mark.parametrize(
    ("text", "speed", "unit", "share", "said"),
    [
        (sgt("t err/%", TIMES / 2e4, 0 * TIMES + 2), 2000, "s", 0.02, "in s"),
        (sgt("t/ms std/(ms) amp", TIMES / 20, TIMES / 2e3, TIMES), 2, "ms", 0.01, "used: amp"),
        (
            csv(NAMES, np.c_[ENDS, TIMES / 2e4, TIMES / 2e6]),
            2000,
            "s",
            0.01,
            "light.*--time-unit s",
        ),
        (
            csv("sx,sz,rx,rz,t (ms),err (%)", np.c_[ENDS, TIMES / 2.5, 0 * TIMES + 1]),
            0.25,
            "ms",
            0.01,
            "in ms",
        ),
        (
            csv(f"Lengths in feet\n{NAMES}", np.c_[ENDS, TIMES / 2, TIMES / 200]),
            0.06096,
            "ns",
            0.01,
            "ft",
        ),
    ],
    ids=range(5),
)
def test_units_are_used_or_worked_out(saved, text, speed, unit, share, said):
    with pytest.warns(jgcut.InputWarning, match=said):
        picks = jgcut.read_picks(saved(text))
    assert picks.time_unit == unit
    np.testing.assert_allclose([speeds(picks) / speed, picks.sigma / picks.times / share], 1)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (csv("sx,sz,rx,rz,t (samples),sigma", PLAIN), {}, "unit of the column 't .samples"),
        (csv("sx,sz (ns),rx,rz,t,sigma", PLAIN), {}, "unit of the column"),
        (csv(NAMES, PLAIN * [1, 1, 1, 1, 1, 1e6]), {}, "almost any model"),
        (csv("", np.c_[np.arange(25), TIMES, ENDS]), {}, "--columns _,t,sx,sz,rx,rz;"),
        (csv("", np.c_[TIMES, ENDS, 90 - TIMES]), {"columns": "_,sx,sz,rx,rz,t"}, "--columns t,sx"),
        (csv("", np.random.default_rng(0).random((50, 6))), {}, "Name all 6"),
        (csv("Tx depth,Rx depth,time", PLAIN[:, [1, 3, 4]]), {}, "sx and rx are missing.*--holes"),
        (csv("Tx depth (m),Rx depth (m),t", PLAIN[:, [1, 3, 4]]), {}, "sx and rx are missing"),
        (csv(NAMES + ",use", np.c_[PLAIN, ["maybe"] * 25]), {}, "neither yes nor no"),
        ("%PDF-1.4", {}, "a PDF"),
    ],
    ids=range(10),
)
def test_refusals_give_the_true_cause(saved, text, options, message):
    with pytest.raises(jgcut.InputError, match=message):
        jgcut.read_picks(saved(text), **options)


@pytest.mark.parametrize(
    ("name", "text", "count"),
    [
        ("a.csv", csv(NAMES + ",use", np.c_[PLAIN, np.arange(25) > 3]), 21),
        ("a.csv", csv(NAMES + ",rejected", np.c_[PLAIN, ["yes"] * 2 + [""] * 23]), 23),
        ("a.csv", csv("ray," + NAMES, np.c_[np.arange(25), PLAIN]) + "Mean,0,3,4,3,45,0.5", 25),
        ("a.csv", f'{NAMES},remark\n0,1,4,1,40,1,"weak,\nlate"\n0,2,4,2,40,1,max', 2),
        (
            "a.eas",
            "x\n5\n"
            + "".join(f"{n}   m   F8.2\n" for n in NAMES.split(",")[:4])
            + "t   ns   F8.2\n0 1 4 1 40",
            1,
        ),
        (
            "a.3dd",
            csv("Site 1\nline two", np.c_[np.arange(25), np.insert(ENDS, [1, 3], 0, 1), TIMES]),
            25,
        ),
        ("a.tom", csv("", np.c_[TIMES, np.ones(25), ENDS]).replace(",", " "), 25),
    ],
    ids=range(7),
)
def test_rows_that_are_no_data_are_left_out_and_no_others(saved, name, text, count):
    picks = jgcut.read_picks(saved(text, name), sigma=1)
    np.testing.assert_allclose(speeds(picks), np.full(count, 0.1))


def test_sippi_delays_and_choices_are_used_and_other_variables_named(tmp_path):
    data = {"S": ENDS[:, :2], "R": ENDS[:, 2:], "d_obs": TIMES + 3, "d_std": 1, "dt": 3}
    more = {"i_use": np.arange(2, 22), "Ct": np.diag(np.arange(25.0)), "gain": TIMES}
    scipy.io.savemat(tmp_path / "p.mat", data | more, do_compression=True)
    with pytest.warns(jgcut.InputWarning, match="not used: gain"):
        picks = jgcut.read_picks(tmp_path / "p.mat")
    np.testing.assert_allclose(speeds(picks), np.full(20, 0.1))
    np.testing.assert_array_equal(np.diag(picks.covariance), np.arange(1, 21))


def test_collars_take_the_unit_of_their_title_and_may_be_one_sheet_of_several(saved, tmp_path):
    path = saved(csv("source depth,receiver depth,t,sigma", PLAIN[:, [1, 3, 4, 5]]))
    titled = saved("Distances in feet\nwell,x\nA,0\nB,10\n", "holes.csv")
    np.testing.assert_allclose(jgcut.read_picks(path, holes=titled).receivers[:, 0], 3.048)
    book = openpyxl.Workbook()
    for title, x in (("old", 3), ("new", 4)):
        sheet = book.create_sheet(title)
        for row in (["well", "x", "elevation"], ["A", 0, 0], ["B", x, 0]):
            sheet.append(row)
    book.save(tmp_path / "holes.xlsx")
    picks = jgcut.read_picks(path, holes=f"{tmp_path}/holes.xlsx:new")
    np.testing.assert_allclose(picks.receivers[:, 0], 4)


@pytest.mark.parametrize("unit", ["%", "percent", "pu"])
def test_porosity_in_per_cent_becomes_a_fraction_and_no_data_stays_out(saved, unit):
    logs = jgcut.read_logs(saved(f"x,z,porosity [{unit}]\n0,1,25\n0,2,-999.25\n"))
    assert logs.values.tolist() == [0.25]
    soft = jgcut.read_soft(saved(f"x,z,porosity [{unit}],sigma [{unit}]\n0,1,25,2\n0,2,30,2\n"))
    np.testing.assert_allclose([soft.values, soft.sigma], [[0.25, 0.3], [0.02, 0.02]])


def test_depths_down_holes_follow_collars_and_deviations(saved):
    path = saved(csv("source depth,receiver depth,t,sigma", PLAIN[:, [1, 3, 4, 5]]))
    np.testing.assert_array_equal(jgcut.read_picks(path, holes=4).receivers, ENDS[:, 2:])
    rows = "A,0,0,50,0,0,\nB,4,0,48,0,30,90\nB,,,,3,30,90\n"
    holes = saved("well,x,y,elevation,depth,inclination,azimuth\n" + rows, "holes.csv")
    picks, along = jgcut.read_picks(path, holes=holes), ENDS[:, 3]
    np.testing.assert_allclose(picks.receivers, np.c_[4 + along / 2, along * 0.75**0.5 - 48])
    las = "~V\nVERS. 2.0 :\nWRAP. NO :\n~W\nNULL. -999.25 :\nWELL. B :\n~C\nDEPT.FT :\nVEL.M/NS :\n"
    logs = jgcut.read_logs(saved(las + "~A\n10 0.1\n11 -999.25\n", "b.las"), holes=holes)
    found = logs.beside(picks, EVERYWHERE)
    np.testing.assert_allclose(found.points, [[4 + 1.524, 3.048 * 0.75**0.5 - 48]], atol=1e-5)
    assert (found.kind, found.values.tolist()) == ("velocity", [0.1])


def test_intervals_are_filled_and_names_are_matched(saved):
    path = saved("well,x,depth,depth_to,lithology\nB1,0,1,3,Sand\nB1,0,3,5,clay\n")
    with pytest.raises(jgcut.InputError, match="--facies Sand=CODE,clay=CODE"):
        jgcut.read_logs(path)
    logs = jgcut.read_logs(path, facies={"sand": 7, "clay": 0})
    np.testing.assert_array_equal(logs.values, np.where(logs.points[:, 1] < 3, 7, 0))
    assert np.diff(np.r_[1, logs.points[:, 1], 5]).max() < 0.011


def test_paths_in_settings_are_taken_as_written(saved, tmp_path, capsys):
    saved(csv(NAMES, PLAIN), "B1\u2013B2.csv")
    config = saved(
        'picks = "B1\u2013B2.csv"\ncell = 1\nextent = [0, 4, -6, 0]\nout = "forêt"', "a.toml"
    )
    assert cli("invert", "--config", config) == 2
    assert "span 0,4,1,5" in capsys.readouterr().err
    bare = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run([*JGCUT, "invert", "--config", config], env=bare, capture_output=True)
    assert (done.returncode, b"Traceback" in done.stderr) == (2, False)


def test_a_workbook_of_several_tables_offers_the_choice(tmp_path, capsys):
    book = openpyxl.Workbook()
    for sheet, count in ((book.active, 25), (book.create_sheet("B2"), 10)):
        for row in [NAMES.split(","), *PLAIN[:count].tolist()]:
            sheet.append(row)
    book.save(path := tmp_path / "a.xlsx")
    with pytest.raises(jgcut.InputError, match=r"Sheet, B2.*a\.xlsx:SHEET"):
        jgcut.read_picks(path)
    assert execute(["inspect", f"{path}:B2", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["count"] == 10

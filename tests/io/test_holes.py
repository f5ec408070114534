"""Picks, logs and soft data lie on their holes' paths, however those are written."""

import numpy as np
import pytest

import jgcut
from jgcut.io.picks import read_survey
from tests.helpers import cli

pytestmark = pytest.mark.filterwarnings("ignore::jgcut.InputWarning")
ALONG = np.array([1.0, 3, 5, 7])
SINE, COSINE = np.sin(np.radians(15)), np.cos(np.radians(15))
# A is upright. B leans towards it by 15 degrees, from 6 m away.
UPRIGHT, LEANING = np.c_[0 * ALONG, ALONG], np.c_[6 - SINE * ALONG, COSINE * ALONG]
ANGLES = "well,x,y,{},{},{}\nA,0,0,0,0,0\nB,6,0,0,15,{}\nB,,,4,15,{}\nB,,,8,15,270\n"
HOLES = ANGLES.format("depth", "inclination", "azimuth", 270, 270)
COLLARS = "HoleID,East,North,RL,Depth\nA,0,0,0,9\nB,6,0,0,9\n"


def picks_between(first, second, header="source depth,receiver depth,t,sigma", form="{},{},{},1"):
    times = 10 * np.linalg.norm(first[:, None] - second, axis=2)
    return "\n".join(
        [header, *(form.format(ALONG[s], ALONG[r], times[s, r]) for s, r in np.ndindex(4, 4))]
    )


def trace(header, first, second):
    """Two holes, by functions of the depth along them."""
    rows = [
        ",".join([name, *map(str, hole(along))])
        for name, hole in (("A", first), ("B", second))
        for along in (0, 4, 8)
    ]
    return "\n".join([header, *rows])


def las(well, curves="DEPT.M VEL.M/NS", rows="1 0.1\n3 0.1\n5 0.1\n7 0.1"):
    header, names = ("".join(f"{each} :\n" for each in part) for part in (well, curves.split()))
    return f"~V\nVERS. 2.0 :\nWRAP. NO :\n~W\nNULL. -999.25 :\n{header}~C\n{names}~A\n{rows}\n"


def log(header, form):
    return "\n".join([header, *(form.format(d=d, v=COSINE * d, e=-COSINE * d) for d in ALONG)])


@pytest.mark.parametrize(
    "tables",
    [
        [HOLES],
        *([ANGLES.format("depth", "incl", "az", null, null)] for null in (-999.25, -9999, 999, "")),
        [ANGLES.format("Measured Depth (m)", "DEVI", "HAZI", 270, 270)],
        [ANGLES.format("MD", "Tilt angle (deg)", "Hole azimuth", -90, 270)],
        [HOLES.replace("A,0,0,0,0,0", "A,0,0,0,0.1,")],
        [HOLES.replace("B,,,", ",,,").replace("4,15", "4,-999.25")],
        [trace("well,x,TVD", lambda d: (0, d), lambda d: (6 - SINE * d, COSINE * d))],
        [trace("well,x,elevation", lambda d: (0, -d), lambda d: (6 - SINE * d, -COSINE * d))],
        [trace("well,depth,x", lambda d: (d, 0), lambda d: (d, 6 - SINE * d))],
        [COLLARS, "HoleID,Depth,Dip,Azimuth\nb,0,-75,270\nb,8,-75,270\n"],
        ["well,MD,inclination,azimuth\nB,2,15,270\n", COLLARS],
        [
            COLLARS,
            trace("well,MD,TVD,East", lambda d: (d, d, 0), lambda d: (d, COSINE * d, -SINE * d)),
        ],
    ],
)
def test_one_pair_of_holes_in_many_forms(saved, tables):
    holes = [saved(text, f"holes{n}.csv") for n, text in enumerate(tables)]
    picks = jgcut.read_picks(saved(picks_between(UPRIGHT, LEANING)), holes=holes)
    np.testing.assert_allclose(picks.receivers[:4], LEANING, atol=1e-4)
    np.testing.assert_allclose(picks.distances / picks.times, 0.1, 1e-4)


def test_two_tables_by_flag_and_in_settings(saved, capsys):
    path = saved(picks_between(UPRIGHT, LEANING))
    tables = saved(COLLARS, "c.csv"), saved("well,MD,inclination,azimuth\nB,0,15,270", "d.csv")
    assert cli("inspect", path, *(f"--holes={each}" for each in tables)) == 0
    assert "apparent velocity  0.1\n" in capsys.readouterr().out
    for holes, span in {'["c.csv", "d.csv"]': "0,5.74", "5": "0,5,1,7"}.items():
        config = saved(f'picks = "file.csv"\nholes = {holes}\ncell = 1\nextent = [0,2,0,2]', "a")
        assert cli("invert", "--config", config) == 2
        assert f"span {span}" in capsys.readouterr().err


def test_a_trace_may_rise(saved):
    def hole(top, way):
        return lambda along: (along, COSINE * along, top + way * SINE * along)

    up, down = (np.column_stack(each(ALONG)[1:]) * [1, -1] for each in (hole(9, 1), hole(7, -1)))
    holes = saved(trace("well,depth,x,elevation", hole(9, 1), hole(7, -1)), "holes.csv")
    picks = jgcut.read_picks(saved(picks_between(up, down)), holes=holes)
    np.testing.assert_allclose([picks.sources[::4], picks.receivers[:4]], [up, down], atol=1e-6)


@pytest.mark.parametrize(
    "name", ["collar_z", "Z collar", "CollarElevation (m)", "Ground RL (m asl)"]
)
def test_a_collar_has_a_height(saved, name):
    high, low = UPRIGHT + np.array([0, -12]), UPRIGHT + np.array([4, -9])
    holes = saved(f"well,collar x,{name}\nA,0,12\nB,4,9\n", "holes.csv")
    picks = jgcut.read_picks(saved(picks_between(high, low)), holes=holes)
    np.testing.assert_allclose([picks.sources[::4], picks.receivers[:4]], [high, low])
    header = "sx,source depth,source collar z,rx,receiver depth,receiver collar z,t"
    own = saved(picks_between(high, low, header, "0,{},12,4,{},9,{}"))
    np.testing.assert_allclose(jgcut.read_picks(own, sigma=1).sensors, picks.sensors)
    for column in (name, "z"):
        logs = jgcut.read_logs(saved(log(f"x,{column},depth,facies", "4,9,{d},0")))
        np.testing.assert_allclose(logs.points, low)


def test_a_collar_under_intervals(saved):
    logs = jgcut.read_logs(saved("x,z,from,to,facies\n4,9,0,1,0\n4,9,1,3,1\n"))
    np.testing.assert_allclose([logs.points[:, 1].min(), logs.points[:, 1].max()], [-9, -6], 1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HOLES.replace(",15,", ",-20,"), "name it dip"),
        (HOLES.replace("inclination", "Neigung"), "azimuth but no known tilt"),
        (HOLES.replace(",15,", ",-999.25,"), "azimuth but no known tilt"),
        (ANGLES.format("depth", "Neigung", "Richtung", 270, 270), "'Neigung' may move a sensor"),
        (HOLES.replace("270", "-999.25"), "needs an azimuth"),
        (HOLES.replace("4,15,270", "4,15,-1"), "azimuth -1"),
        ("well,x,stick-up\nA,0,0.5\nB,6,0.8\n", "'stick-up' may move a sensor"),
        ("well,x,z_top\nA,0,12\nB,6,9\n", "'z_top' may move a sensor"),
        ("well,x,z\nA,0,12\nB,6,9\n", "up or down"),
        ("well,x\nA,0\nB,-999.25\n", "needs its collar"),
        ("well,x,y,inclination,azimuth\nA,0,0,88,0\nB,6,0,88,0\n", "from the vertical or not"),
        (trace("well,depth,x,TVD", lambda d: (d, 0, d), lambda d: (d, 6, d / 2)), "contradict"),
        (
            trace("well,md,x,incl,az", lambda d: (d, 0, 0, 0), lambda d: (d, 6 - d / 4, 15, 90)),
            "contradict",
        ),
    ],
)
def test_holes_that_cannot_be_told_are_refused(saved, text, message):
    with pytest.raises(jgcut.InputError, match=message):
        jgcut.read_picks(saved(picks_between(UPRIGHT, LEANING)), holes=saved(text, "holes.csv"))


def test_times_show_that_inclinations_are_from_the_horizontal(saved):
    text = "well,x,y,inclination,azimuth\nA,0,0,90,0\nB,6,0,75,270\n"
    picks = jgcut.read_picks(saved(picks_between(UPRIGHT, LEANING)), holes=saved(text, "h.csv"))
    np.testing.assert_allclose(picks.receivers[:4], LEANING, atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        las(["WELL. B", "X.M 6", "Y.M 0"]),
        las(["WELL. another name", "X.M 6", "Y.M 0"]),
        las(["WELL. B"], "DEPT.M VEL.M/NS DEVI.DEG", "1 .1 15\n3 .1 15\n5 .1 15\n7 .1 15"),
        log("well,x,y,depth,velocity", "B,6,0,{d},0.1"),
        log("x,Measured depth,velocity", "6,{d},0.1"),
        log("well,TVD,velocity", "b,{v},0.1"),
        log("well,collar x,MD,TVD,velocity", "B,6,{d},{v},0.1"),
        "well,depth,velocity\nB,1,0.1\n,3,0.1\n,5,0.1\n,7,0.1\n",
    ],
)
def test_a_log_follows_its_hole(saved, text):
    logs = jgcut.read_logs(saved(text), holes=saved(HOLES, "holes.csv"))
    np.testing.assert_allclose(logs.points[:, ::2], LEANING, atol=1e-6)


def test_and_so_do_soft_data_and_picks_that_repeat_their_collars(saved):
    holes = saved(HOLES, "holes.csv")
    soft = jgcut.read_soft(saved(log("x,y,depth,p_1", "6,0,{d},0.5")), holes=holes)
    text = picks_between(UPRIGHT, LEANING, "sx,sdepth,rx,rdepth,t", "0,{},6,{},{}")
    picks = jgcut.read_picks(saved(text), sigma=1, holes=holes)
    np.testing.assert_allclose([soft.points[:, ::2], picks.receivers[:4]], [LEANING] * 2, atol=1e-6)


def test_logs_of_which_only_some_know_their_height_go_by_depth(saved):
    paths = saved(las(["WELL. A", "EGL.M 50"]), "a.las"), saved(las(["WELL. B"]), "b.las")
    logs = jgcut.read_logs(paths, holes=saved(HOLES, "holes.csv"))
    np.testing.assert_allclose(logs.points[:, ::2], np.r_[UPRIGHT, LEANING], atol=1e-6)


def test_points_with_coordinates_of_their_own_keep_them(saved):
    text = "x,z,facies\n" + "".join(f"{x},{z},1\n" for x, z in np.r_[UPRIGHT, LEANING])
    logs = jgcut.read_logs(saved(text), holes=saved(HOLES, "holes.csv"))
    np.testing.assert_array_equal(logs.points, np.r_[UPRIGHT, LEANING])


@pytest.mark.parametrize(
    ("text", "has_holes", "message"),
    [
        (log("x,z,facies", "6,{d},1"), True, "not on the path"),
        (log("well,x,depth,facies", "A,2,{d},1"), True, "not on the path"),
        (log("well,elevation,facies", "B,{e},1"), True, "unknown height"),
        (log("well,depth,facies", "B,-{d},1"), True, "no depth is positive"),
        (log("x,depth,inclination,facies", "6,{d},15,1"), False, "may tilt a hole"),
        (log("x,y,Teufe,facies", "6,7,{d},1"), False, "'Teufe' may move"),
        (log("x,depth,TVDSS,facies", "6,{d},{e},1"), False, "'TVDSS' may move"),
        (log("x,depth,facies", "6,{d},1") + "\n6,-999.25,1", False, "stands for no data"),
        ("x,z,date,porosity\n0,1,1.5.24,0.2\n0,1,1.6.24,0.3", False, "several dates"),
        (log("x,MD,TVD,facies", "6,{d},{v},1"), False, "where its holes run"),
        ("x,z,depth,facies\n0,9,1,1\n4,8,1,0", False, "z and depth differ"),
        (log("x,z,DT", "0,{d},100"), False, "a unit as in"),
    ],
)
def test_logs_that_cannot_be_told_are_refused(saved, text, has_holes, message):
    with pytest.raises(jgcut.InputError, match=message):
        jgcut.read_logs(saved(text), holes=saved(HOLES, "holes.csv") if has_holes else None)


def test_depths_and_elevations_that_nothing_ties_are_refused(saved):
    high = jgcut.Picks([(0, -3)], [(4, -1)], [40], 1, datum=0)
    with pytest.raises(jgcut.InputError, match="only elevations"):
        jgcut.read_logs(saved("x,depth,facies\n0,1,1")).beside(high, (-9, 9))
    with pytest.raises(jgcut.InputError, match="only depths"):
        deep = jgcut.Picks([(0, 3)], [(4, 1)], [40], 1)
        jgcut.read_logs(saved("x,elevation,facies\n0,1,1")).beside(deep, (-9, 9))


def test_true_vertical_depth_is_no_northing(saved):
    logs = jgcut.read_logs(saved(log("x,y,TVD,facies", "4,7,{d},1")))
    assert logs.points.tolist() == [[4, 7, depth] for depth in ALONG]


@pytest.mark.parametrize("name", ["007", "1.10", "1e3"])
def test_a_name_stays_as_written(saved, name):
    holes = saved(f"well,x\n{float(name):g},0\n{name},4\n", "holes.csv")
    for text in (las([f"WELL. {name}"]), f"well,depth,facies\n{name},1,1"):
        assert set(jgcut.read_logs(saved(text), holes=holes).points[:, 0]) == {4}


@pytest.mark.parametrize(
    ("curve", "kind", "expected"),
    [
        ("DT.US/F", "velocity", [15240, 12192]),
        ("DTC.USEC/M", "velocity", [50000, 40000]),
        ("SLOWNESS.NS/M", "velocity", [0.05, 0.04]),
        *((f"NPHI.{unit}", "porosity", [0.2, 0.25]) for unit in ("LPU", "SPU", "DPU", "P.U.")),
    ],
)
def test_the_units_of_well_logs(saved, curve, kind, expected):
    logs = jgcut.read_logs(saved(las(["X.M 0"], f"DEPT.M {curve}", "1 20\n2 25\n3 -999.25")))
    assert logs.kind == kind
    np.testing.assert_allclose(logs.values, expected)


def test_a_soft_slowness_takes_its_sigma_along_and_is_not_for_radar(saved):
    soft = jgcut.read_soft(saved("x,z,DT (us/m),sigma\n0,1,500,10\n0,2,-999.25,10\n"))
    np.testing.assert_allclose([soft.values, soft.sigma], [[2000], [40]])
    with pytest.raises(jgcut.InputError, match="speed of sound"):
        soft.beside(jgcut.Picks([(0, 1)], [(4, 1)], [40], 1), jgcut.Grid((4, 4), 1))


def test_numbers_may_be_among_the_names(saved):
    logs = jgcut.read_logs(saved("1,2,x,3,z,facies\n5,6,2,7,3,1\n5,6,2,7,4,0\n"))
    assert (logs.points.tolist(), logs.values.tolist()) == ([[2, 3], [2, 4]], [1, 0])


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize(
    ("antennas", "offsets"),
    [(None, (0, 0)), ("BH100 MHz", (0.665, 0.665)), ("250 MHz", (0.325, 0.365)), ("1000", (0, 0))],
)
def test_traces_count_from_0_or_1_and_antennas_have_centres(saved, first, antennas, offsets):
    saved(f"{first} {first + 2} 1 3 1\n{first + 3} {first + 5} 3 1 2\n", "a.tlf")
    if antennas:
        saved(f"SAMPLES:100\nANTENNAS:{antennas}\n", "A.RAD")
    path = saved("1 -1 -1\n2 41 1\n3 45 1\n4 41 1\n6 41 1\n", "a.dat")
    picks = read_survey(f"{path}:a.tlf", holes=4)[0]
    depths = np.c_[picks.sources[:, 1], picks.receivers[:, 1]]
    np.testing.assert_allclose(depths - offsets, [[1, 2], [1, 3], [2, 3], [2, 1]])


def test_a_name_that_is_spelt_in_two_ways_does_not_split_its_hole(saved):
    rows = "A,5,0,0,90,0\nA*,5,0,10,88,90\nB,9,0,0,90,0\nB,9,0,10,90,0\n"
    holes = saved("hole,x,y,depth,dip,azimuth\n" + rows, "holes.csv")
    picks = saved("source_hole,source_depth,receiver_hole,receiver_depth,t\nA,8,B,8,40\n")
    with pytest.raises(jgcut.InputError, match="spell its name alike"):
        jgcut.read_picks(picks, holes=holes, sigma=1)

"""What a file states is used, what is left is named, and what cannot be told is refused."""

import h5py
import numpy as np
import openpyxl
import pytest
import scipy
import tifffile

import jgcut
from jgcut.io.images import is_image, read_values
from jgcut.io.picks import read_survey
from jgcut.io.surface import read_surface
from tests.helpers import cli, small_run

pytestmark = pytest.mark.filterwarnings("ignore::jgcut.InputWarning")
PAIRS = [(s, r) for s in range(1, 6) for r in range(1, 6)]
FAN = "hole,x,y,elevation,depth,{},azimuth\nD,0,0,50,0,{},90\nU,0,0,52,0,{},90\n"


def rows(form, time=lambda s, r: 10 * np.hypot(4, s - r)):
    return "".join(
        form.format(s=s, r=r, t=time(s, r), e=100 - s, f=100 - r) + "\n" for s, r in PAIRS
    )


def speeds(path, **options):
    picks = jgcut.read_picks(path, sigma=0.01, **options)
    return picks.distances / picks.times


@pytest.mark.parametrize("angles", [("dip", -30, 30), ("dip", 30, -30), ("inclination", 60, 120)])
def test_a_hole_may_rise(saved, angles):
    path = saved(
        rows("{s},{r},{t}", lambda s, r: 10 * np.hypot(0.75**0.5 * (s - r), 2 + (s + r) / 2))
    )
    holes = saved(FAN.format(*angles), "holes.csv")
    np.testing.assert_allclose(speeds(path, columns="sz,rz,t", holes=holes), 0.1)


def test_without_times_the_sign_of_a_dip_is_asked_for(saved):
    with pytest.raises(jgcut.InputError, match="named inclination"):
        read_survey(
            saved("sz,rz\n" + rows("{s},{r}")), holes=saved(FAN.format("dip", -30, 30), "h")
        )


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Tx,Tx depth,Rx,Rx depth,t\n" + rows("1,{s},2,{r},{t}"), {}),
        ("Tx,Tx depth,Rx,Rx depth,t\n" + rows("{e},{s},{f},{r},{t}"), {}),
        ("depth (cm),t\n100,40\n200,40\n300,40\n", {}),
        ("SOU_DEPTH:REC_DEPTH\n" + rows("   {s}.000:    {r}.000\t{t}"), {"columns": "sz,rz,t"}),
        ("source elevation,receiver elevation,t\n" + rows("{e},{f},{t}"), {}),
    ],
)
def test_depths_alone_in_their_forms(saved, text, options):
    np.testing.assert_allclose(speeds(saved(text), holes=4, **options), 0.1)


@pytest.mark.parametrize("options", [{}, {"columns": "sz,rz,t", "elevation": True}])
def test_elevations_are_not_depths_below_the_collars(saved, options):
    path = saved("source elevation,receiver elevation,t\n" + rows("{e},{f},{t}"))
    holes = saved("hole,x,elevation\nA,0,101\nB,4,100.5\n", "holes.csv")
    picks = jgcut.read_picks(path, sigma=1, holes=holes, **options)
    assert (picks.sensors.tolist()[0], picks.wells[0].tolist()) == ([0, -99], ["A", "B"])
    np.testing.assert_allclose(picks.distances / picks.times, 0.1)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("sx,sz,rx,rz,t_p,t_s\n" + rows("0,{s},4,{r},{t},{t}"), {}, "different waves"),
        ("sx,sz,rx,rz,t,t2\n" + rows("0,{s},4,{r},{t},{t}"), {}, "different waves"),
        ("sx,sz,rx,rz,t,phase\n" + rows("0,{s},4,{r},{t},P") + "0,1,4,1,70,S", {}, "phases P, S"),
        ("sx,sz,rx,rz,t\n" + rows("1,{s},2,{r},{t}"), {"holes": 4}, "--holes contradicts"),
        (rows("0 {s} 4 {r} {t} 0.37"), {}, "--columns sx,sz,rx,rz,t,_;"),
    ],
)
def test_what_cannot_be_told_is_refused(saved, text, options, message):
    with pytest.raises(jgcut.InputError, match=message):
        speeds(saved(text), **options)


def test_a_further_column_of_a_fixed_format_is_no_sigma(saved):
    picks, has_sigma = read_survey(saved(rows("7 0 0 {s} 4 0 {r} {t} 4.5"), "a.3dd"))
    assert (len(picks), has_sigma) == (25, False)


def test_a_layout_needs_no_times(saved):
    picks, _ = read_survey(saved("3\n#x y\n0 -1\n4 -1\n4 -4\n2\n#s g\n1 2\n1 3\n", "a.sgt"))
    np.testing.assert_allclose(picks.distances, [4, 5])


def test_traces_are_placed_by_their_fans(saved):
    header = "#First trace     Last trace     First pos     Last pos     Fixed pos\n"
    saved(header + "0 2 0.00 3.00 0.00\n3 5 3.00 0.00 3.00\n", "a.tlf")
    path = saved("1 40 0.5\n2 -1 -1\n3 50 0.5\n4 40 0.7\n6 50 0.5\n", "a.dat")
    picks = jgcut.read_picks(f"{path}:a.tlf", holes=4)
    assert np.c_[picks.sources, picks.receivers][:, 1::2].tolist() == [
        [0, 0],
        [0, 3],
        [3, 3],
        [3, 0],
    ]
    with pytest.raises(jgcut.InputError, match="no trace 7"):
        jgcut.read_picks(str(saved("1 40 1\n7 40 1", "b.dat")) + ":a.tlf", holes=4)


@pytest.mark.parametrize("turned", [False, True])
def test_a_matrix_of_times_with_its_errors(tmp_path, turned):
    sources, receivers = np.c_[[0] * 3, [1, 2, 3]], np.c_[[4] * 4, [1, 2, 3, 5]]
    times = 10 * np.linalg.norm(sources[:, None] - receivers, axis=2)
    times[0, 0] = np.nan
    named = {"traveltimes": times, "traveltimes_std": times / 100}
    scipy.io.savemat(
        tmp_path / "a.mat",
        {"src": sources, "rec": receivers} | {n: v.T if turned else v for n, v in named.items()},
    )
    picks = jgcut.read_picks(tmp_path / "a.mat")
    assert (len(picks), is_image(tmp_path / "a.mat")) == (11, False)
    np.testing.assert_allclose([picks.times / 10, picks.sigma * 10], [picks.distances] * 2)


def test_a_sparse_covariance_of_matlab_7_3(tmp_path):
    shared = scipy.sparse.csc_array([[2.0, 1, 0], [1, 2, 0], [0, 0, 0]])
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        ends = {"S": [[0, 0, 0], [1, 2, 3]], "R": [[4, 4, 4], [1, 2, 3]]}
        file.update(ends | {"d_obs": [[40.0] * 3], "d_std": [[1.0] * 3]})
        file.create_group("Ct").update(
            data=shared.data, ir=shared.indices.astype("u8"), jc=shared.indptr.astype("u8")
        )
        file["Ct"].attrs["MATLAB_sparse"] = np.uint64(3)
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3")
    np.testing.assert_array_equal(jgcut.read_picks(tmp_path / "a.mat").covariance, shared.toarray())


@pytest.mark.parametrize("depth", ["depth", "depth_from,depth_to"])
def test_a_column_named_depth_is_one(saved, depth):
    path = saved(f"x,{depth},velocity,sigma\n4,{'1.6,1.8' if ',' in depth else 1.7},0.1,0.005\n")
    for read in (jgcut.read_logs, jgcut.read_soft):
        assert read(path, elevation=True).points[:, 1].mean() == pytest.approx(1.7)


@pytest.mark.parametrize(
    ("unit", "value", "time_unit", "expected"),
    [
        ("m/µs", 100, "ns", 0.1),
        ("cm/ns", 10, "ns", 0.1),
        ("km/s", 2, "s", 2000),
        ("m/s", 2000, "ms", 2),
        ("FT/S", 1000, "s", 304.8),
    ],
)
def test_velocities_come_in_the_unit_of_the_picks(saved, unit, value, time_unit, expected):
    path = saved(f"x,z,velocity ({unit}),sigma\n0,2,{value},{value / 10}\n")
    picks = jgcut.Picks([(0, 1)], [(4, 3)], [1], 1, time_unit)
    soft = jgcut.read_soft(path).beside(picks, jgcut.Grid((4, 4), 1))
    found = jgcut.read_logs(path).beside(picks, (0, 9)).values, soft.values, 10 * soft.sigma
    np.testing.assert_allclose(found, expected)


def las(well, version="2.0 :", data="10 0.25\n20 0.31"):
    head = f"~Version\nVERS. {version}\nWRAP. NO :\n~Well\nSTRT.FT 10 :\nNULL. -999.25 :\nX.M 0 :\n"
    return (
        head
        + "".join(f"{each} :\n" for each in well)
        + f"~Curve\nDEPT. :\nPHI.M3/M3 :\n~A\n{data}\n"
    )


@pytest.mark.parametrize(
    ("well", "feet"),
    [
        (["EKB. 110", "EGL. 100", "LMF. GL"], 100),
        (["EKB.FT 110", "EGL. 100", "DREF. K.B."], 110),
        (["EKB. 0", "EGL. 100"], 100),
        (["EPD. 100", "APD. 12", "LMF. KB"], 112),
    ],
)
def test_a_las_header_gives_the_unit_and_the_datum(saved, well, feet):
    logs = jgcut.read_logs(saved(las(well)))
    np.testing.assert_allclose(
        [logs.depth, logs.elevation], 0.3048 * np.array([[10, 20], [feet - 10, feet - 20]])
    )


def test_las_3_with_commas(saved):
    logs = jgcut.read_logs(saved(las([], "3.0 :\nDLM. COMMA :", "10,0.25\n15,\n20,0.31")))
    assert (logs.kind, logs.values.tolist()) == ("porosity", [0.25, 0.31])


def test_quoted_names_with_commas_in_some_rows(saved):
    text = "x,z,facies\n" + "".join(
        f"0,{n},{name}\n" for n, name in enumerate(["clay", '"sand, fine"'] * 3)
    )
    assert (
        jgcut.read_logs(saved(text), facies={"clay": 0, "sand, fine": 1}).values.tolist()
        == [0, 1] * 3
    )


def test_two_columns_are_no_geo_eas(saved):
    assert (
        len(
            read_surface(
                saved("x z\n" + "".join(f"{4 - n / 2:g} 0.{n + 1}\n" for n in range(9)))
            ).points
        )
        == 9
    )


def test_an_empty_probability_is_refused(saved):
    with pytest.raises(jgcut.InputError, match="p_1 is empty"):
        jgcut.read_soft(saved("x,z,p_0,p_1\n0,1,0.5,\n0,2,0.4,\n"))


@pytest.mark.parametrize("chances", [[0, np.nan], [np.nan, 1]])
def test_soft_data_may_not_rule_out_a_log(chances):
    hard, soft = jgcut.Logs([(1, 1)], [0.06]), jgcut.Soft([(1, 1)], [chances], codes=[0.06, 0.08])
    with pytest.raises(jgcut.InputError, match="rule out what the logs have in 1 cells"):
        small_run(hard=hard, soft=soft)


@pytest.mark.parametrize("shape", [(8, 4, 1), (8, 3, 4)])
def test_gprmax_has_its_last_axis_up(tmp_path, shape):
    data = np.zeros(shape, "i2")
    data[:, -1 if shape[2] == 1 else slice(None), -1] = 1
    with h5py.File(tmp_path / "g.h5", "w") as file:
        file["data"], file.attrs["dx_dy_dz"] = data, [0.05] * 3
    values = read_values(tmp_path / "g.h5", 0.025)
    assert (values.shape[0], values.shape[-1]) == (8, 16)
    assert values[:2].all() and not values[2:].any()


def test_a_cell_of_one_metre_is_a_size_on_a_map(saved, tmp_path):
    tifffile.imwrite(
        tmp_path / "a.tif", np.eye(2, 3, dtype="f4"), extratags=[(33550, "d", 3, (1, 1, 0))]
    )
    for path in (tmp_path / "a.tif", saved("ncols 3\nnrows 2\ncellsize 1\n1 0 0\n0 1 0\n")):
        assert read_values(path, 0.25).shape == (8, 12)


def test_no_flag_is_unused_in_silence(saved, capsys):
    path = saved("sx,sz,rx,rz,t,sigma,trace\n" + rows("0,{s},4,{r},{t},1,7"))
    assert cli("inspect", path, "--flip", "z") == 0
    assert cli("invert", path, "--facies", "sand=1") == 2
    told = capsys.readouterr().err
    assert all(
        words in told for words in ("not used: trace", "not used: --flip", "--facies is for")
    )


def test_a_table_may_start_anywhere_on_its_sheet(tmp_path):
    book = openpyxl.Workbook()
    for row in [], [None, "x", "z", "Lithofacies"], [None, 0.5, 1, 3], [None, 0.5, 2, 4]:
        book.active.append(row)
    book.save(tmp_path / "logs.xlsx")
    logs = jgcut.read_logs(tmp_path / "logs.xlsx")
    assert (logs.points.tolist(), logs.values.tolist()) == ([[0.5, 1], [0.5, 2]], [3, 4])


def with_column(name, marks):
    lines = rows("0,{s},4,{r},{t}").split()
    cells = [*marks, *[marks[-1]] * 25]
    return "\n".join([f"sx,sz,rx,rz,t,{name}", *map(",".join, zip(lines, cells, strict=False))])


def timed(name, speed, title=""):
    return f"{title}\nsx,sz,rx,rz,{name}\n" + rows(
        "0,{s},4,{r},{t}", lambda s, r: np.hypot(4, s - r) / speed
    )


@pytest.mark.parametrize(
    ("text", "unit", "speed"),
    [
        (timed("t (ms)", 0.15), "ms", 0.15),
        (timed("t", 0.15, "First breaks (ms)"), "ms", 0.15),
        (timed("t", 0.3, "Crosshole picks (ft)"), "ns", 0.3 * 0.3048),
        (timed("t", 0.3, "Picks, all in feet"), "ns", 0.3 * 0.3048),
        (timed("t", 0.1, "Radar pick(s) near Ft. Collins"), "ns", 0.1),
    ],
    ids=range(5),
)
def test_a_stated_unit_is_believed(saved, text, unit, speed):
    picks = jgcut.read_picks(saved(text), sigma=0.1)
    assert (picks.time_unit, picks.apparent_velocity) == (unit, pytest.approx(speed))


@pytest.mark.parametrize(
    "text",
    [
        with_column("status", ["rejected", "Rejected", "ok"]),
        with_column("Pick quality", ["bad", "BAD", "good", ""]),
        with_column("use", ["no", "rejected", "yes"]),
        with_column("_status", ["ok"]).replace(",40.0,", ",9999,", 2),
        with_column("remark", ["weak", ""]).replace(",40.0,", ",-999.25,", 2),
    ],
    ids=range(5),
)
def test_rows_that_the_file_disowns_are_left_out(saved, text):
    np.testing.assert_allclose(speeds(saved(text)), np.full(23, 0.1))


def test_and_so_in_arrays_logs_and_pygimli(saved, tmp_path):
    np.savez(tmp_path / "a.npz", sx=0, sz=[1, 2, 3], rx=4, rz=[1, 2, 3], t=[40, 9999, 40])
    sgt = saved("2\n#x y\n0 -1\n4 -1\n2\n#s g t/ns\n1 2 40\n2 1 9999\n")
    assert (speeds(tmp_path / "a.npz").tolist(), speeds(sgt).tolist()) == ([0.1, 0.1], [0.1])
    text = "x,z,velocity,QC\n0,1,0.1,good\n0,2,0.2,bad\n0,3,9999,good\n"
    assert jgcut.read_logs(saved(text)).values.tolist() == [0.1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (timed("t (ns)", 2), "faster than light.*--time-unit ms"),
        (timed("t", 100), "--time-unit us or --time-unit s"),
        (timed("t", 0.1, "Holes 13 ft apart"), "unit of sx, sz, rx, rz is not stated"),
        (timed("t", 0.1, "Depths in feet"), "unit of sx, rx is not stated"),
        (with_column("quality", ["1", "3"]), "neither yes nor no"),
        (with_column("weight", ["0", "1"]), "'weight' may mark rows"),
        (with_column("Urteil", ["rejected", ""]), "'Urteil' may mark rows"),
        (with_column("antenna offset", ["0.665"]), "may move a sensor"),
        (with_column("azimuth", ["270"]), "may tilt a hole"),
        (with_column("n", ["1"]).replace(",40.0,", ",8888,", 1), "a time of 8888"),
        ("\n".join(",".join(map(str, 40 + abs(np.arange(7) - n))) for n in range(7)), "matrix"),
    ],
    ids=range(11),
)
def test_what_has_two_readings_or_none_is_refused(saved, text, message):
    with pytest.raises(jgcut.InputError, match=message):
        speeds(saved(text))


def test_tabs_and_spaces_may_be_mixed(saved):
    text = rows("0\t{s}\t4\t{r}\t{t}").replace("\t40.0", "   40.0")
    assert len(speeds(saved("sx\tsource z\trx\treceiver z\tt\n" + text))) == 25


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), (" ", "."), ("\t", ",")])
@pytest.mark.parametrize("width", [8, 20])
def test_an_image_may_be_a_bare_matrix(saved, capsys, separator, mark, width):
    values = np.random.default_rng(0).choice([0.06, 0.08], (12, width))
    path = saved(
        "\n".join(separator.join(str(v).replace(".", mark) for v in row) for row in values)
    )
    np.testing.assert_array_equal(read_values(path), np.float32(values))
    assert (cli("inspect", path), cli("inspect", path, "--holes=4")) == (0, 2)
    told = capsys.readouterr()
    assert f"12 x {width}" in told.out and "sensors' depths" in told.err


def test_a_matrix_gains_no_column_and_no_row(saved):
    assert read_values(saved("1,1,0,0,1,\n0,0,1,1,0,\n")).shape == (2, 5)
    with pytest.raises(jgcut.InputError, match="number the cells"):
        read_values(saved("0,1,2,3,4,5\n1,1,0,0,1,1\n0,0,1,1,0,0\n"))


@pytest.mark.parametrize("code", [999, 9999, -99])
def test_nines_on_many_cells_of_a_facies_image_are_asked_about(tmp_path, code):
    np.save(path := tmp_path / "a.npy", np.resize([1, 2, code], (6, 6)))
    with pytest.raises(jgcut.InputError, match=f"--nodata nan.*--nodata {code}"):
        read_values(path)
    assert [np.isnan(read_values(path, nodata=v)).sum() for v in (np.nan, code)] == [0, 12]

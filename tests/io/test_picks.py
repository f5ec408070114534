import numpy as np
import pytest
import scipy.io

import jgcut
from jgcut.io.picks import format_picks
from tests.helpers import SHARED, needs_shared

NATIVE = ["sx", "sz", "rx", "rz", "t", "sigma"]
NAMES = [
    NATIVE,
    ["Tx_x", "Tx_z", "Rx_x", "Rx_z", "Time", "Error"],
    ["Source X (m)", "source depth", "Receiver X [m]", "RECEIVER DEPTH", "Travel time (ns)", "Std"],
    ["xs", "zs", "xr", "zr", "t_ns", "uncertainty"],
    ["SourceX", "SourceZ", "RecX", "RecZ", "tt", "t_err"],
]


def table(seed=0, count=12):
    random = np.random.default_rng(seed)
    ends = random.uniform(0, 1, (count, 4)) * [0.3, 10, 0.3, 10] + [0, 0, 5, 0]
    return np.c_[
        ends, np.hypot(*(ends[:, :2] - ends[:, 2:]).T) / 0.1, random.uniform(0.5, 1, count)
    ].round(4)


def text(values, names=NATIVE, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in [names, *values.tolist()] if row)


def as_table(picks):
    return np.c_[picks.sources, picks.receivers, picks.times, picks.sigma]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "picks.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return jgcut.read_picks(path, **options)

    return read


@pytest.mark.parametrize("seed", range(120))
def test_any_ordinary_way_of_saving_reads_the_same(read, seed):
    random, values = np.random.default_rng(seed), table(seed)

    def any_of(*options):
        return options[random.integers(len(options))]

    separator, mark, order = any_of(",", ";", "\t", "   "), any_of(".", ","), random.permutation(6)
    quote = '"' if separator == mark else any_of("", '"')
    names = NAMES[1] if separator == "   " else any_of(*NAMES)
    rows = [[names[i] for i in order] + ["note"]]
    rows += [[str(v).replace(".", mark) for v in row[order]] + ["ok"] for row in values]
    lines = [separator.join(quote + cell + quote for cell in row) for row in rows]
    lines.insert(random.integers(len(lines)), any_of("", separator * 6))
    lines = any_of([], ["Survey 3 at Mühlbach, 2019", ""], ["# exported"]) + lines
    content = any_of("\n", "\r\n", "\r").join(lines)
    encoding = any_of("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    with pytest.warns(jgcut.InputWarning, match="not used: note"):
        np.testing.assert_array_equal(as_table(read(content.encode(encoding))), values)


@pytest.mark.parametrize("seed", range(5))
def test_native_eas_mat_and_sgt_round_trip(read, tmp_path, seed):
    values = table(seed)
    np.testing.assert_array_equal(as_table(read(format_picks(read(text(values))))), values)
    eas = "title\n6\n" + "\n".join(NATIVE) + "\n" + text(values, [], " ")
    np.testing.assert_array_equal(as_table(read(eas)), values)
    arrays = {"S": values[:, :2], "R": values[:, 2:4], "d_obs": values[:, 4], "d_std": values[:, 5]}
    scipy.io.savemat(tmp_path / "p.mat", arrays | {"Ct": np.full((12, 12), 200, np.uint8)})
    picks = jgcut.read_picks(tmp_path / "p.mat")
    np.testing.assert_array_equal(as_table(picks), values)
    assert (picks.covariance == 200).all()
    sensors, index = np.r_[values[:, :2], values[:, 2:4]] * [1, -1], np.arange(1, 13)
    data = np.c_[index > 1, index + 12, values[:, 5] * 1e-9, values[:, 4] * 1e-9, index]
    sgt = f"24\n# x y z\n{text(np.c_[sensors, np.zeros(24)], [], ' ')}"
    sgt += f"12\n# valid g err t s\n{text(data, [], ' ')}0\n"
    with pytest.warns(jgcut.InputWarning, match="not valid|converted from s"):
        np.testing.assert_allclose(as_table(read(sgt)), values[1:])


def test_units_in_the_header(read):
    names = ["sx (cm)", "sz (cm)", "rx (cm)", "rz (cm)", "t (µs)", "sigma (ns)"]
    with pytest.warns(jgcut.InputWarning, match="converted from us"):
        picks = read(text(table() * [100, 100, 100, 100, 1e-3, 1], names))
    np.testing.assert_allclose(as_table(picks), table())
    with pytest.warns(jgcut.InputWarning, match="--time-unit ns"):
        assert read(text(table(), [*NATIVE[:4], "t [ms]", "sigma"])).time_unit == "ms"


def test_an_oblique_panel_in_map_coordinates_is_projected(read):
    values = table()
    ends = [
        np.c_[512_345 + 0.6 * x, 6_123_456 + 0.8 * x, 80 - z]
        for x, z in (values.T[:2], values.T[2:4])
    ]
    content = text(np.c_[ends[0], ends[1], values[:, 4:], np.arange(12)], [], "\t")
    with pytest.raises(
        jgcut.InputError, match=r"--columns sx,sy,sz,rx,ry,rz,t,_,_;.*name it sigma"
    ):
        read(content)
    with pytest.warns(jgcut.InputWarning, match="offset by 0.000 m.*azimuth of 36.9"):
        picks = read(content, columns="sx,sy,sz,rx,ry,rz,t,sigma,_", elevation=True)
    np.testing.assert_allclose(
        picks.frame.projected(ends[1])[:, 0], picks.receivers[:, 0], atol=1e-6
    )
    shift = np.array([values[:, 0].min(), 80] * 2 + [0, 0])
    np.testing.assert_allclose(as_table(picks), values - shift, atol=2e-6)


@pytest.mark.parametrize("position", [1, 5])
def test_unpicked_rows_are_left_out_with_a_note(read, position):
    lines = text(table()).splitlines()
    lines.insert(position, "0,1,5,1,,")
    with pytest.warns(jgcut.InputWarning, match=f"line {position + 1}"):
        assert len(read("\n".join(lines))) == 12


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("sx,sz,rx,rz,t,sigma\n", "no line holds"),
        (text(table()) + "0,1,5", "line 14 has 3 values"),
        (text(table()) + "0,1,5,1,50,3,1\n", "line 14 has 7 values"),
        (text(table()) + "0,1,5,1,5O,1\n", "'5O' in column t"),
        (text(table()) + "#DIV/0!,1,5,1,50,1\n", "'#DIV/0!' in column sx"),
        (text(table()) + "0,1,5,1,50,0\n", "sigma must be positive"),
        (text(table()) + "0,1,5,1,-1,1\n", "negative time"),
        (text(table()[:, :5], NATIVE[:5]), "--sigma"),
        (text(table(), ["Sx", "Sy", "Sz", "Rx", "Ry", "Rz"]), "--columns sx,sz,rx,rz,t,_;"),
        (text(table(), [*NATIVE[:5], "time"]), "both seem to hold t"),
        ("sx,sz,rx,rz,t,sigma\n0,1,5,1,40,5,0,8\n", "6 names, but line 2 has 8"),
        ("trace no sx sz rx rz t sigma amp\n7 0 1 5 1 40 1 9\n", "9 names, but line 2 has 8"),
        ("sx sz rx rz t sigma n\n0 1 5 1 40 1 7\n0 1 5 2 1 8\n0 1 5 3 41 1 9", "line 3 has 6"),
        (text(table()) + "0,1,5,1,0,1\n", "pick 13 has a zero"),
        ("sx;sz;rx;rz;t;sigma\n0;1;5;1;67,713;1\n", "67,713 is ambiguous"),
        ("2\n#x z\n0 0\n5 0\n9999999999\n#s g t\n1 2 0.1\n", "promises 9999999999 picks"),
        ("2\n#x z\n0 0\n5 0\n1\n#s g t\n0 1 0.1\n", "sensors 1 to 2"),
    ],
    ids=lambda value: value[-20:],
)
@pytest.mark.filterwarnings("ignore:These columns are not used")
def test_bad_files_name_the_cause(read, content, message):
    with pytest.raises(jgcut.InputError, match=f"picks.txt: .*{message}"):
        read(content)


def test_sigma_stands_in_for_an_empty_column(read):
    with pytest.warns(jgcut.InputWarning, match="not used: sigma"):
        assert read("sx,sz,rx,rz,t,sigma\n0,1,5,1,50,\n", sigma=2).sigma == [2]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Tx x  Tx z  Rx x  Rx z  t  sigma\n0 1 5 2 40 2\n", {}),
        ("sx,sz,rx,rz,t,sigma,amp\ncm,cm,cm,cm,nanosec,ns,counts\n0,100,500,200,40,2,7\n", {}),
        ("sx,sz,rx,rz,t,error (%)\n0,1,5,2,40,5\n", {}),
        ("sx,sz,rx,rz,t,sigma (ms)\n0,1,5,2,40,2000\n", {"time_unit": "s"}),
        ("\n6\nsx\nsz\nrx\nrz\nt\nsigma\n0 1 5 2 40 2\n", {}),
        ("2\n0 0 -1\n5 0 -2\n1\n#s g t/ns err/ns\n1 2 40 2\n", {}),
        ("2019,5,12,3\nsx,sz,rx,rz,t,sigma\n0,1,5,2,40,2\n", {}),
        ("0 1 5 2 40 2 1\n", {"columns": "sx,sz,rx,rz,t,sigma,valid"}),
    ],
)
@pytest.mark.filterwarnings("ignore::jgcut.InputWarning")
def test_less_usual_layouts(read, content, options):
    np.testing.assert_allclose(as_table(read(content, **options)), [[0, 1, 5, 2, 40, 2]])


def test_logs(tmp_path):
    (tmp_path / "logs.csv").write_text("Well;X;Depth (cm);Facies\nB1;0;50;255\nB2;5,5;150;0\n")
    logs = jgcut.read_logs(tmp_path / "logs.csv")
    assert (logs.points.tolist(), logs.values.tolist(), logs.kind) == (
        [[0, 0.5], [5.5, 1.5]],
        [255, 0],
        "facies",
    )


@needs_shared
@pytest.mark.filterwarnings("ignore::jgcut.InputWarning")
def test_field_files():
    folder = SHARED / "data/picks"
    eas, mat = (
        jgcut.read_picks(folder / "AM13_data.eas", columns=NATIVE),
        jgcut.read_picks(folder / "AM13_data.mat"),
    )
    np.testing.assert_allclose(as_table(eas), as_table(mat))
    assert len(eas) - len(np.unique(as_table(eas)[:, :4], axis=0)) == 91
    assert [len(eas), eas.times.min(), eas.times.max()] == pytest.approx(
        [702, 31.17, 54.37], abs=0.01
    )
    assert set(np.unique(mat.covariance)) == {0, 4, 8}
    crossing = jgcut.read_picks(folder / "AM1234_data.eas")
    assert (crossing.sources.shape, crossing.time_unit) == ((1404, 3), "ms")  # As it says.
    line = jgcut.read_picks(folder / "example_topo.sgt", sigma=1e-3)
    assert (len(line), len(line.sensors), line.time_unit) == (641, 56, "s")
    assert as_table(line)[0].tolist() == [0, -62.3, 4, -62.21, 0.0159, 1e-3]

import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image

import jgcut
from jgcut.io.images import read_values
from tests.helpers import SHARED, needs_shared


def column(values):
    return "".join(f"{value}\n" for value in values[::-1].ravel())


def sizes(values):
    return " ".join(map(str, [*values.shape[::-1], 1][:3]))


def geone(v, order="+X+Y+Z"):
    nx, ny, nz = sizes(v).split()
    return f"#\n# NX {nx}\n# NY {ny}\n# NZ {nz}\n# SORTING {order}\n#\ncode\n"


def vtk(v, encoding):
    return (
        f"# vtk DataFile Version 3.4\nImage\n{encoding}\nDATASET STRUCTURED_POINTS\n"
        f"DIMENSIONS {sizes(v)}\nPOINT_DATA {v.size}\nSCALARS code int\nLOOKUP_TABLE default\n"
    )


WRITERS = {
    "sgems": lambda p, v: p.write_text(
        f"{sizes(v)}\n1\ncol1, unknown\n{column(v)}", newline="\r\n"
    ),
    "gslib": lambda p, v: p.write_text(f"{sizes(v)} 1 1 1 0 0 0\n1\ncode\n{column(v)}", "utf-16"),
    "dat": lambda p, v: p.write_text(
        f"From Julia\ngrid\n{sizes(v)}\n0 0 0\n1 1 1\n1\ncode\n{column(v)}"
    ),
    "out": lambda p, v: p.write_text(f"ti ({sizes(v).replace(' ', 'x')})\n1\ncode\n{column(v)}"),
    "txt": lambda p, v: p.write_text(geone(v) + column(v)),
    "sorted.txt": lambda p, v: p.write_text(
        geone(v, "-Z+Y+X" if v.ndim == 3 else "-Y+X+Z") + column(v.T[::-1])
    ),
    "vtk": lambda p, v: p.write_text(vtk(v, "ASCII") + column(v)),
    "binary.vtk": lambda p, v: p.write_bytes(
        vtk(v, "BINARY").encode() + v[::-1].astype(">i4").tobytes()
    ),
    "npy": np.save,
    "mat": lambda p, v: scipy.io.savemat(p, {"ti": v, "dx": 1}),
    "tif": lambda p, v: tifffile.imwrite(p, np.float32(v), photometric="minisblack"),
    "samples.tif": lambda p, v: tifffile.imwrite(
        p,
        np.float32(np.moveaxis(v, 0, -1) if v.ndim == 3 else v),
        photometric="minisblack",
        planarconfig="contig" if v.ndim == 3 else None,
    ),
    "png": lambda p, v: Image.fromarray(np.uint8(v)).save(p),
    "rgb.png": lambda p, v: Image.fromarray(np.uint8(v)).convert("RGBA").save(p),
    "palette.png": lambda p, v: Image.fromarray(np.uint8(v)).convert("RGB").quantize(256).save(p),
    "lzw.tiff": lambda p, v: Image.fromarray(np.uint8(v)).save(p, compression="tiff_lzw"),
}


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("seed", range(4))
def test_every_format_reads_the_same_way_up(tmp_path, suffix, seed):
    random = np.random.default_rng(seed)
    axes = 3 if seed % 2 and not suffix.endswith(("png", "tiff")) else 2
    values = random.integers(0, 200, random.integers(5, 12, axes))
    WRITERS[suffix](tmp_path / f"ti.{suffix}", values)
    np.testing.assert_array_equal(read_values(tmp_path / f"ti.{suffix}"), values)


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_truncated_file_is_refused(tmp_path, suffix):
    path = tmp_path / f"ti.{suffix}"
    WRITERS[suffix](path, np.random.default_rng(0).integers(0, 200, (60, 50)))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 4 * 2])
    with pytest.raises(jgcut.InputError, match="truncated"):
        read_values(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("100000 100000 1\n1\ncode\n0\n1\n", "too many"),
        ("5000 5000 1\n1\ncode\n0\n1\n", "promises 25,000,000"),
        ("2 2 1\n1\ncode\n0\n1\nx\n1\n", "'x' among the values"),
        ("2 2 1\n2\na\nb\n" + "0 1\n" * 4, "a, b. Choose one with --variable"),
        ("wells\n3\nX\nY\ncode\n1 2 0\n", "point set"),
        ("title\n1\ncode\n0\n1\n", "nx ny nz"),
    ],
)
def test_bad_grids_name_the_cause(tmp_path, content, message):
    (tmp_path / "ti.gslib").write_text(content)
    with pytest.raises(jgcut.InputError, match=message):
        read_values(tmp_path / "ti.gslib")


def test_transforms(tmp_path):
    values = np.arange(24.0).reshape(4, 6)
    np.save(path := tmp_path / "ti.npy", values)
    np.testing.assert_array_equal(
        read_values(path, transpose=True, flip="z", crop=(1, 4, 0, 2)), values.T[::-1][:2, 1:]
    )
    np.testing.assert_array_equal(
        read_values(path, 1, ti_cell=(2, 0.5)), values.repeat(2, 0)[:, 1::2]
    )
    np.testing.assert_array_equal(read_values(path, mirror="x"), np.c_[values, values[:, ::-1]])
    assert np.isnan(read_values(path, nodata=5)).sum() == 1


def test_stated_cell_sizes_and_sentinels_are_used_with_a_note(tmp_path):
    (path := tmp_path / "ti.gslib").write_text("2 1 2 0.2 1 0.1 0 0 0\n1\nv\n1,5\n2\n3\n-9999\n")
    with pytest.warns(jgcut.InputWarning, match="resampled|no data") as notes:
        values = read_values(path, 0.1)
    assert len(notes) == 2
    np.testing.assert_array_equal(values, [[3, 3, np.nan, np.nan], [1.5, 1.5, 2, 2]])


@needs_shared
@pytest.mark.filterwarnings("ignore::jgcut.InputWarning")
@pytest.mark.parametrize(
    ("name", "shape", "levels", "mean"),
    [
        ("channels_2500.png", (2500, 2500), 2, 0.259 * 255),
        ("TI_BR_1ch.png", (400, 400), 3, None),
        ("herten.txt", (140, 320), 9, None),
        ("ti_3d.txt", (80, 90, 100), 3, None),
        ("ti_inc.txt", (250, 300), 3, None),
        ("A.gslib", (100, 100), 2, None),
        ("ti_strebelle.sgems", (250, 250), 2, 0.267),
        ("ti_stonewall.sgems", (200, 200), None, None),
        ("ti_strebelle_125_125_1.dat", (125, 125), 2, None),
        ("Ellipsoids.gslib", (100, 100), 2, None),
        ("channels.mat", (250, 250), 2, 0.277),
        ("ti_250x1x250.gslib", (250, 250), 2, 0.267),
        ("ti_250x1x250.vtk", (250, 250), 2, 0.267),
    ],
)
def test_published_images(name, shape, levels, mean):
    values = read_values(SHARED / "data/images" / name)
    assert values.shape == shape
    assert np.isnan(values).mean() == (0.24 if name == "ti_inc.txt" else 0)
    assert jgcut.TrainingImage(values, 1, (1, 2)).codes.size == (levels or 0)
    assert mean is None or values.mean() == pytest.approx(mean, rel=0.003)
    if "250x1" in name:
        np.testing.assert_array_equal(
            values, read_values(SHARED / "data/images/ti_strebelle.sgems")
        )

"""An image reads as its viewer shows it."""

import io
import zipfile

import h5py
import imagecodecs
import numpy as np
import pytest
import pyvista
import tifffile
import xarray as xr
from PIL import Image, ImageOps
from scipy import ndimage
from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

import jgcut
from jgcut.io.images import read_values

pytestmark = pytest.mark.filterwarnings("ignore::jgcut.InputWarning")
TURNS = {1: None, 2: 0, 3: 3, 4: 1, 5: 5, 6: 2, 7: 6, 8: 4}  # What Pillow does to undo each.


def blobs(seed, shape=(30, 44), levels=(0, 90, 255)):
    smooth = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 3)
    ranks = smooth.ravel().argsort().argsort().reshape(shape)
    return np.array(levels, np.uint8)[ranks * len(levels) // smooth.size]


def by_pillow(path, values, random):
    turn, kind = random.integers(1, 9), random.choice(["png", "tiff", "webp", "bmp", "gif"])
    picture = Image.fromarray(values).convert(random.choice(["L", "RGB", "RGBA", "P"]))
    options = {"lossless": True}
    if kind in ("png", "tiff", "webp"):
        picture = picture if turn == 1 else picture.transpose(TURNS[turn])
        (exif := Image.Exif())[274] = int(turn)
        options |= {"exif": exif, "compression": random.choice(["raw", "tiff_lzw", "packbits"])}
    picture.save(path, kind, **options)
    np.testing.assert_array_equal(
        ImageOps.exif_transpose(Image.open(io.BytesIO(path.read_bytes()))).convert("L"), values
    )


def by_tifffile(path, values, random):
    options = {"compression": random.choice([None, "lzw", "zlib", "zstd"])}
    form = random.integers(4)
    if form == 0:
        tifffile.imwrite(path, 255 - values, photometric="miniswhite", **options)
    elif form == 1:
        colours = np.tile(257 * np.arange(255, -1, -1, dtype="u2"), (3, 1))
        tifffile.imwrite(path, 255 - values, colormap=colours, tile=(16, 16), **options)
    elif form == 2:
        planes = np.stack([257 * values.astype("u2")] * 3)
        tifffile.imwrite(path, planes, photometric="rgb", planarconfig="separate", **options)
    else:
        scale = (33550, "d", 3, (0.5 / 0.3048, 0.25 / 0.3048, 0))
        feet = (34735, "H", 8, (1, 1, 0, 1, 3076, 0, 1, 9002))
        tifffile.imwrite(path, np.float32(values[:, ::2]), extratags=[scale, feet], **options)


def by_xarray(path, values, random):
    down, across = (0.25 * np.arange(n) for n in values.shape)
    name = random.choice(["depth", "y", "elevation"])
    at = {name: down if name == "depth" else -down, "x": ("x", 100 * across, {"units": "cm"})}
    array = xr.DataArray(np.int16(values), at, (name, "x"), "facies")
    array = array.isel({dim: slice(None, None, random.choice([1, -1])) for dim in array.dims})
    array = array.T if random.integers(2) else array
    array.to_netcdf(path, engine=random.choice(["h5netcdf", "scipy"]))


def by_pyvista(path, values, random):
    on_cells = random.integers(2)
    sizes = values.shape[1] + on_cells, values.shape[0] + on_cells, 1
    image = pyvista.ImageData(dimensions=sizes, spacing=(0.25, 0.25, 1))
    typed = values[::-1].ravel().astype(random.choice(["u1", "i4", "i8", "f8"]))
    (image.cell_data if on_cells else image.point_data)["my facies"] = typed
    image.save(
        named := path.with_suffix(random.choice([".vtk", ".vti"])), binary=bool(random.integers(2))
    )
    named.rename(path)


def as_esri(path, values, random):
    header = "NCOLS 44\nNROWS 30\nXLLCORNER 0\nYLLCORNER 0\nCELLSIZE 0.25\nNODATA_VALUE -1"
    np.savetxt(
        path, values, "%d", header=header, comments="", newline=random.choice(["\n", "\r\n"])
    )


@pytest.mark.parametrize("write", [by_pillow, by_tifffile, by_xarray, by_pyvista, as_esri])
def test_one_image_reads_the_same_in_every_format_compression_and_orientation(tmp_path, write):
    for seed in range(40):
        values = blobs(seed, (30, 22)).repeat(2, 1)
        write(tmp_path / f"image{seed}", values, np.random.default_rng(seed))
        np.testing.assert_array_equal(
            read_values(tmp_path / f"image{seed}", 0.25), values, str(seed)
        )


@pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended", "raw"])
@pytest.mark.parametrize("codec", ["None", "ZLib", "LZ4", "LZMA"])
def test_every_form_that_vtk_writes_is_read_beside_other_arrays(tmp_path, mode, codec):
    values = blobs(0, (30, 22))
    image = pyvista.ImageData(dimensions=(22, 30, 1), spacing=(0.25, 0.25, 1))
    image.point_data.set_vectors(np.random.default_rng(0).random((660, 3)), "flow")
    image.point_data["facies"], image.field_data["author"] = (
        np.float64(values[::-1].ravel()),
        ["N N"],
    )
    writer = vtkXMLImageDataWriter(file_name=str(tmp_path / "a.vti"), block_size=1000)
    writer.SetInputData(image)
    getattr(writer, f"SetDataModeTo{mode.replace('raw', 'Appended')}")()
    getattr(writer, f"SetCompressorTypeTo{codec}")()
    writer.SetEncodeAppendedData(mode != "raw")
    writer.SetByteOrder(codec == "ZLib")
    writer.Write()
    image.save(tmp_path / "a.vtk", binary=mode != "Ascii")
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(read_values(path, 0.25), values)
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
        with pytest.raises(jgcut.InputError, match="truncated"):
            read_values(path, 0.25)


def test_sixteen_bits_of_colour_are_kept_and_packed_pages_are_layers(tmp_path):
    levels = np.arange(2400, dtype="u2").reshape(40, 60)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(np.dstack([levels] * 3)))
    np.testing.assert_array_equal(read_values(tmp_path / "a.png"), levels)
    first, *rest = (Image.fromarray(blobs(seed)) for seed in range(3))
    first.save(tmp_path / "a.tif", save_all=True, append_images=rest, compression="tiff_lzw")
    np.testing.assert_array_equal(read_values(tmp_path / "a.tif"), [blobs(n) for n in range(3)])


def test_a_blurred_photograph_snaps_to_its_facies_without_halos(tmp_path):
    codes = blobs(0, (40, 40), (0, 2, 1)).repeat(4, 0).repeat(4, 1)
    colours = np.array([[40, 30, 20], [130, 125, 140], [230, 220, 250]], float)[codes]
    soft = ndimage.gaussian_filter(colours, (1, 1, 0)) + np.random.default_rng(0).normal(
        0, 4, colours.shape
    )
    Image.fromarray(soft.clip(0, 255).astype("u1")).save(tmp_path / "a.jpg")
    found = read_values(tmp_path / "a.jpg", snap=3)
    assert np.mean(found == codes) > 0.96
    assert np.mean(found == 1) == pytest.approx(1 / 3, abs=0.02)


def test_a_transparent_ground_is_named_and_can_be_a_facies(tmp_path):
    ink = blobs(0, levels=(0, 255))
    Image.fromarray(np.dstack([0 * ink] * 3 + [ink])).save(path := tmp_path / "a.png")
    with pytest.raises(jgcut.InputError, match=r"transparent ground.*--nodata nan"):
        read_values(path)
    np.testing.assert_array_equal(read_values(path, nodata=np.nan), 255 - ink)


@pytest.mark.parametrize(("mark", "gaps"), [(-99, 1), (-999.99, 1), (9999, 1), (-9, 0), (99, 0)])
def test_nines_far_from_all_other_values_are_no_data(tmp_path, mark, gaps):
    np.save(tmp_path / "a.npy", np.r_[mark, np.linspace(-3, 3, 99)].reshape(10, 10))
    assert np.isnan(read_values(tmp_path / "a.npy")).sum() == gaps


def test_one_of_several_realisations_is_chosen(tmp_path):
    values = np.arange(24).reshape(2, 3, 4)
    text = "sgsim\n1 4 3 1 0.5 0.5 0.5 1 1 1 2\nv\n" + "\n".join(map(str, values[:, ::-1].ravel()))
    (tmp_path / "a.out").write_text(text)
    xr.DataArray(values, dims=("realization", "depth", "x"), name="v").to_netcdf(tmp_path / "a.nc")
    for name in ("a.out", "a.nc"):
        with pytest.raises(jgcut.InputError, match="2 realisations"):
            read_values(tmp_path / name)
        np.testing.assert_array_equal(read_values(tmp_path / name, variable="v_2"), values[1])


def test_limits_hold_for_packed_files_and_only_what_is_chosen_is_loaded(tmp_path, monkeypatch):
    for name, block in (("a.mat", 512), ("a.nc", 0)):
        with h5py.File(tmp_path / name, "w", userblock_size=block) as file:
            file.create_dataset("huge", (10**5, 10**5), "f8", compression="gzip")
            file["small"] = np.eye(3)
        with (tmp_path / name).open("r+b") as file:
            file.write(b"MATLAB 7.3" * bool(block))
        assert read_values(tmp_path / name, variable="small").shape == (3, 3)
        with pytest.raises(jgcut.InputError, match="too many"):
            read_values(tmp_path / name, variable="huge")
    monkeypatch.setattr("jgcut.io.files.MAX_IMAGE_CELLS", 1000)
    for write in (by_pillow, by_tifffile, by_pyvista, as_esri):
        for seed in range(6):
            write(
                tmp_path / "b",
                blobs(0, (30, 44)).repeat(1 + (write is by_tifffile), 0),
                np.random.default_rng(seed),
            )
            with pytest.raises(jgcut.InputError, match="too many"):
                read_values(tmp_path / "b")
    monkeypatch.setattr("jgcut.io.workbooks.MAX_TABLE_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/workbook.xml", " " * 10**5)
    with pytest.raises(jgcut.InputError, match="unpacks"):
        jgcut.read_picks(tmp_path / "a.xlsx")

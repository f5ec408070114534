"""Pictures, as a viewer shows them: upright, and in their colours."""

import importlib
from pathlib import Path
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from PIL import Image

from jgcut.base.exceptions import InputError, note
from jgcut.io.files import check_cells, decoding
from jgcut.io.grids import Raster, stated
from jgcut.io.snapping import snapped

# Pillow's plugins are used directly, because our own limit on cells replaces Pillow's.
PLUGINS = {"png": "Png", "bmp": "Bmp", "jpeg": "Jpeg", "gif": "Gif", "webp": "WebP"}
KINDS = *PLUGINS, "tiff"
ORIENTATION, FLIPPED = 274, {-1: (2, 3, 6, 7), -2: (3, 4, 7, 8)}  # Its tag; its values by axis.
DEEP_COLOURS = b"\x10\x02", b"\x10\x04", b"\x10\x06"  # A PNG's bit depth and colour type.
GEO_METRES = {9001: 1.0, 9002: 0.3048, 9003: 1200 / 3937}


class _Pixels(NamedTuple):
    colours: np.ndarray  # (z, [y,] x, channel), with one channel or three.
    opacity: np.ndarray | None = None  # From 0 to 1.
    orientation: int = 1
    is_lossy: bool = False
    spacing: tuple[float, ...] | None = None
    nodata: float | None = None


def read_picture(path: Path, kind: str, snap: int | None, on_white: bool) -> Raster:
    """Transparent pixels hold no data, unless the picture is shown `on_white` or snapped."""
    with decoding(kind.upper()):
        pixels = _tiff(path) if kind == "tiff" else _by_pillow(path, kind)
    colours, opacity = pixels[:2]
    if opacity is not None and (on_white or snap):
        white = np.iinfo(colours.dtype).max if colours.dtype.kind == "u" else 1
        blend = colours * opacity[..., None] + white * (1 - opacity[..., None])
        colours, opacity = blend.round().astype(colours.dtype), None
    if snap:
        colours = np.where(colours == pixels.nodata, np.nan, colours)
        values, pixels = snapped(colours, snap), pixels._replace(nodata=None)
    else:
        values = _grey(colours, pixels.is_lossy)
    if opacity is not None and (clear := opacity == 0).any():
        values = _without(values, clear)
    spacing = pixels.spacing
    if pixels.orientation in (5, 6, 7, 8):
        values, spacing = values.swapaxes(-1, -2), spacing and spacing[::-1]
    flipped = [axis for axis, turns in FLIPPED.items() if pixels.orientation in turns]
    return Raster.of({"grey": np.flip(values, tuple(flipped))}, spacing, pixels.nodata)


def _without(values: np.ndarray, clear: np.ndarray) -> np.ndarray:
    remedy = "To make it a facies, white or 255, pass --nodata nan; for soft edges, --snap N."
    if clear.all() or np.ptp(values[~clear]) == 0:
        raise InputError(f"it has one colour on a transparent ground, which is no data. {remedy}")
    note(f"{clear.sum():,} pixels are transparent, and so hold no data. {remedy}")
    return np.where(clear, np.float32("nan"), values)


def _grey(colours: np.ndarray, is_lossy: bool) -> np.ndarray:
    """One level for each colour."""
    if is_lossy:
        note("JPEG blurs values, so the image is read as continuous. For facies, pass --snap N.")
    if colours.shape[-1] == 1:
        return colours[..., 0]
    packed = colours @ np.array([2**32, 2**16, 1])
    distinct, first = np.unique(packed, return_index=True)
    palette = colours.reshape(-1, 3)[first].astype(np.int64)
    if colours.itemsize > 1 and len(np.unique(palette >> 8, axis=0)) == len(palette):
        palette >>= 8  # So 8 bits and 16 give the same codes.
    levels = (palette @ [19595, 38470, 7471] + 2**15) // 2**16  # As Pillow weighs the channels.
    if (palette != palette[:, :1]).any() and not is_lossy:
        if len(np.unique(levels)) < len(distinct):
            raise InputError(
                f"its {len(distinct)} colours do not map one to one onto grey levels. For N "
                "facies, pass --snap N; otherwise save it in grey."
            )
        pairs = [
            f"#{red:02x}{green:02x}{blue:02x} is {level}"
            for (red, green, blue), level in zip(palette[:8], levels, strict=False)
        ]
        note(f"Colours are read as grey levels: {', '.join(pairs)}.")
    return levels.astype(np.float32)[np.searchsorted(distinct, packed)]


def _by_pillow(path: Path, kind: str) -> _Pixels:
    plugin = importlib.import_module(f"PIL.{PLUGINS[kind]}ImagePlugin")
    with getattr(plugin, f"{PLUGINS[kind]}ImageFile")(path) as picture:
        check_cells(picture.size[::-1])
        if getattr(picture, "n_frames", 1) > 1:
            note(f"Of the {picture.n_frames} frames of {path.name}, only the first is read.")
        with path.open("rb") as file:  # Pillow keeps only 8 of 16 bits of colour.
            is_deep = kind == "png" and file.read(26)[24:] in DEEP_COLOURS
        if is_deep:
            pixels = _with_alpha(imagecodecs.png_decode(path.read_bytes()))
        elif picture.mode in ("I", "I;16", "I;16B", "F"):
            levels = np.array(picture)
            pixels = _Pixels(levels[..., None], 1.0 * (levels != picture.info.get("transparency")))
        else:
            pixels = _with_alpha(np.array(picture.convert("LA" if picture.mode == "L" else "RGBA")))
        turn = picture.getexif().get(ORIENTATION, 1)
        return pixels._replace(orientation=turn, is_lossy=kind == "jpeg")


def _with_alpha(samples: np.ndarray) -> _Pixels:
    if samples.shape[-1] % 2:
        return _Pixels(samples)
    return _Pixels(samples[..., :-1], samples[..., -1] / np.float32(np.iinfo(samples.dtype).max))


def _tiff(path: Path) -> _Pixels:
    import tifffile

    with tifffile.TiffFile(path) as file:
        series, page = file.series[0], file.pages.first
        check_cells(series.shape)
        if len(file.series) > 1 and all(each.shape == series.shape for each in file.series):
            check_cells([len(file.series), *series.shape])  # Pages that were saved one by one.
            array, axes = np.stack([each.asarray() for each in file.series]), "I" + series.axes
        else:
            array, axes = series.asarray(), series.axes
            if len(file.series) > 1:
                note(f"Of the {len(file.series)} pictures in {path.name}, only the first is read.")
        pixels = _shown(array, axes, page)
        nodata = page.tags.valueof("GDAL_NODATA")
        if nodata is not None and page.photometric == tifffile.PHOTOMETRIC.PALETTE:
            pixels, nodata = pixels._replace(opacity=1.0 * (array != float(nodata))), None
        if "SCALE" in str(page.tags.valueof("GDAL_METADATA", "")).upper():
            note("Its scale and offset are not used. Map its range with --velocity.")
        spacing, rises = _geography(page)
        return pixels._replace(
            orientation=4 if rises else int(page.tags.valueof(ORIENTATION, 1)),
            is_lossy=page.compression in (6, 7),
            spacing=spacing if pixels.colours.ndim == 3 else None,
            nodata=None if nodata is None else float(nodata),
        )


def _shown(array: np.ndarray, axes: str, page: Any) -> _Pixels:
    from tifffile import PHOTOMETRIC

    kind, top = PHOTOMETRIC, 2**page.bitspersample - 1
    if page.photometric == kind.PALETTE and page.colormap is not None:
        palette = page.colormap.T >> 8 * int(page.colormap.max() > 255)
        return _Pixels(palette.astype(np.uint8)[array.astype(np.intp)])
    if page.bitspersample < 8:
        array, top = array.astype(np.uint8) * np.uint8(255 // top), 255
    is_picture = array.dtype.kind == "u" and array.itemsize <= 2
    if is_picture and page.photometric == kind.MINISWHITE:
        array = top - array
    if "S" not in axes:
        return _Pixels(array.squeeze()[..., None])
    array = np.moveaxis(array, axes.index("S"), -1)
    if is_picture and page.photometric == kind.SEPARATED and array.ndim == 3:
        inks = Image.frombytes("CMYK", array.shape[1::-1], array[..., :4].tobytes())
        return _Pixels(np.array(inks.convert("RGB")))
    has_alpha = any(page.extrasamples) and array.shape[-1] == 2
    if is_picture and (has_alpha or page.photometric in (kind.RGB, kind.YCBCR)):
        return _with_alpha(array[..., :4])
    return _Pixels(np.moveaxis(array, -1, 0).squeeze()[..., None])


def _geography(page: Any) -> tuple[tuple[float, ...] | None, bool]:
    """A GeoTIFF's cell sizes (down, across) in metres, and whether its rows go up."""
    if scale := page.tags.valueof("ModelPixelScaleTag"):
        across, down = scale[:2]
    elif matrix := page.tags.valueof("ModelTransformationTag"):
        matrix = np.ravel(matrix)
        across = np.hypot(matrix[0], matrix[4])
        down = -np.copysign(np.hypot(matrix[1], matrix[5]), matrix[5])
    else:
        return None, False
    directory = np.reshape(page.tags.valueof("GeoKeyDirectoryTag", ()), (-1, 4))
    keys = {key: value for key, _, _, value in directory[1:].tolist()}
    if keys.get(1024) == 2 or not (metres := GEO_METRES.get(keys.get(3076, 9001))):
        note("Its cells are in degrees or an unknown unit. Give theirs with --ti-cell.")
        return None, down < 0
    return stated((abs(down) * metres, across * metres), has_unit=True), down < 0

"""PNG and TIFF. Both start at the top row."""

from pathlib import Path

import numpy as np
import tifffile
from PIL import Image, PngImagePlugin

from jgcut.base.exceptions import InputError, note
from jgcut.io.files import check_cells, decoding
from jgcut.io.grids import Raster


def read_png(path: Path) -> Raster:
    # The plugin is used directly because our own limit on cells replaces Pillow's.
    with decoding("PNG"), PngImagePlugin.PngImageFile(path) as picture:
        check_cells(picture.size[::-1])
        return Raster({"grey": _levels(picture)})


def _levels(picture: Image.Image) -> np.ndarray:
    if picture.mode in ("L", "I", "I;16", "I;16B", "F"):
        levels = np.array(picture)
        return np.where(levels == picture.info.get("transparency"), np.float32("nan"), levels)
    return _grey(np.array(picture.convert("RGBA")))


def _grey(pixels: np.ndarray) -> np.ndarray:
    """One level for each colour of (z, x, RGB or RGBA); transparent pixels hold no data."""
    colours = pixels[..., :3]
    grey = colours[..., 0].astype(np.float32)
    if (colours != colours[..., :1]).any():
        grey = np.array(Image.fromarray(np.ascontiguousarray(colours)).convert("L"), np.float32)
        packed = colours @ np.array([2**16, 2**8, 1], np.int32)
        distinct, first = np.unique(packed, return_index=True)
        levels = grey.ravel()[first]
        if len(set(levels)) < len(distinct):
            raise InputError(
                f"its {len(distinct)} colours do not map one to one onto grey levels. Save it in "
                "grey, with one level for each facies and no smoothing."
            )
        pairs = [f"#{c:06x} is {g:g}" for c, g in zip(distinct[:8], levels, strict=False)]
        note(f"Colours are read as grey levels: {', '.join(pairs)}.")
    if pixels.shape[-1] == 4:
        grey[pixels[..., 3] == 0] = np.nan
    return grey


def read_tiff(path: Path) -> Raster:
    with decoding("TIFF"), tifffile.TiffFile(path) as file:
        series, page = file.series[0], file.pages.first
        check_cells(series.shape)
        declared = page.tags.get("GDAL_NODATA")
        nodata = float(declared.value) if declared else None
        try:
            array = series.asarray()
        except ValueError as error:
            if "imagecodecs" not in str(error) or len(file.pages) > 1:
                raise
            with Image.open(path) as picture:  # Pillow has the codecs that tifffile lacks.
                return Raster({"grey": _levels(picture)}, nodata=nodata)
        if "S" in series.axes:
            array = np.moveaxis(array, series.axes.index("S"), -1)
            is_picture = array.dtype.kind == "u" and array.ndim == 3
            has_alpha = any(page.extrasamples)
            if is_picture and page.photometric == tifffile.PHOTOMETRIC.RGB:
                array = _grey((array >> 8 * int(array.max() > 255)).astype(np.uint8))
            elif is_picture and has_alpha and array.shape[-1] == 2:
                array = np.where(array[..., 1] == 0, np.float32("nan"), array[..., 0])
            else:
                array = np.moveaxis(array, -1, 0)
        return Raster({"grey": array.squeeze()}, nodata=nodata)

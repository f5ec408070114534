"""Reading a training image, and bringing it to the model's orientation and cell size."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io import arrays, grids, pictures, vtk
from jgcut.io.files import SENTINELS, check_cells, file_kind, read_text, reading, with_part
from jgcut.io.pick_files import has_picks
from jgcut.io.snapping import snapped
from jgcut.values.grid import check_cell
from jgcut.values.image import TrainingImage, VelocityMap


def read_image(
    path: str | os.PathLike,
    cell: float,
    velocity: VelocityMap = None,
    *,
    variable: str | None = None,
    nodata: float | None = None,
    transpose: bool = False,
    flip: str = "",
    crop: Sequence[int] | None = None,
    ti_cell: float | Sequence[float] | None = None,
    mirror: str = "",
    snap: int | None = None,
    quantity: str = "velocity",
    facies: Mapping[str, float] | None = None,
) -> TrainingImage:
    """A training image with cells of `cell` metres; see `TrainingImage` for what its values mean.

    In this order: the image is snapped to `snap` facies; transposed; flipped along the axes in
    `flip` ("x", "z", "xz"); cropped to the cells (x0, x1, z0, z1); resampled from its own
    `ti_cell`, one size or (dz, dx); and extended by its reflection along those in `mirror`.
    """
    values = read_values(path, cell, variable, nodata, transpose, flip, crop, ti_cell, mirror, snap)
    with reading(path) as file:
        image = TrainingImage(values, cell, velocity, quantity, facies=facies)
    image.file = file.name
    return image


def read_values(
    path: str | os.PathLike,
    cell: float | None = None,
    variable: str | None = None,
    nodata: float | None = None,
    transpose: bool = False,
    flip: str = "",
    crop: Sequence[int] | None = None,
    ti_cell: float | Sequence[float] | None = None,
    mirror: str = "",
    snap: int | None = None,
) -> np.ndarray:
    """The image as float32, with NaN where it has no data. Without `cell` it is not resampled."""
    if cell is not None:
        check_cell(cell)
    with reading(path) as file:
        if (kind := file_kind(file)) in pictures.KINDS:
            on_white = nodata is not None and np.isnan(nodata)
            raster, snap = pictures.read_picture(file, kind, snap, on_white), None
        else:
            raster = _read_grid(file, kind, variable)
        values = _blank(
            _choose(raster.variables, variable), raster.nodata if nodata is None else nodata
        )
        if snap is not None:
            values = snapped(values[..., None], snap).astype(np.float32)
        spacing = raster.spacing
        if transpose:
            values, spacing = values.T, spacing and spacing[::-1]
        values = np.flip(values, _axes(flip, values.ndim, "flip"))
        if crop:
            values = _crop(values, crop)
        if ti_cell is None and spacing and not (cell and np.allclose(spacing, cell)):
            action = (
                f"it is resampled to {cell:g} m. To keep them, pass --ti-cell {cell:g}"
                if cell
                else "an inversion resamples it to --cell"
            )
            note(
                f"{file.name} states cells of {' x '.join(f'{s:g}' for s in spacing)} m; {action}."
            )
        if cell and (own := spacing if ti_cell is None else ti_cell) is not None:
            values = _resample(values, np.atleast_1d(np.array(own, float)), cell)
        for axis in _axes(mirror, values.ndim, "mirror"):
            check_cells([2, *values.shape])
            values = np.concatenate([values, np.flip(values, axis)], axis)
        return values


def read_field(name: str | os.PathLike, cell: float, **geometry: Any) -> np.ndarray:
    """`read_values` of FILE, or of FILE:VARIABLE."""
    file, variable = with_part(name)
    return read_values(file, cell, variable, **geometry)


def is_image(path: str | os.PathLike) -> bool:
    """Whether the file holds an image rather than picks."""
    with reading(with_part(path)[0]) as file:
        kind = file_kind(file)
        if kind in arrays.KINDS:
            return not has_picks(arrays.stored_arrays(file, kind))
        if kind in ("xlsx", "xls"):
            return False
        if kind != "text" or _is_vtk(file) or grids.is_esri(file) or grids.grid_header(file):
            return True
        return file.suffix.lower() in (".gslib", ".sgems")


def variable_names(path: str | os.PathLike) -> list[str]:
    with reading(path) as file:
        kind = file_kind(file)
        return ["grey"] if kind in pictures.KINDS else list(_read_grid(file, kind, None).variables)


def _is_vtk(path: Path) -> bool:
    return read_text(path, 100).lstrip().startswith("# vtk")


def _read_grid(path: Path, kind: str, variable: str | None) -> grids.Raster:
    if kind in arrays.KINDS:
        stored = arrays.stored_arrays(path, kind)
        return grids.Raster({name: each for name, each in stored.items() if each.axes > 1})
    if kind in ("hdf5", "netcdf"):
        from jgcut.io.netcdf import read_netcdf  # It imports xarray, which takes a second.

        return read_netcdf(path, kind, variable)
    if kind == "vti":
        return vtk.read_vti(path, variable)
    if kind == "vtk" or (kind == "text" and _is_vtk(path)):
        return vtk.read_vtk(path)
    if kind != "text":
        raise InputError("this is a workbook. Save the image as a picture, GSLIB or .npy.")
    return grids.read_esri(path) if grids.is_esri(path) else grids.read_text_grid(path)


def _choose(variables: dict[str, arrays.Stored], name: str | None) -> np.ndarray:
    if not variables:
        raise InputError("it holds no numeric array with two or three axes. Check the file.")
    if name is None and len(variables) == 1:
        name = next(iter(variables))
    if name not in variables:
        names = list(variables)
        several = (
            f"it holds {len(names)} realisations or variables: " if names[0][-2:] == "_1" else ""
        )
        shown = names if len(names) <= 12 else [*names[:10], "...", names[-1]]
        raise InputError(
            f"{several or 'its variables are '}{', '.join(shown)}. Choose one with --variable, or "
            "for a trend as FILE:NAME."
        )
    values = variables[name].load().squeeze()
    if values.ndim not in (2, 3) or not values.size:
        raise InputError(f"an image has two or three axes, but this has shape {values.shape}.")
    return values


def _blank(values: np.ndarray, nodata: float | None) -> np.ndarray:
    with np.errstate(over="ignore"):
        values = values.astype(np.float32)
        if nodata is not None:
            values[values == np.float32(nodata)] = np.nan
            return values
    suspect = np.abs(values) >= 1e20
    for extreme in (np.fmin.reduce, np.fmax.reduce):
        rest = values[~suspect]
        if rest.size and _is_marker(mark := extreme(rest), rest):
            suspect |= values == mark
    if suspect.any():
        note(
            f"{suspect.sum():,} cells hold {values[suspect][0]:.7g}, which is taken to mean no "
            "data. If another value means that, or none (nan), pass it as --nodata."
        )
        values[suspect] = np.nan
    return values


def _is_marker(extreme: float, values: np.ndarray) -> bool:
    """Whether the lowest or highest value stands for no data: all nines, and far from the rest."""
    if extreme in SENTINELS:
        return True
    if not re.fullmatch(r"-9+(\.9+)?|9{3,}(\.9+)?|-32768|-32767", f"{extreme:.7g}"):
        return False
    rest = values[(values != extreme) & ~np.isnan(values)]
    if not rest.size or not (spread := np.ptp(rest)):
        return False
    return bool(np.abs(rest - extreme).min() > 2 * spread or extreme < -9 < 0 <= rest.min())


def _axes(names: str, ndim: int, flag: str) -> tuple[int, ...]:
    known = "zx" if ndim == 2 else "zyx"
    letters = set(names.lower().replace(",", ""))
    if not letters <= set(known):
        raise InputError(f"--{flag} takes axes out of {known[::-1]}, not {names!r}.")
    return tuple(sorted(known.index(letter) for letter in letters))


def _crop(values: np.ndarray, crop: Sequence[int]) -> np.ndarray:
    pairs = list(zip(crop[::2], crop[1::2], strict=False))[::-1]
    if len(crop) != 2 * values.ndim or not all(
        0 <= low < high <= n and low % 1 == high % 1 == 0
        for (low, high), n in zip(pairs, values.shape, strict=True)
    ):
        whole = ",".join(f"0,{n}" for n in values.shape[::-1])
        raise InputError(
            f"--crop takes cell numbers X0,X1,[Y0,Y1,]Z0,Z1 within {whole}, not {crop}."
        )
    return values[tuple(slice(int(low), int(high)) for low, high in pairs)]


def _resample(values: np.ndarray, own: np.ndarray, cell: float) -> np.ndarray:
    """By nearest neighbour, which invents no facies and keeps the variance."""
    if own.size not in (1, values.ndim) or not (np.isfinite(own) & (own > 0)).all():
        raise InputError("--ti-cell takes one positive size in metres, or DZ,[DY,]DX.")
    ratios = np.broadcast_to(cell / own, values.ndim)
    shape = [max(int(n / ratio + 1e-6), 1) for n, ratio in zip(values.shape, ratios, strict=True)]
    check_cells(shape)
    for axis, (count, ratio) in enumerate(zip(shape, ratios, strict=True)):
        values = values.take(((np.arange(count) + 0.5) * ratio).astype(int), axis, mode="clip")
    return values

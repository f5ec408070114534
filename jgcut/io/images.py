"""Reading a training image, and bringing it to the model's orientation and cell size."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from jgcut.base.exceptions import InputError, keeps_notes, note
from jgcut.io import arrays, grids, pictures, vtk
from jgcut.io.cells import no_data
from jgcut.io.files import check_cells, file_kind, read_text, reading, with_part
from jgcut.io.pick_arrays import has_picks
from jgcut.io.snapping import snapped
from jgcut.values.grid import check_cell
from jgcut.values.image import MAX_FACIES, TrainingImage, VelocityMap

FEW = 0.05  # A share of the cells.


@keeps_notes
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
    with reading(with_part(path)[0]) as file:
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
    path, variable = with_part(path) if variable is None else (path, variable)
    with reading(path) as file:
        if (kind := file_kind(file)) in pictures.KINDS:
            on_white = nodata is not None and np.isnan(nodata)
            raster, snap = pictures.read_picture(file, kind, snap, on_white), None
        else:
            raster = _read_grid(file, kind, variable)
        values = _choose(raster.variables, variable)
        values = _blank(values, raster.nodata if nodata is None else nodata)
        if snap is not None:
            values = snapped(values[..., None], snap).astype(np.float32)
        spacing = raster.spacing
        if transpose:
            values, spacing = values.T, spacing and spacing[::-1]
        values = np.flip(values, _axes(flip, values.ndim, "flip"))
        if crop:
            values = _crop(values, crop)
        if ti_cell is None and spacing and not (cell and np.allclose(spacing, cell)):
            note(
                f"It states cells of {' x '.join(f'{s:g}' for s in spacing)} m, and for a run is "
                "resampled to --cell. To keep its cells, give that size as --ti-cell too."
            )
        if cell and (own := spacing if ti_cell is None else ti_cell) is not None:
            values = _resample(values, np.atleast_1d(np.array(own, float)), cell)
        for axis in _axes(mirror, values.ndim, "mirror"):
            check_cells([2, *values.shape])
            values = np.concatenate([values, np.flip(values, axis)], axis)
        return values


def is_image(path: str | os.PathLike) -> bool:
    """Whether the file holds an image rather than picks."""
    with reading(with_part(path)[0]) as file:
        kind = file_kind(file)
        if kind in arrays.KINDS:
            return not has_picks(arrays.stored_arrays(file, kind))
        if kind != "text":
            return kind not in ("xlsx", "xls")
        is_grid = _is_vtk(file) or grids.is_esri(file) or grids.grid_header(file)
        return bool(is_grid) or file.suffix.lower() in (".gslib", ".sgems")


def variable_names(path: Path) -> list[str]:
    kind = file_kind(path)
    return ["grey"] if kind in pictures.KINDS else list(_read_grid(path, kind, None).variables)


def _is_vtk(path: Path) -> bool:
    return read_text(path, 100).lstrip().startswith("# vtk")


def _read_grid(path: Path, kind: str, variable: str | None) -> grids.Raster:
    if kind in arrays.KINDS:
        stored = arrays.stored_arrays(path, kind)
        return grids.Raster({name: each for name, each in stored.items() if each.axes > 1})
    if kind in ("hdf5", "netcdf"):
        from jgcut.io.netcdf import read_netcdf  # It imports xarray, which takes a second.

        return read_netcdf(path, kind, variable)
    if kind in ("vtk", "vti") or (kind == "text" and _is_vtk(path)):
        return vtk.read_vtk(path, kind)
    if kind == "text" and grids.is_esri(path):
        return grids.read_esri(path)
    header = grids.grid_header(path) if kind == "text" else None
    return grids.read_text_grid(path, header) if header else grids.read_bare(path)


def _choose(variables: dict[str, arrays.Stored], name: str | None) -> np.ndarray:
    if not variables:
        raise InputError("it holds no numeric array with two or three axes. Check the file.")
    if name is None and len(variables) == 1:
        name = next(iter(variables))
    if name not in variables:
        names = list(variables)
        shown = ", ".join(names if len(names) <= 12 else [*names[:10], "...", names[-1]])
        raise InputError(
            f"it holds {len(names)} realisations or variables: {shown}. Choose one with "
            "--variable, or as FILE:NAME."
        )
    values = variables[name].load().squeeze()
    if values.ndim not in (2, 3) or not values.size:
        raise InputError(f"an image has two or three axes, but this has shape {values.shape}.")
    return values


def _blank(values: np.ndarray, nodata: float | None) -> np.ndarray:
    with np.errstate(over="ignore"):
        values = values.astype(np.float32)
        if nodata is not None:
            return np.where(values == np.float32(nodata), np.float32("nan"), values)
    if not (marked := no_data(values, 9)).any():
        return values
    mark, levels = values[marked][0], len(np.unique(values[~marked & ~np.isnan(values)]))
    found = f"{marked.sum():,} cells hold {mark:.7g}"
    if levels <= MAX_FACIES and -999 < mark < 1e4 and not mark % 1:  # It would do for a code.
        if levels == 1:
            return values
        if marked.mean() > FEW or mark == 999:
            raise InputError(
                f"{found}, which may be a facies or mean no data. Pass --nodata nan to keep them, "
                f"or --nodata {mark:g}."
            )
    note(f"{found}, which is taken for no data. For another value or none (nan), pass --nodata.")
    return np.where(marked, np.float32("nan"), values)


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
        raise InputError(f"--crop takes cells X0,X1,[Y0,Y1,]Z0,Z1 within {whole}, not {crop}.")
    return values[tuple(slice(int(low), int(high)) for low, high in pairs)]


def _resample(values: np.ndarray, own: np.ndarray, cell: float) -> np.ndarray:
    """By nearest neighbour, which invents no facies and keeps the variance."""
    if own.size not in (1, values.ndim) or not ((own > 1e-9) & (own < 1e9)).all():
        raise InputError("--ti-cell takes one positive size in metres, or DZ,[DY,]DX.")
    ratios = np.broadcast_to(cell / own, values.ndim)
    shape = [max(int(n / ratio + 1e-6), 1) for n, ratio in zip(values.shape, ratios, strict=True)]
    check_cells(shape)
    for axis, (count, ratio) in enumerate(zip(shape, ratios, strict=True)):
        values = values.take(((np.arange(count) + 0.5) * ratio).astype(int), axis, mode="clip")
    return values

"""Grids in netCDF files, turned upright by their coordinates."""

import functools
import re
from pathlib import Path

import numpy as np
import xarray as xr

from jgcut.base.exceptions import InputError, note
from jgcut.io.arrays import Stored
from jgcut.io.columns import METRES, unit_of
from jgcut.io.files import check_cells, decoding
from jgcut.io.grids import MOST_REALISATIONS, Raster, stated

_AXES = {
    "z": "z|depth|elev(ation)?|height|alt(itude)?|lev(el)?",
    "y": "y|north(ing)?|lat(itude)?",
    "x": "x|east(ing)?|lon(gitude)?|distance",
}
_REALISATIONS = r"i?real\w*|sim\w*|samples?|draws?|members?|ensemble|window"


def read_netcdf(path: Path, kind: str, name: str | None) -> Raster:
    """Its cell sizes are those of the variable so named, or of the first."""
    options: dict = {"engine": "scipy", "decode_times": False, "create_default_indexes": False}
    options |= {"engine": "h5netcdf", "phony_dims": "sort"} if kind == "hdf5" else {}

    def load(variable: str, place: dict) -> np.ndarray:
        with decoding("netCDF"), xr.open_dataset(path, **options) as file:
            check_cells((array := file[variable].isel(place).squeeze()).shape)
            return _upright(array).values

    variables, spacings = {}, {}
    with decoding("netCDF"), xr.open_dataset(path, **options) as file:
        if "dx_dy_dz" in file.attrs and "data" in file:
            return _gprmax(file)
        for variable, array in file.data_vars.items():
            array = array.squeeze()
            if array.ndim < 2 or array.dtype.kind not in "buif":
                continue
            check_cells([max(array.shape)])
            several = [dim for dim in array.dims if re.fullmatch(_REALISATIONS, str(dim).lower())]
            places: dict[str, dict] = {str(variable): {}}
            if several and array.ndim > 2:
                count = min(array.sizes[several[0]], MOST_REALISATIONS)
                places = {f"{variable}_{n + 1}": {several[0]: n} for n in range(count)}
            for label, place in places.items():
                loader = functools.partial(load, str(variable), place)
                variables[label] = Stored(array.shape, loader)
                if label == (name or next(iter(variables))):
                    spacings[label] = _spacing(array.isel(place))
    return Raster(variables, next(iter(spacings.values()), None))


def _gprmax(file: xr.Dataset) -> Raster:
    """It is (x, y, z). The last axis that is not flat points up, and -1 is no material."""
    check_cells(file["data"].shape)
    values, sizes = file["data"].values, np.asarray(file.attrs["dx_dy_dz"], float)
    spacing = tuple(sizes[np.array(values.shape) > 1][::-1].tolist())
    return Raster.of({"data": values.squeeze().T[::-1]}, stated(spacing, has_unit=True), -1)


def _in_order(array: xr.DataArray) -> list:
    """Its dimensions as (z, [y,] x), if their names tell."""
    found = [
        dim
        for names in _AXES.values()
        for dim in array.dims
        if re.fullmatch(names, str(dim).lower())
    ]
    return found if len(found) == array.ndim else list(array.dims)


def _upright(array: xr.DataArray) -> xr.DataArray:
    array = array.transpose(*_in_order(array))
    for dim in (dim for dim in array.dims if dim in array.coords):
        at, name = array[dim], str(dim).lower()
        rises = False
        if dim == array.dims[0]:
            positive = str(at.attrs.get("positive", "")).lower()
            if name == "z" and not positive:
                positive = "up" if at.max() <= 0 else "down"
                note(f"The image's z is taken to point {positive}. If it does not, pass --flip z.")
            rises = positive == "up" if positive else name != "depth"
        if (at[-1] > at[0]) == rises:
            array = array.isel({dim: slice(None, None, -1)})
    return array


def _spacing(array: xr.DataArray) -> tuple[float, ...] | None:
    sizes = []
    for dim in _in_order(array):
        if dim not in array.coords:
            return None
        steps, word = np.abs(np.diff(array[dim].values)), str(array[dim].attrs.get("units", "m"))
        if not np.allclose(steps, steps.mean(), 0.02, 0):
            raise InputError(f"its {dim} is not evenly spaced. Resample it onto a regular grid.")
        if (unit := unit_of(word)) not in METRES:
            note(f"The image's {dim} is in {word}, which is no length. Give --ti-cell.")
            return None
        sizes.append(float(f"{steps.mean() * METRES[unit]:.6g}"))
    return stated(tuple(sizes), all("units" in array[dim].attrs for dim in array.dims))

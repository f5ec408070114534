"""Opening run.nc."""

import os
from pathlib import Path

import xarray as xr

from jgcut.base.exceptions import InputError, quoted
from jgcut.run.migration import check_version, run_now

LOADED_BYTES = 2**27  # A larger run is read from disk as it is used.


def open_run(path: str | os.PathLike) -> xr.DataTree:
    """The results in a run folder, or in its run.nc."""
    file = Path(path) / "run.nc" if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise InputError(
            f"{file} does not exist. Give a run's folder; if the run was killed, write its "
            f"results first with: jgcut resume {quoted(path)}"
        )
    try:
        run = xr.open_datatree(file, engine="h5netcdf")
    except (OSError, ValueError) as error:
        raise InputError(
            f"{file} is not a readable run file ({error}). `jgcut resume` writes it again."
        ) from None
    check_version(run.attrs.get("format_version"), file)
    if run.nbytes < LOADED_BYTES:
        run.load().close()
    return _named(run_now(run))


def _named(run: xr.DataTree) -> xr.DataTree:
    """Models of a user's own quantity are `velocity` in the file, and here have both names."""
    for group in run.children.values():
        if "velocity" in group.data_vars:
            name = group["velocity"].attrs.get("long_name", "velocity")
            if name not in group.variables and name and "/" not in name:
                group[name] = group["velocity"]
    return run

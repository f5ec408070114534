"""A run's statistics and draws, in files for other programs."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

from jgcut.base.exceptions import InputError, note
from jgcut.base.writing import replacing
from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.io.export import WRITERS
from jgcut.run.settings import Settings
from jgcut.values.frame import Frame


def _frame(run: xr.DataTree) -> Frame:
    if "frame" not in run.attrs:
        raise InputError(
            "This run.nc does not say where its model lies. For a run with picks, `jgcut resume` "
            "writes it again; otherwise leave out --on-map."
        )
    frame = Frame.from_json(run.attrs["frame"])
    if frame.panel is None and frame.datum is None:
        note(
            "These picks were not projected and have no elevations, so --on-map gives the model's "
            "own coordinates. A run from a stored settings.toml has lost those of its first file."
        )
    return frame


def export(
    run: xr.DataTree,
    out: str | os.PathLike,
    format: str = "csv",
    *,
    draws: int = 100,
    on_map: bool = False,
) -> list[Path]:
    """Write `statistics` (mean, std, probabilities) and `draws` as "csv", "gslib" or "vtk".

    `on_map`, cells have the coordinates and elevations of the file of picks.
    """
    if format not in WRITERS or draws < 1:
        raise InputError(f"--format is one of {', '.join(WRITERS)}, and --draws is at least 1.")
    found = Diagnostics(run)
    statistics: dict = {name: run["moments"][name].values for name in ("mean", "std")}
    if found.probabilities is not None:
        statistics |= {f"probability_{p['code'].item():g}": p.values for p in found.probabilities}
    statistics |= {str(n): v.values for n, v in found.moments.items() if "water_content" in str(n)}
    models = {
        f"{name}_{index}": model
        for name in ("velocity", "facies", "water_content")
        if name in found.draws
        for index, model in enumerate(found.sample(draws, name).values, 1)
    }
    if not found.ground.all():
        statistics, models = (
            {name: np.where(found.ground, field, np.nan) for name, field in each.items()}
            for each in (statistics, models)
        )
    files = {Path(out) / f"statistics.{format}": statistics, Path(out) / f"draws.{format}": models}
    if existing := [path for path in files if path.exists()]:
        raise InputError(f"{existing[0]} already exists. Remove it, or choose another --out.")
    grid, frame = Settings.from_dict(found.settings).grid, _frame(run) if on_map else None
    Path(out).mkdir(parents=True, exist_ok=True)
    for path, fields in files.items():
        with replacing(path) as scratch, scratch.open("w") as file:
            WRITERS[format](file, grid, fields, frame)
    return list(files)

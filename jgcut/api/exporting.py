"""A run's statistics and draws, in files for other programs."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

from jgcut.base.exceptions import InputError, note
from jgcut.base.writing import replacing, write_text
from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.io.export import WRITERS, for_modflow
from jgcut.report.verdict import cautions
from jgcut.run.settings import Settings
from jgcut.values import conductivity as hydraulic
from jgcut.values.frame import Frame

PERCENTS = 5, 50, 95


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
            "own coordinates."
        )
    return frame


def export(
    run: xr.DataTree,
    out: str | os.PathLike,
    format: str = "csv",
    *,
    draws: int = 100,
    on_map: bool = False,
    petrophysics: str | None = None,
    conductivity: hydraulic.Conductivity | None = None,
) -> list[Path]:
    """Write `statistics` (mean, std, probabilities, percentiles) and `draws` as "csv", "gslib" or
    "vtk".

    `on_map`, cells have the coordinates and elevations of the file of picks. `petrophysics` adds
    the water content. `conductivity` adds the hydraulic one, and modflow.npz for flopy.
    """
    if format not in WRITERS or draws < 1:
        raise InputError(f"--format is one of {', '.join(WRITERS)}, and --draws is at least 1.")
    found = Diagnostics(run, petrophysics)
    statistics: dict = {name: run["moments"][name].values for name in ("mean", "std")}
    if found.probabilities is not None:
        statistics |= {f"probability_{p['code'].item():g}": p.values for p in found.probabilities}
    statistics |= {str(n): v.values for n, v in found.moments.items() if "water_content" in str(n)}
    for name, prefix in {"velocity": "", "water_content": "water_content_"}.items():
        if name in found.draws:
            maps = zip(PERCENTS, found.percentiles(PERCENTS, name).values, strict=True)
            statistics |= {f"{prefix}p{percent:02}": values for percent, values in maps}
    names = [name for name in ("velocity", "facies", "water_content") if name in found.draws]
    chosen = {name: found.sample(draws, name).values for name in names}
    if conductivity is not None:
        codes = list(found.facies_names)
        chosen["conductivity"] = hydraulic.conductivity(conductivity, chosen, codes)
    models = {f"{name}_{n}": model for name, v in chosen.items() for n, model in enumerate(v, 1)}
    for index, date in enumerate(found.dates):  # Repeats are numbered from 1.
        for name in (each for each in map(str, found.moments) if each.startswith("change_")):
            statistics[name.replace("_", f"_{index + 1}_", 1)] = found.moments[name].values[index]
        maps = zip(PERCENTS, found.percentiles(PERCENTS, date=date).values, strict=True)
        statistics |= {f"change_{index + 1}_p{percent:02}": values for percent, values in maps}
        changes = found.sample(draws, "change")[:, index].values
        models |= {f"change_{index + 1}_{n}": model for n, model in enumerate(changes, 1)}
    if not found.ground.all():
        statistics, models = (
            {name: np.where(found.ground, field, np.nan) for name, field in each.items()}
            for each in (statistics, models)
        )
    files = {Path(out) / f"statistics.{format}": statistics, Path(out) / f"draws.{format}": models}
    paths = [*files, *[Path(out) / "modflow.npz"] * ("conductivity" in chosen)]
    if existing := [path for path in paths if path.exists()]:
        raise InputError(f"{existing[0]} already exists. Remove it, or choose another --out.")
    grid, frame = Settings.from_dict(found.settings).grid, _frame(run) if on_map else None
    Path(out).mkdir(parents=True, exist_ok=True)
    for path, fields in files.items():
        with replacing(path) as scratch:
            WRITERS[format](scratch, grid, fields, frame)
    if doubts := cautions(found):  # None of these formats has a safe place for a remark.
        note(" ".join(doubts))
        write_text(Path(out) / "CAUTION.txt", "\n".join([*doubts, ""]))
    if "conductivity" in chosen:
        top = ((frame.datum if frame else 0) or 0) - grid.extent[-2]
        arrays: dict = for_modflow(grid, chosen["conductivity"], found.ground, top)
        with replacing(paths[-1]) as scratch, scratch.open("wb") as packed:
            np.savez_compressed(packed, **arrays)
    return paths

"""A run's statistics and draws, in files for other programs."""

import contextlib
import filecmp
import functools
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from jgcut.base.exceptions import InputError, note
from jgcut.base.writing import replacing
from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.io.export import WRITERS, for_modflow
from jgcut.report.verdict import cautions
from jgcut.values import conductivity as hydraulic
from jgcut.values.frame import Frame

PERCENTS = 5, 50, 95
MODFLOW, CAUTION = "modflow.npz", "CAUTION.txt"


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
    grid, frame = found.grid, _frame(run) if on_map else None
    savers: dict[str, Callable[[Path], object]] = {
        f"{name}.{each}": functools.partial(write, grid=grid, fields=fields, frame=frame)
        for each, write in WRITERS.items()
        for name, fields in {"statistics": statistics, "draws": models}.items()
    }
    paths = [Path(out) / f"{name}.{format}" for name in ("statistics", "draws")]
    if "conductivity" in chosen:
        top = ((frame.datum if frame else 0) or 0) - grid.extent[-2]
        arrays: dict = for_modflow(grid, chosen["conductivity"], found.ground, top)
        savers[MODFLOW] = lambda path: np.savez_compressed(path, **arrays)
        paths.append(Path(out) / MODFLOW)
    if doubts := cautions(found):  # None of these formats has a safe place for a remark.
        savers[CAUTION] = lambda path: path.write_text("\n".join([*doubts, ""]), "utf-8")
    _write(savers, paths + [Path(out) / CAUTION] * bool(doubts))
    if doubts:
        note(" ".join(doubts))
    return paths


def _write(savers: dict[str, Callable[[Path], object]], paths: list[Path]) -> None:
    """All the `paths` or none. Another format may lie beside them only if it has the same draws."""

    def is_current(path: Path) -> bool:
        if path in paths[:2] or path.name not in savers:
            return False
        with tempfile.TemporaryDirectory() as scratch:
            savers[path.name](fresh := Path(scratch) / path.name)
            return filecmp.cmp(path, fresh, shallow=False)

    folder = paths[0].parent
    present = [folder / name for name in {*savers, MODFLOW, CAUTION} if (folder / name).exists()]
    if stale := sorted(path.name for path in present if not is_current(path)):
        raise InputError(
            f"{folder} already holds {', '.join(stale)}, of an earlier export. Remove all of "
            "those, or choose another --out."
        )
    with contextlib.ExitStack() as stack:
        for path in paths:
            savers[path.name](stack.enter_context(replacing(path)))

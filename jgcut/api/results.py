"""What a run folder gets beside its draws: summary, picture, report, settings and exports."""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import xarray as xr

from jgcut.api.tomography import tomogram
from jgcut.base.exceptions import InputError
from jgcut.base.paths import folder_of
from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.io.export import WRITERS
from jgcut.io.logs import format_logs
from jgcut.io.picks import format_picks
from jgcut.io.site import format_soft
from jgcut.report.page import render_page
from jgcut.report.picture import render_picture
from jgcut.run.folder import replacing
from jgcut.run.runfile import open_run
from jgcut.run.settings import CUSTOM, DEPTH, Inputs, Settings
from jgcut.values.frame import Frame
from jgcut.values.image import NoImage
from jgcut.values.survey import Logs, Picks

MAX_TOMOGRAM_CELLS = 40_000
VALIDATION = "validation.json"


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_report(run: str | os.PathLike) -> Path:
    """Write report.html, summary.png and summary.json from a run folder's run.nc."""
    folder = folder_of(run)
    with open_run(run) as tree:
        describe(Diagnostics(tree), folder, add_tomogram=True)
    return folder / "report.html"


def describe(found: Diagnostics, folder: Path, add_tomogram: bool) -> None:
    write_text(folder / "summary.json", json.dumps(found.summary, indent=2) + "\n")
    checked = (
        json.loads((folder / VALIDATION).read_text()) if (folder / VALIDATION).exists() else None
    )

    def smooth() -> xr.DataArray | None:
        stored = folder / "tomogram.nc"
        if add_tomogram and not stored.exists():
            _store_tomogram(found, stored)
        return xr.load_dataarray(stored, engine="h5netcdf") if stored.exists() else None

    with ThreadPoolExecutor(1) as beside:  # The tomogram takes longer than all the pictures.
        job = beside.submit(smooth)
        write_picture(found, folder)
        page = render_page(found, folder.resolve().name, job.result, checked)
        job.result()
    write_text(folder / "report.html", page)


def write_picture(found: Diagnostics, folder: Path) -> None:
    """summary.png, which shows a demo's truth.npy beside the draws."""
    truth = np.load(folder / "truth.npy") if (folder / "truth.npy").is_file() else np.zeros(0)
    fits = truth.shape == found.moments["mean"].shape
    with replacing(folder / "summary.png") as scratch:
        render_picture(found, truth if fits else None).savefig(scratch)


def has_tomogram(found: Diagnostics) -> bool:
    """A tomogram knows nothing of air, or of a user's own physics."""
    is_plain = found.settings["forward"] not in (None, CUSTOM) and bool(found.ground.all())
    return is_plain and found.grid.size <= MAX_TOMOGRAM_CELLS


def _store_tomogram(found: Diagnostics, path: Path) -> None:
    grid, data = found.grid, found.constants
    if has_tomogram(found):
        times = np.asarray(found.run["observed_data/time"])
        picks = Picks(*found.ends, times, data["sigma"].values, found.run.attrs["time_unit"])
        with replacing(path) as scratch:
            tomogram(picks, grid.cell, extent=grid.extent).to_netcdf(scratch, engine="h5netcdf")


def write_recipe(folder: Path, settings: Settings, inputs: Inputs) -> None:
    """settings.toml, which repeats the run from the copies of its inputs in its own folder."""
    (image, picks, logs, others), grid = inputs[:4], settings.grid
    if others:  # The command line cannot run their forward models.
        return
    recipe: dict = {"cell": grid.cell}
    if not isinstance(image, NoImage):
        recipe = {"ti": "checkpoint/inputs.npz", "variable": "image", "nodata": "nan"} | recipe
    if image.is_facies:
        recipe["velocity"] = ",".join(
            f"{code!s}={low!s}" + f"..{high!s}" * bool(high > low)
            for code, (low, high) in zip(image.codes, image.bounds, strict=True)
        )
        if image.names:
            recipe["facies"] = ",".join(f"{name}={code:g}" for name, code in image.names.items())
    if inputs.soft:
        write_text(folder / "checkpoint/soft.csv", format_soft(inputs.soft))
        recipe["soft"] = "checkpoint/soft.csv"
    if inputs.surface is not None:
        ground = Logs(inputs.surface, np.zeros(len(inputs.surface)))
        rows = (row.rpartition(",")[0] for row in format_logs(ground).splitlines())
        write_text(folder / "checkpoint/surface.csv", "\n".join([*rows, ""]))
        recipe["surface"] = "checkpoint/surface.csv"
    if picks:
        write_text(folder / "checkpoint/picks.csv", format_picks(picks))
        recipe = {"picks": "checkpoint/picks.csv", "time-unit": picks.time_unit} | recipe
        recipe |= {"extent": grid.extent, "forward": settings.forward}
        recipe |= {name.replace("_", "-"): v for name, v in vars(settings.errors).items() if v}
        recipe |= {"field": settings.field or None, "frequency": settings.frequency}
        if picks.covariance is not None:
            recipe["covariance"] = "checkpoint/inputs.npz"
        if settings.likelihood == CUSTOM:
            recipe["likelihood"] = CUSTOM
    else:
        recipe["shape"] = grid.shape
    if settings.trend == DEPTH:
        recipe["trend"] = DEPTH
    elif settings.trend:
        recipe["trend"] = "checkpoint/inputs.npz:trend/model"
        recipe["ti-trend"] = "checkpoint/inputs.npz:trend/image"
    if logs:
        write_text(folder / "checkpoint/logs.csv", format_logs(logs))
        recipe["hard"] = "checkpoint/logs.csv"
    recipe |= {
        name: getattr(settings, name)
        for name in ("method", "chains", "steps", "thin", "seed", "device", "batch", "petrophysics")
    }
    if settings.phi:
        recipe["phi"] = "..".join(map(str, settings.phi))
    lines = [
        f"{key} = {json.dumps(value, default=float)}"
        for key, value in recipe.items()
        if value is not None
    ]
    command = f"# jgcut {'invert' if picks else 'prior'} --config settings.toml --out NEW"
    write_text(folder / "settings.toml", "\n".join([command, *lines, ""]))


def _frame(run: xr.DataTree) -> Frame:
    if "frame" not in run.attrs:
        raise InputError(
            "This run.nc does not say where its model lies. For a run with picks, `jgcut resume` "
            "writes it again; otherwise leave out --on-map."
        )
    return Frame.from_json(run.attrs["frame"])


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

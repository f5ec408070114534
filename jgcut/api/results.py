"""What a run folder gets beside its draws: summary, picture and report."""

import contextlib
import json
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import xarray as xr

from jgcut.base.exceptions import note
from jgcut.base.paths import folder_of
from jgcut.base.writing import write_text, write_with
from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.report.lead import Lead
from jgcut.report.page import render_page
from jgcut.report.picture import render_picture
from jgcut.report.saving import check_figure, write_figure
from jgcut.report.verdict import findings, in_short
from jgcut.run.opening import open_run
from jgcut.run.settings import CUSTOM
from jgcut.tomography import tomogram
from jgcut.values.data import Picks

MAX_TOMOGRAM_CELLS = 40_000
VALIDATION = "validation.json"
_listeners: list[Callable] = []


def write_report(
    run: str | os.PathLike, petrophysics: str | None = None, figure: str | os.PathLike | None = None
) -> Path:
    """Write report.html, summary.png and summary.json from a run folder's run.nc.

    `figure` is a .pdf, .svg or .png file for its leading figure, with the verdict beneath.
    """
    folder = folder_of(run)
    if figure:
        check_figure(Path(figure), "--figure")
    with open_run(run) as tree:
        found = Diagnostics(tree, petrophysics)
        if figure:
            lead, verdict = Lead(found), findings(found)
            faults = " ".join(each.title for each in verdict if not each.good)
            caption = f"{lead.ground()} {lead.sureness()} {faults} {in_short(verdict)}"
            drawn = lead.figure(folder.resolve().name, " ".join(caption.split()))
            write_figure(Path(figure), drawn, dpi=300)
        describe(found, folder, add_tomogram=True)
    return folder / "report.html"


@contextlib.contextmanager
def before_reports(call: Callable[[Diagnostics, Path], None]) -> Iterator[None]:
    """Within this block, `call` sees each run before its report. What it asks is not worked out
    twice."""
    _listeners.append(call)
    try:
        yield
    finally:
        _listeners.pop()


def describe(found: Diagnostics, folder: Path, add_tomogram: bool) -> None:
    for call in _listeners:
        call(found, folder)
    write_text(folder / "summary.json", json.dumps(found.summary, indent=2) + "\n")
    checked = (
        json.loads((folder / VALIDATION).read_text()) if (folder / VALIDATION).exists() else None
    )

    def smooth() -> xr.DataArray | None:
        stored = folder / "tomogram.nc"
        if stored.exists():
            try:
                return xr.load_dataarray(stored, engine="h5netcdf")
            except (OSError, ValueError, KeyError, RuntimeError):
                note(f"{stored} is damaged, and is made again.")
        elif not add_tomogram:
            return None
        return _stored_tomogram(found, stored) if has_tomogram(found) else None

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
    write_figure(folder / "summary.png", render_picture(found, truth if fits else None))


def has_tomogram(found: Diagnostics) -> bool:
    """A tomogram knows nothing of air, or of a user's own physics."""
    is_plain = found.settings["forward"] not in (None, CUSTOM) and bool(found.ground.all())
    return is_plain and found.grid.size <= MAX_TOMOGRAM_CELLS


def _stored_tomogram(found: Diagnostics, path: Path) -> xr.DataArray:
    times, grid = np.asarray(found.run["observed_data/time"]), found.grid
    picks = Picks(*found.ends, times, found.constants["sigma"].values, found.run.attrs["time_unit"])
    model = tomogram(picks, grid.cell, extent=grid.extent)
    write_with(path, lambda file: file.write(model.to_netcdf(engine="h5netcdf")))
    return model

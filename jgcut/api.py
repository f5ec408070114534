"""The main jobs, whole: check the inputs, run, and write the results."""

import contextlib
import dataclasses
import json
import os
import signal
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from jgcut.diagnostics.summary import second_half_rhat, summarize
from jgcut.errors import InputError
from jgcut.grid import Grid
from jgcut.image import TrainingImage
from jgcut.problem import CUSTOM, FORWARDS, METHODS, build_sampler, name_of
from jgcut.run import cluster
from jgcut.run.driver import drive
from jgcut.run.folder import Folder, check_free, replacing
from jgcut.run.resources import check_resources
from jgcut.run.runfile import open_run, write_run
from jgcut.run.settings import Settings
from jgcut.samplers.metropolis import Forward, Likelihood, Metropolis, Proposal
from jgcut.survey import Picks

Place = str | os.PathLike


def invert(
    picks: Picks,
    image: TrainingImage,
    *,
    extent: Sequence[float] | None = None,
    method: str | Proposal = "paper",
    forward: str | Forward = "eikonal",
    likelihood: Likelihood | None = None,
    chains: int = 4,
    steps: int | None = None,
    minutes: float | None = None,
    thin: int | None = None,
    seed: int = 0,
    out: Place | None = None,
    progress: bool = True,
) -> xr.DataTree:
    """Draw models that fit the picks and look like the image.

    `extent` is (x0, x1, z0, z1) in metres; by default it covers the sensors. `steps` counts steps
    for each chain, and `minutes` caps the wall time. Without `out` nothing stays on disk.
    """
    if extent is None:
        grid = Grid.around(picks.sensors, image.cell)
    else:
        grid = Grid.from_extent(extent, image.cell)
    names = name_of(method, METHODS, "method"), name_of(forward, FORWARDS, "forward")
    errors = CUSTOM if likelihood else "gaussian"
    settings = Settings(grid, *names, errors, chains, steps, minutes, thin, seed)
    own = {"method": method, "forward": forward, "likelihood": likelihood}
    return _start(settings, image, picks, own, out, progress)


def prior(
    image: TrainingImage,
    shape: Sequence[int],
    *,
    method: str | Proposal = "paper",
    chains: int = 4,
    steps: int | None = None,
    minutes: float | None = None,
    thin: int | None = None,
    seed: int = 0,
    out: Place | None = None,
    progress: bool = True,
) -> xr.DataTree:
    """Draw models of `shape` (nz, nx) with no data, to see what the proposal makes of the image."""
    grid, name = Grid(tuple(shape), image.cell), name_of(method, METHODS, "method")
    settings = Settings(grid, name, None, None, chains, steps, minutes, thin, seed)
    return _start(settings, image, None, {"method": method}, out, progress)


def resume(
    run: Place,
    *,
    steps: int | None = None,
    minutes: float | None = None,
    method: Proposal | None = None,
    forward: Forward | None = None,
    likelihood: Likelihood | None = None,
    progress: bool = True,
) -> xr.DataTree:
    """Continue a run to `steps` in total, or for `minutes` more; by default, as first asked.

    A checkpoint holds no code, so pass again any function of your own that the run used.
    """
    folder = Folder(run)
    settings, image, picks = cluster.agreed(folder.load)
    done = int((folder.load_latest() or {"step": 0})["step"])
    if steps is not None and steps < done:
        raise InputError(
            f"{run} has taken {done} steps already, and --steps counts the total. Ask for more."
        )
    if steps is not None or minutes is not None:
        if steps is None and settings.steps and done < settings.steps:
            steps = settings.steps
        settings = dataclasses.replace(settings, steps=steps, minutes=minutes)
    own = {"method": method, "forward": forward, "likelihood": likelihood}
    sampler = build_sampler(settings, image, picks, own)
    cluster.agreed(lambda: check_resources(settings, len(picks or ()), folder.path, False))
    return _run(sampler, settings, image, picks, folder, progress, pictures=True)


def _start(
    settings: Settings,
    image: TrainingImage,
    picks: Picks | None,
    seams: dict,
    out: Place | None,
    progress: bool,
) -> xr.DataTree:
    if out is None and cluster.is_shared():
        raise InputError("A run over several processes needs `out`, a folder that all can see.")
    with contextlib.ExitStack() as stack:
        folder = Folder(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        cluster.agreed(lambda: check_free(folder.path))
        own = {seam: choice for seam, choice in seams.items() if callable(choice)}
        sampler = build_sampler(settings, image, picks, own)
        cluster.agreed(lambda: check_resources(settings, len(picks or ()), folder.path, not out))
        cluster.agreed(lambda: cluster.is_leader() and folder.create(settings, image, picks))
        run = _run(sampler, settings, image, picks, folder, progress, pictures=out is not None)
        if out is None:
            run.load().close()
        return run


def _run(
    sampler: Metropolis,
    settings: Settings,
    image: TrainingImage,
    picks: Picks | None,
    folder: Folder,
    progress: bool,
    pictures: bool,
) -> xr.DataTree:
    leads = cluster.is_leader()
    with contextlib.ExitStack() as stack:
        cluster.agreed(lambda: leads and stack.enter_context(folder.locked()))
        if leads:
            folder.save_settings(settings)
        stopped_by = drive(sampler, settings, picks, folder, progress)
        if leads and write_run(folder, settings, image, picks) and pictures:
            _describe(folder.path)
        cluster.least(0)
    if stopped_by:
        message = f"Stopped, and saved. To go on: jgcut resume {folder.path}"
        if stopped_by == signal.SIGINT:
            raise KeyboardInterrupt(message if pictures else "Stopped; give `out` to keep a run.")
        warnings.warn(message, stacklevel=3)
        raise SystemExit(128 + stopped_by)
    run = open_run(folder.path)
    if failed := run.attrs["failed_proposals"]:
        warnings.warn(
            f"{failed} proposals were rejected because the forward model did not converge or gave "
            "NaN. The posterior leaves such models out.",
            stacklevel=3,
        )
    return run


def _describe(path: Path) -> None:
    with open_run(path) as run, replacing(path / "summary.json") as scratch:
        scratch.write_text(json.dumps(summarize(run, second_half_rhat(run)), indent=2) + "\n")

"""The main jobs, whole: check the inputs, run, and write the results."""

import contextlib
import dataclasses
import os
import signal
import sys
import tempfile
import warnings
from collections.abc import Sequence

import xarray as xr

from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.errors import InputError
from jgcut.grid import Grid
from jgcut.image import TrainingImage
from jgcut.likelihood import Errors
from jgcut.problem import FORWARDS, METHODS, build_sampler, name_of
from jgcut.results import describe, write_recipe
from jgcut.run import cluster
from jgcut.run.driver import drive
from jgcut.run.folder import Folder, check_free
from jgcut.run.resources import check_resources
from jgcut.run.runfile import open_run, write_run
from jgcut.run.settings import CUSTOM, Inputs, Settings
from jgcut.samplers.metropolis import Forward, Likelihood, Metropolis, Proposal
from jgcut.survey import Logs, Picks, project

Place = str | os.PathLike


def invert(
    picks: Picks,
    image: TrainingImage,
    *,
    extent: Sequence[float] | None = None,
    hard: Logs | None = None,
    errors: Errors | None = None,
    method: str | Proposal = "auto",
    phi: float | tuple[float, float] | None = None,
    forward: str | Forward = "eikonal",
    likelihood: Likelihood | None = None,
    chains: int | None = None,
    steps: int | None = None,
    minutes: float | None = None,
    thin: int | None = None,
    seed: int = 0,
    out: Place | None = None,
    progress: bool = True,
) -> xr.DataTree:
    """Draw models that fit the picks, honour the `hard` data and look like the image.

    `extent` is (x0, x1, z0, z1) in metres; by default it covers the sensors. `steps` counts steps
    for each chain, and `minutes` caps the time spent sampling; with neither, the run goes on until
    it has converged, for ten minutes at most. Without `out` nothing stays on disk.
    """
    grid = (
        Grid.around(picks.sensors, image.cell)
        if extent is None
        else Grid.from_extent(extent, image.cell)
    )
    names = (
        name_of(method, METHODS, "method"),
        name_of(forward, FORWARDS, "forward"),
        CUSTOM if likelihood else None,
    )
    settings = Settings(grid, *names, chains, steps, minutes, thin, seed, phi, errors or Errors())  # type: ignore[arg-type]
    if hard and picks.panel is not None and hard.points.shape[1] == 3:
        hard = dataclasses.replace(hard, points=project(hard.points, picks.panel))
    seams = {"method": method, "forward": forward, "likelihood": likelihood}
    return _start(settings, Inputs(image, picks, hard), seams, out, progress)


def prior(
    image: TrainingImage,
    shape: Sequence[int],
    *,
    hard: Logs | None = None,
    method: str | Proposal = "auto",
    phi: float | tuple[float, float] | None = None,
    chains: int | None = None,
    steps: int | None = None,
    minutes: float | None = None,
    thin: int | None = None,
    seed: int = 0,
    out: Place | None = None,
    progress: bool = True,
) -> xr.DataTree:
    """Draw models of `shape` (nz, nx) with no picks: what the proposal makes of the image."""
    grid, name = Grid(tuple(shape), image.cell), name_of(method, METHODS, "method")
    settings = Settings(grid, name, None, None, chains, steps, minutes, thin, seed, phi)  # type: ignore[arg-type]
    return _start(settings, Inputs(image, None, hard), {"method": method}, out, progress)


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
    """Continue a run to `steps` in total, or for `minutes` more; by default, as last asked.

    A checkpoint holds no code, so pass again any function of your own that the run used.
    """
    folder = Folder(run)
    settings, inputs = cluster.agreed(folder.load)
    done = int((folder.load_latest() or {"step": 0})["step"])
    if steps is not None and steps < done:
        raise InputError(
            f"{run} has taken {done} steps already, and --steps counts the total. Ask for more."
        )
    if steps is not None or minutes is not None:
        if steps is None and settings.steps and done < settings.steps:
            steps = settings.steps
        settings = dataclasses.replace(settings, steps=steps, minutes=minutes)
    cluster.agreed(lambda: check_resources(settings, inputs, folder.path, in_memory=False))
    own = {"method": method, "forward": forward, "likelihood": likelihood}
    return _run(build_sampler(settings, inputs, own), settings, inputs, folder, progress, kept=True)


def _start(
    settings: Settings, inputs: Inputs, seams: dict, out: Place | None, progress: bool
) -> xr.DataTree:
    if out is None and cluster.is_shared():
        raise InputError("A run over several processes needs `out`, a folder that all can see.")
    with contextlib.ExitStack() as stack:
        folder = Folder(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        cluster.agreed(lambda: check_free(folder.path))
        cluster.agreed(lambda: check_resources(settings, inputs, folder.path, out is None))
        own = {seam: choice for seam, choice in seams.items() if callable(choice)}
        sampler = build_sampler(settings, inputs, own)
        cluster.agreed(lambda: folder.create(settings, inputs) if cluster.is_leader() else None)
        run = _run(sampler, settings, inputs, folder, progress, kept=out is not None)
        if out is None:
            run.load().close()
        return run


def _run(
    sampler: Metropolis,
    settings: Settings,
    inputs: Inputs,
    folder: Folder,
    progress: bool,
    kept: bool,
) -> xr.DataTree:
    leads = cluster.is_leader()

    def converged() -> bool:
        if not write_run(folder, settings, inputs):
            return False
        with open_run(folder.path) as run:
            return Diagnostics(run).summary["converged"]

    with contextlib.ExitStack() as stack:
        cluster.agreed(lambda: stack.enter_context(folder.locked()) if leads else None)
        if leads:
            folder.save_settings(settings)
        stopped_by = drive(sampler, settings, folder, progress, converged)
        if leads and write_run(folder, settings, inputs) and kept:
            with open_run(folder.path) as run:
                steps = int(run.attrs["steps"])
                write_recipe(folder.path, dataclasses.replace(settings, steps=steps), inputs)
                if progress:
                    print("Writing the report.", file=sys.stderr)
                # The tomogram would take longer than a brief run, and a signal asks for haste.
                describe(
                    Diagnostics(run), folder.path, not (stopped_by or settings.is_brief(steps))
                )
        cluster.least(0)
    if stopped_by:
        message = f"Stopped, and saved. To go on: jgcut resume {folder.path}"
        if stopped_by == signal.SIGINT:
            raise KeyboardInterrupt(message if kept else "Stopped; give `out` to keep a run.")
        print(message if kept else "Stopped.", file=sys.stderr)
        raise SystemExit(128 + stopped_by)
    if not (folder.path / "run.nc").exists():
        raise InputError(
            f"Time was up before the first draw, at step {settings.thin}. Lower --thin, or allow "
            f"more --minutes: jgcut resume {folder.path}"
        )
    run = open_run(folder.path)
    if failed := run.attrs["failed_proposals"]:
        warnings.warn(
            f"{failed} proposals were rejected because the forward model did not converge or gave "
            "NaN. The posterior leaves such models out.",
            stacklevel=3,
        )
    return run

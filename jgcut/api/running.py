"""Running a job in a folder, from the first check to the report."""

import contextlib
import dataclasses
import functools
import gc
import os
import signal
import sys
import tempfile
import warnings

import xarray as xr

from jgcut.api import choosing
from jgcut.api.job import Job
from jgcut.api.methods import build_sampler, revised
from jgcut.api.recipe import write_recipe
from jgcut.api.results import describe
from jgcut.base.device import using
from jgcut.base.exceptions import InputError, noted, quoted
from jgcut.base.tuning import tuned
from jgcut.diagnostics.diagnosis import Diagnostics, shortfall_of
from jgcut.report.verdict import cautions
from jgcut.run import cluster
from jgcut.run.driver import drive
from jgcut.run.folder import Folder, check_free
from jgcut.run.opening import open_run
from jgcut.run.progress import waiting
from jgcut.run.resources import check_resources
from jgcut.run.runfile import add_cautions, run_so_far, write_run
from jgcut.sampling.sampler import Sampler

Place = str | os.PathLike


def start(
    job: Job,
    out: Place | None,
    progress: bool,
    fewest_steps: int = 0,
    chains_are_open: bool = False,
) -> tuple[xr.DataTree, dict]:
    """The run, and the arrays that were fitted for it."""
    settings, inputs, own = job
    if out is None and cluster.is_shared():
        raise InputError("A run over several processes needs `out`, a folder that all can see.")
    with contextlib.ExitStack() as stack:
        folder = Folder(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        cluster.agreed(lambda: check_free(folder.path))
        stack.enter_context(tuned(**settings.tuning))
        settings = choosing.chosen(settings, inputs, own, chains_are_open)
        stack.enter_context(using(settings.device))
        cluster.agreed(lambda: check_resources(folder.path, settings, inputs, out is None))
        with waiting("Preparing", progress):
            sampler = build_sampler(settings, inputs, own)
        settings = settings.recording(sampler, noted())
        cluster.agreed(lambda: folder.create(settings, inputs) if cluster.is_leader() else None)
        job = job._replace(settings=settings)
        run = run_on(sampler, job, folder, progress, out is not None, fewest_steps)
        if out is None:
            run.load().close()
        return run, folder.load_fitted()


def run_on(
    sampler: Sampler,
    job: Job,
    folder: Folder,
    progress: bool,
    kept: bool,
    fewest_steps: int = 0,
) -> xr.DataTree:
    (settings, inputs, _), leads = job, cluster.is_leader()
    if fewest_steps and sampler.schedule:
        fewest_steps = max(fewest_steps, 2 * sampler.schedule.steps)

    def shortfall() -> float | None:
        gc.collect(1)  # The last check's draws, since a tree of them refers to itself.
        if not (run := run_so_far(folder, settings, inputs)):
            return 1
        with run:
            return shortfall_of(run)

    with contextlib.ExitStack() as stack:
        cluster.agreed(lambda: stack.enter_context(folder.locked()) if leads else None)
        if leads:
            folder.save_fitted(sampler.fitted)  # First, or an earlier format's would pass for it.
            folder.save_settings(settings)
        stopped_by = drive(
            sampler,
            folder,
            settings,
            fewest_steps=fewest_steps,
            shortfall=shortfall,
            shown=progress,
            kept=kept,
            revised=functools.partial(revised, *job),
        )
        with waiting("Writing the draws", progress):
            is_written = leads and write_run(folder, settings, inputs)
        if is_written:
            with open_run(folder.path) as run:
                found, steps = Diagnostics(run), int(run.attrs["steps"])
                if kept:
                    # The seed decides where a run converges; a changed copy should not stop there.
                    total = None if run.attrs["ending"] == "converged" else steps
                    write_recipe(folder.path, dataclasses.replace(settings, steps=total), inputs)
                    if progress:
                        print("Writing the report.", file=sys.stderr)
                    # The tomogram would take longer than a brief run, and a signal asks for haste.
                    describe(found, folder.path, not (stopped_by or settings.is_brief(steps)))
                doubts = cautions(found)
            add_cautions(folder, doubts)
        cluster.least(0)
    if stopped_by:
        message = f"Stopped, and saved. To go on: jgcut resume {quoted(folder.path)}"
        if stopped_by == signal.SIGINT:
            raise KeyboardInterrupt(message if kept else "Stopped; give `out` to keep a run.")
        print(message if kept else "Stopped.", file=sys.stderr)
        raise SystemExit(128 + stopped_by)
    if not (folder.path / "run.nc").exists():
        raise InputError(
            f"Time was up before the first draw, at step {settings.thin}. Lower --thin, or allow "
            "more --minutes" + (f": jgcut resume {quoted(folder.path)}" if kept else ".")
        )
    run = open_run(folder.path)
    if failed := run.attrs["failed_proposals"]:
        warnings.warn(
            f"{failed} proposals were rejected because the forward model did not converge or gave "
            "NaN. The posterior leaves such models out.",
            stacklevel=3,
        )
    return run

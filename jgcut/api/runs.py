"""The main jobs, whole: check the inputs, run, and write the results."""

import contextlib
import dataclasses
import gc
import os
import signal
import sys
import tempfile
import warnings
from collections.abc import Callable, Sequence

import jax
import xarray as xr

from jgcut.api import choosing
from jgcut.api.inputs import (
    Forwards,
    Repeats,
    Surface,
    Surveys,
    TrendChoice,
    forwards_by_name,
    name_of,
    posed,
    sorted_trend,
    suits_field,
    with_knowledge,
)
from jgcut.api.methods import METHODS, build_sampler
from jgcut.api.problem import Own
from jgcut.api.recipe import write_recipe
from jgcut.api.results import describe
from jgcut.api.texturing import textured_models
from jgcut.base.device import using
from jgcut.base.exceptions import InputError, note, noted, noting, quoted
from jgcut.base.tuning import tuned
from jgcut.base.workers import Workers
from jgcut.diagnostics.diagnosis import Diagnostics, has_converged
from jgcut.proposals.protocols import Proposal
from jgcut.report.verdict import cautions
from jgcut.run import cluster
from jgcut.run.driver import drive
from jgcut.run.folder import Folder, check_free
from jgcut.run.limits import MAX_STEPS
from jgcut.run.migration import changed_since
from jgcut.run.progress import waiting
from jgcut.run.resources import check_resources
from jgcut.run.runfile import add_cautions, open_run, run_so_far, write_run
from jgcut.run.settings import CUSTOM, Inputs, Settings, default_chains
from jgcut.run.solvers import wave_blur
from jgcut.run.team import early_workers
from jgcut.sampling.sampler import Sampler, State
from jgcut.values.data import Logs
from jgcut.values.errors import Errors
from jgcut.values.grid import Grid
from jgcut.values.image import TrainingImage
from jgcut.values.soft import Soft

Likelihood = Callable[[jax.Array], jax.Array]
Place = str | os.PathLike


@noting()
def invert(
    data: Surveys,
    image: TrainingImage | None = None,
    *,
    repeat: Repeats = None,
    cell: float | None = None,
    extent: Sequence[float] | None = None,
    hard: Logs | None = None,
    soft: Soft | None = None,
    trend: TrendChoice = None,
    petrophysics: str | None = None,
    surface: Surface = None,
    max_angle: float | None = None,
    errors: Errors | None = None,
    field: bool | None = None,
    frequency: float | None = None,
    method: str | Proposal = "auto",
    proposal: Proposal | None = None,
    phi: float | tuple[float, float] | None = None,
    forward: Forwards = "eikonal",
    likelihood: Likelihood | None = None,
    chains: int | None = None,
    steps: int | None = None,
    minutes: float | None = None,
    thin: int | None = None,
    seed: int = 0,
    device: str = "auto",
    batch: int | None = None,
    out: Place | None = None,
    progress: bool = True,
) -> xr.DataTree:
    """Draw models that fit the data, honour the `hard` data and look like the image.

    Without an image, the prior is a Gaussian field whose mean, spread and lengths are inferred from
    the picks, on cells of `cell` metres. By default the survey sets that too.

    `extent` is (x0, x1, z0, z1) or (x0, x1, y0, y1, z0, z1) in metres; by default it covers the
    sensors. `trend` is "depth", or a variable (on the image, on the model) that patches must match.
    With several surveys, `forward` maps their names to forward models: picks are "picks",
    "picks_2" and so on. A `proposal` takes the place of that which the `method` would choose.

    Several sets of picks are the panels of one site. Each `repeat` is a later survey, whose change
    from the baseline is drawn too.

    `soft` data need not be honoured exactly. Above the `surface` is air: by default, where the
    sensors or the picks show one, and never if it is "none". Rays steeper than `max_angle` are left
    out. `petrophysics`, "topp" or "crim", adds the water content.

    The errors that real ground brings are inferred, but for what `errors` states of them, and
    `frequency` is the antennas' in MHz. With `field=False` there are only the stated ones. That is
    the default for "paper", "isr", and a method, physics or likelihood of your own.

    `steps` counts steps for each chain, and `minutes` caps the time spent sampling; with neither,
    the run goes on until it has converged, for ten minutes at most. Without `out` nothing stays on
    disk. `device` is "cpu", "gpu", or "auto" for whichever is faster. A GPU makes a `batch` of each
    chain's proposals at once.
    """
    grid, inputs, forwards = posed(
        data, image, cell, extent, forward, hard, soft, petrophysics, surface, max_angle, repeat
    )
    if proposal is not None and not callable(proposal):
        raise InputError("A `proposal` is a function of your own. Give a name as the `method`.")
    trend_name, fields = sorted_trend(trend)
    settings = Settings(
        grid=grid,
        method=name_of(method, METHODS, "method"),
        forward=str(next(iter(inputs.surveys.values())).forward),
        likelihood=CUSTOM if likelihood else None,
        proposal=CUSTOM if proposal else None,
        chains=default_chains(method) if chains is None else chains,
        steps=steps,
        minutes=minutes,
        thin=thin,
        seed=seed,
        device=device,
        batch=batch,
        phi=phi,
        errors=errors or Errors(),
        field=bool(suits_field(inputs, method, likelihood) if field is None else field),
        frequency=frequency,
        trend=trend_name,
        petrophysics=petrophysics,
    )
    inputs, own = inputs._replace(trend=fields), Own(method, proposal, likelihood, forwards)
    return start(settings, inputs, own, out, progress, chains_are_open=chains is None)


@noting()
def prior(
    image: TrainingImage,
    shape: Sequence[int],
    *,
    hard: Logs | None = None,
    soft: Soft | None = None,
    trend: TrendChoice = None,
    petrophysics: str | None = None,
    method: str | Proposal = "auto",
    phi: float | tuple[float, float] | None = None,
    chains: int | None = None,
    steps: int | None = None,
    minutes: float | None = None,
    thin: int | None = None,
    seed: int = 0,
    device: str = "auto",
    batch: int | None = None,
    out: Place | None = None,
    progress: bool = True,
) -> xr.DataTree:
    """Draw models of `shape`, (nz, nx) or (nz, ny, nx), from the image alone."""
    trend_name, fields = sorted_trend(trend)
    settings = Settings(
        grid=Grid(tuple(shape), image.cell),
        method=name_of(method, METHODS, "method"),
        chains=default_chains(method) if chains is None else chains,
        steps=steps,
        minutes=minutes,
        thin=thin,
        seed=seed,
        device=device,
        batch=batch,
        phi=phi,
        trend=trend_name,
        petrophysics=petrophysics,
    )
    noted(image, hard, soft)
    inputs = Inputs(image, {}, trend=fields)
    inputs = with_knowledge(inputs, settings.grid, hard, soft, petrophysics)
    return start(settings, inputs, Own(method), out, progress)


def resume(
    run: Place,
    *,
    steps: int | None = None,
    minutes: float | None = None,
    method: Proposal | None = None,
    proposal: Proposal | None = None,
    forward: Forwards | None = None,
    likelihood: Likelihood | None = None,
    progress: bool = True,
) -> xr.DataTree:
    """Continue a run to `steps` in total, or for `minutes` more; by default, as last asked.

    A checkpoint holds no code, so pass again any function of your own that the run used.
    """
    folder = Folder(run)
    settings, inputs = cluster.agreed(folder.load)
    latest = folder.load_latest() or {"step": 0}
    done = int(latest["step"])
    if steps is not None and steps < done:
        raise InputError(
            f"{run} has taken {done} steps already, and --steps counts the total. Ask for more."
        )
    if steps is not None or minutes is not None:
        if steps is None and settings.steps and done < settings.steps:
            steps = settings.steps
        settings = dataclasses.replace(settings, steps=steps, minutes=minutes)
    settings = choosing.kept(settings)
    own = Own(method, proposal, likelihood, forwards_by_name(forward, inputs.surveys))
    with using(settings.device), tuned(**settings.tuning):
        cluster.agreed(lambda: check_resources(folder.path, settings, inputs, in_memory=False))
        folder.check_draws(settings.thinning.kept(done))
        with waiting("Preparing", progress):
            sampler = build_sampler(settings, inputs, own, guide := folder.load_guide())
        if done and (changes := changed_since(latest, guide, sampler)):
            note(
                f"An earlier release began this run. It goes on with {' and '.join(changes)}, so "
                "its further draws are of a slightly different posterior. For draws of one alone, "
                "start again from its settings.toml."
            )
        return _run(sampler, settings, inputs, own, folder, progress, kept=True)


def start(
    settings: Settings,
    inputs: Inputs,
    own: Own,
    out: Place | None,
    progress: bool,
    fewest_steps: int = 0,
    chains_are_open: bool = False,
    found_guide: Callable[[dict], None] = lambda _: None,
) -> xr.DataTree:
    if out is None and cluster.is_shared():
        raise InputError("A run over several processes needs `out`, a folder that all can see.")
    with contextlib.ExitStack() as stack:
        folder = Folder(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        cluster.agreed(lambda: check_free(folder.path))
        stack.enter_context(tuned(**settings.tuning))
        settings = choosing.chosen(settings, inputs, own, chains_are_open)
        stack.enter_context(using(settings.device))
        stepwise = dataclasses.replace(settings, adaptive=False)  # That keeps the most draws.
        cluster.agreed(
            lambda: check_resources(folder.path, stepwise, inputs, in_memory=out is None)
        )
        brief = settings.is_brief(settings.steps or MAX_STEPS)
        early = stack.enter_context(early_workers(settings.chains, brief))
        with waiting("Preparing", progress):
            sampler = build_sampler(settings, inputs, own)
        batch = settings.batch if sampler.in_rounds else None
        settings = dataclasses.replace(
            settings,
            adaptive=sampler.in_rounds,
            guided=sampler.is_guided,
            batch=batch,
            notes=noted(),
        )
        cluster.agreed(lambda: folder.create(settings, inputs) if cluster.is_leader() else None)
        run = _run(
            sampler, settings, inputs, own, folder, progress, out is not None, fewest_steps, early
        )
        if out is None:
            run.load().close()
        found_guide(folder.load_guide() or {})
        return run


def _run(
    sampler: Sampler,
    settings: Settings,
    inputs: Inputs,
    own: Own,
    folder: Folder,
    progress: bool,
    kept: bool,
    fewest_steps: int = 0,
    early: Workers | None = None,
) -> xr.DataTree:
    leads = cluster.is_leader()
    if fewest_steps and sampler.schedule:
        fewest_steps = max(fewest_steps, 2 * sampler.schedule.steps)

    def converged() -> bool:
        gc.collect(1)  # The last check's draws, since a tree of them refers to itself.
        if not (run := run_so_far(folder, settings, inputs)):
            return False
        with run:
            return has_converged(run)

    def revised(sampler: Sampler, step: int, state: State) -> Sampler:
        blur = wave_blur(inputs.picks, settings) if inputs.picks else 0
        if (found := textured_models(sampler, step, state, blur)) is None:
            return sampler
        return build_sampler(settings, inputs, own, (sampler.guide or {}) | found)

    with contextlib.ExitStack() as stack:
        cluster.agreed(lambda: stack.enter_context(folder.locked()) if leads else None)
        if leads:
            folder.save_settings(settings)
            folder.save_guide(sampler.guide)
        stopped_by = drive(
            sampler,
            folder,
            settings,
            fewest_steps=fewest_steps,
            converged=converged,
            shown=progress,
            kept=kept,
            early=early,
            revised=revised,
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

"""The main jobs, whole: check the inputs, run, and write the results."""

import dataclasses
from collections.abc import Sequence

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
    sorted_trend,
    with_knowledge,
)
from jgcut.api.job import Job, Likelihood, job_of, name_of_proposal
from jgcut.api.methods import build_sampler
from jgcut.api.problem import Own
from jgcut.api.running import Place, run_on, start
from jgcut.base.device import using
from jgcut.base.exceptions import InputError, note, noted, noting
from jgcut.base.tuning import tuned
from jgcut.proposals.protocols import Proposal
from jgcut.run import cluster
from jgcut.run.folder import Folder
from jgcut.run.migration import FORMAT_VERSION, changes_of_target
from jgcut.run.progress import waiting
from jgcut.run.resources import check_resources
from jgcut.run.settings import METHODS, Inputs, Settings, default_chains
from jgcut.values.data import Logs
from jgcut.values.errors import Errors
from jgcut.values.grid import Grid
from jgcut.values.image import Gaussian, TrainingImage
from jgcut.values.soft import Soft


@noting()
def invert(
    data: Surveys,
    image: TrainingImage | Gaussian | None = None,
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
    A `Gaussian` in place of the image states such a prior.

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
    job = job_of(
        data, image, repeat=repeat, cell=cell, extent=extent, hard=hard, soft=soft, trend=trend,
        petrophysics=petrophysics, surface=surface, max_angle=max_angle, errors=errors, field=field,
        frequency=frequency, method=method, proposal=proposal, phi=phi, forward=forward,
        likelihood=likelihood, batch=batch,
    )  # fmt: skip
    settings = dataclasses.replace(
        job.settings,
        chains=job.settings.chains if chains is None else chains,
        steps=steps,
        minutes=minutes,
        thin=thin,
        seed=seed,
        device=device,
    )
    return start(job._replace(settings=settings), out, progress, chains_are_open=chains is None)[0]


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
    proposal: Proposal | None = None,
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
        proposal=name_of_proposal(proposal),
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
    return start(Job(settings, inputs, Own(method, proposal)), out, progress)[0]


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
            sampler = build_sampler(settings, inputs, own, folder.load_fitted())
        is_older = done and folder.version < FORMAT_VERSION
        if is_older and (changes := changes_of_target(latest, sampler)):
            note(
                f"An earlier release began this run. It goes on with {' and '.join(changes)}, so "
                "its further draws are of a slightly different posterior. For draws of one alone, "
                "start again from its settings.toml."
            )
        return run_on(
            sampler, Job(settings.recording(sampler), inputs, own), folder, progress, kept=True
        )

"""The check that needs no truth: leave out a part of the data, and predict it."""

import dataclasses
import json
import os
import sys
from typing import Any

import jax
import numpy as np

from jgcut.api import choosing
from jgcut.api.inputs import Forwards, forwards_by_name
from jgcut.api.job import Job
from jgcut.api.problem import Own, build_target, check_own
from jgcut.api.results import VALIDATION, has_tomogram, write_report
from jgcut.api.running import start
from jgcut.base.exceptions import InputError
from jgcut.base.paths import folder_of
from jgcut.base.threads import one_thread
from jgcut.base.tuning import tuned
from jgcut.base.writing import write_text
from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.forward.eikonal import Eikonal
from jgcut.likelihood.forecast import Forecast
from jgcut.proposals.protocols import Proposal
from jgcut.run.folder import Folder
from jgcut.run.opening import open_run
from jgcut.run.settings import Inputs, default_chains
from jgcut.sampling.target import Term
from jgcut.tomography import tomogram
from jgcut.values.data import PICKS
from jgcut.values.rays import sensor_numbers
from jgcut.values.survey import Survey

FOLDS = 4
FEWEST_SWEEPS = 3  # Of the model, which a fold takes however short the time.
DRAWS, REPLICATES = 100, 20  # Of each fold's posterior, and of the errors for each.


def validate(
    run: str | os.PathLike,
    *,
    minutes: float = 4,
    method: Proposal | None = None,
    proposal: Proposal | None = None,
    forward: Forwards | None = None,
    progress: bool = True,
) -> dict[str, Any]:
    """Invert a run's surveys four times, each without a quarter of their data, in `minutes`.

    Returns what it writes to validation.json, and adds that to the report. Pass again any function
    of your own that the run used.
    """
    folder = folder_of(run)
    settings, inputs = Folder(folder).load()
    settings = choosing.kept(settings)
    open_run(folder).close()
    if settings.likelihood or not inputs.surveys:
        raise InputError(
            "This run has no picks to leave out, or a likelihood of your own that cannot be split. "
            "Give a run of jgcut invert."
        )
    own = Own(method, proposal, None, forwards_by_name(forward, inputs.surveys))
    check_own(settings, inputs, own)
    folds = {name: _folds(name, survey) for name, survey in inputs.surveys.items()}
    settings = dataclasses.replace(settings, minutes=minutes, steps=None, thin=None)  # Checks them.
    chains = min(settings.chains, default_chains(settings.method))
    settings = dataclasses.replace(settings, minutes=minutes / FOLDS, chains=chains)
    found = {name: np.full((4, len(each)), np.nan) for name, each in folds.items()}
    converged, fewest_steps = 0, FEWEST_SWEEPS * settings.limits.sweep
    for fold in range(FOLDS):
        kept = {name: each != fold for name, each in folds.items()}
        if progress:
            count = sum(np.sum(~each) for each in kept.values())
            print(f"Fold {fold + 1} of {FOLDS}, without {count} values.", file=sys.stderr)
        part, fitted = start(Job(settings, *_part(inputs, own, kept)), None, progress, fewest_steps)
        seen = Diagnostics(part)
        with tuned(**settings.tuning):  # A draw's texture has its weight near the logs already.
            whole = inputs._replace(logs=None, soft=None)
            terms = build_target(settings, whole, own, fitted=fitted).terms
        if seen.summary["power"] < 1:
            raise InputError(
                f"Time was up while the chains were still in burn-in. Allow more than --minutes "
                f"{minutes:g}, which the {FOLDS} inversions share."
            )
        converged += seen.summary["converged"]
        with one_thread():  # On a busy machine, threads that wait for each other crawl.
            for term in terms:
                found[term.name][:3, ~kept[term.name]] = _predicted(seen, term, kept[term.name])
        if inputs.picks and has_tomogram(seen):
            grid = settings.grid
            used, left = map(inputs.picks.subset, (kept[PICKS], ~kept[PICKS]))
            velocity = tomogram(used, grid.cell, extent=grid.extent).values
            found[PICKS][3, ~kept[PICKS]] = jax.jit(Eikonal(grid, left))(velocity)
    first, *others = (_scores(name, each, *found[name]) for name, each in inputs.surveys.items())
    result = first | {"folds": FOLDS, "converged_folds": converged, "minutes": minutes}
    result |= {"others": others} if others else {}
    write_text(folder / VALIDATION, json.dumps(result, indent=2) + "\n")
    write_report(folder)
    return result


def _folds(name: str, survey: Survey) -> np.ndarray:
    """Of each datum. Source by source in order of position, or else datum by datum, the smallest
    fold is next."""
    owner = sensor_numbers(survey.picks.sources) if survey.picks else np.arange(len(survey.data))
    if (count := owner.max() + 1) < FOLDS:
        raise InputError(
            f"Whole sources are left out, which needs {FOLDS} of them, not {count}. If there are "
            "more receivers, swap the two with --columns, and invert again."
            if survey.picks
            else f"Each survey needs {FOLDS} values to leave out, but {name} has {count}. Join it "
            "to another, or invert without it."
        )
    sizes, chosen = np.zeros(FOLDS, int), []
    for count in np.bincount(owner):
        chosen.append(sizes.argmin())
        sizes[chosen[-1]] += count
    return np.array(chosen)[owner]


def _part(inputs: Inputs, own: Own, kept: dict[str, np.ndarray]) -> tuple[Inputs, Own]:
    surveys = {
        name: dataclasses.replace(survey, data=survey.data.subset(kept[name]))
        for name, survey in inputs.surveys.items()
    }

    def fewer(forward: Any, rows: np.ndarray) -> Any:
        return lambda model, /, **unknowns: jax.numpy.asarray(forward(model, **unknowns))[rows]

    forwards = {
        name: fewer(f, kept[name]) for name, f in (own.forward or {}).items() if callable(f)
    }
    return inputs._replace(surveys=surveys, repeats=None), own._replace(forward=forwards)


def _predicted(seen: Diagnostics, term: Term, kept: np.ndarray) -> tuple[np.ndarray, ...]:
    """For the data that were left out: the mean, and the ends of the 90 % interval."""
    forecast, solve = Forecast(term.errors, kept, REPLICATES), jax.jit(term.predicted)
    random, shape = np.random.default_rng(seen.settings["seed"]), seen.draws["velocity"].shape[:2]
    means, replicates = [], []
    for place in np.linspace(0, np.prod(shape) - 1, DRAWS).astype(int):
        draw = {
            str(name): each.values[divmod(place, shape[1])] for name, each in seen.draws.items()
        }
        velocity = draw["velocity"] / np.exp(draw.get("texture", np.float32(0)))
        if np.isfinite(predicted := np.asarray(solve(velocity, draw))).all():
            mean, measured = forecast(predicted, draw, random)
            means.append(mean)
            replicates.append(measured)
    return np.mean(means, 0), *np.quantile(np.concatenate(replicates), [0.05, 0.95], 0)


def _scores(name: str, survey: Survey, *found: np.ndarray) -> dict[str, Any]:
    (expected, low, high, smooth), values = found, survey.data.values
    rmse, its_rmse = (float(np.sqrt(np.mean((each - values) ** 2))) for each in (expected, smooth))
    return {
        "survey": name,
        "coverage_90": float(np.mean((low <= values) & (values <= high))),
        "rmse": rmse,
        "tomogram_rmse": its_rmse if np.isfinite(its_rmse) else None,
        "interval_width": float(np.mean(high - low)),
        "time_unit": survey.picks.time_unit if survey.picks else None,
        "picks": len(values),
    }

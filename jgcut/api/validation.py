"""The check that needs no truth: leave out whole sources, and predict their picks."""

import dataclasses
import json
import os
import sys
from typing import Any

import jax
import numpy as np

from jgcut.api import choosing
from jgcut.api.likelihoods import build_likelihood
from jgcut.api.problem import ray_model
from jgcut.api.results import VALIDATION, has_tomogram, write_report
from jgcut.api.runs import start
from jgcut.api.tomography import tomogram
from jgcut.base.exceptions import InputError
from jgcut.base.paths import folder_of
from jgcut.base.threads import one_thread
from jgcut.base.writing import write_text
from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.forward.eikonal import Eikonal
from jgcut.likelihood.forecast import Forecast
from jgcut.run.folder import Folder
from jgcut.run.runfile import open_run
from jgcut.run.settings import CUSTOM, Inputs, Settings, default_chains
from jgcut.values.grid import Grid
from jgcut.values.rays import sensor_numbers
from jgcut.values.survey import Picks

FOLDS = 4
FEWEST_COVERS = 3  # Of the model, which a fold takes however short the time.
DRAWS, REPLICATES = 100, 20  # Of each fold's posterior, and of the errors for each.


def validate(
    run: str | os.PathLike, *, minutes: float = 4, progress: bool = True
) -> dict[str, Any]:
    """Invert a run's picks four times, each without a quarter of its sources, in `minutes`.

    Returns what it writes to validation.json, and adds that to the report.
    """
    folder = folder_of(run)
    settings, inputs = Folder(folder).load()
    settings = choosing.kept(settings)
    open_run(folder).close()
    picks = _checked(settings, inputs)
    settings = dataclasses.replace(settings, minutes=minutes, steps=None, thin=None)  # Checks them.
    chains = min(settings.chains, default_chains(settings.method))
    settings = dataclasses.replace(settings, minutes=minutes / FOLDS, chains=chains)
    folds, fewest_steps = _folds(picks), FEWEST_COVERS * settings.limits.cover
    expected, low, high, smooth = np.full((4, len(picks)), np.nan)
    converged = 0
    for fold in range(FOLDS):
        kept = folds != fold
        if progress:
            print(f"Fold {fold + 1} of {FOLDS}, without {np.sum(~kept)} picks.", file=sys.stderr)
        part = inputs._replace(picks=picks.subset(kept))
        found = Diagnostics(start(settings, part, {}, None, progress, fewest_steps))
        if found.summary["power"] < 1:
            raise InputError(
                f"Time was up while the chains were still in burn-in. Allow more than --minutes "
                f"{minutes:g}, which the {FOLDS} inversions share."
            )
        converged += found.summary["converged"]
        with one_thread():  # On a busy machine, threads that wait for each other crawl.
            predicted = _predicted(found, settings, inputs, picks, kept)
        expected[~kept], low[~kept], high[~kept] = predicted
        if has_tomogram(found):
            smooth[~kept] = _tomogram_times(settings.grid, picks, kept)
    rmse, its_rmse = (float(np.sqrt(np.mean((t - picks.times) ** 2))) for t in (expected, smooth))
    result = {
        "coverage_90": float(np.mean((low <= picks.times) & (picks.times <= high))),
        "rmse": rmse,
        "tomogram_rmse": its_rmse if np.isfinite(its_rmse) else None,
        "interval_width": float(np.mean(high - low)),
        "time_unit": picks.time_unit,
        "picks": len(picks),
        "folds": FOLDS,
        "converged_folds": converged,
        "minutes": minutes,
    }
    write_text(folder / VALIDATION, json.dumps(result, indent=2) + "\n")
    write_report(folder)
    return result


def _checked(settings: Settings, inputs: Inputs) -> Picks:
    if not inputs.picks:
        raise InputError("This run has no picks to leave out. Give a run of jgcut invert.")
    if inputs.others or CUSTOM in (settings.method, settings.forward, settings.likelihood):
        raise InputError(
            "This run used functions of your own, which its folder does not hold. Invert a part "
            "of the data with jgcut.invert, and predict the rest yourself."
        )
    if (sources := len(np.unique(inputs.picks.sources, axis=0))) < FOLDS:
        raise InputError(
            f"Whole sources are left out, which needs {FOLDS} of them, not {sources}. If there are "
            "more receivers, swap the two with --columns, and invert again."
        )
    return inputs.picks


def _folds(picks: Picks) -> np.ndarray:
    """Of each pick. Source by source, in order of position, the smallest fold is next."""
    owner, sizes, chosen = sensor_numbers(picks.sources), np.zeros(FOLDS, int), []
    for count in np.bincount(owner):
        chosen.append(sizes.argmin())
        sizes[chosen[-1]] += count
    return np.array(chosen)[owner]


def _predicted(
    found: Diagnostics, settings: Settings, inputs: Inputs, picks: Picks, kept: np.ndarray
) -> tuple[np.ndarray, ...]:
    """For the picks that were left out: the mean, and the ends of the 90 % interval."""
    model: dict = {"grid": settings.grid, "frequency": settings.frequency}
    likelihood = build_likelihood(
        picks, errors=settings.errors, field=settings.field, textured=found.has_image, **model
    )
    forecast = Forecast(likelihood, picks, kept, REPLICATES)
    solve = jax.jit(ray_model(settings, picks, inputs.surface))
    random, (chains, length) = (
        np.random.default_rng(settings.seed),
        found.draws["velocity"].shape[:2],
    )
    means, replicates = [], []
    for place in np.linspace(0, chains * length - 1, DRAWS).astype(int):
        chain, index = divmod(place, length)
        draw = {str(name): each.values[chain, index] for name, each in found.draws.items()}
        times = np.asarray(solve(draw["velocity"] / np.exp(draw.get("texture", np.float32(0)))))
        if np.isfinite(times).all():
            mean, picked = forecast(times, draw, random)
            means.append(mean)
            replicates.append(picked)
    return np.mean(means, 0), *np.quantile(np.concatenate(replicates), [0.05, 0.95], 0)


def _tomogram_times(grid: Grid, picks: Picks, kept: np.ndarray) -> np.ndarray:
    velocity = tomogram(picks.subset(kept), grid.cell, extent=grid.extent).values
    return np.asarray(jax.jit(Eikonal(grid, picks.subset(~kept)))(velocity))

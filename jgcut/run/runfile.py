"""run.nc: the draws and what was learnt from them, as a DataTree in ArviZ's schema."""

import dataclasses
import itertools
import os
import shutil
from pathlib import Path

import h5netcdf
import numpy as np
import xarray as xr

from jgcut.base.exceptions import InputError, quoted
from jgcut.base.threads import one_thread
from jgcut.base.tuning import tuning
from jgcut.base.writing import Forbearing, replacing
from jgcut.diagnostics.chains import burn_in_draws
from jgcut.priors.gaussian import InferredField
from jgcut.priors.windows import window_shape
from jgcut.run import changes, fields
from jgcut.run.constants import axis_of, constant_data, provenance, variable_of
from jgcut.run.folder import Arrays, Folder, check_version, with_prefix
from jgcut.run.predictive import NEEDS, Predictive
from jgcut.run.settings import Inputs, Settings
from jgcut.run.units import labelled, unit_of
from jgcut.sampling.burnin.tempering import pooled_evidence
from jgcut.sampling.move import last_round_end
from jgcut.values.data import PICKS, numbered
from jgcut.values.grid import Grid

PARAMETER_AXES = {
    "facies_velocity": "code",
    "source_static": "source",
    "receiver_static": "receiver",
    "mispick": "pick",
    "time_zero": "file",
    "noise_scale": "file",
    "drift_x": "sensor",
    "drift_y": "sensor",
}
SHIFTS = "time_zero", "source_static", "receiver_static", "anisotropy", "drift"
MISFITS = "wrmse", "robust_wrmse"
TRACES = "stats/", "tempering/", "parameters/", "accepted", *(f"drawn/{n}" for n in SHIFTS)
LOADED_BYTES = 2**27  # A larger run is read from disk as it is used.
WINDOW_COUNT, WINDOW_CELLS = 200, 4_000_000
TRACED_DRAWS = 12  # Whose rays stand for those of all.


def open_run(path: str | os.PathLike) -> xr.DataTree:
    """The results in a run folder, or in its run.nc."""
    file = Path(path) / "run.nc" if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise InputError(
            f"{file} does not exist. Give a run's folder; if the run was killed, write its "
            f"results first with: jgcut resume {quoted(path)}"
        )
    try:
        run = xr.open_datatree(file, engine="h5netcdf")
    except (OSError, ValueError) as error:
        raise InputError(
            f"{file} is not a readable run file ({error}). `jgcut resume` writes it again."
        ) from None
    check_version(run.attrs.get("format_version"), file)
    if run.nbytes < LOADED_BYTES:
        run.load().close()
    return run


def write_run(folder: Folder, settings: Settings, inputs: Inputs, whole: bool = True) -> bool:
    """Write run.nc from the checkpoint, a few draws at a time. False if there is no draw yet.

    Unless it is `whole`, it lacks the changes.
    """
    if not (tree := _outline(folder, settings, inputs)):
        return False
    windows = _windows(settings.grid, inputs, tree)
    own = "window_" * (windows.shape[1:] != settings.grid.shape)
    tree["constant_data/image_windows"] = xr.DataArray(
        windows, dims=("window", *(own + axis for axis in settings.grid.centres))
    )
    has_predictive = inputs.data_size and not settings.likelihood
    predictive = Predictive(settings, inputs) if has_predictive else None
    if predictive and inputs.image.is_facies and not tree["posterior"].data_vars:
        # A pick's likelihood then takes few values, and ArviZ fails to fit a tail to them.
        predictive.groups = ["posterior_predictive"]
    for group in predictive.groups if predictive else ():
        tree[group] = xr.Dataset(coords=tree["sample_stats"].to_dataset().coords)
    if settings.petrophysics:
        steps = _model_groups(tree)["posterior" if inputs.data_size else "prior"]
        mean, square = fields.moments("water_content", folder, steps, settings, inputs)
        for name, values in {"mean": mean, "std": np.sqrt((square - mean**2).clip(0))}.items():
            tree[f"moments/water_content_{name}"] = xr.DataArray(
                values, dims=list(settings.grid.centres)
            )
    if inputs.repeats:
        for group in ("posterior", "moments"):
            tree[group] = (
                tree[group].to_dataset().assign_coords(date=numbered(inputs.repeats.dates)[0])
            )
    with replacing(folder.path / "run.nc") as scratch:
        packed = {"/constant_data": {"image_windows": {"zlib": True, "complevel": 1}}}
        scratch.write_bytes(labelled(tree, inputs).to_netcdf(engine="h5netcdf", encoding=packed))
        with Forbearing(scratch, "r+") as disk, h5netcdf.File(disk, "a") as file:
            for group, steps in _model_groups(tree).items():
                fields.write(file[group], folder, steps, settings, inputs)
            if predictive:
                steps = _model_groups(tree)["posterior"]
                _write_predictive(file, folder, steps, inputs, predictive)
            if whole and inputs.repeats:
                models = _some_models(folder, tree, settings, inputs)
                with one_thread():
                    changes.write(file, models, settings, inputs)
        # Windows cannot replace an open file. This closes all of xarray's, until next needed.
        with xr.set_options(file_cache_maxsize=1):
            xr.open_dataset(scratch, engine="h5netcdf").close()
    folder.forget_report()
    return True


def add_cautions(folder: Folder, cautions: list[str]) -> None:
    """To a run.nc that is not open: what its verdict holds against it, a line for each."""
    with replacing(folder.path / "run.nc") as scratch:
        shutil.copyfile(folder.path / "run.nc", scratch)
        with Forbearing(scratch, "r+") as disk, h5netcdf.File(disk, "a") as file:
            file.attrs["cautions"] = "\n".join(cautions)


def run_so_far(folder: Folder, settings: Settings, inputs: Inputs) -> xr.DataTree | None:
    """Enough of run.nc to judge its convergence. Only a large run is written to get it."""
    thinning, latest = settings.thinning, folder.load_latest()
    count = len(thinning.kept(int(latest["step"]))) if latest else 0
    if thinning.draw_bytes * count > tuning().draw_bytes:
        return open_run(folder.path) if write_run(folder, settings, inputs, False) else None
    if tree := _outline(folder, settings, inputs):
        axes = "chain", "draw", *settings.grid.centres
        dry = dataclasses.replace(settings, petrophysics=None)
        for group, steps in _model_groups(tree).items():
            models = {
                name: (axes, v) for name, v in fields.stacked(folder, steps, dry, inputs).items()
            }
            tree[group] = tree[group].to_dataset().assign(models)
    return tree


def _some_models(
    folder: Folder, tree: xr.DataTree, settings: Settings, inputs: Inputs
) -> np.ndarray:
    """Velocities from all over the posterior."""
    steps, dry = _model_groups(tree)["posterior"], dataclasses.replace(settings, petrophysics=None)
    late = np.linspace(len(steps) - 1, len(steps) / 2, TRACED_DRAWS).astype(int)
    chains = np.linspace(0, settings.chains, TRACED_DRAWS, endpoint=False).astype(int)
    draws = (fields.stacked(folder, [steps[index]], dry, inputs)["velocity"] for index in late)
    return np.array([draw[chain, 0] for draw, chain in zip(draws, chains, strict=True)])


def _model_groups(tree: xr.DataTree) -> dict[str, list[int]]:
    """With the steps of their draws."""
    names = [name for name in tree.children if name.endswith(("posterior", "prior"))]
    return {name: tree[name].to_dataset()["step"].values.tolist() for name in names}


def _outline(folder: Folder, settings: Settings, inputs: Inputs) -> xr.DataTree | None:
    """All of run.nc but the large arrays of each draw."""
    latest = folder.load_latest()
    steps = settings.thinning.kept(int(latest["step"]) if latest else 0)
    if not (latest and steps):
        return None
    stats, parameters = _traces(folder, steps, settings.adaptive)
    skip = burn_in_draws(stats.get("deviance", stats.wrmse).values) if inputs.data_size else 0
    # First models have yet to take on a trend or soft data, or to be more than copies of the image.
    if settings.trend or (not inputs.data_size and (inputs.soft or settings.method == "auto")):
        skip = max(skip, min(settings.limits.cover // steps.step, len(steps) // 2))
    if "power" in stats:
        tempered = int((stats["power"] < 1).any("chain").sum())
        skip = max(skip, tempered) if tempered < len(steps) else len(steps) // 2
    if "learning" in stats:
        learnt = np.flatnonzero(stats["learning"].any("chain")).max(initial=-1) + 1
        skip = max(skip, int(learnt) if learnt <= 3 * len(steps) // 4 else len(steps) // 2)
    burn_in = steps[skip - 1] if skip else 0
    name = "posterior" if inputs.data_size else "prior"
    stretches = {"": slice(skip, None)} | ({"warmup_": slice(skip)} if skip else {})

    totals = {"moments": 0, "accepted": 0}
    before = folder.load_draw(burn_in, *totals) if burn_in else totals
    count = (int(latest["step"]) - burn_in) * settings.chains
    mean, square = (latest["moments"] - before["moments"]) / count
    if (
        settings.field and not inputs.image.inferred_from
    ):  # The texture is drawn at the kept steps only.
        mean, square = fields.moments("velocity", folder, steps[skip:], settings, inputs)
    space = settings.grid.centres
    coords: dict = {axis: (axis, values, {"units": "m"}) for axis, values in space.items()}
    groups = {
        "moments": xr.Dataset(
            {
                "mean": (tuple(space), mean),
                "std": (tuple(space), np.sqrt(np.maximum(square - mean**2, 0))),
            },
            coords,
        ),
        "constant_data": constant_data(settings, inputs).assign_coords(coords),
    }
    if "file" in parameters.dims:
        coords["file"] = groups["constant_data"]["file"].variable
    if inputs.data_size:
        groups["observed_data"] = xr.Dataset(
            {variable_of(n): (axis_of(n), each.data.values) for n, each in inputs.surveys.items()}
        )
        draws = (folder.load_draw(step, "residual") for step in steps[skip:])
        residual = np.mean([draw["residual"].mean(0, float) for draw in draws], 0)
        for kind, span in inputs.spans.items():
            variable = "residual" if kind == PICKS else f"residual_{kind}"
            groups["moments"][variable] = axis_of(kind), residual[span]
    for prefix, stretch in stretches.items():
        part = stats.isel(draw=stretch)
        groups[prefix + "sample_stats"] = part.assign_coords(draw=np.arange(part.sizes["draw"]))
        groups[prefix + name] = parameters.isel(draw=stretch).assign_coords(
            {**groups[prefix + "sample_stats"].coords, **coords}
        )
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = provenance(settings, inputs) | {
        "steps": int(latest["step"]),
        "seconds": float(latest["seconds"]),
        "burn_in": burn_in,
        "acceptance_rate": float(np.sum(latest["accepted"] - before["accepted"]) / count),
        "failed_proposals": int(latest["failed"].sum()),
        "ending": str(latest["ending"]),
        "kernel": str(latest.get("kernel", "jax")),
        "notes": "\n".join(settings.notes),
    }
    if np.any(latest.get("memory/model/spell")) and latest["memory/model/lowest"].min() < 1:
        tree.attrs["jumps"] = int(latest["memory/model/jumps"].sum())
    if settings.islands:
        tree.attrs["islands"] = settings.islands
    if settings.method == "smc" and latest["tempering/power"].min() == 1:
        evidence = pooled_evidence(latest["tempering/log_evidence"])
        tree.attrs["log_evidence"], tree.attrs["log_evidence_error"] = evidence
    return tree


def _traces(folder: Folder, steps: range, in_rounds: bool) -> tuple[xr.Dataset, xr.Dataset]:
    """The sample statistics, and the unknowns beside the model, of every draw."""
    stats, parameters, accepted, counted = [], [], 0, 0
    for step in steps:
        draw = folder.load_draw(step, *TRACES, *MISFITS)
        row = with_prefix(draw, "stats/") | with_prefix(draw, "tempering/")
        row |= {name: values for name, values in draw.items() if name.startswith(MISFITS)}
        if (end := last_round_end(step) if in_rounds else step) > counted:
            rate = (draw["accepted"] - accepted) / (end - counted)
            accepted, counted = draw["accepted"], end
        stats.append(row | {"acceptance_rate": rate})
        parameters.append(with_prefix(draw, "parameters/") | with_prefix(draw, "drawn/"))

    def stack(rows: list[Arrays]) -> xr.Dataset:
        # A run that an earlier release began may have had other parts of the error.
        blanks = {name: np.nan * value for name, value in (rows[0] | rows[-1]).items()}
        arrays = {n: np.stack([row.get(n, b) for row in rows], 1) for n, b in blanks.items()}
        return xr.Dataset(
            {
                name: (("chain", "draw", PARAMETER_AXES.get(name, axis_of(name)))[: a.ndim], a)
                for name, a in arrays.items()
            },
            {"chain": np.arange(len(draw["accepted"])), "step": ("draw", np.array(steps))},
        )

    return stack(stats), stack(parameters)


def _write_predictive(
    file: h5netcdf.File, folder: Folder, steps: list[int], inputs: Inputs, predictive: Predictive
) -> None:
    variables = {}
    for group, (kind, survey) in itertools.product(predictive.groups, inputs.surveys.items()):
        file[group].dimensions[axis_of(kind)] = len(survey.data)
        axes = "chain", "draw", axis_of(kind)
        dtype = "f8" if group == "log_likelihood" else "f4"  # ArviZ's weights would underflow.
        variables[group, kind] = file[group].create_variable(variable_of(kind), axes, dtype)
        if group == "posterior_predictive" and survey.picks:
            variables[group, kind].attrs.update(unit_of("time", inputs))
    count = max(fields.BLOCK_VALUES // (len(file["posterior/chain"]) * inputs.data_size), 1)
    for first in range(0, len(steps), count):
        block = steps[first : first + count]
        values = predictive(block, [folder.load_draw(step, *NEEDS) for step in block])
        for key, variable in variables.items():
            variable[:, first : first + len(block)] = values[key]


def _windows(grid: Grid, inputs: Inputs, tree: xr.DataTree) -> np.ndarray:
    """Enough of the image to judge the draws without it; or draws of the inferred prior."""
    count = min(WINDOW_COUNT, WINDOW_CELLS // grid.size)
    if picks := inputs.image.inferred_from:
        field = InferredField(grid, picks)
        draws = np.stack([np.ravel(tree["posterior"][name]) for name in field.names], 1)
        return field.samples(draws[np.linspace(0, len(draws) - 1, count // 2 + 1).astype(int)])
    return inputs.image.sample_windows(window_shape(inputs.image, grid.shape), count)

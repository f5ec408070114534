"""All of run.nc but the large arrays of each draw: traces, burn-in, moments and attributes."""

import numpy as np
import xarray as xr

from jgcut.diagnostics.chains import burn_in_draws
from jgcut.run import fields
from jgcut.run.constants import axis_of, constant_data, provenance, variable_of
from jgcut.run.folder import Arrays, Folder, with_prefix
from jgcut.run.settings import Inputs, Settings
from jgcut.sampling.adaptation.tempering import pooled_evidence
from jgcut.sampling.move import round_after
from jgcut.values.data import PICKS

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
WORK = "solves", "surrogate_solves"
MISFITS = "wrmse", "robust_wrmse"
TRACES = "stats/", "tempering/", "parameters/", "accepted", *(f"drawn/{n}" for n in SHIFTS)


def outline(folder: Folder, settings: Settings, inputs: Inputs) -> xr.DataTree | None:
    latest = folder.load_latest()
    steps = settings.thinning.kept(int(latest["step"]) if latest else 0)
    if not (latest and steps):
        return None
    stats, parameters = _traces(folder, steps, settings)
    skip = _burn_in_draws(stats, steps, settings, inputs)
    burn_in = steps[skip - 1] if skip else 0
    name = "posterior" if inputs.data_size else "prior"
    stretches = {"": slice(skip, None)} | ({"warmup_": slice(skip)} if skip else {})

    before = dict.fromkeys(("moments", "accepted", *WORK), 0)
    before |= folder.load_draw(burn_in, *before) if burn_in else {}
    count = (int(latest["step"]) - burn_in) * settings.chains
    mean, square = (latest["moments"] - before["moments"]) / count
    if settings.field and not inputs.image.inferred_from:  # Texture is drawn at kept steps only.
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
    tree.attrs |= {
        name: int(np.sum(latest[name] - before[name])) for name in WORK if name in latest
    }
    transitions = with_prefix(latest, "memory/model/transitions/")
    if transitions and transitions["length"].any() and transitions["lowest"].min() < 1:
        tree.attrs["jumps"] = int(latest["memory/model/subchain/jumps"].sum())
    if settings.islands:
        tree.attrs["islands"] = settings.islands
    if settings.method == "smc" and latest["tempering/power"].min() == 1:
        evidence = pooled_evidence(latest["tempering/log_evidence"])
        tree.attrs["log_evidence"], tree.attrs["log_evidence_error"] = evidence
    return tree


def _burn_in_draws(stats: xr.Dataset, steps: range, settings: Settings, inputs: Inputs) -> int:
    """If annealing or learning takes up nearly all of a run, it is the first half."""
    skip = burn_in_draws(stats.get("deviance", stats.wrmse).values) if inputs.data_size else 0
    # First models have yet to take on a trend or soft data, or to be more than copies of the image.
    if settings.trend or (not inputs.data_size and (inputs.soft or settings.method == "auto")):
        skip = max(skip, min(settings.limits.sweep // steps.step, len(steps) // 2))
    if "power" in stats:
        tempered = np.flatnonzero((stats["power"] < 1).any("chain")).max(initial=-1) + 1
        skip = max(skip, tempered) if tempered < len(steps) else len(steps) // 2
    if "learning" in stats:
        learnt = np.flatnonzero(stats["learning"].any("chain")).max(initial=-1) + 1
        skip = max(skip, learnt if learnt <= 3 * len(steps) // 4 else len(steps) // 2)
    return int(skip)


def _traces(folder: Folder, steps: range, settings: Settings) -> tuple[xr.Dataset, xr.Dataset]:
    """The sample statistics, and the unknowns beside the model, of every draw."""
    stats, parameters, accepted, counted = [], [], 0, 0
    for step in steps:
        draw = folder.load_draw(step, *TRACES, *MISFITS)
        row = with_prefix(draw, "stats/") | with_prefix(draw, "tempering/")
        row |= {name: values for name, values in draw.items() if name.startswith(MISFITS)}
        length = round_after(step, settings.thinning.single_steps) if settings.adaptive else 1
        if (end := step - step % length) > counted:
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

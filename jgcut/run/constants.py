"""What run.nc records of a run's inputs: its constant data, and where they came from."""

import dataclasses
import hashlib
import json
from importlib.metadata import PackageNotFoundError, version

import numpy as np
import xarray as xr

from jgcut.likelihood.choices import choices
from jgcut.run.folder import Arrays
from jgcut.run.migration import FORMAT_VERSION
from jgcut.run.settings import Inputs, Settings
from jgcut.values.data import PICKS, Picks, numbered
from jgcut.values.surface import air


def axis_of(kind: str) -> str:
    return "pick" if kind == PICKS else f"{kind}_dim_0"


def variable_of(kind: str) -> str:
    return "time" if kind == PICKS else kind


def constant_data(settings: Settings, inputs: Inputs) -> xr.Dataset:
    """The survey, and the image's facies."""
    (image, _, logs, trend, soft, surface, repeats), grid = inputs, settings.grid
    data: Arrays = {}
    if image.is_facies:
        data["code"] = ("code", image.codes)
        data["code_velocity"] = ("code", image.velocities)
        names = {np.float32(code): name for name, code in image.facies.items()}
        data["code_name"] = ("code", [names.get(code, f"facies {code:g}") for code in image.codes])
    if surface is not None:
        data["air"] = tuple(grid.centres), air(surface, grid)
    for name, choice in choices(inputs.surveys, settings.errors, settings.field).items():
        suffix, picks = f"_{name}" * (name != PICKS), inputs.surveys[name].picks
        data["sigma" + suffix] = axis_of(name), choice.data.sigma, {"factor": choice.factor}
        for end, points in {"s": picks.sources, "r": picks.receivers}.items() if picks else ():
            for axis, column in zip(reversed(grid.centres), points.T, strict=True):
                data[end + axis + suffix] = axis_of(name), column
    if picks := inputs.picks:
        data |= picks.frame.coordinates(grid.centres) | _of_picks(picks, repeats)
        if (inputs.surveys[PICKS].errors or settings.errors).drift:
            data |= _columns("sensor", picks.sensors)
    if soft and soft.points is not None:
        data |= _columns("soft", soft.points)
        if soft.sigma is not None:
            data |= {"soft_velocity": ("soft", soft.values), "soft_sigma": ("soft", soft.sigma)}
    if trend:
        data["trend"] = tuple(grid.centres), trend[1]
    if logs:
        data |= _columns("log", logs.points) | {f"log_{logs.kind}": ("log", logs.values)}
    return xr.Dataset(data)


def _columns(name: str, points: np.ndarray) -> Arrays:
    axes = "xz" if points.shape[1] == 2 else "xyz"
    return {f"{name}_{axis}": (name, at) for axis, at in zip(axes, points.T, strict=True)}


def _of_picks(picks: Picks, repeats: Picks | None) -> Arrays:
    """Their labels."""
    found: Arrays = {}
    if picks.files is not None:
        names, owner = numbered(picks.files)
        found |= {"file": ("file", names), "file_of_pick": ("pick", owner)}
    if picks.wells is not None:
        found |= {
            "source_hole": ("pick", picks.wells[:, 0]),
            "receiver_hole": ("pick", picks.wells[:, 1]),
        }
    if repeats:
        names, owner = numbered(repeats.dates)
        found |= {"date": ("date", names), "picks_of_date": ("date", np.bincount(owner))}
        found["baseline"] = (), numbered(picks.dates)[0][0]
    return found


def provenance(settings: Settings, inputs: Inputs) -> Arrays:
    image, picks = inputs.image, inputs.picks
    attrs = {
        "format_version": FORMAT_VERSION,
        "inference_library": "jgcut",
        "settings": json.dumps(dataclasses.asdict(settings)),
        "versions": json.dumps({name: _version(name) for name in ("jgcut", "jax", "PyMaxflow")}),
        "image": f"{image.file}: " * bool(image.file) + " x ".join(map(str, image.values.shape)),
        "image_sha256": hashlib.sha256(np.ascontiguousarray(image.values).data).hexdigest(),
    }
    if picks:
        table = np.c_[picks.sources, picks.receivers, picks.times, picks.sigma]
        attrs["picks_sha256"] = hashlib.sha256(table.tobytes()).hexdigest()
        attrs["time_unit"] = picks.time_unit
        attrs["frame"] = picks.frame.as_json()
        attrs["independent_residuals"] = int(picks.covariance is None or settings.field)
    if inputs.soft or inputs.surface is not None:
        parts = [*(vars(inputs.soft).values() if inputs.soft else ()), inputs.surface]
        known = b"".join(part.tobytes() for part in parts if isinstance(part, np.ndarray))
        attrs["site_sha256"] = hashlib.sha256(known).hexdigest()
    if others := [inputs.surveys[name] for name in sorted(inputs.surveys.keys() - {PICKS})]:
        ends = [np.ravel([s.picks.sources, s.picks.receivers]) for s in others if s.picks]
        numbers = np.concatenate([np.r_[s.data.values, s.data.sigma] for s in others] + ends)
        attrs["data_sha256"] = hashlib.sha256(numbers.tobytes()).hexdigest()
    return attrs


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"

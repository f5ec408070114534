"""A time zero, anisotropy or a drifting hole, in plain words: suspected, or inferred."""

import itertools
import json
import math

import numpy as np

from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.report.finding import Finding

CLEAR = math.log(20)  # A gain in log evidence.
ENTANGLED = 0.7  # A correlation of draws.
NAMES = {"time_zero": "a wrong time zero", "anisotropy": "anisotropy", "drift": "a drifting hole"}


def suspects(found: Diagnostics) -> dict[str, list[float]]:
    """The causes that explain the picks clearly better, and not clearly worse than the best."""
    causes = json.loads(found.run.attrs.get("causes", "{}"))
    ranked = sorted(causes, key=lambda name: -causes[name]["gain"])
    if not ranked or (best := causes[ranked[0]]["gain"]) < CLEAR:
        return {}
    return {n: causes[n]["sizes"] for n in ranked if causes[n]["gain"] > max(best - CLEAR, 0)}


def suspected(found: Diagnostics) -> list[Finding]:
    if not (causes := suspects(found)):
        return []
    first, *others = (_about(found, name, sizes) for name, sizes in causes.items())
    text = f"The picks are explained far better {first[0]}."
    text += "".join(f" They could also be explained {words}." for words, _ in others)
    text += " If so, that has become structure in the ground, and more steps will not mend it."
    flags = " ".join(flag for _, flag in (first, *others))
    advice = (
        f"Check the field notes, or allow for it: jgcut invert --config RUN/settings.toml {flags}"
    )
    if found.has_own_functions:
        advice = f"Check it in the field notes, or infer it with jgcut.Errors, as {flags} would."
    title = f"The picks point to {' or '.join(NAMES[name] for name in causes)}."
    return [Finding(False, title, text, advice)]


def _about(found: Diagnostics, name: str, sizes: list[float]) -> tuple[str, str]:
    """Its size in words, and its flag."""
    size = max(sizes, key=abs)
    if name == "anisotropy":
        return f"if horizontal velocity is about {size:.2f} times the vertical", "--anisotropy"
    if name == "drift":
        return f"if the holes' distance is off by up to {size:.1g} m", f"--drift {size:.1g}"
    files = found.constants["file"].values if len(sizes) > 1 else ()
    whose = f"those of {files[sizes.index(size)]}" if len(files) == len(sizes) else "they all"
    words = f"if {whose} are about {abs(size):.2g} {found.run.attrs['time_unit']}"
    return (
        f"{words} {'late' if size > 0 else 'early'}",
        f"--time-zero {float(f'{2.5 * abs(size):.1g}'):g}",
    )


def inferred(found: Diagnostics) -> list[Finding]:
    """What the flags have found, and why it is no better known."""
    unit, bound = found.run.attrs.get("time_unit"), found.settings["errors"]["time_zero"]
    draws = {
        n.replace("_", " ", 1): v
        for n, v in found.parameters.items()
        if n.startswith("time_zero") and "spread" not in n
    }
    units, beyond = (
        dict.fromkeys(draws, f" {unit}"),
        [n for n, v in draws.items() if bound and np.mean(np.abs(v) > 0.95 * bound) > 0.25],
    )
    if found.settings["errors"].get("anisotropy"):
        draws["anisotropy (horizontal over vertical velocity)"] = found.parameters["anisotropy"]
    if "drift_x" in found.draws:
        name, values = _spacing(found)
        draws[name], units[name] = values, " m"
    if not draws:
        return []
    spans = (
        "{} is {:.3g} to {:.3g}".format(n, *np.quantile(v, [0.05, 0.95])) + units.get(n, "")
        for n, v in draws.items()
    )
    text = f"With 90 % probability, {'; '.join(spans)}."
    tied = [
        pair
        for pair in itertools.combinations(draws, 2)
        if all(np.ptp(draws[n]) for n in pair)
        and abs(np.corrcoef([draws[n].ravel() for n in pair])[0, 1]) > ENTANGLED
    ]
    if tied:
        text += (
            f" The picks can hardly tell {'; nor '.join(map(' from '.join, tied))}. They "
            "change the times in nearly the same way, so each is wide, and so is the velocity. A "
            "shot through air fixes time zero, and a deviation log the holes."
        )
    if beyond and not found.error_parts:
        title, advice = f"The {beyond[0]} is at its bound, or beyond.", "Raise --time-zero."
        return [Finding(False, title, text, advice)]
    return [Finding(True, "The troubles of the site are allowed for.", text)]


def _spacing(found: Diagnostics) -> tuple[str, np.ndarray]:
    """The draws of the change in the length of a ray, across: where it is largest on average."""
    sensors, owner = np.unique(np.concatenate(found.ends), axis=0, return_inverse=True)
    (first, second), places = owner.reshape(2, -1), sensors
    if "drift_y" in found.draws and sensors.shape[1] == 2:
        places = found.frame.on_map(sensors)
    ways = (places[second] - places[first])[:, :-1]
    ways /= np.linalg.norm(ways, axis=1, keepdims=True).clip(1e-9)
    shifts = np.stack([found.draws[f"drift_{a}"].values for a in "xy"[: ways.shape[1]]], -1)
    means = shifts.mean((0, 1))
    # Only along a level ray is that the distance between two holes.
    drops = np.abs(sensors[first, -1] - sensors[second, -1])
    level = drops <= np.quantile(drops, 0.1)
    ray = np.argmax(level * np.abs(np.sum((means[second] - means[first]) * ways, 1)))
    values = (shifts[:, :, second[ray]] - shifts[:, :, first[ray]]) @ ways[ray]
    return f"the change in the holes' distance at z = {sensors[first[ray], -1]:.3g} m", values

"""The clock, anisotropy, the holes and the air, in plain words."""

import numpy as np

from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.report.finding import Finding

DRAWS = 400
WORTHWHILE = 0.1  # The share of its standard deviation by which a measurement narrows the mean.
MEASUREMENTS = {
    "time_zero": "A shot through air, to set the clock,",
    "anisotropy": "A measurement of vertical velocity, as by shots from the surface,",
    "drift": "A deviation log of the holes",
}


def inferred(found: Diagnostics) -> list[Finding]:
    """What was found of the site, and which measurement would narrow the result most."""
    unit, said, draws = found.run.attrs.get("time_unit"), [], dict[str, list]()
    for name, values in found.parameters.items():
        if name.startswith("time_zero") and "spread" not in name:
            whose = name.removeprefix("time_zero").replace("_", " of ", not name.count(" "))
            said.append(f"the clock{whose} is {_signed(values, unit, 'late', 'early')}")
            draws.setdefault("time_zero", []).append(values)
    if "anisotropy" in found.error_parts or found.settings["errors"].get("anisotropy"):
        draws["anisotropy"] = [ratio := found.parameters["anisotropy"]]
        size = _signed(100 * (ratio - 1), "%", "faster", "slower")
        said.append(f"waves are {size} across than down")
    if "drift_x" in found.draws:
        depth, values = _spacing(found)
        size = _signed(values, "m", "farther apart", "nearer")
        said.append(f"at z = {depth:.3g} m the holes are {size} than stated")
        draws["drift"] = [values]
    if not said:
        return []
    text = f"To one standard deviation, {'; '.join(said)}. The ranges include that doubt."
    return [Finding(True, "The troubles of the site are allowed for.", text, _best(found, draws))]


def _signed(draws: np.ndarray, unit: str | None, more: str, less: str) -> str:
    mean, spread = draws.mean(), draws.std()
    places = max(-int(np.floor(np.log10((spread or 1) / 3))), 0)
    return f"{abs(mean):.{places}f} ± {spread:.{places}f} {unit} {more if mean >= 0 else less}"


def _best(found: Diagnostics, draws: dict[str, list]) -> str:
    """Knowing an unknown takes away the share of the mean's variance that it explains."""
    if not found.summary["converged"]:
        return ""
    velocity = found.draws["velocity"]
    every = -(-velocity.sizes["chain"] * velocity.sizes["draw"] // DRAWS)
    mean = np.ravel([chain[::every].values[:, found.ground].mean(1) for chain in velocity])
    mean, gains = mean - mean.mean(), {}
    for name, each in draws.items():
        known = np.column_stack([np.ones(len(mean)), *(v[:, ::every].ravel() for v in each)])
        left = mean - known @ np.linalg.lstsq(known, mean)[0]
        gains[name] = 1 - left.std() / mean.std() if mean.any() else 0
    if gains[best := max(gains, key=gains.__getitem__)] < WORTHWHILE:
        return "Only more rays or a log would narrow the result: the troubles add little doubt."
    return (
        f"{MEASUREMENTS[best]} would narrow the result most: the range of the mean velocity by "
        f"about {100 * gains[best]:.0f} %."
    )


def air(found: Diagnostics) -> list[Finding]:
    """Whether any was assumed."""
    if "sx" not in found.constants or found.settings["forward"] != "eikonal":
        return []
    if found.ground.all():
        text = "Every cell is ground. If waves could pass through the air, give its --surface."
        return [Finding(True, "No air is assumed.", text)]
    top = found.grid.extent[-2] + found.grid.cell * (~found.ground).sum(0)
    where = " to ".join(dict.fromkeys(f"{end:.3g}" for end in (top.min(), top.max())))
    text = f"The ground's surface is at z = {where} m. If there is none, give --surface none."
    return [Finding(True, "Air is assumed above the ground.", text)]


def _spacing(found: Diagnostics) -> tuple[float, np.ndarray]:
    """The depth where the holes' distance has changed most on average, and its draws there."""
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
    return sensors[first[ray], -1], values

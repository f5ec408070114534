"""What the names in a table's header mean."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jgcut.base.exceptions import InputError, note

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}
_UNITS = {
    "ns": "ns|nsec|nanosec(ond)?s?",
    "us": "[uμ]s|[uμ]sec|microsec(ond)?s?",
    "ms": "ms|msec|millisec(ond)?s?",
    "s": "s|sec|seconds?",
    "m": "m|met(er|re)s?|mbgl|masl",
    "cm": "cm",
    "mm": "mm",
    "km": "km",
    "ft": "ft|feet",
    "in": "inch|inches",
    "%": "percent",
}
_ENDS = {
    "s": "s|src|sou|source|t|tx|trans|transmitter|shot|emitter",
    "r": "r|rx|rec|rcv|recv|receiver|g|geophone",
}
_AXES = {
    "x": "x|east|easting|distance",
    "y": "y|north|northing",
    "z": "z|depth",
    "elevation": "elev|elevation|height|altitude",
}
_TIME = "(data|obs|observed|picked|first)?(t|tt|time|traveltime|arrival|arrivaltime|pick|picktime|break)s?(obs)?|dobs"  # fmt: skip # noqa: E501
_SIGMA = "sigma|std|stddev|stdev|standarddeviation|sd|err|error|uncertainty"
_PATTERNS = {
    **{
        end + axis: f"({ends})({axes})|({axes})({ends})"
        for end, ends in _ENDS.items()
        for axis, axes in _AXES.items()
    },
    **_AXES,
    "t": _TIME,
    "sigma": f"(t|tt|time|traveltime|pick|data|d)?({_SIGMA})+(t|tt|time|data)?|et",
    "valid": "valid",
    "facies": "facies|code|faciescode|litho|lithology|category",
    "velocity": "v|vel|velocity",
}


class Column(NamedTuple):
    role: str | None
    unit: str | None = None


def unit_of(word: str) -> str | None:
    return next((unit for unit, spelt in _UNITS.items() if re.fullmatch(spelt, word.lower())), None)


def understand(name: str) -> Column:
    """`Tx_x [m]` is (sx, m); `source depth` is (sz, None); an unknown name has no role."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower()
    name = re.sub(r"[(\[]in[)\]]", " inch", name).replace("%", " percent")
    words = re.findall(r"[^\W_]+", re.sub(r"\bm ?/ ?[nuμm]?s\b", "", name))
    words = [w for w in words if w not in ("pos", "position", "coord", "coordinate", "in", "of")]
    unit = unit_of(words[-1]) if len(words) > 1 else None
    # A last word "s" is the source in "x_s", but seconds in "t_s".
    readings = [("".join(words), None)] + [("".join(words[:-1]), unit)] * bool(unit)
    for stem, found in readings[:: -1 if words[:1] not in (["x"], ["y"], ["z"]) else 1]:
        for role, pattern in _PATTERNS.items():
            if re.fullmatch(pattern, stem):
                return Column(role, found)
    return Column(None)


def locate(names: Sequence[str], wanted: Sequence[str]) -> tuple[dict[str, int], dict[str, str]]:
    """The index and, where stated, the unit of each wanted role among the names."""
    indices: dict[str, int] = {}
    units = {}
    for index, name in enumerate(names):
        role, unit = understand(name)
        if role is None or role not in wanted:
            continue
        if role in indices:
            raise InputError(
                f"the columns {names[indices[role]]!r} and {name!r} both seem to hold {role}. "
                "Rename one; for picks, --columns can name them in order, with _ to skip."
            )
        indices[role] = index
        if unit:
            units[role] = unit
    return indices, units


def positions(axes: dict[str, np.ndarray], units: dict[str, str], elevation: bool) -> np.ndarray:
    """Points (n, (x, z)) or (n, (x, y, z)) in metres, from columns x, y, z and elevation."""
    axes = {axis: column * METRES.get(units.get(axis, "m"), 1) for axis, column in axes.items()}
    # Programs for 2-D work keep the vertical in y, and leave z out or at zero.
    if "y" in axes and "elevation" not in axes and not np.any(axes.get("z", 0)):
        axes["z"] = axes.pop("y")
        note(f"With no z, y is taken as {'elevation' if elevation else 'depth'}.")
    depth = -axes["elevation"] if "z" not in axes else -axes["z"] if elevation else axes["z"]
    return np.column_stack([*(axes[axis] for axis in "xy" if axis in axes), depth + 0.0])

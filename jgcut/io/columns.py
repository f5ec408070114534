"""What the names in a table's header mean."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jgcut.errors import InputError

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048}
_UNITS = {
    "ns": "ns|nsec|nanoseconds?",
    "us": "[uμ]s|[uμ]sec|microseconds?",
    "ms": "ms|msec|milliseconds?",
    "s": "s|sec|seconds?",
    "m": "m|met(er|re)s?|mbgl|masl",
    "cm": "cm",
    "mm": "mm",
    "km": "km",
    "ft": "ft|feet",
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


def understand(name: str) -> Column:
    """ "Tx_x [m]" is (sx, m); "source depth" is (sz, None); a name we do not know has no role."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower()
    words = re.findall(r"[^\W_]+", re.sub(r"[(\[]?m ?/ ?ns[)\]]?", "", name))
    words = [w for w in words if w not in ("pos", "position", "coord", "coordinate", "in", "of")]
    last = words[-1] if len(words) > 1 else ""
    unit = next((unit for unit, spelt in _UNITS.items() if re.fullmatch(spelt, last)), None)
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

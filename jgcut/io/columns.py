"""What the names in a table's header mean."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jgcut.base.exceptions import InputError, note

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254, "yd": 0.9144}
VERTICALS = "z", "depth", "elevation"
_UNITS = {
    "ns": "ns|nsec|nanosec(ond)?s?",
    "us": "[uμ]s|[uμ]sec|microsec(ond)?s?",
    "ms": "ms|msec|millisec(ond)?s?",
    "s": "s|sec|seconds?",
    "m": "m|met(er|re)s?|mbgl|masl",
    "cm": "cm|centimet(er|re)s?",
    "mm": "mm|millimet(er|re)s?",
    "km": "km|kilomet(er|re)s?",
    "ft": "f|ft|feet|foot",
    "yd": "yd|yards?",
    "deg": "deg|degrees?",
    "in": "inch|inches",
    "%": "%|percent|pu",
}
_ENDS = {
    "s": "s|src|sou|source|t|tx|trans|transmitter|shot|emitter",
    "r": "r|rx|rec|rcv|recv|receiver|g|geophone",
}
_AXES = {
    "x": "x|east|easting|distance",
    "y": "y|north|northing",
    "z": "z",
    "depth": "depth|dept|md",
    "elevation": "elev|elevation|height|altitude",
    "well": "(well|hole|borehole|bh)(id|name|no)?",
}
_TIME = "(data|obs|observed|picked|first)?(t|tt|time|traveltime|arrival|arrivaltime|pick|picktime|break|fb)s?(obs)?|dobs"  # fmt: skip # noqa: E501
_SIGMA = "sigma|std|stddev|stdev|standarddeviation|sd|err|error|uncertainty"
_PATTERNS = {
    **{
        end + axis: f"({ends})({axes})|({axes})({ends})"
        for end, ends in _ENDS.items()
        for axis, axes in _AXES.items()
    },
    **_AXES,
    "t": _TIME,
    "sigma": f"({_TIME}|data|d)?({_SIGMA})s?({_SIGMA})*({_TIME}|data)?|et",
    "valid": "(is)?(valid|use|used|active|keep|include|included|enabled|accept|accepted|good|ok)",
    "invalid": "(is)?(invalid|reject|rejected|exclude|excluded|ignore|skip|bad|omit|muted?|unused)",
    "date": "(survey|acquisition)?(date|datetime|day|epoch|vintage|timestep)|survey(no|id|name)?",
    "file": "file(name)?|panel(no|id|name)?",
    "phase": "phase|wave(type)?",
    "top": "(depth|z|elev|elevation)?(from|top|start)(depth|z|elev|elevation)?",
    "bottom": "(depth|z|elev|elevation)?(to|bottom|base|bot|end)(depth|z|elev|elevation)?",
    "inclination": "inc|incl|inclination|tilt|deviation",
    "dip": "dip",
    "azimuth": "az|azi|azim|azimuth|bearing",
    "facies": "facies|code|faciescode|litho(facies|logy)?|lith|category",
    "velocity": "v|vp|vel|velocity",
    "porosity": "porosity|por|poro|phi|phie|phit|nphi|dphi|theta|vwc|(volumetric)?watercontent",
    "permittivity": "(relative)?permittivity|epsr?|epsilonr?|dielectric(constant)?|kappa",
    "probability": "p|prob|probability|confidence",
}

_KINDS_OF_UNIT = {
    f"[sr]?(x|y|{'|'.join(VERTICALS)})|top|bottom": set(METRES),
    "t": {"ns", "us", "ms", "s"},
    "sigma": {"ns", "us", "ms", "s", "%"},
    "inclination|dip|azimuth": {"deg"},
    "porosity": {"%", "v/v", "m3/m3", "cm3/cm3", "cfcf", "-", "frac", "dec", "decp"},
    "velocity": set(),  # A length over a time is taken out beforehand.
}
_SPEED = re.compile(rf"(?<![^\W_])({'|'.join(METRES)}|f) ?/ ?([nuμm]?s)(ec)?(?![^\W_])", re.I)
# Beside a column of times, these name another wave or another date.
_OTHER_TIMES = rf"({_TIME})(p|s|sh|sv|[1-9]\d*|base(line)?|repeat|monitor|before|after|pre|post)"


class Column(NamedTuple):
    role: str | None
    unit: str | None = None


def unit_of(word: str) -> str | None:
    return next((unit for unit, spelt in _UNITS.items() if re.fullmatch(spelt, word.lower())), None)


def speed_unit(name: str) -> tuple[float, str] | None:
    """Of a column such as `Vp (km/s)`: its length in metres, and its unit of time."""
    if not (found := _SPEED.search(name)):
        return None
    return METRES[unit_of(found[1]) or "in"], str(unit_of(found[2]))


def other_times(names: Iterable[str]) -> list[str]:
    """Those that may hold the times of another survey than the first."""
    bare = {name: re.sub(r"[(\[].*|[\W_]", "", name.lower()) for name in names}
    return [name for name, stem in bare.items() if re.fullmatch(_OTHER_TIMES, stem)]


def understand(name: str) -> Column:
    """`Tx_x [m]` is (sx, m); `source depth` is (sdepth, None); an unknown name has no role."""
    found = _understood(name[:200])
    if found.role is None and (parts := re.fullmatch(r"(.+?)\s*[(\[/](.+?)[)\]]?\s*", name[:200])):
        role = _understood(parts[1]).role
        return Column(role, parts[2] if role else None)  # Of a unit that is not known.
    if found.role and found.role[-1] == "z" and re.search("asl\\b", name.lower()):
        return found._replace(role=found.role[:-1] + "elevation")
    return found


def _understood(name: str) -> Column:
    name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower()
    name = re.sub(r"[(\[]in[)\]]", " inch", name).replace("%", " percent").replace("°", " deg")
    words = re.findall(r"[^\W_]+", _SPEED.sub("", name))
    words = [w for w in words if w not in ("pos", "position", "coord", "coordinate", "in", "of")]
    unit = unit_of(words[-1]) if len(words) > 1 else None
    # A last word "s" is the source in "x_s", but seconds in "t_s".
    readings = [("".join(words), None)] + [("".join(words[:-1]), unit)] * bool(unit)
    for stem, found in readings[:: -1 if words[:1] not in (["x"], ["y"], ["z"]) else 1]:
        for role, pattern in _PATTERNS.items():
            if re.fullmatch(pattern, stem):
                return Column(role, found)
    return Column(None)


def _units_for(role: str) -> set[str] | None:
    return next((k for roles, k in _KINDS_OF_UNIT.items() if re.fullmatch(roles, role)), None)


def suits(unit: str | None, role: str) -> bool:
    return not unit or (known := _units_for(role)) is None or unit.lower() in known


def locate(names: Sequence[str], wanted: Sequence[str]) -> tuple[dict[str, int], dict[str, str]]:
    """The index and, where stated, the unit of each wanted role among the names."""
    indices: dict[str, int] = {}
    units = {}
    # Beside a good column, one such as "time (UTC)" is merely another.
    sound = {role for role, unit in map(understand, names) if role and suits(unit, role)}
    for index, name in enumerate(names):
        role, unit = understand(name)
        if role is None or role not in wanted or (role in sound and not suits(unit, role)):
            continue
        if role in indices:
            raise InputError(
                f"the columns {names[indices[role]]!r} and {name!r} both seem to hold {role}. "
                "Rename one; for picks, --columns can name them in order, with _ to skip."
            )
        indices[role] = index
        if not suits(unit, role):
            known = ", ".join(sorted(_units_for(role) or ()))
            raise InputError(
                f"the unit of the column {name!r} is not one that jgcut knows for it. Convert it "
                f"to {known or 'metres per unit of time'}, and name it so."
            )
        if unit:
            units[role] = unit
    return indices, units


def in_metres(columns: dict[str, np.ndarray], units: dict[str, str]) -> dict[str, np.ndarray]:
    factors = {role: METRES[unit] for role, unit in units.items() if unit in METRES}
    return {role: v * factors[role] if role in factors else v for role, v in columns.items()}


def positions(axes: dict[str, np.ndarray], elevation: bool) -> tuple:
    """Points (n, (x, z)) or (n, (x, y, z)) from columns x, y and `VERTICALS`; then the depths and
    the elevations, each None unless it is stated. `elevation` says that z points up."""
    axes = dict(axes)
    # Programs for 2-D work keep the vertical in y, and leave z out or at zero.
    if "y" in axes and not {"elevation", "depth"} & set(axes) and not np.any(axes.get("z", 0)):
        axes["z"] = axes.pop("y")
        note(f"With no z, y is taken as {'elevation' if elevation else 'depth'}.")
    z, depth, height = (axes.get(name) for name in ("z", "depth", "elevation"))
    if z is not None and depth is not None and height is None:
        if not (elevation or np.allclose(z, depth) or _moves_against(z, depth)):
            note("The file has both z and depth. z is used; if it points up, pass --elevation.")
        is_height = elevation or _moves_against(z, depth)
        depth, height = (depth, z) if is_height else (None, None)
    elif height is None and elevation and z is None and depth is not None and depth.max() > 0:
        note("--elevation is not applied to a column of depths. If it points up, rename it.")
    elif height is None and elevation:
        depth, height = None, depth if z is None else z
    elif height is not None and depth is None and z is not None and not np.allclose(z, height):
        depth = None if elevation else z
    if depth is not None and height is not None:
        height = own_elevations(depth, height)
    down = -height if height is not None else depth if z is None else z
    assert down is not None
    points = np.column_stack([*(axes[axis] for axis in "xy" if axis in axes), down + 0.0])
    return points, depth, height


def own_elevations(depth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    """Elevations that stay the same down a hole are those of its collar."""
    levels, depths, tops = (
        len(np.unique(v.round(3))) for v in (elevation, depth, depth + elevation)
    )
    if 2 * levels > depths or levels >= tops:
        return elevation
    note("The elevations are taken as those of the collars, since they do not follow the depths.")
    return elevation - depth


def _moves_against(z: np.ndarray, depth: np.ndarray) -> bool:
    return bool(np.sign(np.diff(z) * np.diff(depth)).sum() < 0)

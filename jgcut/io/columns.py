"""What the names in a table's header mean. Picks, holes, logs and soft data share them."""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jgcut.base.exceptions import InputError

Columns = dict[str, np.ndarray]  # By role.
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254, "yd": 0.9144}
VERTICALS = "depth", "tvd", "elevation", "z"  # A depth runs along its hole.
PLACES = "well", "x", "y", *VERTICALS, "collarx", "collary", "collarz"
ANGLES = "inclination", "dip", "azimuth"
FLAGS = "valid", "invalid", "status"
LABELS = "date", "file", "phase"
ENDS = [end + axis for end in "sr" for axis in PLACES]
OF_PICKS = *ENDS, "t", "sigma", *FLAGS, *LABELS
OF_LOGS = *PLACES, "top", "bottom", *FLAGS
LENGTHS = f"[sr]?({'|'.join(PLACES[1:])})|top|bottom"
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
    "%": "%|percent|(l|s|d|ls|ss|dol)?pu",  # The porosity units of limestone and other rocks.
}
_ENDS = {
    "s": "s|src|sou|source|t|tx|trans|transmitter|shot|emitter",
    "r": "r|rx|rec|rcv|recv|receiver|g|geophone",
}
_AXES = {
    "x": "x|east|easting|distance",
    "y": "y|north|northing",
    "z": "z",
    "depth": "(measured|meas|alonghole|downhole|md)?(depth|dept|md)(md)?",
    "tvd": "(depth)?(tvd|(true)?vert(ical)?depth)(depth|tvd)?",
    "elevation": "elev|elevation|height|altitude|rl",
    "well": "(well|hole|borehole|drillhole|bh)(id|name|no)?",
}
_COLLAR = "collar|wellhead|ground|surface"
_FILLERS = "pos", "position", "coord", "coordinate", "angle", "in", "of"
_TIME = "(data|obs|observed|picked|first)?(t|tt|time|traveltime|arrival|arrivaltime|pick|picktime|break|fb)s?(obs)?|dobs"  # fmt: skip # noqa: E501
_SIGMA = "sigma|std|stddev|stdev|standarddeviation|sd|err|error|uncertainty"
_LEVEL = "(depth|md|z|elev|elevation)?"
YES = "valid|use|used|active|keep|include|included|enabled|accept|accepted|good|ok"
NO = "invalid|reject|rejected|exclude|excluded|ignore|skip|bad|omit|muted?|unused|deleted|dead"
_PATTERNS = {
    **{
        end + axis: f"({ends})({axes})|({axes})({ends})"
        for end, ends in _ENDS.items()
        for axis, axes in _AXES.items()
    },
    **_AXES,
    "t": _TIME,
    "sigma": f"({_TIME}|data|d)?({_SIGMA})s?({_SIGMA})*({_TIME}|data)?|et",
    "valid": f"(is)?({YES})",
    "invalid": f"(is)?({NO})",
    "status": "(pick|data|trace)?(status|quality|qc|flag)(flag|code)?",
    "date": "(survey|acquisition)?(date|datetime|day|epoch|vintage|timestep|timestamp)"
    "|survey(no|id|name)?",
    "file": "file(name)?|panel(no|id|name)?",
    "phase": "phase|wave(type)?",
    "top": f"{_LEVEL}(from|top|start){_LEVEL}",
    "bottom": f"{_LEVEL}(to|bottom|base|bot|end){_LEVEL}",
    "inclination": "(hole|h)?(inc|incl|inclination|tilt|deviation|devi|zenith)|hdev",
    "dip": "(hole)?dip",
    "azimuth": "(hole|h|true)?(az|azi|azim|azimuth|bearing)",
    "facies": "facies|code|faciescode|litho(facies|logy)?|lith|category",
    "velocity": "v|vp|vel|velocity",
    "slowness": "dt|dtc|dtco|dtp|sonic|slowness",
    "porosity": "porosity|n?por|poro|phi|phie|phit|nphi|dphi|theta|vwc|(volumetric)?watercontent",
    "permittivity": "(relative)?permittivity|epsr?|epsilonr?|dielectric(constant)?|kappa",
    "probability": "p|prob|probability|confidence",
}
_KINDS_OF_UNIT = {
    LENGTHS: set(METRES),
    "t": {"ns", "us", "ms", "s"},
    "sigma": {"ns", "us", "ms", "s", "%"},
    "|".join(ANGLES): {"deg"},
    "porosity": {"%", "v/v", "m3/m3", "cm3/cm3", "cfcf", "-", "frac", "dec", "decp"},
    "velocity|slowness": set(),  # The ratio of a length and a time is taken out beforehand.
}
_LENGTH_OR_TIME = f"({'|'.join(METRES)}|f|[nuμm]?s(?:ec)?)"
_RATIO = re.compile(rf"(?<![^\W_]){_LENGTH_OR_TIME} ?/ ?{_LENGTH_OR_TIME}(?![^\W_])", re.I)
# Beside a column of times, these name another wave or another date.
_OTHER_TIMES = rf"({_TIME})(p|s|sh|sv|[1-9]\d*|base(line)?|repeat|monitor|before|after|pre|post)"


class Column(NamedTuple):
    role: str | None
    unit: str | None = None


def unit_of(word: str) -> str | None:
    return next((unit for unit, spelt in _UNITS.items() if re.fullmatch(spelt, word.lower())), None)


def ratio_unit(name: str) -> tuple[str, str] | None:
    """Of a column such as `Vp (km/s)` or `DT (us/ft)`: the units above and below the stroke."""
    found = _RATIO.search(name)
    return (unit_of(found[1]) or "in", unit_of(found[2]) or "in") if found else None


def is_other_time(name: str) -> bool:
    """Whether it may hold the times of another survey than the first."""
    return bool(re.fullmatch(_OTHER_TIMES, re.sub(r"[(\[].*|[\W_]", "", name.lower())))


def words_of(name: str) -> list[str]:
    name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name[:200]).lower()
    name = re.sub(r"\bm (asl|bgl)", r"m\1", name.replace("p.u", "pu"))
    name = re.sub(r"[(\[]in[)\]]", " inch", name).replace("%", " percent").replace("°", " deg")
    return [word for word in re.findall(r"[^\W_]+", _RATIO.sub("", name)) if word not in _FILLERS]


@functools.lru_cache(4096)
def understand(name: str) -> Column:
    """`Tx_x [m]` is (sx, m); `source depth` is (sdepth, None). An unknown name has no role, and
    neither has one that begins with _."""
    if name.lstrip().startswith("_") or not any(map(str.isalpha, name)):
        return Column(None)
    found = _understood(name)
    if found.role is None and (parts := re.fullmatch(r"(.+?)\s*[(\[/](.+?)[)\]]?\s*", name[:200])):
        role = _understood(parts[1]).role
        return Column(role, parts[2] if role else None)  # Of a unit that is not known.
    if found.role in ("z", "sz", "rz") and re.search("asl\\b", name.lower()):
        return found._replace(role=str(found.role)[:-1] + "elevation")
    return found


def _understood(name: str) -> Column:
    words = words_of(name)
    unit = unit_of(words[-1]) if len(words) > 1 else None
    # A last word "s" is the source in "x_s", but seconds in "t_s".
    readings = [("".join(words), None)] + [("".join(words[:-1]), unit)] * bool(unit)
    for whole, found in readings[:: -1 if words[:1] not in (["x"], ["y"], ["z"]) else 1]:
        stem = re.sub(_COLLAR, "", whole)
        role = next((role for role, spelt in _PATTERNS.items() if re.fullmatch(spelt, stem)), "")
        if role and stem == whole:
            return Column(role, found)
        if axis := re.fullmatch("([sr]?)([xyz])", role.replace("elevation", "z")):
            return Column(f"{axis[1]}collar{axis[2]}", found)
    return Column(None)


def _units_for(role: str) -> set[str] | None:
    return next((k for roles, k in _KINDS_OF_UNIT.items() if re.fullmatch(roles, role)), None)


def _suits(unit: str | None, role: str) -> bool:
    return not unit or (known := _units_for(role)) is None or unit.lower() in known


def locate(names: Sequence[str], wanted: Sequence[str]) -> tuple[dict[str, int], dict[str, str]]:
    """The index and, where stated, the unit of each wanted role among the names."""
    indices: dict[str, int] = {}
    units = {}
    # Beside a good column, one such as "time (UTC)" is merely another.
    sound = {role for role, unit in map(understand, names) if role and _suits(unit, role)}
    for index, name in enumerate(names):
        role, unit = understand(name)
        if role is None or role not in wanted or (role in sound and not _suits(unit, role)):
            continue
        if role in indices:
            raise InputError(
                f"the columns {names[indices[role]]!r} and {name!r} both seem to hold {role}. "
                "Put _ before the name of one, to skip it."
            )
        indices[role] = index
        if not _suits(unit, role):
            known = ", ".join(sorted(_units_for(role) or ()))
            raise InputError(
                f"the unit of the column {name!r} is not one that jgcut knows for it. Convert it "
                f"to {known or 'metres per unit of time'}, and name it so."
            )
        if unit:
            units[role] = unit
    return indices, units

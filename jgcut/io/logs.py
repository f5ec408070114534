"""Reading borehole logs, and what soft data share with them."""

import os
import re
from collections.abc import Mapping, Sequence

import numpy as np

from jgcut.base.exceptions import InputError, keeps_notes, note
from jgcut.io import taking
from jgcut.io.cells import is_missing, is_number
from jgcut.io.columns import METRES, OF_LOGS, VERTICALS, Columns, locate, ratio_unit, understand
from jgcut.io.holes import Hole, Holes, read_holes
from jgcut.io.physics import RADAR
from jgcut.io.placing import placed, with_verticals
from jgcut.io.tables import Table
from jgcut.values.data import LOG_KINDS, SECONDS, Logs, speed_factor

KINDS = *LOG_KINDS, "slowness"
# An interval is filled with points this far apart in metres, or closer in a short log.
FILL, FEWEST_FILLED, MOST_FILLED = 0.01, 2000, 10**6
Place = str | os.PathLike


@keeps_notes
def read_logs(
    path: Place | Sequence[Place],
    *,
    elevation: bool = False,
    prefer: str = "facies",
    facies: Mapping[str, float] | None = None,
    holes: Holes = None,
) -> Logs:
    """Tables or LAS files with positions or intervals, and values of one of `LOG_KINDS`.

    If they have several, `prefer` says which to use. `facies` gives the code of each facies' name.
    `holes` has collars and deviations, and places logs that have only a well's name or its collar.
    """
    boreholes, parts = read_holes(holes), []
    order = [prefer, *["velocity", "slowness"] * (prefer == "velocity"), *KINDS]
    for each in [path] if isinstance(path, str | os.PathLike) else path:
        with taking.opened(each, (3, 2, 1), (*OF_LOGS, *KINDS)) as table:
            roles = [understand(name).role for name in table.header]
            wanted = dict([(kind, roles.index(kind)) for kind in order if kind in roles][:1])
            columns, points, *rest = point_values(table, wanted, elevation, boreholes)
            ((kind, values),) = columns.items()
            parts.append(Logs(points, coded(values, facies or {}), kind, *rest))
    return Logs.joined(parts)


def point_values(
    table: Table, wanted: dict[str, int], elevation: bool, holes: dict[str, Hole]
) -> tuple:
    """The `wanted` columns; their points, depths and elevations; any velocity's unit of time."""
    is_lasting = not {*KINDS[1:]} & set(wanted)  # Facies are the same on any date.
    indices, units = locate(table.header, [*OF_LOGS, *["date"] * (not is_lasting)])
    is_upright = bool({*VERTICALS, "top"} & set(indices))
    if not (wanted and {"x", "collarx", "well"} & set(indices) and (is_upright or "y" in indices)):
        raise InputError(
            "logs need a header with x, z, and facies or velocity, but it has "
            f"{', '.join(table.header) or 'none'}. Name the columns so in the file."
        )
    names = {role: table.header[index] for role, index in wanted.items()}
    locate(list(names.values()), KINDS)  # For their units.
    indices |= wanted
    harmless = ["angle"] * bool(holes) + ["date"] * is_lasting
    taking.check_rest(table, indices.values(), harmless=harmless, wary=not is_upright)
    cells = table.cells[:, wanted["facies"]] if "facies" in wanted else ()
    words = ["facies"] * any(not (is_number(cell) or is_missing(cell)) for cell in cells)
    chances = [role for role in wanted if role.startswith("p ")]
    needed = [role for role in wanted if role not in chances]
    axes = taking.named(table, indices, units, optional=needed, words=words, blank=chances)
    values, rows = {role: axes.pop(role) for role in wanted}, np.arange(len(axes.pop("line")))
    if empty := [names[role] for role in chances if np.isnan(values[role]).all()]:
        raise InputError(f"the column {empty[0]} is empty. Fill it, or remove it.")
    wells = next(axes[role] for role in ("well", "x", "collarx") if role in axes)
    if len(set(zip(wells, axes.pop("date", wells), strict=True))) > len(set(wells)):
        raise InputError("it logs a hole on several dates. Keep only the rows of the baseline's.")
    if "top" in axes or "bottom" in axes:
        axes, rows = _filled(axes, table.header[indices.get("top", 0)].lower(), elevation)
    values, unit = _in_plain_units(values, names)
    return {role: v[rows] for role, v in values.items()}, *placed(axes, elevation, holes), unit


def _in_plain_units(values: Columns, names: dict[str, str]) -> tuple[Columns, str | None]:
    """With fractions for per cent, and velocities in metres per the unit of time that comes second.
    A radar's become m/ns."""
    kind = next(iter(values))
    shares = [role for role, name in names.items() if "%" in name or understand(name).unit == "%"]
    if shares == ["porosity"] and "sigma" in names and not understand(names["sigma"]).unit:
        note("The porosity is in per cent, so its sigma is taken to be too.")
        shares.append("sigma")
    for role in shares:
        values[role] *= values[kind] if role == "sigma" and kind != "porosity" else 1
        values[role] /= 100
    own = next(filter(None, map(ratio_unit, names.values())), None)
    if kind != "slowness" and not (own and kind == "velocity"):
        return values, None
    way = -1 if kind == "slowness" else 1
    stated = [(ratio_unit(name) or own or ("", ""))[::way] for name in names.values()]
    if not all(a in METRES and b in SECONDS for a, b in stated) or values[kind].min() <= 0:
        raise InputError(f"{names[kind]} needs positive values, and a unit as in m/ns or us/ft.")
    speed = np.median(values[kind]) ** way * METRES[stated[0][0]] / SECONDS[stated[0][1]]
    unit = "ns" if speed >= RADAR[0] else "s" if kind == "slowness" else stated[0][1]
    for role, (length, time) in zip(values, stated, strict=True):
        values[role] *= (METRES[length] * speed_factor(time, unit)) ** way
    if kind == "slowness":  # A sigma keeps its share of the value.
        values = {r.replace(kind, "velocity"): v / values[kind] ** 2 for r, v in values.items()}
    return values, unit


def coded(column: np.ndarray, codes: Mapping[str, float]) -> np.ndarray:
    if column.dtype != object:
        return column
    known = {name.strip().casefold(): code for name, code in codes.items()}
    if unknown := sorted({name for name in column if name.casefold() not in known}):
        example = ",".join(f"{name}=CODE" for name in unknown[:8])
        raise InputError(
            f"its facies have names. Match them to the image's codes with --facies {example}, or "
            "in Python with facies={name: code}."
        )
    return np.array([known[name.casefold()] for name in column], float)


def _filled(axes: Columns, top_name: str, elevation: bool) -> tuple[Columns, np.ndarray]:
    """Intervals as points, and the row of each. Any other height is that of an interval's top."""
    axis = next((axis for axis in ("depth", "z", "elevation") if axis in axes), "")
    has_both = {"top", "bottom"} <= set(axes)
    top, bottom = (axes.pop(end, axes.get(axis)) for end in ("top", "bottom"))
    if top is None or bottom is None:
        raise InputError("an interval needs both ends. Name them depth_from and depth_to.")
    if has_both:
        points_up = "elev" in top_name or elevation or (top > bottom).all()
        axis = "elevation" if points_up and not re.search("depth|md", top_name) else "depth"
    lengths = np.abs(bottom - top)
    if not 0 < lengths.sum() < FILL * MOST_FILLED:
        raise InputError("its intervals are empty, or add up to over 10 km. Check their unit.")
    counts = np.ceil(lengths / min(FILL, lengths.sum() / FEWEST_FILLED)).astype(int).clip(1)
    rows = np.repeat(np.arange(len(top)), counts)
    shares = (np.arange(len(rows)) - (counts.cumsum() - counts)[rows] + 0.5) / counts[rows]
    falls = shares * (bottom - top)[rows]
    falls *= -1 if axis == "elevation" or (axis == "z" and elevation) else 1
    axes = with_verticals(axes | {axis: top}, elevation)
    signs = {"depth": 1, "tvd": 1, "z": 1, "elevation": -1}
    return {r: v[rows] + signs[r] * falls if r in signs else v[rows] for r, v in axes.items()}, rows

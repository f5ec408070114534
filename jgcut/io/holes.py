"""Boreholes, which turn depths along them into positions."""

import math
import os
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from jgcut.base.exceptions import InputError, note
from jgcut.io import tables, taking
from jgcut.io.columns import VERTICALS, locate
from jgcut.io.files import reading, with_part

ROLES = "well", "x", "y", *VERTICALS, "inclination", "dip", "azimuth"
NEARLY_LEVEL = 60  # Degrees of inclination.
Holes = float | str | os.PathLike | None


class Hole(NamedTuple):
    along: np.ndarray  # Depths along it, from its collar.
    axes: dict[str, np.ndarray]  # At those: x, any y, and elevation or else z.


class UnknownSign(InputError):
    """Some holes rise, and nothing says which."""


def read_holes(holes: Holes, down: int | None = None) -> dict[str, Hole]:
    """From the distance between two upright holes, or from a table of collars and deviations.

    `down` is the sign of a dip that points down. It is needed only where dips have both signs.
    """
    if holes is None:
        return {}
    if isinstance(holes, int | float):
        if not 0 < holes < math.inf:
            raise InputError(f"--holes is a positive distance or a file, not {holes}.")
        ends = {"sources": 0.0, "receivers": holes}
        return {name: _hole(name, {"x": np.array([x])}) for name, x in ends.items()}
    path, sheet = with_part(holes)
    with reading(path) as file:
        table = tables.read_table(tables.read_lines(file, sheet), (2, 1), ROLES)
        indices, units = locate(table.header, ROLES)
        if not {"well", "x"} <= set(indices):
            raise InputError(
                "holes need a header with well and x, and may add y, elevation, depth, inclination "
                f"and azimuth; but it has {', '.join(table.header) or 'none'}."
            )
        columns = taking.in_columns(table, indices, units, words=["well"], blank=ROLES)
    wells = columns.pop("well")
    if "dip" in columns:
        signs = set(np.sign(dips := columns.pop("dip"))[np.abs(dips) > 0])
        if len(signs) > 1 and not down:
            raise UnknownSign(
                f"{path}: its dips have both signs, and nothing says which points down. Give a "
                "column named inclination in their place: 0 is straight down, and 180 straight up."
            )
        columns["inclination"] = 90 - (down or next(iter(signs), 1)) * dips
    elif np.nanmax(columns.get("inclination", [0]), initial=0) > NEARLY_LEVEL:
        note(
            f"{path.name}: inclinations count from straight down, so some holes are nearly level, "
            "or rise. If they count from the horizontal, name the column dip."
        )
    with reading(path):
        return {
            name: _hole(name, {role: v[wells == name] for role, v in columns.items()})
            for name in dict.fromkeys(wells)
        }


def _hole(name: str, rows: dict[str, np.ndarray]) -> Hole:
    rows = {role: values for role, values in rows.items() if not np.isnan(values).all()}
    if "z" in rows:
        raise InputError("z could be either: name it depth, or elevation for that of the collar.")
    along = np.nan_to_num(rows.get("depth", np.zeros(len(next(iter(rows.values()), "")))))
    if "x" not in rows or np.isnan(rows["x"][0]) or along[0] < 0 or (np.diff(along) <= 0).any():
        raise InputError(
            f"the hole {name} needs its collar in its first row, and then depths that increase."
        )
    if "inclination" in rows:
        along, offsets = _by_angles(name, along, rows)
    else:
        along, offsets = _by_positions(name, along, rows)
    axes = {"x": rows["x"][0] + offsets[:, 0]}
    if "y" in rows or offsets[:, 1].any():
        axes["y"] = rows.get("y", [0])[0] + offsets[:, 1]
    if "elevation" in rows:
        return Hole(along, axes | {"elevation": rows["elevation"][0] - offsets[:, 2]})
    return Hole(along, axes | {"z": offsets[:, 2]})


def _by_angles(name: str, along: np.ndarray, rows: dict) -> tuple[np.ndarray, np.ndarray]:
    """Offsets (station, (east, north, down)), by the mean direction between stations."""
    tilt, bearing = np.radians([rows["inclination"], rows.get("azimuth", np.nan * along)])
    bearing = np.where(tilt == 0, 0, bearing)
    known = ~np.isnan(tilt)
    if (
        np.isnan(bearing[known]).any()
        or not -40 <= min(steep := np.degrees(tilt[known])) <= max(steep) <= 180
    ):
        raise InputError(
            f"the hole {name} needs an azimuth for each inclination, and inclinations from the "
            "vertical. Name a column of angles from the horizontal dip."
        )
    ways = np.c_[np.sin(tilt) * np.sin(bearing), np.sin(tilt) * np.cos(bearing), np.cos(tilt)]
    stations = np.union1d(along, [0, along[-1] + 1])
    ways = np.column_stack([np.interp(stations, along[known], way) for way in ways[known].T])
    return stations, cumulative_trapezoid(ways, stations, axis=0, initial=0)


def _by_positions(name: str, along: np.ndarray, rows: dict) -> tuple[np.ndarray, np.ndarray]:
    plan = np.c_[rows["x"], rows.get("y", 0 * along)]
    drops = np.diff(along) ** 2 - (np.diff(plan, axis=0) ** 2).sum(1)
    if not (drops > 0).all():
        raise InputError(f"the hole {name} has a gap, or moves farther sideways than along itself.")
    offsets = np.c_[plan - plan[0], along[0] + np.r_[0, np.sqrt(drops).cumsum()]]
    if len(along) == 1:
        return along[0] + np.arange(2), offsets + np.array([[0, 0, 0], [0, 0, 1]])
    return along, offsets


def positions_in(
    holes: dict[str, Hole], wells: np.ndarray, levels: np.ndarray, elevations: bool = False
) -> dict:
    """The axes of points in these holes, whose `levels` are depths along them, or `elevations`.

    Each goes on straight past its ends.
    """
    by_name = {name.casefold(): hole for name, hole in holes.items()}
    if len({tuple(hole.axes) for hole in holes.values()}) > 1:
        raise InputError("some holes of --holes have a y or an elevation, and some not. Add them.")
    found = {axis: np.zeros(len(levels)) for axis in next(iter(holes.values())).axes}
    for name in dict.fromkeys(wells):
        if not (hole := by_name.get(name.casefold())):
            raise InputError(f"--holes has no hole {name!r}, only {', '.join(holes)}. Add it.")
        at, scale = levels[wells == name], hole.along
        if elevations:
            at, scale = -at, hole.axes["z"] if "z" in hole.axes else -hole.axes["elevation"]
            if not (np.diff(scale) > 1e-6).all():
                raise InputError(f"the hole {name} does not fall all along. Give depths along it.")
        upper = np.searchsorted(scale, at).clip(1, len(scale) - 1) - 1
        share = (at - scale[upper]) / np.diff(scale)[upper]
        for axis, values in hole.axes.items():
            found[axis][wells == name] = (values[upper] + share * np.diff(values)[upper]).round(9)
    if elevations:
        return {axis: v for axis, v in found.items() if axis != "z"} | {"elevation": levels}
    return found

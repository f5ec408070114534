"""The paths of boreholes, from tables of their collars and deviations."""

import math
import os
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from jgcut.base.exceptions import InputError, note
from jgcut.io import taking
from jgcut.io.columns import ANGLES, FLAGS, PLACES, Columns, locate

ROLES = *PLACES, *ANGLES, *FLAGS
OF_COLLAR = {"x": "collarx", "y": "collary", "elevation": "collarz", "z": "collarz"}
UPRIGHT, NEARLY_LEVEL = 0.5, 60  # Degrees of inclination.
CLEARLY = 0.5  # A ratio of the scatter of apparent velocities.
Holes = float | str | os.PathLike | Sequence[str | os.PathLike] | None


class Hole(NamedTuple):
    along: np.ndarray  # The depths of its stations, from the collar's 0.
    points: np.ndarray  # (station, (x, y, vertical depth))
    top: float = np.nan  # The collar's elevation.
    has_y: bool = False


def read_holes(holes: Holes, scatter: Callable[[dict], float] = lambda _: 0) -> dict[str, Hole]:
    """From the distance between two upright holes, or from collars and deviations in one table or
    two. Where angles can be read in two ways, that with clearly less `scatter` holds."""
    given: Any = [] if holes is None else holes if isinstance(holes, list | tuple) else [holes]
    if len(given) == 1 and isinstance(given[0], Real) and 0 < float(given[0]) < math.inf:
        ends = {"sources": 0.0, "receivers": given[0]}
        return {name: _hole(name, {"x": np.array([x])}) for name, x in ends.items()}
    if len(given) > 2 or any(isinstance(each, Real) for each in given):
        raise InputError("--holes is a positive distance, or one or two tables of the holes.")
    stations = _joined(*map(_stations, given)) if given else {}

    def reading(role: str, down: int) -> dict[str, Hole]:  # Its angles are from the horizontal.
        tilts = {n: {"inclination": 90 - down * r[role]} for n, r in stations.items() if role in r}
        return {name: _hole(name, rows | tilts.get(name, {})) for name, rows in stations.items()}

    dips, tilts = (
        np.concatenate([[], *(rows.get(role, []) for rows in stations.values())])
        for role in ("dip", "inclination")
    )
    if (dips < 0).any() and (dips > 0).any():
        ways = {"Negative dips point down": ("dip", -1), "Positive dips point down": ("dip", 1)}
        doubt = "dips have both signs. Give a column named inclination: 0 is down, and 180 up"
    elif tilts.size and NEARLY_LEVEL < np.nanmin(tilts) <= np.nanmax(tilts) <= 90:
        ways = {"The holes are nearly level": ("dip", 1), "They are steep": ("inclination", 1)}
        doubt = "inclinations may be from the vertical or not. Give dip, from the horizontal"
    else:
        return reading("dip", -1 if (dips < 0).any() else 1)
    scatters = {words: scatter(reading(*way)) for words, way in ways.items()}
    if not min(scatters.values()) < CLEARLY * max(scatters.values()):
        raise InputError(f"In --holes, the {doubt}.")
    note(f"{(best := min(scatters, key=scatters.__getitem__))}, as the times show.")
    return reading(*ways[best])


def _stations(path: str | os.PathLike) -> dict[str, Columns]:
    """By hole, the columns that have a value for it."""
    with taking.opened(path, (2, 1), ROLES) as table:
        indices, units = locate(table.header, ROLES)
        if "well" not in indices:
            raise InputError(
                "holes need a header with well and x, and may add y, elevation, depth, inclination "
                f"and azimuth; but it has {', '.join(table.header) or 'none'}."
            )
        taking.check_rest(table, indices.values(), harmless=["date"], wary="azimuth" not in indices)
        columns = taking.named(table, indices, units, blank=ROLES)
    wells, _ = columns.pop("well"), columns.pop("line")
    found = {n: {r: v[wells == n] for r, v in columns.items()} for n in dict.fromkeys(wells)}
    firsts: dict[tuple, str] = {}
    for name, rows in found.items() if {"x", "depth"} <= set(columns) else ():
        other = firsts.setdefault(tuple(rows[a][0] for a in "xy" if a in rows), name)
        if rows["depth"][0] != found[other]["depth"][0] and other != name and rows["x"][0]:
            raise InputError(
                f"In --holes, {other} and {name} share a collar but begin at different depths. "
                "If they are one hole, spell its name alike. If not, begin each at depth 0."
            )
    return {n: {r: v for r, v in own.items() if not np.isnan(v).all()} for n, own in found.items()}


def _joined(*tables: dict[str, Columns]) -> dict[str, Columns]:
    """A table of collars has an x for each hole, and one row. Its depth is the hole's whole."""
    if len(tables) == 1:
        return tables[0]

    def is_of_collars(table: dict[str, Columns]) -> bool:
        return all(len(rows.get("x", rows.get("collarx", ()))) == 1 for rows in table.values())

    surveys, collars = sorted(tables, key=is_of_collars)
    names = {name.casefold(): name for name in collars}
    if is_of_collars(surveys) or not is_of_collars(collars):
        raise InputError("Of two tables in --holes, just one must have a row with x for each hole.")
    found = {n: {OF_COLLAR.get(r, r): v for r, v in rows.items()} for n, rows in collars.items()}
    for name, rows in surveys.items():
        name = names.get(name.casefold(), name)
        found[name] = {r: v for r, v in found.get(name, {}).items() if "collar" in r} | rows
    return found


def _hole(name: str, rows: Columns) -> Hole:
    rows, count = dict(rows), max(map(len, rows.values()), default=1)
    if "elevation" in rows and count > 1 and not {"depth", "tvd"} & set(rows):
        rows["tvd"] = rows["elevation"][0] - rows["elevation"]
    for axis in (each for each in OF_COLLAR if each in rows and (each != "z" or count > 1)):
        if ((rows[axis] == rows[axis][0]) | np.isnan(rows[axis])).all():
            rows.setdefault(OF_COLLAR[axis], rows.pop(axis))
    if "z" in rows:
        raise _fault(name, "has a z, which may point up or down. Name it elevation, or TVD")
    if "azimuth" in rows and "inclination" not in rows:
        raise _fault(name, "has an azimuth but no known tilt. Name that inclination, or dip")
    along = np.nan_to_num(rows.get("depth", np.zeros(1)))
    x, y, top = (rows.get(f"collar{a}", rows.get(a, [0 if a == "y" else np.nan]))[0] for a in "xyz")
    if "elevation" in rows:
        top = rows["elevation"][0] + rows.get("tvd", along)[0] if np.isnan(top) else top
        rows["tvd"] = top - rows["elevation"]
    if np.isnan(x + y + rows.get("tvd", along)[0]) or along[0] < 0 or (np.diff(along) <= 0).any():
        raise _fault(name, "needs its collar in its first row, and then depths that increase")
    if len(along) < count and ("inclination" in rows or "tvd" not in rows):
        raise _fault(name, "has several rows. Give each a depth, along the hole")
    stated = np.full((count, 3), np.nan)  # Offsets from the collar.
    for index, (axis, start) in enumerate({"x": x, "y": y, "tvd": 0}.items()):
        if axis in rows:  # A table of deviations may count from the collar already.
            stated[:, index] = min(rows[axis] - start, rows[axis], key=lambda v: abs(v[0]))
    trace = _by_angles if "inclination" in rows else _by_places
    along, offsets = trace(name, along, stated, rows)
    has_y = "y" in rows or "collary" in rows or np.abs(offsets[:, 1]).max() > 1e-6
    return Hole(along, offsets + np.array([x, y, 0]), top, has_y)


def _by_angles(name: str, along: np.ndarray, stated: np.ndarray, rows: Columns) -> tuple:
    """Stations and their offsets, by the mean direction between them."""
    known, bearing = ~np.isnan(tilt := rows["inclination"]), rows.get("azimuth", np.nan * along)
    if not -UPRIGHT <= tilt[known].min() <= tilt[known].max() <= 180:
        raise _fault(name, "has inclinations not in 0 to 180. If from the horizontal, name it dip")
    if (odd := (np.abs(bearing) > 360) | np.isin(bearing, (-1, -9))).any():
        raise _fault(name, f"has the azimuth {bearing[odd][0]:g}. If that is no data, blank it")
    leans = np.abs(tilt - 90) < 90 - UPRIGHT
    if (aimed := leans & ~np.isnan(bearing)).any():
        between = np.interp(along, along[aimed], np.unwrap(bearing[aimed], period=360))
        bearing = np.where(np.isnan(bearing), between, bearing)
    elif leans.any():
        raise _fault(name, "leans, and needs an azimuth. Angles from the horizontal are named dip")
    tilt, bearing = np.radians([tilt, bearing])
    ways = np.c_[np.sin(tilt) * np.sin(bearing), np.sin(tilt) * np.cos(bearing), np.cos(tilt)]
    stations = np.union1d(along, [0, along[-1] + 1])
    ways = [np.interp(stations, along[known], way) for way in np.nan_to_num(ways[known].T)]
    offsets = cumulative_trapezoid(ways, stations, initial=0).T
    if (_slack(along) < np.abs(offsets[stations.searchsorted(along)] - stated).T).any():
        raise _fault(name, "has angles that contradict its coordinates. Keep only one of the two")
    return stations, offsets


def _by_places(name: str, along: np.ndarray, stated: np.ndarray, rows: Columns) -> tuple:
    """The same, in straight lines between them."""
    offsets = np.where([axis in rows for axis in ("x", "y", "tvd")], stated, 0)
    steps, lengths = np.diff(offsets, axis=0, prepend=0), np.diff(along, prepend=0)
    if "tvd" not in rows:
        steps[:, 2] = np.sqrt((lengths**2 - (steps**2).sum(1)).clip(0))
    chords = np.linalg.norm(steps, axis=1)
    lengths = lengths if "depth" in rows else chords
    if not (np.abs(chords - lengths) <= _slack(lengths)).all():
        raise _fault(name, "has a gap, or coordinates that contradict its depths. Correct them")
    if not lengths.any():
        lengths, steps = np.ones(1), np.array([[0, 0, 1]])
    path = np.insert(np.c_[lengths, steps].cumsum(0)[lengths > 0], 0, 0, 0)
    return path[:, 0], path[:, 1:]


def _slack(lengths: np.ndarray) -> np.ndarray:
    """In metres, between two accounts of a path."""
    return 0.05 + 0.02 * lengths


def _fault(name: str, cause: str) -> InputError:
    return InputError(f"In --holes, {name} {cause}.")

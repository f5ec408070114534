"""Reading and writing borehole logs."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io import tables, taking
from jgcut.io.cells import is_missing, is_number
from jgcut.io.columns import (
    VERTICALS,
    locate,
    own_elevations,
    positions,
    speed_unit,
    understand,
)
from jgcut.io.files import SENTINELS, reading, with_part
from jgcut.io.holes import Hole, Holes, positions_in, read_holes
from jgcut.io.las import read_las
from jgcut.io.physics import RADAR
from jgcut.values.data import LOG_KINDS, SECONDS, Logs

PLACES = "well", "x", "y", *VERTICALS, "top", "bottom"
# An interval is filled with points this far apart in metres, or closer in a short log.
FILL, FEWEST_FILLED, MOST_FILLED = 0.01, 2000, 10**6
Place = str | os.PathLike
Columns = dict[str, np.ndarray]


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
    `holes` is a table of collars, which places logs that have only a well's name and depths.
    """
    boreholes, parts = read_holes(holes), []
    for each in [path] if isinstance(path, str | os.PathLike) else path:
        name, sheet = with_part(each)
        with reading(name) as file:
            table = point_table(file, sheet, LOG_KINDS)
            roles = [understand(name).role for name in table.header]
            kind = next((kind for kind in (prefer, *LOG_KINDS) if kind in roles), "")
            columns, units = point_columns(table, {kind: roles.index(kind)} if kind else {})
            values = coded(columns.pop(kind), facies or {})
            if (gaps := np.isin(values, SENTINELS)).any():
                note(
                    f"Left out {gaps.sum()} logged points of {values[gaps][0]:g}: that is no data."
                )
            values = values / 100 if units.get(kind) == "%" else values
            columns = {role: column[~gaps] for role, column in columns.items()}
            *place, rows = placed(columns, elevation, boreholes)
            values = values[~gaps][rows]
            factor, unit = in_speed(table.header[roles.index(kind)], values)
            parts.append(Logs(place[0], factor * values, kind, place[1], place[2], unit))
    return Logs.joined(parts)


def in_speed(name: str, values: np.ndarray) -> tuple[float, str | None]:
    """The factor that takes a column's velocities to metres per unit of time, and that unit if the
    column's `name` states one. A radar's become m/ns."""
    if not (stated := speed_unit(name)):
        return 1, None
    metres, unit = stated
    if metres * np.median(values) / SECONDS[unit] < RADAR[0]:
        return metres, unit
    return metres / round(SECONDS[unit] / SECONDS["ns"]), "ns"


def point_table(file: Path, sheet: str | None, roles: Sequence[str]) -> tables.Table:
    lines = tables.read_lines(file, sheet)
    first = next((line.lstrip() for _, line in lines if not line.lstrip().startswith("#")), "")
    if first[:2].upper() == "~V":
        return read_las(lines)
    return tables.read_table(lines, (3, 2, 1), (*PLACES, *roles))


def point_columns(table: tables.Table, wanted: dict[str, int]) -> tuple[Columns, dict[str, str]]:
    """The columns that place the rows, in metres, and the `wanted` ones; and their units."""
    indices, units = locate(table.header, [*PLACES, "valid", "invalid"])
    has_depth = {"y", *VERTICALS, "top"} & set(indices)
    if not (wanted and {"x", "well"} & set(indices) and has_depth):
        raise InputError(
            "logs need a header with x, z, and facies or velocity, but it has "
            f"{', '.join(table.header) or 'none'}. Name the columns so in the file."
        )
    if "x" in indices:
        indices.pop("well", None)
    if {"top", "bottom"} <= set(indices):  # Its name may say which way an interval points.
        for axis, word in {"depth": "depth", "elevation": "elev"}.items():
            if (
                "top" in indices
                and axis not in indices
                and word in table.header[indices["top"]].lower()
            ):
                indices[axis] = indices.pop("top")
                units |= {axis: units.pop("top")} if "top" in units else {}
    units |= locate([table.header[index] for index in wanted.values()], LOG_KINDS)[1]
    cells = ("".join(row.cells[wanted["facies"] :][:1]) for row in table.rows if "facies" in wanted)
    is_named = any(not (is_number(cell) or is_missing(cell)) for cell in cells)
    chances = [role for role in wanted if role.startswith("p ")]
    needed, words = set(wanted) - set(chances), ["well", *["facies"] * is_named]
    options = {"optional": needed, "words": words, "blank": chances}
    columns = taking.in_columns(table, indices | wanted, units, **options)
    if empty := [table.header[wanted[role]] for role in chances if np.isnan(columns[role]).all()]:
        raise InputError(f"the column {empty[0]} is empty. Fill it, or remove it.")
    return columns, units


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


def placed(columns: Columns, elevation: bool, holes: dict[str, Hole]) -> tuple:
    """Points, any depths and elevations that are stated for them, and the row of each."""
    rows = np.arange(len(next(iter(columns.values()))))
    if not rows.size:
        raise InputError("no row has a value. Check the file.")
    if "top" in columns or "bottom" in columns:
        columns, rows = _filled(columns, elevation)
    if "x" not in columns:
        if not (
            holes and (axis := next((a for a in ("depth", "elevation", "z") if a in columns), ""))
        ):
            raise InputError(
                "its wells have no x. Add that column, or give depths and a table of the wells' "
                "collars with --holes."
            )
        points_up = axis == "elevation" or (axis == "z" and elevation)
        columns, elevation = positions_in(holes, columns["well"], columns[axis], points_up), False
    return *positions(columns, elevation), rows


def _filled(columns: Columns, elevation: bool) -> tuple[Columns, np.ndarray]:
    """Intervals as points."""
    axis = next((axis for axis in ("depth", "z", "elevation") if axis in columns), None)
    top, bottom = (columns.get(end, columns.get(str(axis))) for end in ("top", "bottom"))
    if top is None or bottom is None:
        raise InputError("an interval needs both ends. Name them depth_from and depth_to.")
    if "top" in columns and "bottom" in columns:
        axis = "elevation" if elevation or (top > bottom).all() else "depth"
    lengths = np.abs(bottom - top)
    if not 0 < lengths.sum() < FILL * MOST_FILLED:
        raise InputError("its intervals are empty, or add up to over 10 km. Check their unit.")
    counts = np.ceil(lengths / min(FILL, lengths.sum() / FEWEST_FILLED)).astype(int).clip(1)
    rows = np.repeat(np.arange(len(top)), counts)
    shares = (np.arange(len(rows)) - (counts.cumsum() - counts)[rows] + 0.5) / counts[rows]
    filled: Columns = {role: columns[role][rows] for role in ("well", "x", "y") if role in columns}
    filled[str(axis)] = top[rows] + shares * (bottom - top)[rows]
    if axis != "elevation" and "elevation" in columns:  # Of the top.
        filled["elevation"] = (
            own_elevations(top, columns["elevation"])[rows] - shares * lengths[rows]
        )
    return filled, rows

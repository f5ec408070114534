"""The columns of a file of picks, whatever its format."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io import arrays, physics, tables, taking
from jgcut.io.cells import is_number
from jgcut.io.columns import VERTICALS, locate, suits, understand
from jgcut.io.files import file_kind
from jgcut.io.sgt import is_sgt, read_sgt

LABELS = "date", "file"
PLACES = [end + axis for end in "sr" for axis in ("x", "y", *VERTICALS, "well")]
ROLES = [*PLACES, "t", "sigma", "valid", "invalid", *LABELS]
# Formats without a header, by their extension and their number of columns.
_FIXED = {
    (".3dd", 8): "_,sx,sy,sz,rx,ry,rz,t",
    (".tom", 6): "t,_,sx,sz,rx,rz",
    (".tom", 8): "t,_,sx,sy,sz,rx,ry,rz",
}
_POINTS = {"s": "s|src|sources?|tx|shots?", "r": "r|rec|rcv|receivers?|rx|geophones?"}


class Found(NamedTuple):
    """Columns by role, as the file has them."""

    values: dict[str, np.ndarray]
    units: dict[str, str]
    covariance: np.ndarray | None = None
    table: tables.Table | None = None


class Asked(NamedTuple):
    columns: str | Sequence[str] | None
    timed: bool | None  # Whether times are needed. With None they are, if the header looks wrong.
    has_sigma: bool
    has_holes: bool


def read_columns(path: Path, sheet: str | None, asked: Asked) -> Found:
    if (kind := file_kind(path)) in arrays.KINDS:
        return _from_arrays(arrays.stored_arrays(path, kind), asked)
    if not is_sgt(lines := tables.read_lines(path, sheet)):
        return _from_table(tables.read_table(lines, (4, 3, 2), ROLES), path.suffix.lower(), asked)
    _check_no_columns(asked)
    return Found(*read_sgt(lines))


def _check_no_columns(asked: Asked) -> None:
    if asked.columns:
        raise InputError("this file names its own columns. Leave out --columns.")


def _from_table(table: tables.Table, suffix: str, asked: Asked) -> Found:
    columns = asked.columns
    is_named = sum(understand(name).role in ROLES for name in table.header) > 3
    if not (columns or is_named) and (columns := _FIXED.get((suffix, table.usual_width))):
        note(f"Like any {suffix} file, this is read with --columns {columns}")
    if columns:
        indices, units = _named_by_flag(table, columns)
    else:
        if table.header:
            table.check_header("Correct the file, or name every column with --columns.")
        # --sigma stands in for a column in an unknown unit.
        is_odd = any(r == "sigma" and not suits(u, r) for r, u in map(understand, table.header))
        roles = [role for role in ROLES if not (role == "sigma" and is_odd and asked.has_sigma)]
        indices, units = locate(table.header, roles)
    missing = [] if asked.has_holes else [f"{end}x" for end in "sr" if f"{end}x" not in indices]
    missing += [
        f"{e}z" for e in "sr" if not {e + axis for axis in ("y", *VERTICALS)} & set(indices)
    ]
    # Six coordinates and nothing else are more likely a wrong header than a survey without times.
    timed = len(indices) == 6 and not columns if asked.timed is None else asked.timed
    missing += ["t"] * ("t" not in indices and timed)
    if missing:
        raise InputError(_explain_missing(missing, table, bool(columns)))
    if not columns:
        taking.note_unused(table.header, indices.values())
    if asked.has_sigma and "sigma" in indices:
        index = indices["sigma"]
        if not all(is_number("".join(row.cells[index : index + 1])) for row in table.rows):
            del indices["sigma"]  # --sigma stands in for a column with gaps.
    values = taking.numbers(table, indices, {"t"} & set(indices), words=["swell", "rwell", *LABELS])
    return Found(values, taking.units_in_titles(table, indices, units), table=table)


def _named_by_flag(table: tables.Table, columns: str | Sequence[str]) -> tuple[dict, dict]:
    names = columns.split(",") if isinstance(columns, str) else list(columns)
    unknown = [n for n in names if n.strip() != "_" and understand(n).role not in ROLES]
    filled = max(i + 1 for row in table.rows for i, cell in enumerate(row.cells) if cell)
    if unknown or not filled <= len(names) <= table.width:
        raise InputError(
            f"--columns must name each of the {filled} columns as one of sx, sy, sz, rx, ry, "
            f"rz, t, sigma, valid, date, or _ to skip it, but it is {','.join(names)}."
        )
    stated = [understand(name).unit for name in table.header] + [None] * len(names)
    indices, units = locate(names, ROLES)
    for role, index in indices.items():
        if (unit := stated[index]) and role not in units:
            if suits(unit, role):
                units[role] = unit
            else:
                note(f"The header's {unit!r} is no known unit for {role}, and is not used.")
    return indices, units


def suggestion(table: tables.Table) -> str | None:
    """The --columns under which a table's times follow its distances, if there are such."""
    order = physics.likely_order(tables.matrix(table))
    return (
        order and f"Times follow distances with --columns {order}; add --elevation if z points up."
    )


def _explain_missing(missing: list[str], table: tables.Table, by_flag: bool) -> str:
    names = table.header
    if missing == ["sx", "rx"]:
        return (
            "sx and rx are missing, so the holes have no place. Give their distance in metres, or "
            "a table of their collars, with --holes."
        )
    if by_flag:
        return f"--columns lacks {', '.join(missing)}. Name those columns too."
    if {"x", "y"} <= {understand(name).role for name in names}:
        return (
            f"this is a point set ({', '.join(names)}), not picks and not a grid. Points with a "
            "facies or velocity column can be given to --hard."
        )
    cause = "there is no header that names the columns"
    if names:
        cause = f"the header ({', '.join(names)}) has no column for {', '.join(missing)}"
        cause += ", so it contradicts what a file of picks holds" * (missing == ["t"])
    remedy = (
        f"Name all {table.width} in order with --columns, out of sx, sy, sz, rx, ry, rz, t, sigma "
        "and _ to skip. Depths alone need --holes too."
    )
    return f"{cause}. {suggestion(table) or remedy}"


def array_roles(stored: dict[str, arrays.Stored]) -> dict[str, str]:
    """By role, the name of its array. "s" and "r" hold whole points."""
    roles: dict[str, str] = {}
    for name, each in stored.items():
        field = name.rpartition(".")[2]
        ends = [end for end, names in _POINTS.items() if re.fullmatch(names, field.lower())]
        is_points = ends and (each.axes == 2 or field.lower() != "rx")
        role = ends[0] if is_points else understand(field).role
        role = field if field in ("Ct", "dt", "i_use") else role
        if role in ("t", "sigma", *PLACES) and each.axes > 1:
            continue
        if role in roles:
            raise InputError(f"{roles[role]} and {name} both seem to hold {role}. Save only one.")
        if role in (*ROLES, "s", "r", "Ct", "dt", "i_use") and role not in ("swell", "rwell"):
            roles[str(role)] = name
    return roles


def _from_arrays(stored: dict[str, arrays.Stored], asked: Asked) -> Found:
    roles = array_roles(stored)
    matrices = [each for each in stored.values() if each.axes == 2]
    if "t" not in roles and len(matrices) == 1 and min(matrices[0].shape) < physics.MOST_COLUMNS:
        return _from_table(tables.of_matrix(matrices[0].load().squeeze()), "", asked)
    _check_no_columns(asked)
    if "t" not in roles or not all(
        {role[0] for role in roles if role != "sigma"} >= {e} for e in "sr"
    ):
        raise InputError(
            f"picks need arrays such as S, R and t or d_obs; or sx, sz, rx, rz and t. It has "
            f"{', '.join(stored) or 'none'}."
        )
    if unused := [name for name in stored if name not in roles.values()]:
        advice = " Give what Cd adds to the variances with --covariance." * ("Cd" in unused)
        note(f"These variables are not used: {', '.join(unused)}.{advice}")
    found = {role: stored[name].load().astype(float) for role, name in roles.items()}
    names = [name.rpartition(".")[2] for role, name in roles.items() if role in ROLES]
    shared, chosen = found.pop("Ct", np.zeros(0)), found.pop("i_use", None)
    values = _by_pick(found, roles)
    if shared.any() and shared.shape != (len(values["t"]),) * 2:
        raise InputError("Ct needs a row and a column for each pick. Save it so, or drop it.")
    if "dt" in values and (delays := values.pop("dt")).any():
        note("dt is subtracted from the times, as SIPPI's mean modelling error.")
        values["t"] = values["t"] - delays
    kept = taking.in_use(values, _chosen(chosen, len(values["t"])))
    matrix = shared[np.ix_(kept, kept)] if shared.any() else None
    return Found({r: v[kept] for r, v in values.items()}, locate(names, ROLES)[1], matrix)


def _by_pick(found: dict[str, np.ndarray], names: dict[str, str]) -> dict[str, np.ndarray]:
    values: dict[str, np.ndarray] = {}
    count = found["t"].size
    for role, array in found.items():
        if role in "sr":
            points = np.atleast_2d(array)
            points = points if len(points) == count else points.T
            if points.shape in ((count, 2), (count, 3)):
                axes = "xz" if points.shape[1] == 2 else "xyz"
                values |= {role + axis: column for axis, column in zip(axes, points.T, strict=True)}
                continue
        elif array.size in (1, count):
            values[role] = np.resize(array, count)
            continue
        raise InputError(f"{names[role]} needs a row for each pick, not shape {array.shape}.")
    return values


def _chosen(indices: np.ndarray | None, count: int) -> np.ndarray:
    """SIPPI's `i_use`, which counts from 1 or is a mask, as a mask."""
    if indices is None or not indices.size:
        return np.ones(count, bool)
    if indices.size == count and np.isin(indices, (0, 1)).all():
        return indices.ravel() == 1
    if not np.isin(indices, np.arange(count) + 1).all():
        raise InputError(f"i_use must hold numbers of picks from 1 to {count}. Correct it.")
    return np.isin(np.arange(count) + 1, indices)

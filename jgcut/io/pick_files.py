"""The columns of a file of picks, whatever its format."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io import arrays, physics, ramac, tables, taking
from jgcut.io.cells import is_number
from jgcut.io.columns import VERTICALS, locate, other_times, suits, understand
from jgcut.io.files import decoding, file_kind
from jgcut.io.sgt import is_sgt, read_sgt
from jgcut.values.frame import Frame

LABELS = "date", "file", "phase"
FRAME_LINE = "# jgcut frame "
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
    frame: Frame | None = None  # Of picks that a run has stored in its model's coordinates.


class Asked(NamedTuple):
    columns: str | Sequence[str] | None
    timed: bool | None  # Whether times are needed. With None they are, if the header looks wrong.
    has_sigma: bool
    has_holes: bool


def read_columns(path: Path, sheet: str | None, asked: Asked) -> Found:
    if (kind := file_kind(path)) in arrays.KINDS:
        return _from_arrays(arrays.stored_arrays(path, kind), asked)
    if not asked.columns and (geometry := ramac.geometry_of(path, sheet)):
        return Found(ramac.read_traces(path, geometry), {})
    if is_sgt(lines := tables.read_lines(path, sheet)):
        _check_no_columns(asked)
        return Found(*read_sgt(lines, bool(asked.timed)))
    frame = None
    if lines and lines[0][1].startswith(FRAME_LINE):
        with decoding("CSV"):
            frame = Frame.from_json(lines.pop(0)[1].removeprefix(FRAME_LINE))
    table = tables.read_table(lines, (4, 3, 2), [*ROLES, *VERTICALS])
    return _from_table(table, path.suffix.lower(), asked)._replace(frame=frame)


def _check_no_columns(asked: Asked) -> None:
    if asked.columns:
        raise InputError("this file names its own columns. Leave out --columns.")


def _from_table(table: tables.Table, suffix: str, asked: Asked) -> Found:
    columns = asked.columns
    is_named = sum(understand(name).role in ROLES for name in table.header) > 3
    width = min(table.usual_width, 8) if suffix == ".3dd" else table.usual_width
    if not (columns or is_named) and (columns := _FIXED.get((suffix, width))):
        columns += ",_" * (table.usual_width - width)
        note(f"Like any {suffix} file, this is read with --columns {columns}")
    if columns:
        indices, units = _named_by_flag(table, columns)
    else:
        if table.header:
            table.check_header("Correct the file, or name every column with --columns.")
        # --sigma stands in for a column in an unknown unit.
        is_odd = any(r == "sigma" and not suits(u, r) for r, u in map(understand, table.header))
        roles = [role for role in ROLES if not (role == "sigma" and is_odd and asked.has_sigma)]
        indices, units = locate(table.header, [*roles, *VERTICALS])
        _check_one_time(table.header, indices.get("t"), "skip the others with _ in --columns")
        _name_numbers(table, indices)
    for axis in (each for each in VERTICALS if each in indices):
        index, unit = indices.pop(axis), units.get(axis)
        if not {end + each for end in "sr" for each in VERTICALS} & set(indices):  # A level run.
            indices |= {end + axis: index for end in "sr"}
            units |= {end + axis: unit for end in "sr" if unit}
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
    if len(phases := set(values.pop("phase", ()))) > 1:
        raise InputError(
            f"it holds the phases {', '.join(sorted(phases)[:5])}, which need a model each. Save "
            "each in a file of its own."
        )
    return Found(values, taking.units_in_titles(table, indices, units), table=table)


def _check_one_time(names: Sequence[str], chosen: int | None, remedy: str) -> None:
    others = other_times(name for index, name in enumerate(names) if index != chosen)
    if len(times := others if chosen is None else [names[chosen], *others]) > 1:
        raise InputError(
            f"{' and '.join(times)} all seem to be times, of different waves or dates. Name the "
            f"one that you want t, and {remedy}."
        )


def _name_numbers(table: tables.Table, indices: dict[str, int]) -> None:
    """Beside `Tx depth`, `Tx` is no x: it numbers the holes, or else the stations."""
    for end in (each for each in "sr" if f"{each}x" in indices):
        own = table.header[indices[f"{end}x"]].lower()
        levels = [indices[end + axis] for axis in VERTICALS if end + axis in indices]
        if own in ("tx", "rx") and levels and table.header[levels[0]].lower().startswith(own):
            index = indices.pop(f"{end}x")
            pairs = {(*row.cells[index:][:1], *row.cells[levels[0] :][:1]) for row in table.rows}
            if len({pair[:1] for pair in pairs}) < len(pairs):
                indices.setdefault(f"{end}well", index)


def _named_by_flag(table: tables.Table, columns: str | Sequence[str]) -> tuple[dict, dict]:
    names = columns.split(",") if isinstance(columns, str) else list(columns)
    unknown = [
        n for n in names if n.strip() != "_" and understand(n).role not in (*ROLES, *VERTICALS)
    ]
    filled = max(i + 1 for row in table.rows for i, cell in enumerate(row.cells) if cell)
    if unknown or not filled <= len(names) <= table.width:
        raise InputError(
            f"--columns must name each of the {filled} columns as one of sx, sy, sz, rx, ry, "
            f"rz, t, sigma, valid, date, or _ to skip it, but it is {','.join(names)}."
        )
    stated = [understand(name).unit for name in table.header] + [None] * len(names)
    indices, units = locate(names, [*ROLES, *VERTICALS])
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
    errors = " If a skipped column holds the picks' errors, name it sigma." * ("_" in (order or ""))
    return order and (
        f"Times follow distances with --columns {order}; add --elevation if z points up.{errors}"
    )


def _explain_missing(missing: list[str], table: tables.Table, by_flag: bool) -> str:
    names = table.header
    if missing == ["sx", "rx"]:
        return (
            "sx and rx are missing, so the holes have no place. Give their distance in metres, or "
            "a table of their collars, with --holes; or name their columns with --columns."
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
    if not names and table.usual_width == 3:
        remedy += " For bh_tomo's trace, time and error, add their geometry: FILE:NAME.tlf."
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
        if role in PLACES and each.axes > 1:
            continue
        if role in roles:
            raise InputError(f"{roles[role]} and {name} both seem to hold {role}. Save only one.")
        if role in (*ROLES, "s", "r", "Ct", "dt", "i_use") and role not in (
            "swell",
            "rwell",
            *LABELS,
        ):
            roles[str(role)] = name
    return roles


def has_picks(stored: dict[str, arrays.Stored]) -> bool:
    """If not, they are an image."""
    roles = array_roles(stored)
    has_ends = {"s", "r"} <= {role[0] for role in roles if role != "sigma"}
    has_times = "t" in roles or other_times(name.rpartition(".")[2] for name in stored)
    return bool(has_times and has_ends) or ("t" in roles and stored[roles["t"]].axes < 2)


def _from_arrays(stored: dict[str, arrays.Stored], asked: Asked) -> Found:
    roles = array_roles(stored)
    matrices = [each for each in stored.values() if each.axes == 2]
    if "t" not in roles and len(matrices) == 1 and min(matrices[0].shape) < physics.MOST_COLUMNS:
        return _from_table(tables.of_matrix(matrices[0].load().squeeze()), "", asked)
    _check_no_columns(asked)
    chosen = list(stored).index(roles["t"]) if "t" in roles else None
    _check_one_time(
        [name.rpartition(".")[2] for name in stored], chosen, "save it without the others"
    )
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
    shared, used = found.pop("Ct", np.zeros(0)), found.pop("i_use", None)
    values = _by_pick(_from_matrix(found) if found["t"].squeeze().ndim > 1 else found, roles)
    if shared.any() and shared.shape != (len(values["t"]),) * 2:
        raise InputError("Ct needs a row and a column for each pick. Save it so, or drop it.")
    if "dt" in values and (delays := values.pop("dt")).any():
        note("dt is subtracted from the times, as SIPPI's mean modelling error.")
        values["t"] = values["t"] - delays
    kept = taking.in_use(values, _chosen(used, len(values["t"])))
    if (gaps := kept & np.isnan(values["t"])).any():
        note(f"Left out {gaps.sum()} picks whose time is NaN.")
        kept &= ~gaps
    matrix = shared[np.ix_(kept, kept)] if shared.any() else None
    return Found({r: v[kept] for r, v in values.items()}, locate(names, ROLES)[1], matrix)


def _from_matrix(found: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Times (source, receiver), with the sensors listed apart, as a row for each pick."""
    shape, rows = (times := found["t"].squeeze()).shape, {}
    lists = {
        n: a.squeeze() for n, a in found.items() if n[0] in "sr" and n != "sigma" and a.size > 1
    }
    lists = {n: a if len(a) in shape else a.T for n, a in lists.items()}
    counts = tuple(max((len(a) for n, a in lists.items() if n[0] == e), default=0) for e in "sr")
    if counts not in (shape, shape[::-1]):
        raise InputError(
            f"its times have the shape {shape}, but it lists {counts[0]} sources and {counts[1]} "
            "receivers. Save a row for each source, and a column for each receiver."
        )
    if counts[0] == counts[1]:
        note("The rows of the times are taken for sources, and their columns for receivers.")
    index = dict(
        zip("sr" if counts == shape else "rs", np.indices(shape).reshape(2, -1), strict=True)
    )
    for name, array in lists.items():
        rows[name] = array[index[name[0]]] if len(array) == counts[name[0] == "r"] else array
    return found | rows | {"t": times.ravel()}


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

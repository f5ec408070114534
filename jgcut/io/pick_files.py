"""A file of picks as a table, whatever its format; and the columns of that."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io import arrays, physics, ramac, tables, taking, unused
from jgcut.io.columns import ENDS, OF_PICKS, VERTICALS, Columns, is_other_time, locate, understand
from jgcut.io.files import decoding, file_kind
from jgcut.io.pick_arrays import read_arrays
from jgcut.io.sgt import is_sgt, read_sgt
from jgcut.values.frame import Frame

FRAME_LINE = "# jgcut frame "
ROLES = *OF_PICKS, *VERTICALS
# Formats without a header, by their extension and their number of columns.
_FIXED = {
    (".3dd", 8): "_,sx,sy,sz,rx,ry,rz,t",
    (".tom", 6): "t,_,sx,sz,rx,rz",
    (".tom", 8): "t,_,sx,sy,sz,rx,ry,rz",
}


class Found(NamedTuple):
    table: tables.Table
    takes_columns: bool = False  # Whether --columns may name them.
    covariance: np.ndarray | None = None
    frame: Frame | None = None  # Of picks that a run has stored in its model's coordinates.


class BareMatrix(InputError):
    """It may be an image."""


def read_table(path: Path, sheet: str | None, columns: str | Sequence[str] | None) -> Found:
    if (kind := file_kind(path)) in arrays.KINDS:
        table, covariance = read_arrays(arrays.stored_arrays(path, kind))
        found = Found(table, not table.header, covariance)
    elif not columns and (geometry := ramac.geometry_of(path, sheet)):
        found = Found(ramac.read_traces(path, geometry))
    elif is_sgt(lines := tables.read_lines(path, sheet)):
        found = Found(read_sgt(lines))
    else:
        frame = None
        if lines and lines[0][1].startswith(FRAME_LINE):
            with decoding("CSV"):
                frame = Frame.from_json(lines.pop(0)[1].removeprefix(FRAME_LINE))
        found = Found(table := tables.read_table(lines, (4, 3, 2), ROLES), True, None, frame)
        is_named = sum(understand(name).role in OF_PICKS for name in table.header) > 3
        width = min(table.width, 8) if (suffix := path.suffix.lower()) == ".3dd" else table.width
        if not (columns or is_named) and (columns := _FIXED.get((suffix, width))):
            columns += ",_" * (table.width - width)
            note(f"Like any {suffix} file, this is read with --columns {columns}")
    if columns and not found.takes_columns:
        raise InputError("this file names its own columns. Leave out --columns.")
    return found._replace(table=_renamed(found.table, columns)) if columns else found


def _renamed(table: tables.Table, columns: str | Sequence[str]) -> tables.Table:
    """The header's units hold where the new names have none."""
    names = [name.strip() for name in (columns.split(",") if isinstance(columns, str) else columns)]
    are_known = all(name == "_" or understand(name).role in ROLES for name in names)
    if not (are_known and table.filled <= len(names) <= table.widths.max()):
        raise InputError(
            f"--columns must name each of the {table.filled} columns as one of sx, sy, sz, rx, "
            f"ry, rz, t, sigma, valid, date, or _ to skip it, but it is {','.join(names)}."
        )
    for index, (_, unit) in enumerate(map(understand, table.header[: len(names)])):
        names[index] += f" [{unit}]" if unit and not understand(names[index]).unit else ""
    return table._replace(header=names)


def pick_values(
    table: tables.Table, timed: bool | None, has_sigma: bool, has_holes: bool
) -> tuple[Columns, dict[str, str]]:
    """And their units. Times are needed if `timed`; or with None, if the header looks wrong."""
    indices, units = locate(table.header, [r for r in ROLES if not (r == "sigma" and has_sigma)])
    times = [name for name in table.header if understand(name).role == "t" or is_other_time(name)]
    if len(times) > 1 and any(map(is_other_time, times)):
        raise InputError(
            f"{' and '.join(times)} all seem to be times, of different waves or dates. Name the "
            "one that you want t, and put _ before the names of the others."
        )
    levels = {axis: indices.pop(axis) for axis in VERTICALS if axis in indices}
    has_levels = any(role[1:] in VERTICALS for role in indices if role in ENDS)
    if not has_levels:  # In a level run, one serves both ends.
        indices |= {end + axis: index for axis, index in levels.items() for end in "sr"}
        units |= {end + axis: units[axis] for axis in levels for end in "sr" if axis in units}
    used = list(indices.values())
    _name_numbers(table, indices)
    roles = {role.replace("collarx", "x") for role in indices}
    missing = [f"{end}x" for end in "sr" if not has_holes and f"{end}x" not in roles]
    missing += [f"{e}z" for e in "sr" if not {e + axis for axis in ("y", *VERTICALS)} & roles]
    # Six coordinates and nothing else are more likely a wrong header than a survey without times.
    missing += ["t"] * ("t" not in indices and (len(indices) == 6 if timed is None else timed))
    if missing:
        raise _without(missing, table)
    taking.check_rest(table, used, wary="sy" in indices and not (has_levels or levels))
    _check_one_survey(table, [i for r, i in indices.items() if r not in ("t", "sigma")], used)
    values = taking.named(table, indices, units, optional={"t"} & roles)
    if len(phases := sorted(set(values.get("phase", ())))) > 1:
        raise InputError(f"it holds the phases {', '.join(phases[:5])}. Save each in its own file.")
    return values, units


def _check_one_survey(table: tables.Table, keys: list[int], used: list[int]) -> None:
    """Rays that come again under each of a column's few values, or times of day, are repeats."""
    rays = list(map(tuple, table.cells[:, keys]))
    for index, name in enumerate(table.header if len(rays) > 1.5 * len(set(rays)) else ()):
        cells = table.cells[:, index]
        is_label = len(set(cells)) <= len(cells) / 4 or ":" in cells[0]
        parts = len(set(zip(rays, cells, strict=True))) > 1.5 * len(set(rays))
        if is_label and parts and index not in used and not name.startswith("_"):
            raise unused.refusal(name, "date")


def _name_numbers(table: tables.Table, indices: dict[str, int]) -> None:
    """Beside `Tx depth`, `Tx` is no x: it numbers the holes, or else the stations."""
    for end in (each for each in "sr" if f"{each}x" in indices):
        own = table.header[indices[f"{end}x"]].lower()
        levels = [indices[end + axis] for axis in VERTICALS if end + axis in indices]
        if own in ("tx", "rx") and levels and table.header[levels[0]].lower().startswith(own):
            pairs = set(map(tuple, table.cells[:, [index := indices.pop(f"{end}x"), levels[0]]]))
            if len({pair[0] for pair in pairs}) < len(pairs):
                indices.setdefault(f"{end}well", index)


def suggestion(table: tables.Table) -> str | None:
    """The --columns under which a table's times follow its distances, if there are such."""
    order = physics.likely_order(table.sample)
    errors = " If a skipped column holds the picks' errors, name it sigma." * ("_" in (order or ""))
    return order and (
        f"Times follow distances with --columns {order}; add --elevation if z points up.{errors}"
    )


def _without(missing: list[str], table: tables.Table) -> InputError:
    names, advice = table.header, suggestion(table)
    if missing == ["sx", "rx"]:
        return InputError(
            "sx and rx are missing, so the holes have no place. Give their distance in metres, or "
            "a table of their collars, with --holes; or name their columns with --columns."
        )
    tables.check_no_point_set(names)
    if not (names or advice) and _is_matrix(table.sample[1:, 1:]):
        return BareMatrix(
            "this is a bare matrix, which does not say where the sensors are. If it holds times, "
            "save a row for each pick, with sz, rz and t; or save it as t in a .mat or .npz file, "
            "beside the sensors' depths sz and rz."
        )
    cause = f"the names {', '.join(names)} lack {', '.join(missing)}. Add that, or correct them"
    advice = advice or (
        f"Name all {table.width} columns in order with --columns, out of sx, sy, sz, rx, ry, rz, "
        "t, sigma and _ to skip. Depths alone need --holes too."
    )
    if not names and table.width == 3:
        advice += " For bh_tomo's trace, time and error, add their geometry: FILE:NAME.tlf."
    return InputError(f"{cause if names else 'no header names the columns'}. {advice}")


def _is_matrix(values: np.ndarray) -> bool:
    """Whether it has too many columns, or too alike ones, for a list of picks."""
    if not 0 < len(values) <= 8 * (width := values.shape[1]) or width < 4:
        return False
    overlap = np.fmin.reduce(values).max() <= np.fmax.reduce(values).min()
    return bool(width >= tables.MOST_COLUMNS or overlap or len(np.unique(values)) < 4)

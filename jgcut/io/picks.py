"""Reading and writing picks."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io import tables
from jgcut.io.arrays import read_arrays
from jgcut.io.columns import METRES, locate, positions, understand
from jgcut.io.files import file_kind, reading
from jgcut.io.sgt import is_sgt, only_valid, read_sgt
from jgcut.values.survey import SECONDS, Picks, project

ROLES = [end + axis for end in "sr" for axis in ("x", "y", "z", "elevation")] + ["t", "sigma"]
RADAR_SPEEDS = 0.02, 0.3  # m/ns: from below water's to light's.
ODD_FACTOR = 10
MAX_PANEL_OFFSET = 0.1  # Of the panel's width. Sensors further from one plane are 3-D.
_USUAL_ORDER = {
    5: "sx,sz,rx,rz,t",
    6: "sx,sz,rx,rz,t,sigma",
    7: "sx,sy,sz,rx,ry,rz,t",
    8: "sx,sy,sz,rx,ry,rz,t,sigma",
    9: "sx,sy,sz,rx,ry,rz,t,sigma,_ --elevation",
}


class _Found(NamedTuple):
    """Columns by role, as the file has them."""

    values: dict[str, np.ndarray]
    units: dict[str, str]
    covariance: np.ndarray | None = None


def read_picks(
    path: str | os.PathLike,
    *,
    columns: str | Sequence[str] | None = None,
    sigma: float | None = None,
    time_unit: str | None = None,
    elevation: bool = False,
    project: bool = True,
) -> Picks:
    """Picks from a table, GEO-EAS, a SIPPI .mat or a pyGIMLi .sgt file.

    `columns` names a table's columns in order, overriding its header. `sigma` stands for every
    pick's own. `time_unit` is the unit of the file's times. `elevation` says that z points up.
    3-D sensors near one vertical plane become a 2-D panel, unless `project` is false.
    """
    return read_survey(path, columns, sigma, time_unit, elevation, project, ("t", "sigma"))[0]


def read_survey(
    path: str | os.PathLike,
    columns: str | Sequence[str] | None = None,
    sigma: float | None = None,
    time_unit: str | None = None,
    elevation: bool = False,
    project: bool = True,
    required: Sequence[str] = (),
) -> tuple[Picks, bool]:
    """Picks that may lack times (0) or sigma (1) unless `required`, and whether they had sigma."""
    timed = "t" in required or (None if project else False)
    with reading(path) as file:
        values, units, covariance = _read_columns(file, columns, timed, sigma)
        units = {r: u for r, u in units.items() if r != "t" or u in SECONDS}
        if not len(next(iter(values.values()))):
            raise InputError("there are no picks with a time. Check the file.")
        points = _sensors(values, units, elevation)
        points, panel = _onto_panel(points) if project else (points, None)
        times = values.get("t", np.zeros(len(points) // 2))
        bare = Picks(points[: len(times)], points[len(times) :], times, np.ones(len(times)))
        if "t" in required:
            _check_times(bare)
        if sigma is None and "sigma" not in values and "sigma" in required:
            raise InputError("no column holds the picks' errors. Give one for all with --sigma.")
        if sigma is not None and "sigma" in values:
            note(f"--sigma {sigma:g} replaces the errors in {file.name}.")
        unit, factor = _time_unit(units.get("t"), time_unit, bare.apparent_velocity)
        errors = values.get("sigma", bare.sigma) * factor
        if sigma is not None:
            errors = np.full(len(times), sigma)
            if factor != 1 and 0 < sigma < 1e-4 * factor * np.median(times):
                raise InputError(f"times are converted to ns, so give --sigma in ns, not {sigma}.")
        elif units.get("sigma") == "%":
            errors *= times / 100
        elif units.get("sigma") in SECONDS:
            errors *= SECONDS[units["sigma"]] / SECONDS[units.get("t", unit)]
        picks = Picks(bare.sources, bare.receivers, times * factor, errors, unit, covariance, panel)
        return picks, sigma is not None or "sigma" in values


def _read_columns(
    path: Path, columns: str | Sequence[str] | None, timed: bool | None, sigma: float | None
) -> _Found:
    kind = file_kind(path)
    if kind not in ("text", "mat"):
        raise InputError(f"this is a {kind} file. Picks come as a table, GEO-EAS, .mat or .sgt.")
    lines = tables.read_lines(path) if kind == "text" else []
    if kind == "text" and not is_sgt(lines):
        return _read_table(lines, columns, timed, sigma)
    if columns:
        raise InputError("this file names its own columns. Leave out --columns.")
    return _read_sippi(path) if kind == "mat" else _Found(*read_sgt(lines))


def _read_table(
    lines: list, columns: str | Sequence[str] | None, timed: bool | None, sigma: float | None
) -> _Found:
    """`timed` says whether times are needed. With None they are, if the header looks wrong."""
    table = tables.parse_table(lines, 4, lambda name: understand(name).role in ROLES)
    if columns:
        names = columns.split(",") if isinstance(columns, str) else list(columns)
        unknown = [
            n for n in names if n.strip() not in ("_", "valid") and understand(n).role not in ROLES
        ]
        filled = max(i + 1 for row in table.rows for i, cell in enumerate(row.cells) if cell)
        if unknown or not filled <= len(names) <= table.width:
            raise InputError(
                f"--columns must name each of the {filled} columns as one of sx, sy, sz, rx, ry, "
                f"rz, t, sigma, valid, or _ to skip it, but it is {','.join(names)}."
            )
        indices, units = locate(names, [*ROLES, "valid"])
        stated = [understand(name).unit for name in table.header] + [None] * len(names)
        units = {role: unit for role, i in indices.items() if (unit := stated[i])} | units
    else:
        if names := table.header:
            table.check_header("Correct the file, or name every column with --columns.")
        indices, units = locate(names, [*ROLES, "valid"])
    missing = [f"{end}x" for end in "sr" if f"{end}x" not in indices]
    missing += [f"{e}z" for e in "sr" if not {e + "z", e + "y", e + "elevation"} & set(indices)]
    # Six coordinates and nothing else are more likely a wrong header than a survey without times.
    timed = len(indices) == 6 and not columns if timed is None else timed
    missing += ["t"] * ("t" not in indices and timed)
    if missing:
        raise InputError(_explain_missing(missing, names, table.width, bool(columns)))
    if sigma is not None and "sigma" in indices:
        index = indices["sigma"]
        if not all(tables.is_number("".join(row.cells[index : index + 1])) for row in table.rows):
            del indices["sigma"]  # --sigma stands in for a column with gaps.
    values = tables.numbers(table, indices, optional={"t"} & set(indices))
    return _Found(only_valid(values), units)


def _explain_missing(missing: list[str], names: list[str], width: int, by_flag: bool) -> str:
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
    if width not in _USUAL_ORDER:
        return f"{cause}. Name all {width} in order with --columns sx,sz,rx,rz,t,sigma, _ to skip."
    return f"{cause}. If they are in the usual order, pass --columns {_USUAL_ORDER[width]}"


def _read_sippi(path: Path) -> _Found:
    arrays = {name: array.astype(float) for name, array in read_arrays(path, "mat").items()}
    if not {"S", "R", "d_obs"} <= set(arrays):
        raise InputError(
            f"SIPPI picks need the variables S, R and d_obs, but it has {', '.join(arrays)}."
        )
    values = {"t": arrays["d_obs"].ravel()}
    for end in "sr":
        points = arrays[end.upper()]
        if points.shape not in ((len(values["t"]), 2), (len(values["t"]), 3)):
            raise InputError(f"{end.upper()} needs a row for each pick, not shape {points.shape}.")
        axes = "xz" if points.shape[1] == 2 else "xyz"
        values |= {end + axis: column for axis, column in zip(axes, points.T, strict=True)}
    if "d_std" in arrays:
        errors = arrays["d_std"].ravel()
        values["sigma"] = np.repeat(errors, len(values["t"])) if errors.size == 1 else errors
    shared = arrays.get("Ct", np.zeros(0))
    if shared.size == 1 and shared.any():
        raise InputError(
            "Ct is one number. Save it as a matrix with a row for each pick, or drop it."
        )
    if "Cd" in arrays:
        note("Cd is not used. Give what it adds to the picks' variances with --covariance.")
    return _Found(values, {}, shared if shared.any() else None)


def _sensors(values: dict, units: dict, elevation: bool) -> np.ndarray:
    """Sources, then receivers."""
    axes, scaled = (
        [[role[1:] for role in ROLES[:8] if role[0] == end and role in values] for end in "sr"],
        {},
    )
    if axes[0] != axes[1]:
        raise InputError(
            f"sources have {', '.join(axes[0])} but receivers {', '.join(axes[1])}. Match them."
        )
    for axis in axes[0]:
        scaled[axis] = np.concatenate(
            [values[e + axis] * METRES.get(units.get(e + axis, "m"), 1) for e in "sr"]
        )
    points = positions(scaled, {}, elevation)
    if "z" in scaled and not elevation and points[:, -1].max() <= 0:
        note("No z is positive. z is taken as depth; if it points up, pass --elevation.")
    return points


def _onto_panel(points: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Project 3-D sensors onto their vertical plane, if they have one; and that panel."""
    plan = points[:, :2]
    if points.shape[1] == 2 or not np.isfinite(plan).all():
        return points, None
    if np.ptp(plan[:, 1]) == 0:
        return points[:, ::2], np.array([[0, plan[0, 1]], [1, 0]])
    centred = plan - plan.mean(0)
    across, along = np.linalg.eigh(centred.T @ centred)[1].T
    offset = np.abs(centred @ across).max()
    if offset > MAX_PANEL_OFFSET * np.ptp(centred @ along):
        return points, None
    along *= np.sign((plan[len(plan) // 2] - plan[0]) @ along) or 1
    panel = np.array([plan.mean(0) + (centred @ along).min() * along, along])
    note(
        f"The sensors are projected onto one panel, from which the furthest is offset by "
        f"{offset:.3f} m. Its x runs from ({panel[0, 0]:.2f}, {panel[0, 1]:.2f}) at an azimuth of "
        f"{np.degrees(np.arctan2(*along)) % 360:.1f} degrees."
    )
    return project(points, panel), panel


def _check_times(picks: Picks) -> None:
    unpicked = (picks.times < 0) | ((picks.times == 0) & (picks.distances > 0))
    if unpicked.any():
        raise InputError(
            f"pick {np.argmax(unpicked) + 1} has a zero or negative time. Remove the rows that "
            "were not picked, or check --columns."
        )
    usual = picks.distances / picks.apparent_velocity
    if (odd := (picks.times > ODD_FACTOR * usual) | (picks.times < usual / ODD_FACTOR)).any():
        note(
            f"{odd.sum()} picks, the first of them pick {np.argmax(odd) + 1}, are over "
            f"{ODD_FACTOR} times off the median velocity. Remove any that stand for no pick."
        )


def _time_unit(stated: str | None, asked: str | None, apparent: float) -> tuple[str, float]:
    """The unit to work in, and the factor that takes the file's times to it."""
    if asked or stated in (None, "ns"):
        if stated and asked and stated != asked:
            note(f"The file says {stated}; its times are read as {asked}, as --time-unit asks.")
        return asked or "ns", 1.0
    assert stated
    to_ns = round(SECONDS[stated] / SECONDS["ns"])
    if RADAR_SPEEDS[0] <= apparent / to_ns <= RADAR_SPEEDS[1]:
        note(
            f"Times are converted from {stated} to ns, so give velocities in m/ns and all other "
            f"times in ns. To keep them, pass --time-unit {stated}."
        )
        return "ns", to_ns
    if RADAR_SPEEDS[0] <= apparent <= RADAR_SPEEDS[1]:
        note(
            f"The header says {stated}, but {apparent:.3g} m/{stated} is a radar's speed in m/ns, "
            f"so times are read as ns. Settle it with --time-unit ns or --time-unit {stated}."
        )
        return "ns", 1.0
    note(f"Times are in {stated}, as the file says, so velocities are in m/{stated}.")
    return stated, 1.0


def format_picks(picks: Picks, with_sigma: bool = True) -> str:
    """The native CSV, with every digit needed to read the same numbers back."""
    axes = "xz" if picks.sources.shape[1] == 2 else "xyz"
    header = [end + axis for end in "sr" for axis in axes] + ["t", "sigma"]
    table = np.c_[picks.sources, picks.receivers, picks.times, picks.sigma]
    rows = [header, *([repr(value) for value in row] for row in table.tolist())]
    return "".join(",".join(row if with_sigma else row[:-1]) + "\n" for row in rows)


def read_covariance(path: str | os.PathLike) -> np.ndarray:
    """A square matrix from .npy, .npz, .mat or a table."""
    with reading(path) as file:
        if (kind := file_kind(file)) in ("npy", "npz", "mat"):
            arrays = read_arrays(file, kind)
            arrays = {
                name: arrays[name] for name in ("Ct", "picks/covariance") if name in arrays
            } or arrays
            square = [a for a in arrays.values() if a.ndim == 2 and a.shape[0] == a.shape[1] > 1]
            if len(square) != 1:
                raise InputError(f"expected one square matrix, but found {len(square)}.")
            return square[0].astype(float)
        table = tables.parse_table(tables.read_lines(file), 2, lambda _: False)
        columns = tables.numbers(table, {str(index + 1): index for index in range(table.width)})
        return np.column_stack(list(columns.values()))

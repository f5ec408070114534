"""Reading and writing picks."""

import contextlib
import dataclasses
import os
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io import arrays, physics, tables, taking
from jgcut.io.cells import is_number
from jgcut.io.columns import VERTICALS, in_metres, positions
from jgcut.io.export import as_csv
from jgcut.io.files import file_kind, reading, with_part
from jgcut.io.holes import Hole, Holes, UnknownSign, positions_in, read_holes
from jgcut.io.pick_files import FRAME_LINE, Asked, Found, read_columns, suggestion
from jgcut.values.data import SECONDS, Picks, numbered
from jgcut.values.layout import as_files, on_panel, with_repeats_only

CLEARLY = 0.5  # A ratio of the scatter of apparent velocities.
LEVEL = 0.005  # Collars within so many metres of each other are at one height.


def read_picks(
    path: str | os.PathLike | Sequence[str | os.PathLike],
    *,
    columns: str | Sequence[str] | None = None,
    sigma: float | None = None,
    time_unit: str | None = None,
    elevation: bool = False,
    project: bool = True,
    holes: Holes = None,
) -> Picks:
    """Picks from a table or a workbook, from named arrays, or in a format of docs/files.md.

    `columns` names a table's columns in order, overriding its header. `sigma` stands for every
    pick's own. `time_unit` is the unit of the file's times. `elevation` says that z points up.
    3-D sensors near one vertical plane become a 2-D panel, unless `project` is false. For a file
    of depths alone, `holes` is the distance between two, or a table of collars and deviations.
    A list of files gives one set, in which each has its own time zero and errors.
    """
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    options = columns, sigma, time_unit, elevation, project and len(paths) == 1, holes
    sets = [read_survey(each, *options, ("t", "sigma"))[0] for each in paths]
    if len(sets) == 1:
        return sets[0]
    if len(set(map(str, paths))) < max(len(paths), 1):
        raise InputError("Give each file of picks once.")
    return on_panel(as_files(sets)) if project else as_files(sets)


def read_survey(
    path: str | os.PathLike,
    columns: str | Sequence[str] | None = None,
    sigma: float | None = None,
    time_unit: str | None = None,
    elevation: bool = False,
    project: bool = True,
    holes: Holes = None,
    required: Sequence[str] = (),
) -> tuple[Picks, bool]:
    """Picks that may lack times (0) or sigma (1) unless `required`, and whether they had sigma."""
    timed, (path, sheet) = "t" in required, with_part(path)
    asked = Asked(columns, timed or (None if project else False), sigma is not None, bool(holes))
    try:
        readings = [read_holes(holes)]
    except UnknownSign as error:
        readings, doubt = [read_holes(holes, down) for down in (-1, 1)], error
    with reading(path) as file, np.errstate(over="ignore", invalid="ignore"):
        found = read_columns(file, sheet, asked)
        values, units = in_metres(found.values, found.units), found.units
        if not len(next(iter(values.values()))):
            raise InputError("there are no picks with a time. Check the file.")
        bare, *other = (_located(values, elevation, each) for each in readings)
        if other and not (bare := _likelier(bare, *other)):
            raise doubt
        if timed:
            _check_order(bare, found, bool(columns))
            physics.check_times(bare)
        if sigma is None and "sigma" not in values and "sigma" in required:
            raise InputError("no column holds the picks' errors. Give one for all with --sigma.")
        if sigma is not None and "sigma" in values:
            note(f"--sigma {sigma:g} replaces the errors in {file.name}.")
        unit, factor = physics.time_unit(units.get("t"), time_unit, bare.apparent_velocity)
        times, errors = bare.times * factor, values.get("sigma", bare.sigma) * factor
        if sigma is not None:
            errors = np.full(len(times), sigma)
            if factor != 1 and 0 < sigma < 1e-4 * np.median(times):
                raise InputError(f"times are converted to ns, so give --sigma in ns, not {sigma}.")
        elif units.get("sigma") == "%":
            errors *= bare.times / 100
        elif units.get("sigma") in SECONDS:
            errors *= SECONDS[units["sigma"]] / SECONDS[units.get("t", unit)]
        shared = None if found.covariance is None else found.covariance * factor**2
        picks = dataclasses.replace(
            bare, times=times, sigma=errors, time_unit=unit, covariance=shared
        )
        has_sigma = sigma is not None or "sigma" in values
        if timed and has_sigma:
            physics.check_sigma(picks, by_flag=sigma is not None)
        picks = dataclasses.replace(picks, **vars(found.frame)) if found.frame else picks
        picks = _with_labels(picks, values, file.name + f":{sheet}" * bool(sheet))
        return on_panel(picks) if project else picks, has_sigma


def _likelier(*readings: Picks) -> Any:
    """Of dips that point down if negative, or if positive: that which the times clearly suit."""
    scatter = [np.std(np.log(p.times.clip(1e-30) / p.distances.clip(1e-9))) for p in readings]
    if not (readings[0].times.all() and min(scatter) < CLEARLY * max(scatter)):
        return None
    best = int(np.argmin(scatter))
    note(f"{('Negative', 'Positive')[best]} dips are taken to point down, as the times show.")
    return readings[best]


def _located(values: dict, elevation: bool, holes: dict[str, Hole]) -> Picks:
    """The picks in the model's coordinates, with their datum and a sigma of 1."""
    ends = [
        {axis: values[end + axis] for axis in ("x", "y", *VERTICALS) if end + axis in values}
        for end in "sr"
    ]
    if holes:
        ends = _down_holes(ends, values, holes, elevation)
        elevation &= not any("z" in end for end in ends) or "sx" in values
    if not all("x" in end and len(end) > 1 for end in ends):
        raise InputError("sources and receivers each need x and z. For depths alone, give --holes.")
    kinds = [{"z" if axis == "depth" else axis for axis in end} for end in ends]
    if kinds[0] != kinds[1]:
        raise InputError(
            f"sources have {', '.join(ends[0])} but receivers {', '.join(ends[1])}. Match them."
        )
    if list(ends[0]) != list(ends[1]):
        ends = [{"z" if axis == "depth" else axis: v for axis, v in end.items()} for end in ends]
    points, depth, height = positions(
        {a: np.r_[ends[0][a], ends[1][a]] for a in ends[0]}, elevation
    )
    datum, collars = None if height is None else 0.0, None
    if depth is not None and height is not None:
        tops = depth + height
        collars = np.unique(np.c_[points[:, :-1], tops][depth.argsort()[:1000]].round(3), axis=0)
        if np.ptp(tops) <= LEVEL and not elevation:
            points[:, -1], datum = depth, float(np.median(tops))
        else:
            note("The file has depths and elevations. The latter are used: z is minus elevation.")
    elif height is None and points[:, -1].max() <= 0:
        note("No z is positive. z is taken as depth; if it points up, pass --elevation.")
    sources, receivers = np.split(points, 2)
    times = values.get("t", np.zeros(len(sources)))
    wells: Any = (
        list(holes) if len(holes) == 2 and "sources" not in holes and "sx" not in values else None
    )
    wells = np.c_[values["swell"], values["rwell"]] if {"swell", "rwell"} <= set(values) else wells
    frame: dict = {"datum": datum, "collars": collars, "wells": wells}
    return Picks(sources, receivers, times, np.ones(len(times)), **frame)


def _down_holes(
    ends: list[dict], values: dict, holes: dict[str, Hole], elevation: bool
) -> list[dict]:
    if any("x" in end for end in ends):
        if "sources" not in holes:
            note("The picks have positions of their own, so --holes serves only logs.")
            return ends
        apart = np.abs(ends[1].get("x", np.nan) - ends[0].get("x", np.nan))
        if not np.allclose(apart, holes["receivers"].axes["x"][0], 0.01):
            raise InputError(
                "it has columns of x, which --holes contradicts. Leave that out; or, if they "
                "number holes or stations, skip them with _ in --columns."
            )
        return ends
    kinds = [
        next((kind for kind in ("depth", "elevation", "z") if kind in end), "") for end in ends
    ]
    if not all(kinds) or any(len(end) > 2 or "y" in end for end in ends):
        raise InputError("--holes needs a depth or an elevation for each source and receiver.")
    if any(len(end) > 1 for end in ends):
        note(f"With --holes, sensors are placed by their {kinds[0]} alone.")
    depths = [end[kind] for end, kind in zip(ends, kinds, strict=True)]
    point_up = [kind == "elevation" or (kind == "z" and elevation) for kind in kinds]
    if "swell" in values and "rwell" in values and "sources" not in holes:
        wells = [values["swell"], values["rwell"]]
    elif len(holes) == 2:
        wells = [np.full(len(depths[0]), name, object) for name in holes]
        if "sources" not in holes:
            note("The sources are taken to be in {}, and the receivers in {}.".format(*holes))
        elif any(len(set(values.get(name, ()))) > 1 for name in ("swell", "rwell")):
            raise InputError("the sensors change holes. Give --holes a table of their collars.")
    else:
        raise InputError(
            f"--holes has {len(holes)} holes. Name each pick's in the columns source hole and "
            "receiver hole."
        )
    return [positions_in(holes, *each) for each in zip(wells, depths, point_up, strict=True)]


def _check_order(picks: Picks, found: Found, by_flag: bool) -> None:
    if not physics.following(picks.distances, picks.times) < physics.DOUBTFUL:
        return
    better = suggestion(found.table) if found.table else None
    if better:
        raise InputError(f"as read, the times do not grow with the distances. {better}")
    check = "--columns" if by_flag else "the names of the columns"
    note(f"The times do not grow with the distances. Check {check}, and the units.")


def _with_labels(picks: Picks, values: dict, name: str) -> Picks:
    """In the order of their dates, if they have several."""
    labels = {"files": values.get("file", name), "dates": values.get("date")}
    picks = dataclasses.replace(picks, **labels)
    if (
        len(dates := numbered(picks.dates)[0]) < 2
        or (picks := with_repeats_only(picks)).dates is None
    ):
        return picks
    with contextlib.suppress(ValueError):
        dates = sorted(dates, key=float if is_number(dates[0]) else datetime.fromisoformat)
    ranks = [dates.index(date) for date in np.asarray(picks.dates)]
    note(f"The file has {len(dates)} dates. {dates[0]} is the baseline, and the rest repeat it.")
    return picks.subset(np.argsort(ranks, kind="stable"))


def format_picks(picks: Picks, with_sigma: bool = True, for_rerun: bool = False) -> str:
    """The native CSV. One `for_rerun` keeps the frame, and every label."""
    axes = "xz" if picks.sources.shape[1] == 2 else "xyz"
    header = [end + axis for end in "sr" for axis in axes] + ["t", "sigma"]
    table = np.c_[picks.sources, picks.receivers, picks.times, picks.sigma]
    columns = dict(list(zip(header, table.T, strict=True))[: None if with_sigma else -1])
    for name, labels in {"file": picks.files, "date": picks.dates}.items():
        if labels is not None and (for_rerun or len(set(labels)) > 1):
            columns[name] = labels
    if for_rerun and picks.wells is not None:
        columns |= {"source hole": picks.wells[:, 0], "receiver hole": picks.wells[:, 1]}
    has_frame = for_rerun and (picks.panel is not None or picks.datum is not None)
    return f"{FRAME_LINE}{picks.frame.as_json(collars=True)}\n" * has_frame + as_csv(columns)


def read_covariance(path: str | os.PathLike) -> np.ndarray:
    """A square matrix from .npy, .npz, .mat or a table."""
    path, sheet = with_part(path)
    with reading(path) as file:
        if (kind := file_kind(file)) in arrays.KINDS and not sheet:
            stored = arrays.stored_arrays(file, kind)
            stored = {n: stored[n] for n in ("Ct", "picks/covariance") if n in stored} or stored
            square = [a for a in stored.values() if a.axes == 2 and a.shape == a.shape[:1] * 2]
            if len(square) != 1:
                raise InputError(f"expected one square matrix, but found {len(square)}.")
            return square[0].load().astype(float)
        table = tables.read_table(tables.read_lines(file, sheet), (2,), ())
        columns = taking.numbers(table, {str(index + 1): index for index in range(table.width)})
        return np.column_stack(list(columns.values()))

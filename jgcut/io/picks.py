"""Reading and writing picks."""

import dataclasses
import os
from collections.abc import Sequence

import numpy as np

from jgcut.base.exceptions import InputError, keeps_notes, note
from jgcut.io import arrays, physics, taking
from jgcut.io.columns import PLACES, Columns
from jgcut.io.dates import in_order
from jgcut.io.export import as_csv
from jgcut.io.files import file_kind, reading, with_part
from jgcut.io.holes import Hole, Holes, read_holes
from jgcut.io.pick_files import FRAME_LINE, pick_values, read_table, suggestion
from jgcut.io.placing import placed
from jgcut.values.data import SECONDS, Picks, numbered
from jgcut.values.layout import as_files, on_panel
from jgcut.values.repeats import as_surveys

LEVEL = 0.005  # Collars within so many metres of each other are at one height.


@keeps_notes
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
    of depths alone, `holes` is the distance between two, or tables of collars and deviations.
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

    def scatter(holes: dict[str, Hole]) -> float:
        picks = _located(values, elevation, holes)
        return np.std(np.log(picks.distances.clip(1e-9) / picks.times.clip(1e-30))) * (
            "t" in values
        )

    with reading(path), np.errstate(over="ignore", invalid="ignore"):
        found = read_table(path, sheet, columns)
        wanted = timed or (None if project and not columns else False)
        values, units = pick_values(found.table, wanted, sigma is not None, bool(holes))
        bare = _located(values, elevation, read_holes(holes, scatter))
        if timed and physics.following(bare.distances, bare.times) < physics.DOUBTFUL:
            if found.takes_columns and (better := suggestion(found.table)):
                raise InputError(f"as read, the times do not grow with the distances. {better}")
            note("The times do not grow with the distances. Check the columns, and their units.")
        if timed:
            physics.check_times(bare)
        if sigma is None and "sigma" not in values and "sigma" in required:
            raise InputError("no column holds the picks' errors. Give one for all with --sigma.")
        # A layout's times may be mere placeholders.
        speed = bare.apparent_velocity
        speed = speed if timed or len(physics.possible_units(speed)) == 1 else np.nan
        unit, factor = physics.time_unit(units.get("t"), time_unit, speed)
        times, errors = bare.times * factor, values.get("sigma", bare.sigma) * factor
        if sigma is not None:
            errors = np.full(len(times), sigma)
            if factor != 1 and 0 < sigma < 1e-4 * np.median(times):
                raise InputError(f"times are converted to ns, so give --sigma in ns, not {sigma}.")
        elif units.get("sigma") == "%":
            errors *= bare.times / 100
        elif units.get("sigma") in SECONDS:
            errors *= SECONDS[units["sigma"]] / SECONDS[units.get("t", unit)]
        rows, name = values["line"] - 1, path.name + f":{sheet}" * bool(sheet)
        parts: dict = {"times": times, "sigma": errors, "time_unit": unit}
        parts |= {"files": values.get("file", name), "dates": values.get("date")}
        if found.covariance is not None:
            parts["covariance"] = found.covariance[np.ix_(rows, rows)] * factor**2
        picks = dataclasses.replace(bare, **parts)
        has_sigma = sigma is not None or "sigma" in values
        if timed and has_sigma:
            physics.check_sigma(picks, by_flag=sigma is not None)
        # What a run has stored is in order, and in its model's coordinates.
        picks = dataclasses.replace(picks, **vars(found.frame)) if found.frame else _by_date(picks)
        return on_panel(picks) if project else picks, has_sigma


def _located(values: Columns, elevation: bool, holes: dict[str, Hole]) -> Picks:
    """The picks in the model's coordinates, with their datum and a sigma of 1."""
    ends = [{a: values[end + a] for a in PLACES[1:] if end + a in values} for end in "sr"]
    if set(ends[0]) != set(ends[1]):
        ends = [{"z" if axis == "depth" else axis: v for axis, v in end.items()} for end in ends]
    if set(ends[0]) != set(ends[1]):
        raise InputError("sources have {} but receivers {}. Match them.".format(*map(list, ends)))
    axes, count = {a: np.r_[ends[0][a], ends[1][a]] for a in ends[0]}, len(values["line"])
    xs: list = [end.get("x", end.get("collarx")) for end in ends]
    wells = np.c_[values["swell"], values["rwell"]] if {"swell", "rwell"} <= set(values) else None
    if xs[0] is not None and "sources" in holes:
        if not np.allclose(np.abs(np.diff(xs, axis=0)), holes["receivers"].points[0, 0], 0.01):
            raise InputError(
                "it has columns of x, which --holes contradicts. Leave that out; or, if they "
                "number holes or stations, skip them with _ in --columns."
            )
        holes = {}
    elif xs[0] is None and (wells is None or "sources" in holes):
        if len(holes) != 2 or (wells is not None and (wells != wells[0]).any()):
            raise InputError(
                "the picks are not all between two holes. Give --holes a table of their collars, "
                "and name each pick's in the columns source hole and receiver hole."
            )
        axes["well"] = np.repeat(list(holes), count)
        if "sources" not in holes:
            note("The sources are taken to be in {}, and the receivers in {}.".format(*holes))
            wells = np.tile(list(holes), (count, 1))
    elif wells is not None:
        axes["well"] = wells.T.ravel()
    points, depth, height = placed(axes, elevation, holes)
    datum, collars = None if height is None else 0.0, None
    if depth is not None and height is not None:
        tops = depth + height
        collars = np.unique(np.c_[points[:, :-1], tops][depth.argsort()[:1000]].round(3), axis=0)
        if xs[0] is not None and np.ptp(tops) <= LEVEL and not elevation:
            points[:, -1], datum = depth, float(np.median(tops))
        else:
            note("Both depths and elevations are known. The latter are used: z is minus elevation.")
    elif height is None and points[:, -1].max() <= 0:
        note("No z is positive. z is taken as depth; if it points up, pass --elevation.")
    times = values.get("t", np.zeros(count))
    frame: dict = {"datum": datum, "collars": collars, "wells": wells}
    return Picks(points[:count], points[count:], times, np.ones(count), **frame)


def _by_date(picks: Picks) -> Picks:
    if len(labels := numbered(picks.dates)[0]) < 2:
        return picks if labels[0] else dataclasses.replace(picks, dates=None)
    order, days = in_order(labels)
    picks = as_surveys(picks, np.arange(len(labels)) if order is None else order, days)
    if order is None and picks.dates is not None:
        raise InputError(
            f"the order of the dates {', '.join(map(repr, labels[:3]))} cannot be told, as when "
            "day and month might be swapped. Write them as YYYY-MM-DD, or number them."
        )
    return picks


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
    return f"{FRAME_LINE}{picks.frame.as_json(collars=True)}\n" * for_rerun + as_csv(columns)


def read_covariance(path: str | os.PathLike) -> np.ndarray:
    """A square matrix from .npy, .npz, .mat or a table."""
    with reading(with_part(path)[0]) as file:
        if (kind := file_kind(file)) in arrays.KINDS:
            stored = arrays.stored_arrays(file, kind)
            stored = {n: stored[n] for n in ("Ct", "picks/covariance") if n in stored} or stored
            square = [a for a in stored.values() if a.axes == 2 and a.shape == a.shape[:1] * 2]
            if len(square) != 1:
                raise InputError(f"expected one square matrix, but found {len(square)}.")
            return square[0].load().astype(float)
    with taking.opened(path, (2,), ()) as table:
        return taking.matrix(table)

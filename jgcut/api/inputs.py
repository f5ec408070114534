"""From what a user gives to a run's grid and `Inputs`: in one frame, and all in velocities."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jgcut.base.exceptions import InputError, note, noted
from jgcut.forward.protocols import Forward
from jgcut.io.surface import read_surface
from jgcut.likelihood.soft import contradiction
from jgcut.priors.logs import onto_cells
from jgcut.run.settings import CUSTOM, DEPTH, Inputs
from jgcut.run.solvers import FORWARDS
from jgcut.synthetic.images import sample_of
from jgcut.values import layout
from jgcut.values.data import LOG_KINDS, PICKS, Data, Logs, Picks, numbered, without_steep_rays
from jgcut.values.grid import Grid, cell_for
from jgcut.values.image import Gaussian, NoImage, TrainingImage
from jgcut.values.petrophysics import QUANTITIES
from jgcut.values.soft import Soft
from jgcut.values.surface import air, ground_at, surface_shown_by, with_air
from jgcut.values.survey import Survey

Surveys = Picks | Data | Survey | Sequence[Picks | Data | Survey | Soft]
Forwards = str | Forward | Mapping[str, str | Forward]
TrendChoice = str | tuple[ArrayLike, ArrayLike] | None
Repeats = Picks | Sequence[Picks] | Mapping[str, Picks] | None
Surface = float | str | os.PathLike | ArrayLike | Logs | None


def posed(
    data: Surveys,
    image: TrainingImage | Gaussian | None,
    cell: float | None,
    extent: Sequence[float] | None,
    forward: Forwards,
    hard: Logs | None = None,
    soft: Soft | None = None,
    petrophysics: str | None = None,
    surface: Surface = None,
    max_angle: float | None = None,
    repeat: Repeats = None,
) -> tuple[Grid, Inputs, dict[str, Forward]]:
    """The grid, the inputs, and by survey the user's own forward models."""
    given: list = list(data) if isinstance(data, list | tuple) else [data]
    read = (each.data if isinstance(each, Survey) else each for each in given)
    noted(*read, *_by_name(repeat).values(), image, hard, soft)
    softs = [each for each in (soft, *given) if isinstance(each, Soft)]
    if len(softs) > 1:
        raise InputError("Give one set of soft data. Join their points into one jgcut.Soft.")
    given = [each for each in given if not isinstance(each, Soft)]
    surveys = named_surveys(_as_files(given) if isinstance(forward, str) else given)
    forwards = forwards_by_name(forward, surveys)
    for name, survey in surveys.items():
        if survey.forward and name in forwards:
            raise InputError(f"The {name} have two forward models. Leave one out.")
        choice = forwards[name] = survey.forward or forwards.get(name, "eikonal")
        is_own = survey.unknowns or not survey.picks
        kind, values = CUSTOM if is_own else name_of(choice, FORWARDS, "forward"), survey.data
        if survey.picks and max_angle is not None:
            values = without_steep_rays(survey.picks, max_angle)
        surveys[name] = dataclasses.replace(survey, data=values, forward=kind)
    axes = None if extent is None else len(extent) // 2
    if image:
        axes = len(image.length) if isinstance(image, Gaussian) else image.values.ndim
    surveys, repeats = _laid_out(surveys, repeat, axes)
    if repeats and max_angle is not None:
        repeats = without_steep_rays(repeats, max_angle)
    timed = [each for each in (*(s.picks for s in surveys.values()), repeats) if each]
    picks = next(iter(timed), None)
    cell, ground = cell_of(image, cell, picks, extent), surface_points(surface, picks)
    if surface is None and picks and all(s.forward == "eikonal" for s in surveys.values()):
        ground = _shown_surface(picks, extent)
    grid = model_grid(extent, cell, timed, ground)
    if isinstance(image, Gaussian):
        image = sample_of(image, grid)
    elif image is None:
        assert picks
        image = NoImage(picks, cell)
    inputs = Inputs(image, surveys, surface=ground, repeats=repeats)
    inputs = with_knowledge(inputs, grid, hard, next(iter(softs), None), petrophysics)
    return grid, inputs, forwards


def _as_files(given: list) -> list:
    """Sets of picks that have nothing of their own become the files of one."""
    sets = [each for each in given if isinstance(each, Picks)]
    if len(sets) < 2:
        return given
    return [layout.as_files(sets), *(each for each in given if not isinstance(each, Picks))]


def _by_name(repeat: Any) -> dict[str, Picks]:
    if not isinstance(repeat, Mapping):
        sets = repeat if isinstance(repeat, list | tuple) else [] if repeat is None else [repeat]
        repeat = {f"repeat {number}": each for number, each in enumerate(sets, 1)}
    if not all(isinstance(each, Picks) for each in repeat.values()):
        raise InputError("A `repeat` is jgcut.Picks, a list of them, or a dict of them by date.")
    return {str(name): each for name, each in repeat.items()}


def _laid_out(
    surveys: dict[str, Survey], repeat: Repeats, axes: int | None
) -> tuple[dict[str, Survey], Picks | None]:
    """With the first picks at their stations, and on a section unless the model has three `axes`;
    and their repeats. A user's own forward model has the geometry as it was given."""
    picks = surveys[PICKS].picks if PICKS in surveys else None
    later = _by_name(repeat)
    is_alone = sum(bool(each.picks) for each in surveys.values()) == 1
    if not (picks and is_alone and surveys[PICKS].forward != CUSTOM):
        if later or any(len(numbered(s.picks.dates)[0]) > 1 for s in surveys.values() if s.picks):
            raise InputError(
                "Repeat surveys need one set of picks as their baseline, with jgcut's own rays. "
                "Leave out your own forward model, and give panels as plain jgcut.Picks."
            )
        return surveys, None
    whole = layout.as_dates(picks, later) if later else picks
    # Without an image or an extent, a single file whose sensors lie in no plane has a 3-D model.
    was_flat = picks.sources.shape[1] == 2
    if axes == 2 or (axes is None and (was_flat or picks.file_numbers.any())):
        whole = layout.on_section(whole)
    picks, repeats = layout.by_date(layout.at_stations(whole))
    return surveys | {PICKS: dataclasses.replace(surveys[PICKS], data=picks)}, repeats


def name_of(choice: Any, known: Any, flag: str) -> str:
    if callable(choice):
        return CUSTOM
    if choice not in known:
        raise InputError(f"--{flag} is one of {', '.join(known)}, not {choice!r}.")
    return choice


def named_surveys(given: Sequence[Picks | Data | Survey]) -> dict[str, Survey]:
    """Picks come first, as "picks", "picks_2" and so on."""
    if not given or not all(isinstance(each, Picks | Data | Survey) for each in given):
        raise InputError("Give jgcut.Picks, jgcut.Data, jgcut.Survey, or a list of them.")
    surveys = [each if isinstance(each, Survey) else Survey(each) for each in given]
    timed = enumerate((each for each in surveys if each.picks), 1)
    named = {PICKS + f"_{number}" * (number > 1): each for number, each in timed}
    named |= {each.data.name: each for each in surveys if isinstance(each.data, Data)}
    if len(named) < len(surveys):
        raise InputError("Two sets of data have one name. Give each a name of its own.")
    sets = [each.picks for each in surveys if each.picks]
    if len({(p.time_unit, p.sources.shape[1], p.frame.as_json()) for p in sets}) > 1:
        raise InputError(
            "The sets of picks differ in their unit of time, their axes or their frame. Read them "
            "with the same options, from files with the same boreholes."
        )
    bounds = {pair for each in surveys for pair in each.unknowns.items()}
    if len(dict(bounds)) < len(bounds):
        raise InputError(
            "Surveys share an unknown but not its bounds. Make them equal, or rename it."
        )
    return named


def forwards_by_name(forward: Forwards | None, surveys: dict[str, Survey]) -> dict[str, Any]:
    """One choice, or a mapping, as the choice for each survey that it speaks of."""
    names = list(surveys)
    if isinstance(forward, Mapping):
        if unknown := [name for name in forward if name not in names]:
            raise InputError(f"There are no data named {unknown[0]!r}. Use {', '.join(names)}.")
        return dict(forward)
    if not callable(forward):
        return {name: forward for name in names if forward and not surveys[name].forward}
    if len(names) > 1:
        raise InputError(
            f"Say which data the forward model is for: forward={{{names[-1]!r}: function}}."
        )
    return dict.fromkeys(names, forward)


def suits_field(inputs: Inputs, method: Any, likelihood: Any) -> bool:
    """Whether the errors of real ground are inferred by default. Several `Survey`s of picks each
    state their own."""
    has_own = likelihood or any(each.forward == CUSTOM for each in inputs.surveys.values())
    return method in ("auto", "smc") and not has_own and len(inputs.surveys) == 1


def sorted_trend(trend: TrendChoice) -> tuple[str | None, tuple | None]:
    if trend is None or (isinstance(trend, str) and trend == DEPTH):
        return trend, None
    pair = isinstance(trend, list | tuple) and len(trend) == 2
    if not pair or any(np.asarray(field).dtype.kind not in "buif" for field in trend):
        raise InputError('A trend is "depth", or two arrays: (on the image, on the model).')
    return CUSTOM, tuple(np.array(field, np.float32) for field in trend)


def cell_of(image: Any, cell: float | None, picks: Picks | None, extent: Sequence | None) -> float:
    if isinstance(image, TrainingImage):
        if cell not in (None, image.cell):
            raise InputError(f"The image has cells of {image.cell:g} m. Leave out `cell`.")
        return image.cell
    if not picks and (image is None or cell is None):
        raise InputError(
            "Only picks can be inverted without a training image. Give one, or a jgcut.Gaussian "
            "and a `cell`."
        )
    if picks and cell is None:
        cell = cell_for(picks.sensors, float(np.median(picks.distances)), extent)
        note(f"The cells are {cell:g} m wide, to suit the survey. To choose others, give --cell.")
    assert cell is not None
    return cell


def surface_points(surface: Surface, picks: Picks | None) -> np.ndarray | None:
    """In the model's frame. A number is a level in the picks' own terms: an elevation, or a z."""
    if surface is None or (isinstance(surface, str | os.PathLike) and str(surface) == "none"):
        return None
    if not picks:
        raise InputError("A surface bends the rays of picks. Leave it out.")
    points_up = picks.datum == 0
    if isinstance(surface, str | os.PathLike):
        surface = read_surface(surface, points_up)
    if not isinstance(surface, Logs):
        points = np.array(surface, float)
        if points.ndim == 0 and np.isfinite(points):
            return np.array([[0, -points if points_up else points]])
        if points.ndim != 2:
            raise InputError("A surface is a level, a file, or points (n, (x, z)).")
        surface = Logs(points, np.zeros(len(points)))
    return surface.beside(picks, (-np.inf, np.inf)).points


def _shown_surface(picks: Picks, extent: Sequence[float] | None) -> np.ndarray | None:
    ground = surface_shown_by(picks)
    if ground is not None and extent is not None and ground[:, -1].max() <= extent[-2]:
        if picks.is_radar:
            raise InputError(
                f"The shallow picks have come through the air, above z = {ground[0, -1]:g} m. "
                "Raise the top of --extent above that, or leave it out. If there is no air, "
                "give --surface none."
            )
        return None
    return ground


def model_grid(
    extent: Sequence[float] | None, cell: float, sets: list[Picks], surface: np.ndarray | None
) -> Grid:
    picks = next(iter(sets), None)
    if surface is not None and picks:
        _check_below(surface, picks, cell)
    if extent is not None:
        grid = Grid.from_extent(extent, cell)
    elif picks:
        grid = Grid.around(np.concatenate([each.sensors for each in sets]), cell)
        grid = grid if surface is None else with_air(grid, surface, picks)
    else:
        raise InputError("Without picks, no sensors show where the model lies. Give its `extent`.")
    if surface is not None and not air(surface, grid).any():
        note("The surface is above the model, and changes nothing. For air, raise its --extent.")
    return grid


def _check_below(surface: np.ndarray, picks: Picks, cell: float) -> None:
    aloft = picks.sensors[:, -1] < ground_at(surface, picks.sensors[:, :-1]) - cell
    if aloft.mean() > 0.5:
        raise InputError(
            "Most sensors are above --surface. Give it as the picks' file has its heights: as an "
            "elevation, or else as a depth."
        )


def with_knowledge(
    inputs: Inputs, grid: Grid, hard: Logs | None, soft: Soft | None, petrophysics: str | None
) -> Inputs:
    """With the logs and the soft data, of which those that are certain count as logs."""
    picks, image = inputs.picks, inputs.image
    relation, kinds = inputs.relation(petrophysics or "topp"), {*LOG_KINDS, image.quantity}
    if strange := {each.kind for each in (hard, soft) if each} - kinds:
        raise InputError(
            f"Logs and soft data are of kind {', '.join(sorted(kinds))}, not {strange.pop()!r}."
        )
    if petrophysics and picks and not picks.is_radar:
        raise InputError("--petrophysics is for radar, but these picks are slower. Leave it out.")
    if petrophysics and image.quantity not in QUANTITIES and not picks:
        low, high = np.divide(image.velocity_range, relation.light)
        if image.quantity != "velocity" or low < 1 / 20 or high > 1:
            raise InputError(
                "Without picks, --petrophysics needs a radar's velocities in m/ns, or --quantity "
                f"porosity or permittivity. The image holds a {image.quantity} of "
                f"{image.velocity_range[0]:g} to {image.velocity_range[1]:g}."
            )

    def velocities(quantity: str, values: Any) -> np.ndarray:
        if quantity == "porosity" and not petrophysics:
            raise InputError("To turn porosity into velocity, give --petrophysics topp or crim.")
        return relation.velocity(quantity, np.asarray(values, float))

    if image.quantity in QUANTITIES and (picks or petrophysics):
        image = image.converted(lambda values: velocities(inputs.image.quantity, values))
    sure, soft = soft.beside(picks, grid).split() if soft else (None, None)
    if soft and soft.kind in QUANTITIES and soft.kind != image.quantity:
        middle = velocities(soft.kind, soft.values)
        slope = (velocities(soft.kind, soft.values * 1.01 + 1e-4) - middle) / (
            soft.values / 100 + 1e-4
        )
        soft = Soft(soft.points, middle, "velocity", None, np.abs(slope) * soft.sigma)
    logs = [each for each in (hard and hard.beside(picks, grid.extent), sure) if each]
    for index, each in enumerate(logs):
        if each.kind in (*QUANTITIES, image.quantity):
            values = (
                each.values if each.kind == image.quantity else velocities(each.kind, each.values)
            )
            logs[index] = dataclasses.replace(each, values=values, kind="velocity")
    if len(logs) == 2 and logs[0].kind == logs[1].kind:
        (cells, firm), (others, sure_of) = (onto_cells(each, grid, image) for each in logs)
        both, own, theirs = np.intersect1d(cells, others, return_indices=True)
        if (
            clash := ~np.isclose(firm[own], sure_of[theirs], 0.05 * (not image.is_facies), 0)
        ).any():
            raise contradiction(grid, both[clash])
    return inputs._replace(image=image, logs=Logs.joined(logs) if logs else None, soft=soft)

"""Laying picks out for a model: files joined, on one section, at stations, and by date."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from jgcut.base.exceptions import InputError, note
from jgcut.values.data import BY_PICK, Picks, numbered
from jgcut.values.frame import panel_through
from jgcut.values.rays import panel_walks, stations
from jgcut.values.repeats import check_panels, share_on_panels

OFF_THE_PANELS = 0.1  # The share of a repeat's picks that may have no baseline.


def joined(sets: Sequence[Picks]) -> Picks:
    """Sets on different panels come back onto the map. Labels stay if all sets have them."""
    first = sets[0]
    if len({each.frame.as_json() for each in sets}) > 1:
        sets = [_on_map(each, first.datum) for each in sets]
    if len({(each.time_unit, each.sources.shape[1], each.datum) for each in sets}) > 1:
        raise InputError(
            "The sets of picks differ in their unit of time, their axes, or their frame of "
            "heights. Give all the same columns and units, and read them with the same options."
        )
    columns = {name: [getattr(each, name) for each in sets] for name in (*BY_PICK, "collars")}
    parts: dict = {
        name: None if any(each is None for each in column) else np.concatenate(column)
        for name, column in columns.items()
    }
    if any(each.covariance is not None for each in sets):
        blocks = (np.zeros((len(p),) * 2) if p.covariance is None else p.covariance for p in sets)
        parts["covariance"] = linalg.block_diag(*blocks)
    return replace(sets[0], **parts)


def as_files(sets: Sequence[Picks]) -> Picks:
    """Joined, with a file for each. Those that have no name, or one that is taken, are numbered."""
    labelled, taken = [], set[str]()
    for number, picks in enumerate(sets, 1):
        names = set(numbered(picks.files)[0])
        files = picks.files if picks.files is not None else f"picks {number}"
        files = np.char.add(files, f" ({number})" * bool(names & taken - {""}))
        labelled.append(replace(picks, files=files))
        taken |= names
    check_panels(whole := joined(labelled), sets)
    dated = [numbered(each.dates)[0] for each in sets]
    if max(map(len, dated)) == 1:  # Each file may have been shot on a day of its own.
        return replace(whole, dates=None)
    if any(each != dated[0] for each in dated):
        raise InputError(
            "Files of several dates must all have the same dates. Give the panels of one round of "
            "measurements one date."
        )
    return whole


def as_dates(baseline: Picks, repeats: Mapping[str, Picks]) -> Picks:
    """Joined. A set that has no dates of its own takes its name as one."""
    sets = []
    for name, each in [("baseline", baseline), *repeats.items()]:
        lacking: dict = {n: name for n in ("dates", "files") if getattr(each, n) is None}
        sets.append(replace(each, **lacking))
    dates = [date for each in sets for date in numbered(each.dates)[0]]
    if len(set(dates)) < len(dates):
        raise InputError(
            f"The baseline and its repeats have the dates {', '.join(dates)}. Give each its own."
        )
    if any(each.covariance is not None for each in repeats.values()):
        note("A repeat's covariance is not used: errors that its baseline shares with it cancel.")
    whole = joined([sets[0], *(replace(each, covariance=None) for each in sets[1:])])
    first, owner = whole.subset(np.arange(len(baseline))), np.arange(len(sets))
    for number, name in enumerate(repeats, 1):
        own = whole.subset(owner.repeat(list(map(len, sets))) == number)
        if share_on_panels(own, first) < 1 - OFF_THE_PANELS:
            raise InputError(
                f"The repeat {name} lies between other holes than its baseline. Check its "
                "coordinates; or if it is another panel, give it beside the baseline's file, and "
                "not with --repeat."
            )
    return whole


def _on_map(picks: Picks, datum: float | None) -> Picks:
    sources, receivers = (np.array(picks.frame.on_map(e)) for e in (picks.sources, picks.receivers))
    if datum is None or picks.datum is None:
        datum = picks.datum
    else:
        for ends in (sources, receivers):
            ends[:, -1] += datum - picks.datum
    return replace(picks, sources=sources, receivers=receivers, panel=None, datum=datum)


def moved(picks: Picks, sources: np.ndarray, receivers: np.ndarray) -> Picks:
    """With other ends, and the same apparent velocities."""
    paths = np.linalg.norm(receivers - sources, axis=1)
    ratios = np.where(paths > 1e-6, paths / picks.distances.clip(1e-6), 1)
    ratios = np.where(np.abs(ratios - 1) < 1e-6, 1, ratios)
    shared = None if picks.covariance is None else picks.covariance * np.outer(ratios, ratios)
    scaled = {"times": picks.times * ratios, "sigma": picks.sigma * ratios}
    return replace(picks, sources=sources, receivers=receivers, covariance=shared, **scaled)


def _projected(picks: Picks, panel: np.ndarray) -> Picks:
    frame = replace(picks.frame, panel=panel)
    ends = frame.projected(picks.sources), frame.projected(picks.receivers)
    if frame.is_fence or panel[1, 1]:
        for each in ends:
            each[:, 0] = each[:, 0].round(6)
    return replace(moved(picks, *ends), panel=panel)


def on_panel(picks: Picks) -> Picks:
    """3-D sensors on their vertical plane, if they have one."""
    panel = panel_through(np.r_[picks.sources, picks.receivers])
    return picks if panel is None else _projected(picks, panel)


def on_section(picks: Picks) -> Picks:
    """The same, or else unfolded, if their panels lead from hole to hole without a branch."""
    if (picks := on_panel(picks)).sources.shape[1] == 2:
        return picks
    walks = panel_walks(picks.sources, picks.receivers)
    if len(walks) != 1 or not 2 < len(walks[0]) == len(np.unique(walks[0], axis=0)):
        return picks
    places = " to ".join(f"({x:.2f}, {y:.2f})" for x, y in walks[0])
    note(
        f"The panels make a fence, which is unfolded: x runs from {places}. For a 3-D model, give "
        "--extent with y."
    )
    return _projected(picks, walks[0])


def at_stations(picks: Picks) -> Picks:
    """Sensors a centimetre or two apart become one."""
    points = np.r_[picks.sources, picks.receivers]
    merged = stations(points, float(np.median(picks.distances)))
    if not (shift := np.linalg.norm(merged - points, axis=1).max()):
        return picks
    before, after = (len(np.unique(each, axis=0)) for each in (points, merged))
    note(
        f"The {before} positions of sensors are taken for {after} stations. None moves by more "
        f"than {100 * shift:.2g} cm, and times change with their paths."
    )
    return moved(picks, *np.split(merged, 2))


def by_date(picks: Picks) -> tuple[Picks, Picks | None]:
    """The baseline, and any repeats."""
    dates, owner = numbered(picks.dates)
    if len(dates) == 1:
        return picks, None
    return picks.subset(owner == 0), replace(picks.subset(owner > 0), covariance=None)


def baseline_of(picks: Picks, what: str) -> Picks:
    """For a job that takes one date."""
    baseline, repeats = by_date(picks)
    if repeats:
        note(f"The {what} is that of the baseline, {numbered(picks.dates)[0][0]}.")
    return baseline

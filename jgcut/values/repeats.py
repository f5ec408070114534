"""Which picks repeat others: a file's dates as surveys, and files as panels or as repeats."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import spatial

from jgcut.base.exceptions import InputError, note
from jgcut.values.data import Picks, numbered
from jgcut.values.rays import ray_ends, sensor_numbers, stations

REPEATED = 0.5  # The share of its rays that a repeat has in common with the survey before it.
# In days: the longest pause in a day's work, and within a repeat; and how long a panel may take.
PAUSE, WEEKEND, FORTNIGHT = 0.25, 3.5, 14
SAME_PANEL = 0.2  # Rays of one panel have their ends so near in plan, over a typical ray's length.


def ray_numbers(picks: Picks, directed: bool = False) -> np.ndarray:
    """Picks between the same two stations have the same number; if `directed`, only if they were
    shot the same way."""
    points = stations(np.r_[picks.sources, picks.receivers], float(np.median(picks.distances)))
    ends = np.split(points, 2)
    return sensor_numbers(np.hstack(ends) if directed else ray_ends(*ends))


def _repeats(one: set, other: set) -> bool:
    return len(one & other) >= REPEATED * min(len(one), len(other))


def _by_owner(rays: np.ndarray, owner: np.ndarray) -> list[set]:
    found: list[set] = [set() for _ in range(owner.max() + 1)]
    for ray, each in zip(rays.tolist(), owner.tolist(), strict=True):
        found[each].add(ray)
    return found


def share_on_panels(picks: Picks, others: Picks) -> float:
    """Of the picks, those that lie between the same holes as some of the `others`."""
    plan = np.c_[others.sources[:, :-1], others.receivers[:, :-1]]
    both_ways = np.unique(np.r_[plan, np.roll(plan, plan.shape[1] // 2, 1)], axis=0)
    gaps = spatial.KDTree(both_ways).query(np.c_[picks.sources[:, :-1], picks.receivers[:, :-1]])[0]
    return float(np.mean(gaps <= SAME_PANEL * np.median(others.distances)))


def check_panels(whole: Picks, sets: Sequence[Picks]) -> None:
    """Refuse sets that shoot each other's rays. Those shot the other way are one survey, unless
    their dates differ."""
    owner = np.repeat(np.arange(len(sets)), list(map(len, sets)))
    dates = {numbered(each.dates)[0][0] for each in sets} - {""}
    rays = _by_owner(ray_numbers(whole, directed=len(dates) < 2), owner)
    for pair in itertools.combinations(range(len(sets)), 2):
        if _repeats(rays[pair[0]], rays[pair[1]]):
            first, second = (np.asarray(whole.files)[owner == each][0] for each in pair)
            raise InputError(
                f"{first} and {second} have the same rays, so they are no two panels. Give a later "
                "survey with --repeat. If both are of the same ground, join them in one file, with "
                "a column panel that tells them apart."
            )


def as_surveys(picks: Picks, order: np.ndarray, days: np.ndarray) -> Picks:
    """With one date for each survey, the baseline first; or with none, if they are one survey.

    The labels of `numbered(picks.dates)` came in this `order`, on these `days`. Those may be NaN.
    """
    labels, owner = numbered(picks.dates)
    rays, shots = (_by_owner(ray_numbers(picks, directed), owner) for directed in (False, True))
    surveys: list[list[int]] = []
    seen: set = set()
    for bout in _bouts(order, days, shots, PAUSE):
        own = set().union(*(rays[each] for each in bout))
        gap = abs(days[bout[0]] - days[surveys[-1][-1]]) if surveys else np.nan
        if not surveys or _repeats(own, seen) or (len(surveys) > 1 and not gap <= WEEKEND):
            if len(surveys) == 1 and gap < PAUSE and len(seen) < len(set().union(*rays)) / 2:
                raise InputError(
                    "its times of day do not show where one survey ends. Give each survey one "
                    "date; or if there is only one, put _ before the name of that column."
                )
            surveys, seen = [*surveys, []], set()
        elif gap > FORTNIGHT:
            later, earlier = (picks.subset(np.isin(owner, each)) for each in (bout, surveys[-1]))
            if share_on_panels(later, earlier) > REPEATED:
                raise InputError(
                    f"{labels[bout[0]]} has the panel of {labels[order[0]]}, but few of its rays. "
                    "If it is a repeat, give it in a file of its own with --repeat. If both are "
                    "one survey, put _ before the name of the column of dates."
                )
        surveys[-1] += bout
        seen |= own
    if len(surveys) == 1:
        note(f"The {len(labels)} dates share few rays, and so are taken for one survey.")
        return replace(picks, dates=None)
    names, ranks = [labels[each[0]] for each in surveys], np.zeros(len(labels), int)
    by_day = [re.sub(r"[ T]\d\d?:\d\d.*", "", name) for name in names]
    names = by_day if len(names) == len(set(by_day)) < len(labels) else names
    for rank, members in enumerate(surveys):
        ranks[members] = rank
    note(f"The file has {len(names)} dates. {names[0]} is the baseline, and the rest repeat it.")
    picks = replace(picks, dates=np.array(names)[ranks[owner]])
    return picks.subset(np.argsort(ranks[owner], kind="stable"))


def _bouts(order: np.ndarray, days: np.ndarray, shots: list[set], pause: float) -> Iterator[list]:
    """Runs of time stamps with no `pause`. One that shoots its rays again parts at its longest."""
    for run in np.split(order, np.flatnonzero(~(abs(np.diff(days[order])) < pause)) + 1):
        own = [shots[each] for each in run]
        is_stamped = len(run) > 3 and sum(map(len, own)) < (1 + REPEATED) * len(set().union(*own))
        if len(run) == 1 or is_stamped:
            yield run.tolist()
        else:
            yield from _bouts(run, days, shots, abs(np.diff(days[run])).max() / 2)

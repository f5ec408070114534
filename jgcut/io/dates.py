"""The order of the labels in a column of dates."""

import contextlib
import re
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np
from dateutil import parser

from jgcut.io.cells import as_numbers

NO_YEAR = datetime(1904, 1, 1)
# Readings that spread the dates over so many more days than another are not meant.
FARTHER = 730
_COMPACT = re.compile(r"^(\d\d?)(\d\d)(19\d\d|20\d\d|\d\d)$")
_LEADING = re.compile(r"(?<![\d:./-])(\d\d?)(?:[./-]| (?=\d\d? \d))\d")  # A day, month or year.
_BASELINE = re.compile(r"\b(base|before|pre(?![a-z])|background|reference)", re.I)


def in_order(labels: list[str]) -> tuple[np.ndarray | None, np.ndarray]:
    """The indices that put them in order of time, or None if that cannot be told; and when each
    was, in days, or NaN if they are no dates."""
    numbers, undated = as_numbers(np.array(labels)), np.full(len(labels), np.nan)
    are_numbers = not np.isnan(numbers).any() and not any(each.count(".") > 1 for each in labels)
    are_counts = are_numbers and not all(re.fullmatch(r"\d{6,8}|\d\d\.\d\d", n) for n in labels)
    if readings := [] if are_counts else sorted(_readings(labels), key=np.ptp):
        days = readings[0]
        orders = [r.argsort(kind="stable") for r in readings if np.ptp(r) < np.ptp(days) + FARTHER]
        orders += [np.arange(len(labels))] * bool(days.min() < 366)  # A new year may have come.
        return orders[0] if (np.array(orders) == orders[0]).all() else None, days
    if are_numbers:
        return numbers.argsort(kind="stable"), undated
    # Names: a baseline is first, and the rest go by their numbers, or else by file and alphabet.
    keys = [(not _BASELINE.search(n), list(map(int, re.findall(r"\d{1,18}", n)))) for n in labels]
    counted = [found for is_repeat, found in keys if is_repeat and found]
    is_unclear = "" in labels or (min(keys) == max(keys) and labels != sorted(labels))
    if is_unclear or any(len(found) > 1 or counted.count(found) > 1 for found in counted):
        return None, undated
    return np.array(sorted(range(len(labels)), key=keys.__getitem__)), undated


def _readings(labels: list[str]) -> Iterator[np.ndarray]:
    """Their days, for each of the day, the month and the year that all of them may begin with."""
    labels = [_COMPACT.sub(r"\1.\2.\3", label) for label in labels]
    labels = [re.sub(r"^(\d\d?\.\d\d?)\.?$", rf"\1.{NO_YEAR.year}", label) for label in labels]
    for first in ("day", "month", "year") if any(map(_LEADING.search, labels)) else ("year",):
        with contextlib.suppress(ValueError, ArithmeticError):
            yield np.array([_day(label, first) for label in labels])


def _day(label: str, first: str) -> float:
    lead = _LEADING.search(label)
    moment = parser.parse(
        label,
        default=NO_YEAR,
        dayfirst=bool(lead) and first == "day",
        yearfirst=bool(lead) and first == "year",
        tzinfos=lambda _, offset: offset or 0,
    )
    if lead and getattr(moment, first) % 100 != int(lead[1]):  # It swaps what does not fit.
        raise ValueError(label)
    return (moment.timestamp() - NO_YEAR.replace(tzinfo=UTC).timestamp()) / 86400

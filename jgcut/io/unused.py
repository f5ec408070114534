"""Columns that a reader has no use for: named in a note, or refused if they could matter."""

import re
from collections.abc import Collection, Iterable

from jgcut.base.exceptions import InputError, note
from jgcut.io.cells import is_missing, is_number
from jgcut.io.columns import ANGLES, FLAGS, NO, understand, words_of

_MOVING = re.compile(
    r"depth|tvd|elev|collar|height|easting|northing|\w ?offset|offset ?[xyz]|shift|stick ?up|drift"
    r"|declin|\b(top|dip|az|azi|kb|toc|datum)\b"
)
_SELECTING = re.compile(r"valid|reject|exclu|quality|status|\b(flag|qc|use|weights?)\b")
_DATING = re.compile(r"\b(date|year|month|stamp|campaign|repeat|monitor|lapse)")
_A_DATE = re.compile(r"\d{1,4}[-./](\d\d?|[A-Za-z]{3})[-./]\d{2,4}([ T]\d.*)?")
_HARMLESS = re.compile(
    r"total|max|mean|mid|final|water|diam|radius|length|casing depth|std|standard|amp|trace|index"
    r"|number|freq|gain|unnamed|sample|\b(id|no|nr|n|td|eoh|ray|snr|row|year)\b"
)
_REMEDIES = {
    "angle": "may tilt a hole. Give such angles in --holes",
    "place": "may move a sensor. Apply it, or give it a name from the manual",
    "status": "may mark rows to leave out. Name it valid or rejected, with 1 and 0",
    "date": "may tell surveys apart. Name one column date",
}


def _risk(name: str, cells: set[str], is_wary: bool) -> str | None:
    role, words = understand(name).role or "", " ".join(words_of(name))
    if any(is_number(cell) and cell.strip("-+0.,") for cell in cells):
        if role in ANGLES or (re.search(r"incl(?!u)|tilt|azim|\bdevi?\b", words) and not role):
            return None if "std" in words else "angle"
        is_unknown = role in ("", "top") and not _HARMLESS.search(words)
        if (is_unknown and (is_wary or _MOVING.search(words))) or re.search("collar|tvd", role):
            return "place"
    if len(cells) < 2:
        return None
    if role in FLAGS or _SELECTING.search(words) or any(re.fullmatch(NO, c, re.I) for c in cells):
        return "status"
    is_dated = _DATING.search(words) or all(map(_A_DATE.fullmatch, filter(None, cells)))
    return "date" if role == "date" or is_dated else None


def refusal(name: str, risk: str) -> InputError:
    return InputError(f"{name!r} {_REMEDIES[risk]}; or remove it, or put _ before its name.")


def check_unused(
    columns: Iterable[tuple[str, Iterable[str]]], harmless: Collection[str] = (), wary: bool = False
) -> None:
    """By their names and cells. Some risks may be `harmless` to the reader. If it is `wary`, it
    lacks a column that any unknown numbers might be."""
    unused = {name: cells for name, cells in columns if name and not name.startswith("_")}
    for name, cells in unused.items():
        risk = _risk(name, {"" if is_missing(cell) else cell for cell in set(cells)}, wary)
        if risk and risk not in harmless:
            raise refusal(name, risk)
    if unused:
        note(f"These columns are not used: {', '.join(unused)}.")

"""Taking the values of named columns from a table, and telling what is left out."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io.cells import Marks, is_missing, is_number
from jgcut.io.columns import METRES, in_metres, unit_of
from jgcut.io.tables import Row, Table
from jgcut.values.data import SECONDS

_YES = {"true", "yes", "y", "x", "ok", "t", "wahr", "ja", "vrai"}
_NO = {"false", "no", "n", "", "f", "falsch", "nein", "faux"}


def numbers(
    table: Table,
    columns: dict[str, int],
    optional: Iterable[str] = (),
    words: Sequence[str] = (),
    blank: Iterable[str] = (),
) -> dict:
    """The named columns as arrays: of text if they are among the `words`, and else of numbers, with
    NaN for gaps in those that may be `blank`.

    Rows are left out that have no value in an `optional` column, or that a column "valid" or
    "invalid" marks.
    """
    rows = list(table.rows)
    while not any(is_number(c) for i, c in enumerate(rows[-1].cells) if i in columns.values()):
        if len(rows) == 1:
            break
        note(f"Line {rows.pop().line} holds no numbers, and is taken for a footer.")
    needed = max(columns.values()) + 1
    usual = table.usual_width
    # A short row of a spaced table may have lost any cell, unless it lacks only trailing text.
    model = next(row.cells for row in table.rows if len(row.cells) == usual)
    if table.is_spaced:
        needed = max([needed] + [i + 1 for i, cell in enumerate(model) if is_number(cell)])
    for row in rows:
        if len(row.cells) < needed or any(
            map(is_number, row.cells[max(usual, len(table.header)) :])
        ):
            raise InputError(
                f"line {row.line} has {len(row.cells)} values where {max(usual, needed)} are "
                "expected. The file may be truncated; correct or remove that line."
            )
    flags: dict = {n: _flags(rows, columns[n]) for n in ("valid", "invalid") if n in columns}
    rows = list(itertools.compress(rows, in_use(flags, np.ones(len(rows), bool))))
    columns = {name: index for name, index in columns.items() if name not in ("valid", "invalid")}
    gaps = [row for row in rows if any(is_missing(row.cells[columns[n]]) for n in optional)]
    if gaps:
        note(f"Left out {len(gaps)} rows with no value, the first on line {gaps[0].line}.")
        dropped = {row.line for row in gaps}
        rows = [row for row in rows if row.line not in dropped]
    marks = Marks([row.cells[index] for row in rows for index in columns.values()])

    def column(name: str, index: int) -> np.ndarray:
        cells = [(row.cells[index], row.line) for row in rows]
        if name in words:
            return np.array([cell for cell, _ in cells], object)
        return np.array(
            [
                np.nan if name in blank and is_missing(c) else marks.parse(c, n, name)
                for c, n in cells
            ]
        )

    return {name: column(name, index) for name, index in columns.items()}


def in_columns(
    table: Table, columns: dict[str, int], units: dict[str, str], **options: Any
) -> dict[str, np.ndarray]:
    """The `numbers` under a header, with lengths in metres. A note names the columns left over."""
    table.check_header("Give each column a name of one word.")
    note_unused(table.header, columns.values())
    return in_metres(numbers(table, columns, **options), units_in_titles(table, columns, units))


def _flags(rows: list[Row], index: int) -> np.ndarray:
    def flag(row: Row) -> bool:
        if (cell := row.cells[index].lower()) in _YES or cell in _NO:
            return cell in _YES
        if not is_number(cell):
            raise InputError(f"line {row.line}: {cell[:40]!r} is neither yes nor no. Write 1 or 0.")
        return bool(re.search("[1-9]", re.split("[ed]", cell)[0]))

    return np.array([flag(row) for row in rows])


def in_use(columns: dict[str, np.ndarray], kept: np.ndarray) -> np.ndarray:
    """`kept`, less the rows that the columns "valid" and "invalid" mark. Those are taken out."""
    kept = kept & (columns.pop("valid", 1) != 0) & (columns.pop("invalid", 0) == 0)
    if not kept.all():
        note(f"Left out {np.sum(~kept)} rows that are marked as not valid, or not in use.")
    return kept


def note_unused(header: list[str], used: Iterable[int]) -> None:
    taken = set(used)
    names = [n for i, n in enumerate(header) if i not in taken and n]
    if names:
        note(f"These columns are not used: {', '.join(names)}.")


def units_in_titles(table: Table, roles: Iterable[str], units: dict[str, str]) -> dict[str, str]:
    """`units`, with those that a title clearly gives for the columns that state none."""
    lengths = [r for r in roles if re.fullmatch("[sr]?(x|y|z|depth|elevation)|top|bottom", r)]
    subjects = {
        "distances?|lengths?|coordinates|positions|units?": lengths,
        "depths?": [role for role in lengths if role[-1] not in "xy"],
        "times?": ["t"] * ("t" in roles),
    }
    found: dict[str, str] = {}
    title = table.titles.lower()
    for subject, covered in subjects.items():
        for word in re.findall(rf"\b(?:{subject})\W+(?:are\W+)?(?:in\W+)?(\w+)", title):
            is_apt = (unit := unit_of(word)) in (METRES if subject != "times?" else SECONDS)
            if is_apt and (bare := [role for role in covered if role not in units]):
                found |= dict.fromkeys(bare, str(unit))
                if unit not in ("m", "ns"):
                    note(f"As the title says, {', '.join(bare)} are taken to be in {unit}.")
    if (word := re.search(r"\b(feet|foot|ft)\b", title)) and not set(lengths) <= {*found, *units}:
        note(f"The title speaks of {word[0]}, but lengths with no unit are read as metres.")
    return found | units

"""Tables of numbers as people and spreadsheets save them: CSV, TSV, aligned text, GEO-EAS."""

import csv
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io.columns import unit_of
from jgcut.io.files import MAX_TABLE_BYTES, check_size, read_text

_NUMBER = re.compile(r"[+-]?(\d[\d.,']*|[.,]\d+)([ed][+-]?\d+)?", re.I)
_SPACED = re.compile(r"[+-]?\d{1,3}( \d{3})+([.,]\d+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
# A spreadsheet's error values, such as #N/A, begin like comments but are cells.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])|%|!|//)")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table(NamedTuple):
    header: list[str]  # Empty if there is none. Units from a row of their own are appended.
    rows: list[Row]
    is_spaced: bool = False  # Only spaces part the cells, so an empty one leaves no trace.

    @property
    def width(self) -> int:
        return max(len(row.cells) for row in self.rows)

    @property
    def usual_width(self) -> int:
        return int(np.bincount([len(row.cells) for row in self.rows]).argmax())

    def check_header(self, remedy: str) -> None:
        """Refuse names that may not stand above their columns."""
        row = next(row for row in self.rows if len(row.cells) == self.usual_width)
        too_many = self.is_spaced and len(self.header) > len(row.cells)
        if too_many or any(map(is_number, row.cells[len(self.header) :])):
            raise InputError(
                f"the header has {len(self.header)} names, but line {row.line} has "
                f"{len(row.cells)} values. Row labels, names of several words or unquoted decimal "
                f"commas can cause that. {remedy}"
            )


def read_lines(path: Path) -> list[tuple[int, str]]:
    """The numbered lines that hold anything."""
    check_size(path, MAX_TABLE_BYTES)
    lines = list(enumerate(read_text(path).split("\n"), 1))
    if not lines[0][1].strip() and eas_names([line for _, line in lines[:200]]):
        lines[0] = 1, "A GEO-EAS file with a blank title"
    return [(number, line) for number, line in lines if line.strip(" \t,;|\"'")]


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _SPACED.fullmatch(cell))


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        cells = re.findall(r'"[^"]*"|\S+(?: +[(\[][^)\]]*[)\]])?', line)
    else:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip().lstrip("=").strip("\"'").strip() for cell in cells]


def _separator(lines: Sequence[str], least: int) -> str | None:
    """The one that makes most lines rows of numbers. The comma, which has other uses, is last."""

    def rows(separator: str | None) -> int:
        return sum(sum(map(is_number, _split(line, separator))) >= least for line in lines)

    separators = ["\t", ";", "|", None, ","]
    sample = lines[len(lines) // 2]
    if re.search(r"\d, ", sample) and not re.search("[\t;|]", sample):
        separators.remove(None)
    return max(separators, key=rows)


def parse_table(lines: list[tuple[int, str]], least: int, knows: Callable[[str], bool]) -> Table:
    """Rows have at least `least` numbers. The header is the line with most names it `knows`."""
    if not lines:
        raise InputError("the file holds no rows. Save or copy it again.")
    try:
        names = eas_names([line for _, line in lines[:200]])
        body = lines[2 + len(names) :] if names else lines
        separator = _separator([line for _, line in body[:500]] or [""], least)
        rows = [Row(number, _split(line, separator)) for number, line in body]
        is_comment = [bool(_COMMENT.match(line)) for _, line in body]
        # Whatever stands above a line of known names is a title, even if it holds numbers.
        titles = next((i for i, r in enumerate(rows[:50]) if sum(map(knows, r.cells)) >= least), 0)
        is_comment[:titles] = [True] * titles
        holds_numbers = (
            not comment and sum(is_number(cell) for cell in row.cells) >= least
            for row, comment in zip(rows, is_comment, strict=True)
        )
        start = next((index for index, holds in enumerate(holds_numbers) if holds), None)
        if start is None:
            raise InputError(
                f"no line holds {least} or more numbers. Check that this is the right file, and "
                "that it is complete."
            )
        header: list[str] = []
        if not names and start:
            above = [line.lstrip().lstrip("#%!/") for _, line in body[:start]]
            options = [
                (index, cells)
                for index, line in enumerate(above)
                for cells in (
                    re.split(r"\s{2,}", line.strip()),
                    *(_split(line, each) for each in (",", ";", None, separator)),
                )
            ]
            index, best = max(reversed(options), key=lambda option: sum(map(knows, set(option[1]))))
            if any(map(knows, best)):
                header, names = best, _with_units(best, above[index + 1 :], separator)
                # Rows between the header and the first good one are rows too, if they have digits.
                start = next(
                    i for i in range(index + 1, start + 1) if any(map(is_number, rows[i].cells))
                )
    except csv.Error as error:
        raise InputError(f"this is not a readable table ({error}). Save it as CSV.") from None
    kept = zip(rows[start:], is_comment[start:], strict=True)
    rows = [row for row, comment in kept if not comment and row.cells != header]
    return Table(names, rows, separator is None)


def _with_units(names: list[str], below: list[str], separator: str | None) -> list[str]:
    units = _split(below[0], separator) if below else []
    units = [unit.strip("()[] ") for unit in units]
    if not any(map(unit_of, units)):
        return names
    if separator is None and len(units) != len(names):
        raise InputError("the row of units does not match the header. Give each column a unit.")
    units += [""] * len(names)
    return [
        f"{n} [{u}]" if unit_of(u) or u == "%" else n for n, u in zip(names, units, strict=False)
    ]


def eas_names(lines: Sequence[str]) -> list[str]:
    """The variable names of a GEO-EAS file: a title, their count, then one name a line."""
    count = (
        re.fullmatch(r"\s*(\d{1,3})(\s+[-+\d.e]+)*[\s,;]*", lines[1]) if len(lines) > 1 else None
    )
    if not count:
        return []
    names = [line.strip(" \t,;") for line in lines[2 : 2 + int(count[1])]]
    is_header = len(names) == int(count[1]) and not any(
        is_number(name) or sum(map(is_number, re.split(r"[\s;]+", name))) > 2 for name in names
    )
    return names if is_header else []


def numbers(table: Table, columns: dict[str, int], optional: Iterable[str] = ()) -> dict:
    """The named columns as arrays. Rows with no value in an `optional` one are left out."""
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
    gaps = [row for row in rows if any(row.cells[columns[n]].lower() in _MISSING for n in optional)]
    if gaps:
        note(f"Left out {len(gaps)} rows with no value, the first on line {gaps[0].line}.")
        dropped = {row.line for row in gaps}
        rows = [row for row in rows if row.line not in dropped]
    marks = _Marks([row.cells[index] for row in rows for index in columns.values()])
    return {
        name: np.array([marks.parse(row.cells[index], row.line, name) for row in rows])
        for name, index in columns.items()
    }


class _Marks:
    """Whether 1,234 and 1.234 have decimals or thousands, as far as the other cells tell."""

    def __init__(self, cells: list[str]) -> None:
        clear = [cell for cell in cells if is_number(cell) and not _EITHER_WAY.fullmatch(cell)]
        self.decimal = {_decimal_mark(cell) for cell in clear} - {""}
        self.grouping = {
            mark for cell in clear for mark in ".," if mark in cell and mark != _decimal_mark(cell)
        }

    def parse(self, cell: str, line: int, column: str) -> float:
        mark = _decimal_mark(cell)
        if _EITHER_WAY.fullmatch(cell):
            if mark in self.grouping and mark not in self.decimal:
                mark = ""
            elif mark in self.grouping or not (
                mark in self.decimal or (mark == "." and not self.decimal)
            ):
                raise InputError(
                    f"line {line}: {cell} is ambiguous, with decimals or with thousands. Save the "
                    "file with decimal points and no thousands separators."
                )
        whole, _, decimals = cell.rpartition(mark) if mark else (cell, "", "")
        if is_number(cell) and re.fullmatch(
            r"[^.,' ]*|[+-]?\d{1,3}([.,' ]\d{2,3})*[.,' ]\d{3}", whole
        ):
            plain = re.sub("[.,' ]", "", whole) + "." * bool(mark) + decimals
            if "'" not in plain and np.isfinite(value := float(plain.lower().replace("d", "e"))):
                return value
        raise InputError(
            f"line {line}: {cell[:40]!r} in column {column} is not a number. Correct or remove it."
        )


def _decimal_mark(cell: str) -> str:
    last = max(".,", key=cell.rfind)
    return last if cell.count(last) == 1 else ""

"""Tables of numbers as people and spreadsheets save them: CSV, TSV, aligned text, GEO-EAS."""

import contextlib
import csv
import functools
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io.cells import Marks, is_missing, is_number
from jgcut.io.columns import understand, unit_of
from jgcut.io.files import MAX_TABLE_BYTES, check_size, file_kind, read_text
from jgcut.io.workbooks import Lines, sheet_lines

# A spreadsheet's error values, such as #N/A, begin like comments but are cells.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])|%|!|//)")
_SUMMARY = re.compile(
    r"(mean|average|avg|median|total|sum|min|max|minimum|maximum|std|stdev|std\.? ?dev|count"
    r"|mittel(wert)?|summe|moyenne|media|promedio)\b.{0,20}",
    re.I,
)
MOST_CELL_LINES = 20


class _NoRows(InputError):
    pass


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table(NamedTuple):
    header: list[str]  # Empty if there is none. Units from a row of their own are appended.
    rows: list[Row]
    is_spaced: bool = False  # Only spaces part the cells, so an empty one leaves no trace.
    titles: str = ""  # What stands above the rows, but for the header.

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


def read_lines(path: Path, sheet: str | None = None) -> Lines:
    """The numbered lines that hold anything."""
    check_size(path, MAX_TABLE_BYTES)
    if (kind := file_kind(path)) in ("xlsx", "xls"):
        return sheet_lines(path, kind, sheet)
    if kind != "text" or sheet:
        raise InputError(f"this is a {kind} file, where a table or a workbook is expected.")
    lines = list(_whole_rows(read_text(path).split("\n")))
    if not lines[0][1].strip() and eas_names([line for _, line in lines[:200]]):
        lines[0] = 1, "A GEO-EAS file with a blank title"
    return [(number, _without_colons(line)) for number, line in lines if line.strip(" \t,;|\"'")]


def _without_colons(line: str) -> str:
    """RadExPro puts a colon and spaces between a pick's two keys."""
    return re.sub(r"(?<=\d):\s+", "\t", line) if re.fullmatch(r"[-+\d.eE:\s]+", line) else line


def _whole_rows(lines: list[str]) -> Iterator[tuple[int, str]]:
    """A quoted cell may run over several lines."""
    index = 0
    while index < len(lines):
        line, count = lines[index], 1
        if line.count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', line.replace('""', "")):
            ahead = enumerate(lines[index + 1 : index + MOST_CELL_LINES], 2)
            closing = next(((n, each) for n, each in ahead if each.count('"') % 2), None)
            if closing and re.match(r'[^"]*"\s*([,;\t|]|$)', closing[1].replace('""', "")):
                count = closing[0]
        yield index + 1, " ".join(lines[index : index + count])
        index += count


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
    sample = re.sub('"[^"]*"', '""', lines[len(lines) // 2])
    if re.search(r'[\d"], |,"|",', sample) and not re.search("[\t;|]", sample):
        separators.remove(None)
    return max(separators, key=rows)


def read_table(lines: Lines, leasts: Sequence[int], roles: Sequence[str]) -> Table:
    """Rows have at least so many numbers: the first of `leasts` that some line has."""
    knows = functools.cache(lambda name: understand(name).role in roles)
    for least in leasts[:-1]:
        with contextlib.suppress(_NoRows):
            return _without_summaries(_parsed(lines, least, knows))
    return _without_summaries(_parsed(lines, leasts[-1], knows))


def of_matrix(matrix: np.ndarray) -> Table:
    """With the longer axis as its rows."""
    rows = (matrix if len(matrix) >= matrix.shape[1] else matrix.T).astype(float).tolist()
    return Table([], [Row(line, list(map(repr, row))) for line, row in enumerate(rows, 1)])


def matrix(table: Table) -> np.ndarray:
    """The whole rows, with NaN for what is no number."""
    width = table.usual_width
    rows = [row for row in table.rows[:: len(table.rows) // 2000 + 1] if len(row.cells) == width]
    marks = Marks([cell for row in rows for cell in row.cells])

    def value(cell: str) -> float:
        with contextlib.suppress(InputError):
            return marks.parse(cell, 0, "")
        return np.nan

    return np.array([[value(cell) for cell in row.cells] for row in rows or table.rows[:1]])


def _without_summaries(table: Table) -> Table:
    """Rows such as Mean: at the end, or with that word where other rows have a number."""
    kept, is_closing = [], True
    for row in reversed(table.rows):
        index, label = next(((i, cell) for i, cell in enumerate(row.cells) if cell), (0, ""))
        usual = "".join(table.rows[0].cells[index : index + 1])
        if _SUMMARY.fullmatch(label) and row != table.rows[0] and (is_closing or is_number(usual)):
            note(f"Line {row.line} is a summary ({label}), and is left out.")
        else:
            kept.append(row)
            is_closing &= not any(map(is_number, row.cells))
    return table._replace(rows=kept[::-1])


def _parsed(lines: Lines, least: int, knows: Callable[[str], bool]) -> Table:
    """Rows have at least `least` numbers. The header is the line with most names it `knows`."""
    if not lines:
        raise InputError("the file holds no rows. Save or copy it again.")
    try:
        names = eas_names([line for _, line in lines[:200]])
        body = lines[2 + len(names) :] if names else lines
        title, names = [lines[0][1]] * bool(names), list(map(_eas_column, names))
        separator = _separator([line for _, line in body[:500]] or [""], least)
        rows = [Row(number, _split(line, separator)) for number, line in body]
        is_comment = [bool(_COMMENT.match(line)) for _, line in body]
        # Whatever stands above a line of known names is a title, even if it holds numbers.
        titles = next(
            (i for i, r in enumerate(rows[:50]) if sum(map(knows, r.cells)) >= max(least, 2)), 0
        )
        is_comment[:titles] = [True] * titles
        holds_numbers = (
            not comment and sum(is_number(cell) for cell in row.cells) >= least
            for row, comment in zip(rows, is_comment, strict=True)
        )
        start = next((index for index, holds in enumerate(holds_numbers) if holds), None)
        if start is None:
            raise _NoRows(
                "no line holds a row of numbers. Check that this is the right file, and that it is "
                "complete."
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
            title = [
                line for n, line in enumerate(above) if n != index or not any(map(knows, best))
            ]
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
    if not rows:
        raise _NoRows("no line holds a row of numbers. Check that this is the right file.")
    return Table(names, rows, separator is None, "\n".join(title)[:10_000])


def _eas_column(line: str) -> str:
    """GEO-EAS may follow a name with a unit and a Fortran format."""
    parts = re.split(r"\s{2,}|\t", re.sub(r"\s+\(?[FEGI]\d+(\.\d+)?\)?$", "", line, flags=re.I))
    return f"{parts[0]} [{parts[1].strip('()[]')}]" if len(parts) == 2 else " ".join(parts)


def _with_units(names: list[str], below: list[str], separator: str | None) -> list[str]:
    units = _split(below[0], separator) if below else []
    units = [unit.strip("()[] ") for unit in units]
    if not any(map(unit_of, units)):
        return names
    if separator is None and len(units) != len(names):
        raise InputError("the row of units does not match the header. Give each column a unit.")
    units += [""] * len(names)
    return [n if is_missing(u) else f"{n} [{u}]" for n, u in zip(names, units, strict=False)]


def eas_names(lines: Sequence[str]) -> list[str]:
    """The variable names of a GEO-EAS file: a title, their count, then one name a line."""
    count = (
        re.fullmatch(r"\s*(\d{1,3})(\s+[-+\d.e]+)*[\s,;]*", lines[1]) if len(lines) > 1 else None
    )
    if not count:
        return []
    names = [line.strip(" \t,;") for line in lines[2 : 2 + int(count[1])]]
    is_header = len(names) == int(count[1]) and not any(
        all(numbers := list(map(is_number, re.split(r"[\s;]+|(?<=\d),", name)))) or sum(numbers) > 2
        for name in names
    )
    return names if is_header else []

"""Tables of numbers as people and spreadsheets save them: CSV, TSV, aligned text, GEO-EAS."""

import csv
import itertools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io.cells import as_numbers, is_missing, is_number
from jgcut.io.columns import understand, unit_of
from jgcut.io.files import MAX_TABLE_BYTES, check_size, decoding, file_kind, read_text
from jgcut.io.workbooks import Lines, sheet_lines

# A spreadsheet's error values, such as #N/A, begin like comments but are cells.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])|%|!|//)")
_SUMMARY = re.compile(
    r"(mean|average|avg|median|total|sum|min|max|minimum|maximum|std|stdev|std\.? ?dev|count"
    r"|mittel(wert)?|summe|moyenne|media|promedio)\b.{0,20}",
    re.I,
)
_KEYS = re.compile(r"^([ \t]*[-+\d.]+): +(?=[-+\d.eE \t]+$)", re.M)  # RadExPro's "1.0:  2.0".
_SPACED_CELL = re.compile(r'"[^"]*"|\S+(?: +[(\[][^)\]]*[)\]])?')
# It may run over several lines.
_QUOTED = re.compile(r'"(?<![^,;\t|\n]")(?:[^"]|""){0,2000}+"(?= *(?:[,;\t|]|$))', re.M)
MOST_TITLES, MOST_COLUMNS = 10_000, 14


class Table(NamedTuple):
    header: list[str]  # Empty if there is none. Units from a row of their own are appended.
    cells: np.ndarray  # Text (row, column), which is empty past a row's end.
    lines: np.ndarray  # Of each row: its number, and how many cells it has.
    widths: np.ndarray
    is_spaced: bool = False  # Only spaces part the cells, so an empty one leaves no trace.
    titles: str = ""  # What stands above the rows, but for the header.

    @classmethod
    def of(cls, header: list[str], rows: dict[int, list[str]], *rest: Any) -> "Table":
        """From each row by the number of its line."""
        if not (widths := np.array(list(map(len, rows.values())))).size:
            raise InputError("it has no rows. Save or copy it again.")
        if len(rows) * (width := max(widths.max(), len(header))) > MAX_TABLE_BYTES:
            raise InputError(f"one line has {width:,} cells, which is too many. Correct it.")
        cells = np.full((len(rows), width), "", object)
        cells[np.arange(width) < widths[:, None]] = list(itertools.chain(*rows.values()))
        return cls(header, cells, np.array(list(rows)), widths, *rest)

    @classmethod
    def of_numbers(cls, header: list[str], values: np.ndarray) -> "Table":
        rows = ([f"{value:.17g}" for value in row] for row in values.tolist())
        return cls.of(header, dict(enumerate(rows, 1)))

    @property
    def width(self) -> int:
        """That of most rows."""
        return int(np.bincount(self.widths).argmax())

    @property
    def filled(self) -> int:
        """The number of columns, but for empty ones at the end."""
        return len(np.trim_zeros((self.cells != "").any(0), "b"))

    @property
    def sample(self) -> np.ndarray:
        """The numbers of some whole rows, from all over it."""
        whole = self.cells[self.widths == self.width, : self.width]
        return as_numbers(whole[:: whole.size // 20_000 + 1])

    def subset(self, kept: np.ndarray) -> "Table":
        return Table(self.header, self.cells[kept], self.lines[kept], self.widths[kept], *self[4:])


def read_lines(path: Path, sheet: str | None = None) -> Lines:
    """The numbered lines that hold anything."""
    check_size(path.stat().st_size, MAX_TABLE_BYTES)
    if (kind := file_kind(path)) in ("xlsx", "xls"):
        return sheet_lines(path, kind, sheet)
    if kind != "text" or sheet:
        raise InputError(f"this is a {kind} file, where a table or a workbook is expected.")
    text = _KEYS.sub("\\1\t", read_text(path))
    rows = _QUOTED.sub(lambda cell: cell[0].replace("\n", "\r"), text).split("\n")
    if not rows[0].strip() and eas_names(rows[:200]):
        rows[0] = "A GEO-EAS file with a blank title"
    numbers = itertools.accumulate((1 + row.count("\r") for row in rows), initial=1)
    lines = zip(numbers, rows, strict=False)
    return [(n, line.replace("\r", " ")) for n, line in lines if line.strip(" \t,;|\"'")]


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        cells = _SPACED_CELL.findall(line)
    elif '"' in line:
        with decoding("CSV"):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip().lstrip("=").strip("\"'").strip() for cell in cells]


def _separator(lines: Sequence[str], least: int) -> str | None:
    """The one that makes most lines rows of numbers; and of tabs and spaces, that which makes them
    equally long. The comma, which has other uses, is last."""

    def score(separator: str | None) -> tuple[int, bool]:
        rows = (_split(line[:1000].rstrip(), separator) for line in lines)
        widths = [len(row) for row in rows if sum(map(is_number, row)) >= least]
        return len(widths), len(set(widths)) == 1 if separator in ("\t", None) else separator != ","

    separators = ["\t", ";", "|", None, ","]
    sample = re.sub('"[^"]*"', '""', lines[len(lines) // 2])
    if re.search(r'[\d"], |,"|",', sample) and not re.search("[\t;|]", sample):
        separators.remove(None)
    return max(separators, key=score)


def read_table(lines: Lines, leasts: Sequence[int], roles: Sequence[str]) -> Table:
    """Rows have at least so many numbers: the first of `leasts` that some line has. The header is
    a line with names of these `roles`."""
    names = eas_names([line for _, line in lines[:200]])
    body = lines[2 + len(names) :] if names else lines
    for least in leasts if body else ():
        separator = _separator([line for _, line in body[:: len(body) // 500 + 1]], least)
        if (start := _first_row(body, separator, least, roles)) is not None:
            break
    else:
        raise InputError("no line holds a row of numbers. Check that this is the right file.")
    above = [line.lstrip().lstrip("#%!/") for _, line in body[:start]]
    header: list[str] = []
    if names:
        names, above = list(map(_eas_column, names)), [lines[0][1]]
    elif above:
        index, best = _header(above, separator, len(_split(body[start][1], separator)), roles)
        if _known(best, roles):
            header, names = best, _with_units(best, above[index + 1 :], separator)
            # Rows between the header and the first good one are rows too, if they have digits.
            start = _first_row(body, separator, 1, (), index + 1)
            del above[index]
    rows = {n: _split(line, separator) for n, line in body[start:] if not _COMMENT.match(line)}
    rows = {number: cells for number, cells in rows.items() if cells != header}
    return _without_summaries(Table.of(names, rows, separator is None, "\n".join(above)[:10_000]))


def _header(above: list[str], separator: str | None, width: int, roles: Sequence[str]) -> tuple:
    """Which line it is, and its names. It may be parted otherwise than the rows are."""
    options = []
    for index, line in enumerate(above):
        ways = (_split(line, each) for each in (",", ";", "\t", None, separator))
        for way, names in enumerate([re.split(r"\s{2,}", line.strip()), *ways]):
            known = _known(set(names), roles)
            options.append((known > 1 and len(names) == width, known, index, way, names))
    return max(options)[2::2]


def _known(names: Iterable[str], roles: Sequence[str]) -> int:
    return sum(understand(name).role in roles for name in names)


def _first_row(
    lines: Lines, separator: str | None, least: int, roles: Sequence[str], start: int = 0
) -> int | None:
    """A line of known names is no row, and neither is any above it, even if it holds numbers."""
    counts = (_known(_split(line, separator), roles) for _, line in lines[:50])
    start = next((index for index, n in enumerate(counts, 1) if n >= max(least, 2)), start)
    for index, (_, line) in enumerate(lines[start : start + MOST_TITLES], start):
        if sum(map(is_number, _split(line, separator))) >= least and not _COMMENT.match(line):
            return index
    return None


def _without_summaries(table: Table) -> Table:
    """Rows such as Mean: at the end, or with that word where other rows have a number."""
    kept, is_closing = np.ones(len(table.cells), bool), True
    for row, index in reversed(list(enumerate((table.cells != "").argmax(1)))[1:]):
        label = table.cells[row, index]
        if _SUMMARY.fullmatch(label) and (is_closing or is_number(table.cells[0, index])):
            note(f"Line {table.lines[row]} is a summary ({label}), and is left out.")
            kept[row] = False
        elif is_closing:
            is_closing = not any(map(is_number, table.cells[row]))
    return table.subset(kept)


def check_no_point_set(names: list[str]) -> None:
    if {"x", "y"} <= {understand(name).role for name in names}:
        raise InputError(
            f"this is a point set ({', '.join(names)}), not picks and not a grid. Points with a "
            "facies or velocity column can be given to --hard."
        )


def _eas_column(line: str) -> str:
    """GEO-EAS may follow a name with a unit and a Fortran format."""
    parts = re.split(r"\s{2,}|\t", re.sub(r"\s+\(?[FEGI]\d+(\.\d+)?\)?$", "", line, flags=re.I))
    return f"{parts[0]} [{parts[1].strip('()[]')}]" if len(parts) == 2 else " ".join(parts)


def _with_units(names: list[str], below: list[str], separator: str | None) -> list[str]:
    units = [unit.strip("()[] ") for unit in _split("".join(below[:1]), separator)]
    if not any(map(unit_of, units)):
        return names
    if separator is None and len(units) != len(names):
        raise InputError("the row of units does not match the header. Give each column a unit.")
    units += [""] * len(names)
    return [n if is_missing(u) else f"{n} [{u}]" for n, u in zip(names, units, strict=False)]


def eas_names(lines: Sequence[str]) -> list[str]:
    """The variable names of a GEO-EAS file: a title, their count, then one name a line."""
    if not (count := re.fullmatch(r"\s*(\d{1,3})(\s+[-+\d.e]+)*[\s,;]*", "".join(lines[1:2]))):
        return []
    names = [line.strip(" \t,;") for line in lines[2 : 2 + int(count[1])]]
    is_header = len(names) == int(count[1]) and not any(
        all(numbers := list(map(is_number, re.split(r"[\s;]+|(?<=\d),", name)))) or sum(numbers) > 2
        for name in names
    )
    return names if is_header else []

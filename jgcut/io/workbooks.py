"""A sheet of an Excel workbook, as lines of text with tabs."""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from jgcut.base.exceptions import InputError, note
from jgcut.io.cells import is_number
from jgcut.io.files import MAX_TABLE_BYTES, check_size, check_unpacked, decoding, plain

Lines = list[tuple[int, str]]
FEWEST_NUMBERS = 3  # A sheet with fewer holds remarks.


def sheet_lines(path: Path, kind: str, sheet: str | None) -> Lines:
    sheets, size = dict[str, Lines](), 0
    with decoding("Excel"):
        for name, rows in _new(path) if kind == "xlsx" else _old(path):
            sheets[name] = []
            for number, row in enumerate(rows if sheet in (None, name) else (), 1):
                cells = (" ".join(str("" if cell is None else cell).split()) for cell in row)
                line = plain("\t".join(cell.replace('"', "'") for cell in cells))
                check_size(size := size + len(line) + 1, MAX_TABLE_BYTES, "unpacks to")
                sheets[name] += [(number, line)] * bool(line.strip())
    found = [name for name, lines in sheets.items() if name == sheet or _has_table(lines)]
    if len(found) != 1:
        raise InputError(f"its sheets are {', '.join(sheets)}. Choose one, as {path.name}:SHEET.")
    if len(sheets) > 1 and not sheet:
        note(f"Only the sheet {found[0]} is read.")
    empty = min((len(line) - len(line.lstrip("\t")) for _, line in sheets[found[0]]), default=0)
    return [(number, line[empty:]) for number, line in sheets[found[0]]]


def _has_table(lines: Lines) -> bool:
    cells = (cell for _, line in lines[:1000] for cell in re.split("[\t;]|,(?=.*,)", line))
    return sum(map(is_number, cells)) >= FEWEST_NUMBERS


def _new(path: Path) -> Iterator[tuple[str, Iterable]]:
    import openpyxl

    def value(cell: Any) -> Any:  # 2 % is stored as 0.02, which would pass for a time.
        is_share = isinstance(cell.value, int | float) and "%" in (cell.number_format or "")
        return f"{100 * cell.value:g}%" if is_share else cell.value

    check_unpacked(path, 10 * MAX_TABLE_BYTES)
    with path.open("rb") as file:  # By name, it would go by the extension.
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with contextlib.closing(book):
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some writers state them wrongly.
                rows = ([value(cell) for cell in row] for row in sheet.iter_rows())
                yield sheet.title, rows


def _old(path: Path) -> Iterator[tuple[str, Iterable]]:
    import xlrd

    def value(cell: Any) -> Any:  # Dates and errors are stored as numbers, and 7 as 7.0.
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        is_whole = cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer()
        return int(cell.value) if is_whole else cell.value

    with open(os.devnull, "w") as log, xlrd.open_workbook(path, log, ragged_rows=True) as book:
        for sheet in book.sheets():
            yield sheet.name, ([value(cell) for cell in row] for row in sheet.get_rows())

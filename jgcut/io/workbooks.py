"""A sheet of an Excel workbook, as lines of text with tabs."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from jgcut.base.exceptions import InputError, note
from jgcut.io.files import MAX_TABLE_BYTES, check_unpacked, decoding, plain

Lines = list[tuple[int, str]]
FEWEST_NUMBERS = 3  # A sheet with fewer holds remarks.


def sheet_lines(path: Path, kind: str, sheet: str | None) -> Lines:
    with decoding("Excel"):
        sheets = _new(path) if kind == "xlsx" else _old(path)
        found, names, size = {}, [], 0
        for name, rows in sheets:
            names.append(name)
            if sheet not in (None, name):
                continue
            lines, count = [], 0
            for number, row in enumerate(rows, 1):
                cells = (" ".join(str("" if cell is None else cell).split()) for cell in row)
                line = plain("\t".join(cell.replace('"', "'") for cell in cells))
                count += (
                    sum(isinstance(cell, int | float) for cell in row)
                    or sum(map(str.isdigit, line)) // 4
                )
                if (size := size + len(line) + 1) > MAX_TABLE_BYTES:
                    raise InputError("this workbook holds over 100 MB of text. Cut it down first.")
                if line.strip():
                    lines.append((number, line))
            if count >= FEWEST_NUMBERS or sheet:
                empty = min((len(line) - len(line.lstrip("\t")) for _, line in lines), default=0)
                found[name] = [(number, line[empty:]) for number, line in lines]
    if len(found) != 1:
        raise InputError(
            f"its sheets are {', '.join(names)}. Choose the table's as {path.name}:SHEET."
        )
    if len(names) > 1 and not sheet:
        note(f"Of {path.name}, only the sheet {next(iter(found))} is read.")
    return next(iter(found.values()))


def _new(path: Path) -> Iterator[tuple[str, Iterable]]:
    import openpyxl

    def value(cell: Any) -> Any:  # 2 % is stored as 0.02, which would pass for a time.
        is_share = isinstance(cell.value, int | float) and "%" in (cell.number_format or "")
        return f"{100 * cell.value:g}%" if is_share else cell.value

    check_unpacked(path, 5 * MAX_TABLE_BYTES)
    with path.open("rb") as file:  # By name, it would go by the extension.
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with contextlib.closing(book):
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some writers state them wrongly.
                rows = ([value(cell) for cell in row] for row in sheet.iter_rows())
                yield sheet.title, rows


def _old(path: Path) -> Iterator[tuple[str, Iterable]]:
    import xlrd

    def value(cell: Any) -> Any:  # An error's number would pass for a value.
        is_error = cell.ctype == xlrd.XL_CELL_ERROR
        return xlrd.error_text_from_code[cell.value] if is_error else cell.value

    with open(os.devnull, "w") as log, xlrd.open_workbook(path, log, ragged_rows=True) as book:
        for sheet in book.sheets():
            yield sheet.name, ([value(cell) for cell in row] for row in sheet.get_rows())

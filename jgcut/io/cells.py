"""Numbers as people write them in a table's cells."""

import re

import numpy as np

from jgcut.base.exceptions import InputError

_NUMBER = re.compile(r"[+-]?(\d[\d.,']*|[.,]\d+)([ed][+-]?\d+)?", re.I)
_SPACED = re.compile(r"[+-]?\d{1,3}( \d{3})+([.,]\d+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _SPACED.fullmatch(cell))


class Marks:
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

"""Numbers as people write them in a table's cells, and those that stand for no data."""

import math
import re

import numpy as np

_NUMBER = re.compile(r"[+-]?((\d[\d.,']*|[.,]\d+)([ed][+-]?\d+)?|\d{1,3}( \d{3})+([.,]\d+)?)", re.I)
_WHOLE = re.compile(r"[^.,' ]*|[+-]?\d{1,3}([.,' ]\d{2,3})*[.,' ]\d{3}")
_UNGROUPED = str.maketrans("", "", ".,' ")
EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
# What GSLIB, SGeMS, geone and well-log programs write where they have no value.
_NO_DATA = re.compile(r"(-9+|9{3,})(\.9+|\.25)?|-3276[78]|-997799|-9966699")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def as_numbers(cells: np.ndarray) -> np.ndarray:
    """With NaN for what is no number, and for 1,234 or 1.234 unless the other cells tell whether it
    has decimals or thousands."""
    marks = {cell: _decimal_mark(cell) for cell in set(cells.flat) if is_number(cell)}
    clear = {cell: mark for cell, mark in marks.items() if not EITHER_WAY.fullmatch(cell)}
    decimal = set(clear.values()) - {""}
    grouping = {each for cell, mark in clear.items() for each in ".," if mark != each in cell}

    def number(cell: str, mark: str) -> float:
        if cell not in clear and mark in grouping - decimal:
            mark = ""
        elif cell not in clear and mark not in (decimal or {"."}) - grouping:
            return np.nan
        whole, _, decimals = cell.rpartition(mark) if mark else (cell, "", "")
        if not _WHOLE.fullmatch(whole) or "'" in decimals:
            return np.nan
        plain = whole.translate(_UNGROUPED) + "." * bool(mark) + decimals
        return value if math.isfinite(value := float(plain.lower().replace("d", "e"))) else np.nan

    values = {cell: number(cell, mark) for cell, mark in marks.items()}
    return np.reshape([values.get(cell, np.nan) for cell in cells.flat], cells.shape)


def _decimal_mark(cell: str) -> str:
    last = "," if cell.rfind(",") > cell.rfind(".") else "."
    return last if cell.count(last) == 1 else ""


def no_data(values: np.ndarray, least: float = 99) -> np.ndarray:
    """Where a number stands for none: it is all nines, at `least` so large, and far beyond the
    rest."""
    marked = np.abs(values) >= 1e20
    for extreme in (np.min, np.min, np.max):  # One file may have both -9999 and -999.
        rest = values[~marked & ~np.isnan(values)]
        mark = extreme(rest) if rest.size else 0
        if abs(mark) >= least and _NO_DATA.fullmatch(f"{mark:.7g}"):
            gaps = np.abs(rest[rest != mark] - mark)
            if gaps.min() > min(0.75 * abs(mark), 100) if gaps.size else mark <= -999:
                marked |= values == mark
    return marked

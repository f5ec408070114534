"""The geostatistical grid formats: GSLIB and SGeMS, geone text, and ESRI's.

All but the last run x fastest, then y, then z, from the bottom up.
"""

import math
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io import tables, taking
from jgcut.io.arrays import Stored
from jgcut.io.columns import understand
from jgcut.io.files import check_cells, read_text

_HEAD_BYTES = 2**17
MOST_REALISATIONS = 10_000


class Raster(NamedTuple):
    """Arrays (z, x) or (z, y, x), top row first, with their cell sizes if the file has them."""

    variables: dict[str, Stored]
    spacing: tuple[float, ...] | None = None
    nodata: float | None = None

    @classmethod
    def of(cls, arrays: dict[str, np.ndarray], *rest: Any) -> "Raster":
        return cls({name: Stored.of(array) for name, array in arrays.items()}, *rest)


def stated(cell: tuple[float, ...], has_unit: bool = False) -> tuple[float, ...] | None:
    """In a format that has no unit, writers put 1 where they do not know the cell size."""
    is_meant = has_unit or set(cell) != {1}
    return cell if is_meant and all(0 < size < math.inf for size in cell) else None


class Header(NamedTuple):
    sizes: list[int]  # x, y, z.
    spacing: list[float]
    names: list[str]
    lines: int  # That hold anything.
    sorting: str = "+X+Y+Z"


def upright(columns: dict[str, np.ndarray], header: Header) -> Raster:
    sizes, spacing = [*header.sizes, 1][:3], [*header.spacing, 1, 1, 1][:3]
    order = re.findall("([+-])([XYZ])", header.sorting.upper())[::-1]
    if sorted(axis for _, axis in order) == ["X", "Y"]:
        order.insert(0, ("+", "Z"))
    if sorted(axis for _, axis in order) != ["X", "Y", "Z"]:
        raise InputError(f"the sorting {header.sorting} should be like +X+Y+Z. Correct it.")
    stored = ["XYZ".index(axis) for _, axis in order]
    flat = next((axis for axis in (2, 1, 0) if sizes[axis] == 1), None)

    def arrange(column: np.ndarray) -> np.ndarray:
        array = column.reshape([sizes[axis] for axis in stored])
        array = np.flip(array, tuple(i for i, (sign, _) in enumerate(order) if sign == "-"))
        array = array.transpose([stored.index(axis) for axis in (2, 1, 0)])
        return (array if flat is None else array.squeeze(2 - flat))[::-1]

    cell = tuple(spacing[axis] for axis in (2, 1, 0) if axis != flat)
    return Raster.of({name: arrange(column) for name, column in columns.items()}, stated(cell))


def floats(line: str) -> list[float]:
    try:
        return [float(word) for word in re.sub(r"(?<=\d),(?=\d)", ".", line).split()]
    except ValueError:
        return []


def whole(values: list[float]) -> list[int]:
    return [int(v) for v in values] if all(v >= 1 and v % 1 == 0 for v in values) else []


def grid_header(path: Path) -> Header | None:
    """The header of a text file that is a grid."""
    lines = [line.strip() for line in read_text(path, _HEAD_BYTES).split("\n") if line.strip()]
    comments = next((index for index, line in enumerate(lines) if line[0] != "#"), 0)
    keys = dict(re.findall(r"^#+\s*(\w+)\s+(\S+)", "\n".join(lines[:comments]).upper(), re.M))
    if "NX" in keys:
        sizes = whole(floats(" ".join(keys.get(f"N{axis}", "1") for axis in "XYZ")))
        spacing = floats(" ".join(keys.get(f"S{axis}", "1") for axis in "XYZ"))
        names = lines[comments].split()
        return Header(sizes, spacing, names, comments + 1, keys.get("SORTING", "+X+Y+Z"))
    if len(lines) > 6 and lines[1].lower() == "grid":
        names = tables.eas_names(lines[4:])
        return Header(whole(floats(lines[2])), floats(lines[4]), names, 6 + len(names))
    names = tables.eas_names(lines)
    if not names or {"sx", "rx"} <= {understand(name).role for name in names}:
        return None
    first = floats(re.sub(r"^(\d+),(\d+),(\d+)$", r"\1 \2 \3", lines[0]))
    if leading := re.match(r"\d+ +\d+ +\d+(?= +[^\W\d])", lines[0]):
        first = floats(leading[0])
    titled = re.search(r"(\d+) ?x ?(\d+)(?: ?x ?(\d+))?", lines[0], re.I)
    if len(first) in (2, 3, 6, 9):
        return Header(whole(first[:3]), first[3:6], names, 2 + len(names))
    if len(second := floats(lines[1])) in (4, 10, 11):  # GSLIB's own: sizes, origin, spacing.
        return Header(whole(second[1:4]), second[7:10], names, 2 + len(names))
    if titled:
        return Header([int(n) for n in titled.groups() if n], [], names, 2 + len(names))
    return None


def _parse(text: str, count: int, repeats: bool = False) -> np.ndarray:
    """Exactly `count` numbers, or with `repeats` a multiple of that."""
    if "," in text:  # Beside points a comma separates; alone, and once a value, it is decimal.
        decimal = "." not in text and len(re.findall(r"[^\s;]+", text)) % count == 0
        text = text.replace(",", "." if decimal else " ")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            values = np.fromstring(text.replace(";", " ").replace("D", "e").strip(), sep=" ")
    except (ValueError, DeprecationWarning):
        word = next((w[0] for w in re.finditer(r"\S+", text) if not floats(w[0])), "")
        raise InputError(f"{word[:40]!r} among the values is not a number. Correct it.") from None
    if not values.size or (values.size % count if repeats else values.size != count):
        raise _miscount(count, f"{values.size:,}")
    return values


def _miscount(count: int, found: str) -> InputError:
    cause = f"the header promises {count:,} values, but the file holds {found}"
    return InputError(f"{cause}. It is truncated, or the header is wrong.")


def _check_header(header: Header, path: Path) -> int:
    if len(header.sizes) not in (2, 3) or not header.names or min(header.sizes) < 1:
        raise InputError("the header needs whole, positive sizes and variable names. Correct it.")
    check_cells(header.sizes)
    count = math.prod(header.sizes) * len(header.names)
    if count > path.stat().st_size:
        raise _miscount(count, f"only {path.stat().st_size:,} bytes")
    return count


def read_bare(path: Path) -> Raster:
    table = tables.read_table(tables.read_lines(path), (2, 1), ("x", "y", "z", "t"))
    tables.check_no_point_set(table.header)
    if table.header or table.width < 5:
        raise InputError(
            "no grid size is stated. In a GSLIB file, make the first line `nx ny nz`. Other "
            "formats are a bare matrix, geone and ESRI text, VTK, netCDF, pictures, .npy and .mat."
        )
    values = taking.matrix(table, has_gaps=True)
    for first, second in (each[:2, 1:] for each in (values, values.T) if len(each) > 1):
        if len(first) > 3 and (np.diff(first) > 0).all() and not (np.diff(second) > 0).all():
            raise InputError("its first row or column seems to number the cells. Save it without.")
    note("This is a bare matrix, whose first row is taken for the top.")
    return Raster.of({"value": values})


def read_text_grid(path: Path, header: Header) -> Raster:
    count, text = _check_header(header, path), read_text(path)
    start = re.match(rf"(?:\s*\S[^\n]*(?:\n|$)){{{header.lines}}}", text)
    values = _parse(text[start.end() if start else 0 :], count, repeats=True)
    values = values.reshape(-1, count // len(header.names), len(header.names))
    if len(values) > MOST_REALISATIONS:
        raise _miscount(count, f"{values.size:,}")
    names = [n if header.names.count(n) == 1 else f"{n}_{i}" for i, n in enumerate(header.names, 1)]
    columns = {
        f"{name}_{number}" if len(values) > 1 else name: column
        for number, realisation in enumerate(values, 1)
        for name, column in zip(names, realisation.T, strict=True)
    }
    return upright(columns, header)


def is_esri(path: Path) -> bool:
    return bool(re.match(r"\s*n(cols|rows)\s+\d", read_text(path, 100), re.I))


def read_esri(path: Path) -> Raster:
    """ESRI's ASCII grid, which starts at the top row."""
    text, keys, start = read_text(path), {}, 0
    while line := re.compile(r"\s*([a-z_]{2,})(?<!nan)[ \t]+(\S+)", re.I).match(text, start):
        keys[line[1].lower()], start = floats(line[2]), line.end()
    sizes = whole(keys.get("ncols", []) + keys.get("nrows", []))
    values = _parse(text[start:], _check_header(Header(sizes, [], ["_"], 0), path))
    spacing = keys.get("cellsize", []) * 2 or keys.get("dy", []) + keys.get("dx", [])
    nodata = next(iter(keys.get("nodata_value", [])), None)
    known = stated(tuple(spacing), has_unit=True) if len(spacing) == 2 else None
    return Raster.of({"value": values.reshape(sizes[::-1])}, known, nodata)

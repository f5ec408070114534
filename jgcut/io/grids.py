"""The geostatistical grid formats: GSLIB and SGeMS, geone text, and legacy VTK.

All run x fastest, then y, then z, from the bottom up.
"""

import math
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jgcut.base.exceptions import InputError
from jgcut.io.columns import understand
from jgcut.io.files import check_cells, read_text
from jgcut.io.tables import eas_names

_HEAD_BYTES = 2**17
_VTK_TYPES = {
    "unsigned_char": "u1", "char": "i1", "signed_char": "i1", "unsigned_short": "u2",
    "short": "i2", "unsigned_int": "u4", "int": "i4", "unsigned_long": "u8", "long": "i8",
    "vtktypeint64": "i8", "vtktypeint32": "i4", "float": "f4", "double": "f8",
}  # fmt: skip


class Raster(NamedTuple):
    """Arrays (z, x) or (z, y, x), top row first, with their cell sizes if the file has them."""

    variables: dict[str, np.ndarray]
    spacing: tuple[float, ...] | None = None
    nodata: float | None = None


class _Header(NamedTuple):
    sizes: list[int]  # x, y, z.
    spacing: list[float]
    names: list[str]
    lines: int  # That hold anything.
    sorting: str = "+X+Y+Z"


def _upright(columns: dict[str, np.ndarray], header: _Header) -> Raster:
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
    # Writers put 1 where they do not know the cell size.
    known = cell if set(cell) != {1} and all(0 < size < math.inf for size in cell) else None
    return Raster({name: arrange(column) for name, column in columns.items()}, known)


def _floats(line: str) -> list[float]:
    try:
        return [float(word) for word in re.sub(r"(?<=\d),(?=\d)", ".", line).split()]
    except ValueError:
        return []


def _whole(values: list[float]) -> list[int]:
    return [int(v) for v in values] if all(v >= 1 and v % 1 == 0 for v in values) else []


def grid_header(path: Path) -> _Header | None:
    """The header of a text file that is a grid."""
    lines = [line.strip() for line in read_text(path, _HEAD_BYTES).split("\n") if line.strip()]
    comments = next((index for index, line in enumerate(lines) if line[0] != "#"), 0)
    keys = dict(re.findall(r"^#+\s*(\w+)\s+(\S+)", "\n".join(lines[:comments]).upper(), re.M))
    if "NX" in keys:
        sizes = _whole(_floats(" ".join(keys.get(f"N{axis}", "1") for axis in "XYZ")))
        spacing = _floats(" ".join(keys.get(f"S{axis}", "1") for axis in "XYZ"))
        names = lines[comments].split()
        return _Header(sizes, spacing, names, comments + 1, keys.get("SORTING", "+X+Y+Z"))
    if len(lines) > 6 and lines[1].lower() == "grid":
        names = eas_names(lines[4:])
        return _Header(_whole(_floats(lines[2])), _floats(lines[4]), names, 6 + len(names))
    if not (names := eas_names(lines)) or {"sx", "rx"} <= {understand(n).role for n in names}:
        return None
    first = _floats(re.sub(r"^(\d+),(\d+),(\d+)$", r"\1 \2 \3", lines[0]))
    if leading := re.match(r"\d+ +\d+ +\d+(?= +[^\W\d])", lines[0]):
        first = _floats(leading[0])
    titled = re.search(r"(\d+) ?x ?(\d+)(?: ?x ?(\d+))?", lines[0], re.I)
    if len(first) in (2, 3, 6, 9):
        return _Header(_whole(first[:3]), first[3:6], names, 2 + len(names))
    if len(second := _floats(lines[1])) in (
        4,
        10,
        11,
    ):  # Sizes, origin, spacing: GSLIB's own order.
        return _Header(_whole(second[1:4]), second[7:10], names, 2 + len(names))
    if titled:
        return _Header([int(n) for n in titled.groups() if n], [], names, 2 + len(names))
    return None


def _parse(text: str, count: int) -> np.ndarray:
    """Exactly `count` numbers."""
    if "," in text:  # Beside points a comma separates; alone, and once a value, it is decimal.
        decimal = "." not in text and len(re.findall(r"[^\s;]+", text)) == count
        text = text.replace(",", "." if decimal else " ")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            values = np.fromstring(text.replace(";", " ").replace("D", "e").strip(), sep=" ")
    except (ValueError, DeprecationWarning):
        word = next((w[0] for w in re.finditer(r"\S+", text) if not _floats(w[0])), "")
        raise InputError(f"{word[:40]!r} among the values is not a number. Correct it.") from None
    if values.size != count:
        raise _miscount(count, f"{values.size:,}")
    return values


def _miscount(promised: int, found: str) -> InputError:
    return InputError(
        f"the header promises {promised:,} values, but the file holds {found}. It is truncated, "
        "or the header is wrong."
    )


def _check_header(header: _Header, path: Path) -> int:
    if len(header.sizes) not in (2, 3) or not header.names or min(header.sizes) < 1:
        raise InputError("the header needs whole, positive sizes and variable names. Correct it.")
    check_cells(header.sizes)
    count = math.prod(header.sizes) * len(header.names)
    if count > path.stat().st_size:
        raise _miscount(count, f"only {path.stat().st_size:,} bytes")
    return count


def read_text_grid(path: Path) -> Raster:
    if not (header := grid_header(path)):
        names = eas_names([line for line in read_text(path, _HEAD_BYTES).split("\n") if line])
        if {"x", "y"} <= {name.lower() for name in names}:
            raise InputError(
                f"this is a point set ({', '.join(names)}), not a grid, so it is no training "
                "image. Points with a facies or velocity column can be given to --hard."
            )
        raise InputError(
            "no grid size is stated. In a GSLIB file, make the first line `nx ny nz`. Other "
            "formats for images are geone text, VTK, PNG, TIFF, .npy and .mat."
        )
    count = _check_header(header, path)
    text = read_text(path)
    start = re.match(rf"(?:\s*\S[^\n]*(?:\n|$)){{{header.lines}}}", text)
    values = _parse(text[start.end() if start else 0 :], count).reshape(-1, len(header.names))
    names = [n if header.names.count(n) == 1 else f"{n}_{i}" for i, n in enumerate(header.names, 1)]
    return _upright(dict(zip(names, values.T, strict=True)), header)


def read_vtk(path: Path) -> Raster:
    """STRUCTURED_POINTS, in ASCII or binary, with scalars on points or on cells."""
    data = path.read_bytes()
    head = data[:2000].decode("latin-1").upper().split("\n", 2)[-1]
    fields = {
        key: _floats(line[1])
        for key in ("DIMENSIONS", "SPACING", "ASPECT_RATIO")
        if (line := re.search(rf"{key}(.*)", head))
    }
    where = re.search(r"(POINT|CELL)_DATA", head)
    if "STRUCTURED_POINTS" not in head or "DIMENSIONS" not in fields or not where:
        raise InputError("only STRUCTURED_POINTS with data are read. Save it as image data.")
    sizes = [max(n - (where[1] == "CELL"), 1) for n in _whole(fields["DIMENSIONS"])]
    header = _Header(sizes, fields.get("SPACING") or fields.get("ASPECT_RATIO", []), ["_"], 0)
    count = _check_header(header, path)
    starts = re.compile(
        rb"SCALARS +(\S+) +(\w+)(?: +1)?\s+LOOKUP_TABLE +\S+ *\r?\n|^(\S+) 1 %d (\w+) *\r?\n"
        % count,
        re.M,
    )
    columns, position = {}, 0
    while match := starts.search(data, position):
        name, kind = (group.decode("latin-1") for group in match.groups() if group)
        if re.match(r"\s*BINARY", head):
            if kind not in _VTK_TYPES:
                raise InputError(f"the VTK type {kind} is not read. Save it as int or float.")
            dtype = np.dtype(">" + _VTK_TYPES[kind])
            position = match.end() + count * dtype.itemsize
            if position > len(data):
                raise _miscount(count, f"{(len(data) - match.end()) // dtype.itemsize:,}")
            columns[name] = np.frombuffer(data, dtype, count, match.end())
        else:
            after = re.compile(rb"\n(?!nan|inf)[a-z_]", re.I).search(data, match.end())
            position = after.start() if after else len(data)
            columns[name] = _parse(data[match.end() : position].decode("latin-1"), count)
    if not columns:
        raise InputError("there are no scalars with one value a cell. Save the image as SCALARS.")
    return _upright(columns, header)

"""VTK's image data, in the legacy format or as .vti. VTK itself would add half to an install."""

import base64
import itertools
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Literal
from urllib.parse import unquote
from xml.etree import ElementTree

import imagecodecs
import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io.files import MAX_FILE_BYTES, check_cells, read_text
from jgcut.io.grids import Header, Raster, upright

# The numbers of points, their spacing, and scalars by "cell" or "point" and by name.
Image = tuple[list[int], list[float], dict[str, dict[str, np.ndarray]]]
LEGACY_TYPES = {"char": "i1", "short": "i2", "int": "i4", "long": "i8", "idtype": "i4"}
LEGACY_TYPES |= {"float": "f4", "double": "f8", "typeint64": "i8", "typeuint64": "u8"}
COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}


def read_vtk(path: Path, kind: str) -> Raster:
    """The scalars on its cells, or else those on its points."""
    try:
        points, spacing, arrays = _xml(path) if kind == "vti" else _legacy(path, kind)
        sizes = [max(n - bool(arrays["cell"]), 1) for n in points]
        columns = arrays["cell"] or arrays["point"]
        if len(points) != 3 or {len(each) for each in columns.values()} != {math.prod(sizes)}:
            raise ValueError
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, RuntimeError, ElementTree.ParseError):
        raise InputError(
            "it is truncated, or no image data with scalars. Save it as those."
        ) from None
    if arrays["cell"] and arrays["point"]:
        note("It has data on points and on cells. Only the latter are read.")
    return upright(columns, Header(sizes, spacing, [], 0))


def _legacy(path: Path, kind: str) -> Image:
    with path.open("rb") as file:
        if kind != "text" and b"BINARY" in file.read(400).upper().split():
            file.seek(0)
            return _parsed(file)
    with tempfile.TemporaryFile() as file:  # As plain text, whatever its encoding and line ends.
        file.write(read_text(path).lstrip().encode())
        file.seek(0)
        return _parsed(file)


def _parsed(file: IO[bytes]) -> Image:
    file.readline(), file.readline()  # The version, and a title that may be empty.
    lines: Iterator[list[str]] = filter(
        None, (each.decode("latin-1").split() for each in iter(file.readline, b""))
    )
    is_text, dataset = next(lines, [""])[0].upper() == "ASCII", next(lines, [""])[-1].upper()
    points, spacing, place, count = list[int](), [1.0] * 3, "", 0
    arrays: dict = {"cell": {}, "point": {}, "": {}}

    def read(name: str, components: int, tuples: int, kind: str) -> None:
        check_cells([tuples, components])
        code = LEGACY_TYPES[kind.lower().removeprefix("vtk").split("_")[-1]]
        code = "f8" if is_text else ">" + code.replace("i", "u" if "unsigned" in kind else "i")
        values = np.fromfile(file, code, components * tuples, " " * is_text)
        if len(values) < components * tuples:
            raise ValueError
        if components == 1:
            arrays[place][unquote(name)] = values

    for first, *rest in lines if dataset == "STRUCTURED_POINTS" else ():
        if (word := first.upper()) == "DIMENSIONS":
            check_cells(points := list(map(int, rest)))
        elif word in ("SPACING", "ASPECT_RATIO"):
            spacing = list(map(float, rest))
        elif word in ("CELL_DATA", "POINT_DATA"):
            place, count = word[:-5].lower(), int(rest[0])
        elif word == "SCALARS":
            next(lines, None)  # It names a table of colours.
            read(rest[0], int([*rest, "1"][2]), count, rest[1])
        elif word == "COLOR_SCALARS":  # Bytes, which as text run from 0 to 1.
            read(rest[0], int(rest[1]), count, "unsigned_char")
            if is_text and (name := unquote(rest[0])) in arrays[place]:
                arrays[place][name] = np.round(255 * arrays[place][name])
        elif word in COMPONENTS or word == "LOOKUP_TABLE":
            size = COMPONENTS[word] * count if word in COMPONENTS else 4 * int(rest[1])
            read("", size, 1, rest[1] if word in COMPONENTS else "unsigned_char")
        elif len(rest) == 3 and rest[0].isdigit() and rest[2][0].isalpha() and rest[2] != "string":
            read(first, int(rest[0]), int(rest[1]), rest[2])  # An array of a FIELD.
        elif place and word[0] in "0123456789+-." and all(each[-1].isdigit() for each in rest):
            raise ValueError  # More values than the header has cells.
    return points, spacing, arrays


def _xml(path: Path) -> Image:
    head, tag, appended = path.read_bytes().partition(b"<AppendedData")
    root = ElementTree.fromstring(head + b"</VTKFile>" * bool(tag))
    options, _, appended = appended.partition(b"_")
    (image,) = root.findall("ImageData")
    order: Literal["<", ">"] = ">" if root.get("byte_order") == "BigEndian" else "<"
    (piece,), ends = image.findall("Piece"), list(map(int, image.attrib["WholeExtent"].split()))
    check_cells(points := [high - low + 1 for low, high in zip(ends[::2], ends[1::2], strict=True)])
    word = np.dtype(root.get("header_type", "UInt32").lower()).newbyteorder(order)
    codec = root.get("compressor", "").lower().removeprefix("vtk").removesuffix("datacompressor")

    def values(array: ElementTree.Element) -> np.ndarray:
        if array.get("format") == "ascii":
            return np.array((array.text or "").split(), float)
        is_inline = array.get("format") == "binary"
        data = (array.text or "").encode() if is_inline else appended[int(array.attrib["offset"]) :]
        if is_inline or b"base64" in options:  # Its header may be encoded apart, and end in "=".
            parts = data.partition(b"<")[0].split(b"=")
            data = b"".join(base64.b64decode(part + b"==") for part in parts)
        kind = np.dtype(array.attrib["type"].lower()).newbyteorder(order)
        return np.frombuffer(_unpacked(data, word, codec), kind)

    arrays = {
        place: {
            each.get("Name", ""): values(each)
            for each in piece.iterfind(f"{place.title()}Data/DataArray")
            if each.get("NumberOfComponents", "1") == "1" and each.get("type") != "String"
        }
        for place in ("cell", "point")
    }
    return points, list(map(float, image.get("Spacing", "1 1 1").split())), arrays


def _unpacked(data: bytes, word: np.dtype, codec: str) -> bytes:
    """The header has the length; or the number of blocks, two of their sizes, and each length."""
    first = int(np.frombuffer(data, word, 1)[0])
    if not codec:
        return data[word.itemsize :][:first]
    _, size, _, *lengths = np.frombuffer(data, word, 3 + min(first, len(data))).tolist()
    if first * size > MAX_FILE_BYTES:
        raise ValueError
    ends = np.cumsum([word.itemsize * (3 + first), *lengths])
    decode: dict = {"zlib": imagecodecs.zlib_decode, "lzma": imagecodecs.lzma_decode}
    decode["lz4"] = imagecodecs.lz4_decode
    return b"".join(decode[codec](data[a:b], out=size) for a, b in itertools.pairwise(ends))

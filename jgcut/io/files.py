"""Opening a file safely, and decoding text however it was saved."""

import codecs
import contextlib
import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jgcut.base.exceptions import InputError

MAX_FILE_BYTES = 2 * 10**9
MAX_TABLE_BYTES = 10**8
MAX_IMAGE_CELLS = 10**8
# What GSLIB, SGeMS, geone and well-log programs write where they have no value.
SENTINELS = (-999, -999.25, -9999, -99999, -997799, -999999, -9966699, -9999999)
_SIGNATURES = {
    b"\x89PNG": "png",
    b"\x93NUMPY": "npy",
    b"II*\x00": "tiff",
    b"MM\x00*": "tiff",
    b"II+\x00": "tiff",
    b"MM\x00+": "tiff",
    b"MATLAB 5": "mat",
    b"MATLAB 7": "mat",
    b"# vtk": "vtk",
    b"PK\x03\x04": "zip",
    b"\xd0\xcf\x11\xe0": "xls",
    b"\xff\xd8\xff": "jpeg",
    b"\x1f\x8b": "gzip",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextlib.contextmanager
def reading(path: str | os.PathLike) -> Iterator[Path]:
    """Check that the file can be read, and put its name before any complaint about it."""
    path = Path(path)
    try:
        if not path.is_file():
            what = "is a folder" if path.is_dir() else "does not exist"
            raise InputError(f"this {what}. Check the path.")
        if not path.stat().st_size:
            raise InputError("the file is empty. Save or copy it again.")
        check_size(path, MAX_FILE_BYTES)
        yield path
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error}).") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@contextlib.contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Libraries fail on a broken file in many ways; all mean the same to the user."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"this {kind} file is truncated or damaged ({error}). Save or copy it again."
        ) from None


def check_size(path: Path, limit: int) -> None:
    if (size := path.stat().st_size) > limit:
        raise InputError(
            f"the file has {size / 1e6:,.0f} MB, and the limit for its kind is {limit / 1e6:,.0f} "
            "MB. Cut it down first."
        )


def check_cells(shape: tuple[int, ...] | list[int]) -> None:
    if np.prod(shape, dtype=float) > MAX_IMAGE_CELLS:
        raise InputError(
            f"{' x '.join(map(str, shape))} cells are too many: the limit is {MAX_IMAGE_CELLS:,}. "
            "Crop the image, or correct its header."
        )


def file_kind(path: Path) -> str:
    """The format, by content; "text" for anything without a signature."""
    with path.open("rb") as file:
        start = file.read(16)
    kind = next((kind for magic, kind in _SIGNATURES.items() if start.startswith(magic)), "text")
    if kind == "xls" or (kind == "zip" and path.suffix.lower() != ".npz"):
        raise InputError("this is a workbook or an archive. Save the sheet as CSV, or unpack it.")
    if kind == "gzip":
        raise InputError("this file is compressed. Unpack it first.")
    if kind == "jpeg":
        raise InputError("JPEG blurs an image's values. Save the original as PNG or TIFF.")
    return "npz" if kind == "zip" else kind


def read_text(path: Path, most: int = -1) -> str:
    """The text with "\\n" line ends, and with typographic digits, spaces and signs made plain."""
    with path.open("rb") as file:
        data = file.read(most)
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    head = data[:400].rstrip(b"\0")
    if not encoding and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8-sig", "replace" if encoding else "strict")
    except UnicodeDecodeError:
        # Any legacy code page will do: digits and the column names we know are ASCII in all.
        text = data.decode("cp1252", "replace")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("this is neither text nor a format that jgcut reads. Check the file.")
    if not text.isascii():
        text = re.sub("[\ufeff\u200b-\u200f]", "", unicodedata.normalize("NFKC", text))
        text = re.sub("[\u2212\u2013]", "-", text)
    return text.replace("\r\n", "\n").replace("\r", "\n")

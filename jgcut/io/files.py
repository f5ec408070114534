"""Opening a file safely, and decoding text however it was saved."""

import contextlib
import os
import re
import unicodedata
import zipfile
from collections.abc import Iterator
from pathlib import Path

import charset_normalizer
import numpy as np

from jgcut.base.exceptions import InputError, about

MAX_FILE_BYTES = 2 * 10**9
MAX_TABLE_BYTES = 2 * 10**7
MAX_IMAGE_CELLS = 10**8
_SIGNATURES = {
    rb"\x89PNG": "png",
    rb"\x93NUMPY": "npy",
    rb"II[*+]\x00|MM\x00[*+]": "tiff",
    rb"BM.{4}\x00{4}": "bmp",
    rb"\xff\xd8\xff": "jpeg",
    rb"GIF8[79]a": "gif",
    rb"RIFF.{4}WEBP": "webp",
    rb"MATLAB [57]": "mat",
    rb"\x89HDF": "hdf5",
    rb"CDF[\x01\x02]": "netcdf",
    rb"# vtk": "vtk",
    rb'.*<VTKFile[^>]* type="ImageData"': "vti",
    rb"PK\x03\x04": "zip",
    rb"\xd0\xcf\x11\xe0": "xls",
}
_AS_PICTURE, _AS_TABLE = "Export it as PNG", "Save its table as CSV"
_FOREIGN = {
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd": ("compressed", "Unpack it"),
    rb"%PDF": ("a PDF", f"{_AS_PICTURE}, or copy its table to CSV"),
    rb"\s*(<\?xml.*)?<svg|%!PS": ("a drawing (SVG or EPS)", _AS_PICTURE),
    rb"8BPS|gimp xcf|.{4}ftyp(hei|mif|avif)": ("a Photoshop, GIMP, HEIC or AVIF file", _AS_PICTURE),
    rb"DS(AA|BB|RB)": ("a Surfer grid", "Save it as an ESRI ASCII grid or GeoTIFF"),
    rb'.*<VTKFile[^>]* type="(?!ImageData)': ("a VTK mesh", "Sample it as image data, in .vti"),
    rb"CDF\x05": ("netCDF in its 64-bit form", "Save it as netCDF-4"),
    rb"PAR1|ARROW1|SQLite format|\x00\x00\x27\x0a": ("a database or a shapefile", _AS_TABLE),
    rb"\x80[\x02-\x05]": ("a Python pickle, which could run code", "Save it as .npz or CSV"),
    rb"\s*<(!doctype html|html)": ("a web page", "Download the raw file instead"),
    rb"version https://git-lfs": ("only a pointer of Git LFS", "Fetch the file with git lfs pull"),
}
_TRACES = ".sgy", ".segy", ".sg2", ".seg2", ".dzt", ".rd3", ".rd7", ".dt1", ".iprb"
# Other code pages pass for these, but for their letters: digits and known names are ASCII in all.
_ENCODINGS = ["utf_8", "cp1252", "cp437", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]


@contextlib.contextmanager
def reading(path: str | os.PathLike) -> Iterator[Path]:
    """Check that the file can be read, and name it in any complaint or note."""
    path = Path(path)
    try:
        if not path.is_file():
            what = "is a folder" if path.is_dir() else "does not exist"
            raise InputError(f"this {what}. Check the path.")
        if not path.stat().st_size:
            raise InputError("the file is empty. Save or copy it again.")
        check_size(path.stat().st_size, MAX_FILE_BYTES)
        with about(path.name):
            yield path
    except (OSError, InputError) as error:
        if isinstance(error, OSError):
            error = InputError(f"cannot be read ({error.strerror or error}).")
        error.file = error.file or path  # One file may be read for the sake of another.
        raise error from None


@contextlib.contextmanager
def decoding(kind: str, remedy: str = "Save or copy it again.") -> Iterator[None]:
    """Libraries fail on a broken file in many ways; all mean the same to the user."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"this {kind} file does not fit in memory. Cut it down first.") from None
    except Exception as error:
        raise InputError(f"this {kind} file is truncated or damaged ({error}). {remedy}") from None


def check_size(size: int, limit: int, verb: str = "has") -> None:
    if size > limit:
        raise InputError(f"it {verb} more than the limit of {limit / 1e6:,.0f} MB. Cut it down.")


def check_cells(shape: tuple[int, ...] | list[int]) -> None:
    if np.prod(shape, dtype=float) > MAX_IMAGE_CELLS:
        raise InputError(
            f"{' x '.join(map(str, shape))} cells are too many: the limit is {MAX_IMAGE_CELLS:,}. "
            "Crop the image, or correct its header."
        )


def check_unpacked(path: Path, limit: int) -> None:
    with zipfile.ZipFile(path) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), limit, "unpacks to")


def with_part(name: str | os.PathLike) -> tuple[Path, str | None]:
    """FILE, or FILE:PART for one of its sheets or variables."""
    file, _, part = str(name).rpartition(":")
    if os.path.exists(name) or not os.path.isfile(file):
        return Path(name), None
    return Path(file), part


def file_kind(path: Path) -> str:
    """The format, by content; "text" for anything without a signature."""
    with path.open("rb") as file:
        start = file.read(400)
    for magic, (what, remedy) in _FOREIGN.items():
        if re.match(magic, start, re.S):
            raise InputError(f"this is {what}. {remedy}.")
    if path.suffix.lower() in _TRACES:
        raise InputError("this holds traces, not times. Pick the first arrivals, and save as CSV.")
    kind = next((k for magic, k in _SIGNATURES.items() if re.match(magic, start, re.S)), "text")
    if kind != "zip":
        return kind
    with decoding("zip"), zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    if "xl/workbook.xml" in members:
        return "xlsx"
    if any(name.endswith(".npy") for name in members):
        return "npz"
    raise InputError("this is an archive, or an unknown document. Unpack it, or save it as CSV.")


def plain(text: str) -> str:
    """With typographic digits, spaces and signs made plain."""
    if text.isascii():
        return text
    text = re.sub("[\ufeff\u200b-\u200f]", "", unicodedata.normalize("NFKC", text))
    return re.sub("[\u2212\u2013]", "-", text)


def read_text(path: Path, most: int = -1) -> str:
    return plain(decoded(path, most))


def decoded(path: Path, most: int = -1) -> str:
    """The text as it was written, with "\\n" line ends."""
    with path.open("rb") as file:
        content = file.read(most)
    allowed = _ENCODINGS[: None if b"\0" in content else 3]  # Or "0,1,0,1" may pass for Chinese.
    found = charset_normalizer.from_bytes(content, cp_isolation=allowed, threshold=1)
    text = str(found.best()).rstrip("\0\x1a") if found else "\0"
    if "\0" in text:
        raise InputError("this is neither text nor a format that jgcut reads. Check the file.")
    return text.replace("\r\n", "\n").replace("\r", "\n")

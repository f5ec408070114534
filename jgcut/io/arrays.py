"""Named arrays from NumPy and MATLAB files. Each is loaded only when it is asked for."""

import functools
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy  # It imports its parts when they are first used.

from jgcut.base.exceptions import InputError
from jgcut.io.files import MAX_FILE_BYTES, check_cells, check_size, check_unpacked, decoding

KINDS = "npy", "npz", "mat"
_NOT_NUMBERS = "object", "function", "opaque", "unknown"
_COMPRESSED, _CHUNK = 15, 2**16


class Stored(NamedTuple):
    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]

    @classmethod
    def of(cls, array: np.ndarray) -> "Stored":
        return cls(array.shape, lambda: array)

    @property
    def axes(self) -> int:
        """Those of length 1 do not count."""
        return sum(n > 1 for n in self.shape)


def stored_arrays(path: Path, kind: str) -> dict[str, Stored]:
    """The arrays of a file of one of the `KINDS`. A struct's are named STRUCT.FIELD."""

    def loaded(each: Stored) -> np.ndarray:
        check_cells(each.shape)
        with decoding(kind):
            array: Any = each.load()
        array = array.toarray() if scipy.sparse.issparse(array) else array
        if array.dtype.kind not in "buif":
            raise InputError(f"it holds values of type {array.dtype}. Save them as real numbers.")
        return array

    with decoding(kind):
        reader = {"npy": _npy, "npz": _npz}.get(kind) or _mat
        return {n: Stored(each.shape, functools.partial(loaded, each)) for n, each in reader(path)}


def _npy(path: Path) -> Iterator[tuple[str, Stored]]:
    mapped = np.load(path, mmap_mode="r", allow_pickle=False)  # Mapping reads only the header.
    for name in mapped.dtype.names or ["array"]:
        part = mapped[name] if mapped.dtype.names else mapped
        yield name, Stored(part.shape, functools.partial(np.array, part))


def _npz(path: Path) -> Iterator[tuple[str, Stored]]:
    def load(name: str) -> np.ndarray:
        with np.load(path, allow_pickle=False) as archive:
            return archive[name]

    check_unpacked(path, MAX_FILE_BYTES)
    headers = np.lib.format.read_array_header_1_0, np.lib.format.read_array_header_2_0
    with zipfile.ZipFile(path) as archive:
        for name in (each for each in archive.namelist() if each.endswith(".npy")):
            with archive.open(name) as member:
                shape = headers[np.lib.format.read_magic(member)[0] > 1](member)[0]
            yield name[:-4], Stored(shape, functools.partial(load, name[:-4]))


def _hdf5(path: Path) -> Iterator[tuple[str, Stored]]:
    import h5py

    def load(name: str) -> np.ndarray:
        with h5py.File(path) as file:
            if isinstance(item := file[name], h5py.Dataset):
                return item[...].T
            starts, rows = item["jc"][...], int(item.attrs["MATLAB_sparse"])
            parts = (item[n][...] if n in item else np.zeros(0, int) for n in ("data", "ir"))
            matrix = scipy.sparse.csc_array((*parts, starts), (rows, len(starts) - 1))
            matrix.check_format()
            return matrix.toarray()

    with h5py.File(path) as file:
        names: list[str] = []
        file.visit(names.append)
        for name in (each for each in names if not each.startswith("#")):
            item, label = file[name], name.replace("/", ".")
            is_text = item.attrs.get("MATLAB_class") == b"char" or "MATLAB_empty" in item.attrs
            is_other = is_text or "MATLAB_sparse" in item.parent.attrs
            if "MATLAB_sparse" in item.attrs:
                shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
                yield label, Stored(shape, functools.partial(load, name))
            elif isinstance(item, h5py.Dataset) and item.dtype.kind in "buif" and not is_other:
                yield label, Stored(item.shape[::-1], functools.partial(load, name))


def _mat(path: Path) -> Iterator[tuple[str, Stored]]:
    def load(name: str, **options: bool) -> Any:
        return scipy.io.loadmat(path, variable_names=[name], **options)[name]

    if np.fromfile(path, "S10", 1) == b"MATLAB 7.3":
        yield from _hdf5(path)
        return
    _check_inflated(path)
    for name, shape, kind in scipy.io.whosmat(path):
        if kind in ("struct", "cell"):
            check_cells(shape)
            yield from _fields(name, load(name, simplify_cells=True))
        elif kind not in _NOT_NUMBERS:
            yield name, Stored(shape, functools.partial(load, name))


def _fields(name: str, value: Any) -> Iterator[tuple[str, Stored]]:
    if isinstance(value, dict):
        parts: Any = value.items()
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.kind == "O"):
        parts = enumerate(value if isinstance(value, list) else value.ravel(), 1)
    else:
        array = value if scipy.sparse.issparse(value) else np.asarray(value)
        if array.dtype.kind in "buif":
            yield name, Stored.of(array)
        return
    for field, part in parts:
        yield from _fields(f"{name}.{field}", part)


def _check_inflated(path: Path) -> None:
    """No variable of a MATLAB 5 file may unpack to more than a file may hold."""
    with path.open("rb") as file:
        order = "<II" if file.read(128).endswith(b"IM") else ">II"
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(order, tag)
            end = file.tell() + size
            if kind == _COMPRESSED:  # It begins with the tag of what it holds.
                inner = zlib.decompressobj().decompress(file.read(min(size, _CHUNK)), 8)
                check_size(struct.unpack(order, inner)[1], MAX_FILE_BYTES, "unpacks to")
            file.seek(end)

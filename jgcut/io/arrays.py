"""Named arrays from NumPy and MATLAB files."""

import zipfile
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from jgcut.base.exceptions import InputError
from jgcut.io.files import MAX_FILE_BYTES, check_cells, decoding


def read_arrays(path: Path, kind: str) -> dict[str, np.ndarray]:
    """The numeric arrays of an "npy", "npz" or "mat" file."""
    with decoding(kind):
        if kind == "npy":
            arrays = {"array": _npy(path)}
        elif kind == "npz":
            with zipfile.ZipFile(path) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                    raise InputError("this archive unpacks to more than 2 GB. Cut it down first.")
            with np.load(path, allow_pickle=False) as archive:
                arrays = dict(archive)
        elif h5py.is_hdf5(path):
            with h5py.File(path) as file:
                sets = {name: each for name, each in file.items() if isinstance(each, h5py.Dataset)}
                for each in sets.values():
                    check_cells(each.shape)
                arrays = {name: each[...].T for name, each in sets.items()}
        else:
            for _, shape, _ in scipy.io.whosmat(path):
                check_cells(shape)
            arrays = scipy.io.loadmat(path)
            arrays |= {n: a.toarray() for n, a in arrays.items() if scipy.sparse.issparse(a)}
    return {
        name: array
        for name, array in arrays.items()
        if isinstance(array, np.ndarray) and array.dtype.kind in "buif"
    }


def _npy(path: Path) -> np.ndarray:
    mapped = np.load(path, mmap_mode="r", allow_pickle=False)  # Mapping reads only the header.
    check_cells(mapped.shape)
    return np.array(mapped)

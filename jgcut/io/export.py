"""Writing for other programs: fields on a grid as GSLIB, legacy VTK or CSV, and points as CSV."""

import csv
import io
from typing import TextIO

import numpy as np

from jgcut.values.frame import Frame
from jgcut.values.grid import Grid

Fields = dict[str, np.ndarray]
_DIGITS = "%.9g"  # Enough to read a float32 back unchanged.


def _geometry(grid: Grid) -> tuple[list[int], list[float]]:
    """Sizes and the bottom corner along x, y and z, with z as elevation."""
    sizes, corner = list(grid.shape[::-1]), [*grid.origin[:-1], -grid.extent[-1]]
    if grid.ndim == 2:
        sizes.insert(1, 1)
        corner.insert(1, 0.0)
    return sizes, corner


def _words(values: list) -> str:
    return " ".join(f"{value:.12g}" for value in values)


def _places(axes: list[np.ndarray], frame: Frame | None) -> Fields:
    """The columns x, any y, and the vertical, for every point of these axes (z, [y,] x)."""
    points = np.column_stack([each.ravel() for each in np.meshgrid(*axes, indexing="ij")][::-1])
    if frame:
        return frame.restored(points)
    return dict(zip("xz" if len(axes) == 2 else "xyz", points.T, strict=True))


def _rows(file: TextIO, places: Fields, fields: Fields, separator: str) -> None:
    table = np.column_stack([column.ravel() for column in (places | fields).values()])
    np.savetxt(file, table, ["%.12g"] * len(places) + [_DIGITS] * len(fields), separator)


def write_gslib(file: TextIO, grid: Grid, fields: Fields, frame: Frame | None = None) -> None:
    """With a `frame`, a point set: GSLIB's grids follow the axes of the map."""
    if frame:
        places = _places(list(grid.centres.values()), frame)
        print("jgcut", len(places | fields), *places, *fields, sep="\n", file=file)
        _rows(file, places, fields, " ")
        return
    sizes, corner = _geometry(grid)
    print(_words(sizes + [grid.cell] * 3 + corner), len(fields), *fields, sep="\n", file=file)
    np.savetxt(file, np.column_stack([field[::-1].ravel() for field in fields.values()]), _DIGITS)


def _write_corners(file: TextIO, grid: Grid, frame: Frame) -> None:
    edges = [np.r_[at, at[-1] + grid.cell] - grid.cell / 2 for at in grid.centres.values()]
    places = _places([edges[0][::-1], *edges[1:]], frame)
    height = places["elevation"] if "elevation" in places else -places["depth"]
    sizes = [len(edges[-1]), len(edges[1]) if grid.ndim == 3 else 1, len(edges[0])]
    file.write(
        f"DATASET STRUCTURED_GRID\nDIMENSIONS {_words(sizes)}\nPOINTS {len(height)} double\n"
    )
    np.savetxt(file, np.c_[places["x"], places.get("y", 0 * height), height], "%.12g")


def write_vtk(file: TextIO, grid: Grid, fields: Fields, frame: Frame | None = None) -> None:
    sizes, corner = _geometry(grid)
    file.write("# vtk DataFile Version 3.0\njgcut\nASCII\n")
    if frame:
        _write_corners(file, grid, frame)
    else:
        file.write(
            f"DATASET STRUCTURED_POINTS\nDIMENSIONS {_words([n + 1 for n in sizes])}\n"
            f"ORIGIN {_words(corner)}\nSPACING {_words([grid.cell] * 3)}\n"
        )
    file.write(f"CELL_DATA {grid.size}\n")
    for name, field in fields.items():
        file.write(f"SCALARS {name} float 1\nLOOKUP_TABLE default\n")
        np.savetxt(file, field[::-1].reshape(-1, grid.shape[-1]), _DIGITS)


def write_csv(file: TextIO, grid: Grid, fields: Fields, frame: Frame | None = None) -> None:
    """One row a cell, at its centre: with z as depth, or in the user's own `frame`."""
    places = _places(list(grid.centres.values()), frame)
    print(*places, *fields, sep=",", file=file)
    _rows(file, places, fields, ",")


def for_modflow(grid: Grid, conductivity: np.ndarray, ground: np.ndarray, top: float) -> Fields:
    """The arguments of flopy's DIS and NPF packages, with `k` as (draw, layer, row, column).

    Rows run from high y to low. A 2-D model is one row, a metre wide. `top` is an elevation.
    """
    shape = grid.shape[0], -1, grid.shape[-1]
    active = ground.reshape(shape)[:, ::-1]
    layers, rows, columns = active.shape
    bottoms = top - grid.cell * np.arange(1, layers + 1)
    return {
        "k": conductivity.reshape(len(conductivity), *shape)[:, :, ::-1],
        "idomain": active.astype(np.int32),
        "delr": np.full(columns, grid.cell),
        "delc": np.full(rows, grid.cell if grid.ndim == 3 else 1.0),
        "top": np.full((rows, columns), top),
        "botm": np.broadcast_to(bottoms[:, None, None], active.shape),
    }


WRITERS = {"gslib": write_gslib, "vtk": write_vtk, "csv": write_csv}


def as_csv(columns: Fields) -> str:
    """With every digit needed to read the same numbers back. A label never begins as a formula."""
    text, cells = io.StringIO(), (np.asarray(each).tolist() for each in columns.values())
    rows = (
        ["'" + c if isinstance(c, str) and c[:1] in "=+-@" else c for c in row]
        for row in zip(*cells, strict=True)
    )
    csv.writer(text, lineterminator="\n").writerows([list(columns), *rows])
    return text.getvalue()


def point_csv(points: np.ndarray, columns: Fields) -> str:
    axes = "xz" if points.shape[1] == 2 else "xyz"
    return as_csv(dict(zip(axes, points.T, strict=True)) | columns)

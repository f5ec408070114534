"""Writing for other programs: fields on a grid as GSLIB, legacy VTK or CSV, and points as CSV."""

import csv
import io
from pathlib import Path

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


def _places(axes: list[np.ndarray], frame: Frame | None) -> Fields:
    """The columns x, any y, and the vertical, for every point of these axes (z, [y,] x)."""
    points = np.column_stack([each.ravel() for each in np.meshgrid(*axes, indexing="ij")][::-1])
    if frame:
        return frame.restored(points)
    return dict(zip("xz" if len(axes) == 2 else "xyz", points.T, strict=True))


def _rows(file: Path, header: list, places: Fields, fields: Fields, separator: str) -> None:
    table = np.column_stack([column.ravel() for column in (places | fields).values()])
    forms, lines = ["%.12g"] * len(places) + [_DIGITS] * len(fields), "\n".join(map(str, header))
    np.savetxt(file, table, forms, separator, header=lines, comments="")


def write_gslib(file: Path, grid: Grid, fields: Fields, frame: Frame | None = None) -> None:
    """With a `frame`, a point set: GSLIB's grids follow the axes of the map."""
    if frame:
        places = _places(list(grid.centres.values()), frame)
        _rows(file, ["jgcut", len(places | fields), *places, *fields], places, fields, " ")
        return
    sizes, corner = _geometry(grid)
    first = " ".join(f"{value:.12g}" for value in sizes + [grid.cell] * 3 + corner)
    header = [first, len(fields), *fields]
    _rows(file, header, {}, {name: field[::-1] for name, field in fields.items()}, " ")


def _corners(grid: Grid, frame: Frame) -> np.ndarray:
    """(corner, (x, y, elevation)), from the bottom up."""
    edges = [np.r_[at, at[-1] + grid.cell] - grid.cell / 2 for at in grid.centres.values()]
    places = _places([edges[0][::-1], *edges[1:]], frame)
    height = places["elevation"] if "elevation" in places else -places["depth"]
    return np.c_[places["x"], places.get("y", 0 * height), height]


def write_vtk(file: Path, grid: Grid, fields: Fields, frame: Frame | None = None) -> None:
    """In binary, where NaN is a number like any other, and in the version that old readers take."""
    sizes, corner = _geometry(grid)
    points = sizes[0] + 1, sizes[1] + (grid.ndim == 3 or not frame), sizes[2] + 1

    def block(header: str, values: np.ndarray) -> bytes:
        return f"{header}\n".encode() + values.tobytes() + b"\n"

    head = "# vtk DataFile Version 4.2\njgcut\nBINARY\nDATASET STRUCTURED_{}\nDIMENSIONS {} {} {}\n"
    parts = [head.format("GRID" if frame else "POINTS", *points).encode()]
    if frame:
        corners = _corners(grid, frame).astype(">f8")
        parts.append(block(f"POINTS {len(corners)} double", corners))
    else:
        parts.append(
            "SPACING {0} {0} {0}\nORIGIN {1} {2} {3}\n".format(grid.cell, *corner).encode()
        )
    parts.append(f"CELL_DATA {grid.size}\nFIELD FieldData {len(fields)}\n".encode())
    parts += [block(f"{n} 1 {grid.size} float", v[::-1].astype(">f4")) for n, v in fields.items()]
    file.write_bytes(b"".join(parts))


def write_csv(file: Path, grid: Grid, fields: Fields, frame: Frame | None = None) -> None:
    """One row a cell, at its centre: with z as depth, or in the user's own `frame`."""
    places = _places(list(grid.centres.values()), frame)
    _rows(file, [",".join(places | fields)], places, fields, ",")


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


def point_csv(points: np.ndarray, columns: Fields, frame: Frame) -> str:
    """Points of the model, in the user's own `frame`."""
    return as_csv(frame.restored(points) | columns)

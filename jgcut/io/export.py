"""Writing fields on a grid for other programs: GSLIB, legacy VTK and CSV."""

from typing import TextIO

import numpy as np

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


def write_gslib(file: TextIO, grid: Grid, fields: Fields) -> None:
    sizes, corner = _geometry(grid)
    print(_words(sizes + [grid.cell] * 3 + corner), len(fields), *fields, sep="\n", file=file)
    np.savetxt(file, np.column_stack([field[::-1].ravel() for field in fields.values()]), _DIGITS)


def write_vtk(file: TextIO, grid: Grid, fields: Fields) -> None:
    sizes, corner = _geometry(grid)
    file.write(
        "# vtk DataFile Version 3.0\njgcut\nASCII\nDATASET STRUCTURED_POINTS\n"
        f"DIMENSIONS {_words([n + 1 for n in sizes])}\nORIGIN {_words(corner)}\n"
        f"SPACING {_words([grid.cell] * 3)}\nCELL_DATA {grid.size}\n"
    )
    for name, field in fields.items():
        file.write(f"SCALARS {name} float 1\nLOOKUP_TABLE default\n")
        np.savetxt(file, field[::-1].reshape(-1, grid.shape[-1]), _DIGITS)


def write_csv(file: TextIO, grid: Grid, fields: Fields) -> None:
    """One row a cell, with the position of its centre; z is depth."""
    centres = np.meshgrid(*grid.centres.values(), indexing="ij")
    columns = dict(reversed(list(zip(grid.centres, centres, strict=True)))) | fields
    table = np.column_stack([column.ravel() for column in columns.values()])
    formats = ["%.12g"] * grid.ndim + [_DIGITS] * len(fields)
    np.savetxt(file, table, formats, ",", header=",".join(columns), comments="")


WRITERS = {"gslib": write_gslib, "vtk": write_vtk, "csv": write_csv}

"""Reading and writing borehole logs."""

import os

import numpy as np

from jgcut.errors import InputError, note
from jgcut.io import tables
from jgcut.io.columns import METRES, locate, understand
from jgcut.io.files import reading
from jgcut.survey import Logs

ROLES = ("x", "y", "z", "elevation", "facies", "velocity")


def read_logs(path: str | os.PathLike, *, elevation: bool = False) -> Logs:
    """A table with the columns x, z (or depth, or elevation), and facies or velocity."""
    with reading(path) as file:
        lines = tables.read_lines(file)
        table = tables.parse_table(lines, 3, lambda name: understand(name).role in ROLES)
        indices, units = locate(table.header, ROLES)
        kind = "facies" if "facies" in indices else "velocity"
        if not ({"x", kind} <= set(indices) and {"y", "z", "elevation"} & set(indices)):
            raise InputError(
                "logs need a header with x, z, and facies or velocity, but it has "
                f"{', '.join(table.header) or 'none'}. Name the columns in the file."
            )
        indices = {role: i for role, i in indices.items() if role in (*ROLES[:4], kind)}
        columns = tables.numbers(table, indices, optional=[kind])
        values = columns.pop(kind)
        axes = {
            role: column * METRES.get(units.get(role, "m"), 1) for role, column in columns.items()
        }
        if "z" not in axes and "elevation" not in axes:
            axes["z"] = axes.pop("y")
            note(f"With no z in the logs, y is taken as {'elevation' if elevation else 'depth'}.")
        depth = -axes["elevation"] if "z" not in axes else -axes["z"] if elevation else axes["z"]
        return Logs(np.column_stack([*(axes[a] for a in "xy" if a in axes), depth]), values, kind)


def format_logs(logs: Logs) -> str:
    header = ("x,z," if logs.points.shape[1] == 2 else "x,y,z,") + logs.kind
    rows = [",".join(map(repr, row)) for row in np.c_[logs.points, logs.values].tolist()]
    return "\n".join([header, *rows, ""])

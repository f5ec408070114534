"""Reading and writing borehole logs."""

import os

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io import tables
from jgcut.io.columns import locate, positions, understand
from jgcut.io.files import SENTINELS, reading
from jgcut.values.survey import Logs

ROLES = ("x", "y", "z", "elevation", "facies", "velocity")


def read_logs(path: str | os.PathLike, *, elevation: bool = False, prefer: str = "facies") -> Logs:
    """A table with the columns x, z (or depth, or elevation), and facies or velocity.

    If it has both, `prefer` says which to use.
    """
    with reading(path) as file:
        lines = tables.read_lines(file)
        table = tables.parse_table(lines, 3, lambda name: understand(name).role in ROLES)
        indices, units = locate(table.header, ROLES)
        kind = next((kind for kind in (prefer, *ROLES[4:]) if kind in indices), "")
        if not (kind and "x" in indices and {"y", "z", "elevation"} & set(indices)):
            raise InputError(
                "logs need a header with x, z, and facies or velocity, but it has "
                f"{', '.join(table.header) or 'none'}. Name the columns so in the file."
            )
        table.check_header("Give each column a name of one word.")
        indices = {role: i for role, i in indices.items() if role in (*ROLES[:4], kind)}
        columns = tables.numbers(table, indices, optional=[kind])
        values = columns.pop(kind)
        if (gaps := np.isin(values, SENTINELS)).any():
            note(
                f"Left out {gaps.sum()} logged points of {values[gaps][0]:g}, which means no data."
            )
        return Logs(positions(columns, units, elevation)[~gaps], values[~gaps], kind)


def format_logs(logs: Logs) -> str:
    header = ("x,z," if logs.points.shape[1] == 2 else "x,y,z,") + logs.kind
    rows = [",".join(map(repr, row)) for row in np.c_[logs.points, logs.values].tolist()]
    return "\n".join([header, *rows, ""])

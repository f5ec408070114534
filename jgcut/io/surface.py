"""Reading the surface of the ground."""

import os

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io import taking
from jgcut.io.columns import FLAGS, PLACES, locate
from jgcut.io.placing import placed
from jgcut.values.data import Logs


def read_surface(path: str | os.PathLike, elevation: bool = False) -> Logs:
    """A table of points on the ground. They have no values. `elevation` says that z points up."""
    with taking.opened(path, (2,), roles := (*PLACES[1:], *FLAGS)) as table:
        indices, units = locate(table.header, roles)
        if not {"x"} < {role.removeprefix("collar") for role in indices if role not in FLAGS}:
            raise InputError("a surface needs a header with x, any y, and z or elevation. Add it.")
        is_flat = set(indices) == {"x", "y"}
        taking.check_rest(table, indices.values(), harmless=["date"], wary=is_flat)
        columns = taking.named(table, indices, units)
        if "z" in columns and not columns["z"].any():
            if "y" in columns:
                note("Every z is 0, so the surface is level. If y holds its heights, remove z.")
            columns.setdefault("elevation" if elevation else "depth", columns.pop("z"))
        points, *heights = placed(columns, elevation and "depth" not in columns, {})
        return Logs(points, np.zeros(len(points)), "facies", *heights)

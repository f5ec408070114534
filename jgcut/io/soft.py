"""Reading and writing soft data."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jgcut.base.exceptions import InputError, keeps_notes, note
from jgcut.io import images, taking
from jgcut.io.columns import OF_LOGS, Columns, understand
from jgcut.io.export import point_csv
from jgcut.io.files import reading
from jgcut.io.holes import Holes, read_holes
from jgcut.io.logs import KINDS, coded, point_values
from jgcut.values.frame import Frame
from jgcut.values.soft import Soft

_OF_A_FACIES = re.compile(r"p(?:rob|robability)?(?:[ _(]+|(?=\d))(.+?)\)?", re.I)


@keeps_notes
def read_soft(
    path: str | os.PathLike,
    *,
    elevation: bool = False,
    facies: Mapping[str, float] | None = None,
    holes: Holes = None,
) -> Soft:
    """A table that is placed like logs, or a file of grids with the model's shape.

    Its columns or variables are p_CODE for some facies; or facies and probability; or a velocity,
    porosity or permittivity, and its sigma.
    """
    if images.is_image(path):
        with reading(path) as file:
            wanted = _wanted(names := images.variable_names(file))
            if unused := [name for i, name in enumerate(names) if i not in wanted.values()]:
                note(f"These variables are not used: {', '.join(unused)}.")
            grids = {r: images.read_values(path, variable=names[i]) for r, i in wanted.items()}
            return _soft(facies or {}, grids, None)
    boreholes = read_holes(holes)
    with taking.opened(path, (3, 2, 1), (*OF_LOGS, *KINDS, "sigma")) as table:
        wanted = _wanted(table.header)
        return _soft(facies or {}, *point_values(table, wanted, elevation, boreholes))


def _wanted(names: Sequence[str]) -> dict[str, int]:
    """The index of each name that says something, by its role. "p NAME" is a probability's."""
    bare = [re.sub(r"\s*[(\[]%[)\]]", "", name) for name in names]
    roles = [understand(name).role for name in bare]
    chances = {f"p {m[1]}": i for i, name in enumerate(bare) if (m := _OF_A_FACIES.fullmatch(name))}
    for pair in [("facies", "probability"), *((kind, "sigma") for kind in KINDS[1:])]:
        if not chances and set(pair) <= set(roles):
            return {role: roles.index(role) for role in pair}
    if not chances:
        raise InputError(
            "soft data need p_CODE for some facies; or facies and probability; or velocity and "
            f"sigma. But it has {', '.join(names) or 'no names'}."
        )
    return chances


def _soft(names: Mapping[str, float], columns: Columns, points: Any, *heights: Any) -> Soft:
    if "sigma" in columns:
        kind = next(iter(columns))
        return Soft(points, columns[kind], kind, None, columns["sigma"], *heights)
    if "facies" in columns:
        stated = coded(columns["facies"], names)
        codes = np.unique(stated[~np.isnan(stated)])
        values = np.where(stated[..., None] == codes, columns["probability"][..., None], np.nan)
    else:
        labels = np.array([role[2:] for role in columns], object)
        numbered = {n: float(n) for n in labels if re.fullmatch(r"-?\d+(\.\d+)?", n)}
        codes = coded(labels, {**names, **numbered})
        values = np.stack(list(columns.values()), -1)
    return Soft(points, values, "facies", codes, None, *heights)


def format_soft(soft: Soft, frame: Frame) -> str:
    assert soft.points is not None
    if soft.codes is None:
        columns: Any = {soft.kind: soft.values, "sigma": soft.sigma}
        return point_csv(soft.points, columns, frame)
    names = (f"p_{code:g}" for code in soft.codes)
    return point_csv(soft.points, dict(zip(names, soft.values.T, strict=True)), frame)

"""Reading and writing soft data."""

import os
import re
from collections.abc import Mapping, Sequence

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.io import images
from jgcut.io.columns import speed_unit, understand
from jgcut.io.export import point_csv
from jgcut.io.files import reading, with_part
from jgcut.io.holes import Holes, read_holes
from jgcut.io.logs import coded, in_speed, placed, point_columns, point_table
from jgcut.values.data import LOG_KINDS, SECONDS
from jgcut.values.frame import Frame
from jgcut.values.soft import Soft

_OF_A_FACIES = re.compile(r"p(?:rob|robability)?(?:[ _(]+|(?=\d))(.+?)\)?", re.I)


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
        names = images.variable_names(path)
        with reading(path):
            wanted = _wanted(names)
        if unused := [name for index, name in enumerate(names) if index not in wanted.values()]:
            note(f"These variables are not used: {', '.join(unused)}.")
        grids = {role: images.read_values(path, variable=names[i]) for role, i in wanted.items()}
        with reading(path):
            return _soft(grids, facies or {}, (None, None, None))
    (path, sheet), boreholes = with_part(path), read_holes(holes)
    with reading(path) as file:
        table = point_table(file, sheet, (*LOG_KINDS, "sigma"))
        wanted = _wanted(table.header)
        columns, _ = point_columns(table, wanted)
        values = {role: columns.pop(role) for role in wanted}
        headings = {role: table.header[index] for role, index in wanted.items()}
        for role in _in_per_cent(headings):
            is_relative = role == "sigma" and "porosity" not in values
            values[role] = values[role] / 100 * (next(iter(values.values())) if is_relative else 1)
        *place, rows = placed(columns, elevation, boreholes)
        place.append(_in_speeds(values, headings) if "velocity" in values else None)
        return _soft({role: v[rows] for role, v in values.items()}, facies or {}, place)


def _in_speeds(values: dict[str, np.ndarray], names: dict[str, str]) -> str | None:
    """Converts velocity and sigma, and gives their unit of time if it is stated."""
    own, other = speed_unit(names["velocity"]), speed_unit(names["sigma"])
    if own and other:
        values["sigma"] *= other[0] / SECONDS[other[1]] / (own[0] / SECONDS[own[1]])
    factor, unit = in_speed(names["velocity" if own else "sigma"], values["velocity"])
    for column in values.values():
        column *= factor
    return unit


def _in_per_cent(names: dict[str, str]) -> list[str]:
    """The roles whose columns are, by their `names`."""
    roles = [role for role, name in names.items() if "%" in name or understand(name).unit == "%"]
    if roles == ["porosity"] and not understand(names["sigma"]).unit:
        note("The porosity is in per cent, so its sigma is taken to be too.")
        roles.append("sigma")
    return roles


def _wanted(names: Sequence[str]) -> dict[str, int]:
    """The index of each name that says something, by its role. "p NAME" is a probability's."""
    bare = [re.sub(r"\s*[(\[]%[)\]]", "", name) for name in names]
    roles = [understand(name).role for name in bare]
    chances = {f"p {m[1]}": i for i, name in enumerate(bare) if (m := _OF_A_FACIES.fullmatch(name))}
    for pair in [("facies", "probability"), *((kind, "sigma") for kind in LOG_KINDS[1:])]:
        if not chances and set(pair) <= set(roles):
            return {role: roles.index(role) for role in pair}
    if not chances:
        raise InputError(
            "soft data need p_CODE for some facies; or facies and probability; or velocity and "
            f"sigma. But it has {', '.join(names) or 'no names'}."
        )
    return chances


def _soft(columns: dict[str, np.ndarray], names: Mapping[str, float], place: Sequence) -> Soft:
    points, *heights = place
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
        return point_csv(
            soft.points, {soft.kind: soft.values, "sigma": np.asarray(soft.sigma)}, frame
        )
    names = (f"p_{code:g}" for code in soft.codes)
    return point_csv(soft.points, dict(zip(names, soft.values.T, strict=True)), frame)

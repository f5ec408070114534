"""From the columns that place sensors, logs or soft data, to points."""

import numpy as np
from scipy.interpolate import make_interp_spline

from jgcut.base.exceptions import InputError, note
from jgcut.io.columns import VERTICALS, Columns
from jgcut.io.holes import Hole

AT_A_HOLE = 0.15  # In metres.
ALIKE = 0.2  # By this share, a z may differ from a depth along its hole.


def placed(axes: Columns, elevation: bool, holes: dict[str, Hole]) -> tuple:
    """Points (n, (x, z)) or (n, (x, y, z)) from columns of `PLACES`; then the depths and the
    elevations, each None unless it is known. `elevation` says that z points up."""
    axes = with_verticals(axes, elevation)
    axes = _on_paths(axes, holes) if holes else axes
    depth, height = axes.get("tvd", axes.get("depth")), axes.get("elevation")
    leans = {"depth", "tvd"} <= set(axes) and np.ptp(axes["depth"] - axes["tvd"]) > AT_A_HOLE
    if "x" not in axes or (leans and not any(np.ptp(axes.get(axis, 0)) for axis in "xy")):
        raise InputError("it does not say where its holes run. Give x for each row, or --holes.")
    if height is None and "z" in axes:
        if depth is not None and np.abs(axes["z"] - depth).max() > ALIKE * np.abs(depth).max():
            raise InputError("z and depth differ. Pass --elevation, or put _ before one's name.")
        depth = None
    elif height is None and "collarz" in axes:
        height = axes["collarz"] - (0 if depth is None else depth)
    down = -height if height is not None else axes["z"] if depth is None else depth
    return np.c_[*(axes[axis] for axis in "xy" if axis in axes), down + 0.0], depth, height


def with_verticals(axes: Columns, elevation: bool) -> Columns:
    """With each named for what it holds."""
    axes = dict(axes)
    for axis in (each for each in "xy" if f"collar{each}" in axes):
        axes.setdefault(axis, axes.pop(f"collar{axis}"))
    has_others = {"depth", "tvd", "elevation", "collarz"} & set(axes)
    if "z" in axes and not axes["z"].any() and (has_others or "y" in axes):
        del axes["z"]
    if "y" in axes and not has_others and "z" not in axes:  # As programs for 2-D work have it.
        axes["z"] = axes.pop("y")
        note(f"With no z, y is taken as {'elevation' if elevation else 'depth'}.")
    has_both = has_others == {"elevation"} and "z" in axes
    if has_both and not elevation and not np.allclose(axes["z"], axes["elevation"]):
        axes["depth"] = axes.pop("z")
    if (depth := axes.get("depth", axes.get("tvd"))) is not None:
        for axis in (each for each in ("elevation", "z") if each in axes):
            if _stays(axes[axis], depth, axes.get("x", axes.get("well", 0 * depth))):
                note(f"The {axis} stays the same down each hole, and is taken for its collar's.")
                axes.setdefault("collarz", axes.pop(axis))
    if "z" in axes:
        rises = depth is not None and np.sign(np.diff(axes["z"]) * np.diff(depth)).sum() < 0
        if elevation or rises:
            axes.setdefault("elevation", axes.pop("z"))
        elif depth is None and "collarz" in axes:
            raise InputError("beside a collar, z may point up or down. Name it depth or elevation.")
    elif elevation and has_others == {"depth"}:
        if axes["depth"].max() <= 0:
            axes["elevation"] = axes.pop("depth")
        else:
            note("--elevation is not applied to a column of depths. If it points up, rename it.")
    return axes


def _stays(height: np.ndarray, depth: np.ndarray, holes: np.ndarray) -> bool:
    def count(*columns: np.ndarray) -> int:
        return len(set(zip(*(each.tolist() for each in columns), strict=True)))

    height, depth, tops = (each.round(3) for each in (height, depth, height + depth))
    if count(holes, height) == count(holes) < count(holes, depth):
        return True
    return 2 * count(height) <= count(depth) and count(height) < count(tops)


def _on_paths(axes: Columns, holes: dict[str, Hole]) -> Columns:
    """Rows that have no x, or only that of their collar, follow their holes."""
    if len({np.isnan(hole.top) for hole in holes.values()}) > 1:
        raise InputError("some holes of --holes have an elevation, and some not. Add them.")
    kind, has_y = next(k for k in VERTICALS if k in axes), any(h.has_y for h in holes.values())
    holes = {name.casefold(): hole for name, hole in holes.items()}
    plan = [axes[axis] for axis in ("xy" if has_y else "x") if axis in axes]
    wells = np.array([name.casefold() for name in axes.get("well", [""] * len(axes[kind]))], object)
    if "x" in axes:
        wells, at_collars = _hanging(np.column_stack(plan), wells, holes)
    elif unknown := [name for name in axes["well"] if name.casefold() not in holes]:
        raise InputError(f"--holes has no hole {unknown[0]!r}, only {', '.join(holes)}. Add it.")
    points, tops = np.full((len(wells), 3), np.nan), np.full(len(wells), np.nan)
    for name in set(wells) & set(holes):
        own = wells == name
        points[own], tops[own] = _at(holes[name], axes[kind][own], kind), holes[name].top
    if "x" in axes and (kind == "z" or not at_collars):
        if (strays := (np.abs(points.T[: len(plan)] - plan) > AT_A_HOLE).any(0)).any():
            raise InputError(
                f"its points in the hole {wells[strays][0]} are not on the path that --holes gives "
                "it. Leave out x and y, and give each row's well and depth."
            )
        return axes
    found = dict(zip("xy" if has_y else "x", points.T, strict=False))
    found |= {} if kind == "elevation" else {"tvd": points[:, 2]}
    collars = {} if np.isnan(tops).any() else {"collarz": tops}
    return collars | {role: v for role, v in axes.items() if role != "z"} | found


def _hanging(plan: np.ndarray, wells: np.ndarray, holes: dict[str, Hole]) -> tuple:
    """The hole of each row, by name or by place, if its rows there hang straight down, and else "".
    Then, whether all hang from their collars."""
    gaps = np.array([np.abs(plan - h.points[0, : plan.shape[1]]).max(1) for h in holes.values()])
    nearest = np.where(gaps.min(0) <= AT_A_HOLE, np.array(list(holes))[gaps.argmin(0)], "")
    wells = np.where(np.isin(wells, list(holes)), wells, nearest)
    at_collars = np.zeros(len(wells), bool)
    for name, gap in zip(holes, gaps, strict=True):
        if (own := wells == name).any() and np.ptp(plan[own], axis=0).max() > 1e-3:
            wells[own] = ""
        at_collars |= (wells == name) & (gap <= AT_A_HOLE)
    return wells, bool(at_collars.all())


def _at(hole: Hole, levels: np.ndarray, kind: str) -> np.ndarray:
    """A hole goes on straight past its ends."""
    scale = hole.points[:, 2] if kind in ("tvd", "elevation") else hole.along
    leans = np.ptp(hole.points[:, :2], axis=0).max() > 1e-6
    if (kind == "elevation" and leans and np.isnan(hole.top)) or (np.diff(scale) <= 0).any():
        raise InputError(
            f"the {kind} fixes no place in a hole that rises, or that leans from a collar of "
            "unknown height. Give depths along it."
        )
    if kind == "depth" and levels.max() <= 0 > levels.min():
        raise InputError("no depth is positive. Count them from the collar, along the hole.")
    levels = np.nan_to_num(hole.top) - levels if kind == "elevation" else levels
    return make_interp_spline(scale, hole.points, 1, check_finite=False)(levels).round(9)

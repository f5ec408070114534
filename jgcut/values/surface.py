"""The surface of the ground, and the air above it."""

import math

import numpy as np
from scipy import interpolate, spatial, stats

from jgcut.values.data import SECONDS, Picks
from jgcut.values.grid import Grid
from jgcut.values.petrophysics import LIGHT

AIR_CELLS = 2  # Above the highest ground.
SOUND = 340.0  # In air, in m/s.
FEWEST, STEEPEST = 5, 1.0  # Sensors or picks that can show a surface; its slope.
LATEST = 0.1  # How far the shallowest picks may lag a head wave, over the range of its times.
FAST = 1.2  # A pick's apparent velocity over the median, for it to have come through the air.


def air_speed(picks: Picks) -> float:
    """Where the ground is slower than sound, it is still the ground's wave that is picked."""
    if picks.is_radar:
        return LIGHT * SECONDS[picks.time_unit]
    timed = (picks.times > 0) & (picks.distances > 0)
    slowest = np.quantile(picks.distances[timed] / picks.times[timed], 0.01)
    return min(SOUND * SECONDS[picks.time_unit], float(slowest))


def surface_shown_by(picks: Picks) -> np.ndarray | None:
    """Points on the ground, if radar picks have come through the air, or seismic sensors lie along
    it. Radar sensors that do would show nothing but that wave."""
    return _under_air_waves(picks) if picks.is_radar else _traced_by(picks.sensors)


def _traced_by(sensors: np.ndarray) -> np.ndarray | None:
    """The sensors that have none steeply above them, if they lie side by side across the survey."""
    plan, near = sensors[:, :-1], range(2, min(2 * FEWEST, len(sensors)) + 1)
    if len(sensors) < FEWEST:
        return None
    away, others = spatial.KDTree(plan).query(plan, near)
    is_top = (sensors[:, -1:] - sensors[others, -1] <= STEEPEST * away).all(1)
    gaps = sensors[spatial.KDTree(sensors).query(sensors, 2)[1][:, 1]] - sensors
    top = sensors[is_top & (np.abs(gaps[:, -1]) < STEEPEST * np.linalg.norm(gaps[:, :-1], axis=1))]
    if len(top) < max(FEWEST, len(sensors) / 4):
        return None
    return top if np.ptp(top[:, :-1], axis=0).max() > 0.8 * np.ptp(plan, axis=0).max() else None


def _under_air_waves(picks: Picks) -> np.ndarray | None:
    """A head wave crosses at the speed of light, and loses time in proportion to the depths of
    both its sensors. The depth at which it would lose none is the surface."""
    light, usual = air_speed(picks), picks.apparent_velocity
    depths = (picks.sources[:, -1] + picks.receivers[:, -1]) / 2
    across = np.linalg.norm((picks.receivers - picks.sources)[:, :-1], axis=1)
    fast = (picks.distances > FAST * usual * picks.times) & (depths < np.median(depths))
    if fast.sum() < FEWEST or not np.ptp(depths[fast]) or depths[fast].min() > depths.min():
        return None
    lost = (picks.times - across / light)[fast]
    slope, start = stats.siegelslopes(lost, depths[fast])
    # Near the surface, ground is often drier.
    if not 0.5 < slope / (2 * np.sqrt(max(usual**-2 - light**-2, 1e-30))) < 1.5:
        return None
    # Within a fast layer times level off, whereas those through air fall right up to the surface.
    first = depths[fast] <= np.unique(depths[fast])[1]
    if np.median(lost[first] - start - slope * depths[fast][first]) > LATEST * np.ptp(lost):
        return None
    level, highest = -start / slope, picks.sensors[:, -1].min()
    is_above = -0.25 < (level - highest) / np.median(across) < 0.05
    return np.array([[0, round(min(level, highest), 2)]]) if is_above else None


def ground_at(surface: np.ndarray, plan: np.ndarray) -> np.ndarray:
    """The ground's z at positions (n, (x, [y])), between the points (m, (x, [y,] z)) of a surface.

    Beyond them it goes on level.
    """
    if surface.shape[1] == 2 or plan.shape[1] == 1:
        order = surface[:, 0].argsort()
        return np.interp(plan[:, 0], surface[order, 0], surface[order, -1])
    nearest = interpolate.griddata(surface[:, :2], surface[:, 2], plan, "nearest")
    if np.linalg.matrix_rank(surface[:, :2] - surface[0, :2], 1e-6) < 2:
        return nearest
    between = interpolate.griddata(surface[:, :2], surface[:, 2], plan)
    return np.where(np.isnan(between), nearest, between)


def air(surface: np.ndarray, grid: Grid) -> np.ndarray:
    """Which cells have their centre above the ground."""
    return (grid.centres["z"][:, None] < ground_at(surface, _plan(grid))).reshape(grid.shape)


def _plan(grid: Grid) -> np.ndarray:
    """(column, (x, [y]))"""
    _, *others = grid.centres.values()
    return np.column_stack([each.ravel() for each in np.meshgrid(*others, indexing="ij")[::-1]])


def with_air(grid: Grid, surface: np.ndarray, picks: Picks) -> Grid:
    """The grid, raised to hold some air, and with an edge of its cells at the highest ground."""
    top = ground_at(surface, np.r_[picks.sensors[:, :-1], _plan(grid)]).min()
    if picks.sensors[:, -1].min() - top > np.median(picks.distances):
        return grid
    above = max(math.ceil((top - picks.sensors[:, -1].min()) / grid.cell), 0) + AIR_CELLS
    below = math.ceil((grid.extent[-1] - top) / grid.cell - 1e-6)
    origin = *grid.origin[:-1], top - above * grid.cell
    return Grid((above + below, *grid.shape[1:]), grid.cell, origin)

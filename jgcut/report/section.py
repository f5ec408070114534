"""A run's cells, laid flat: its panel, or for a 3-D model the panels between its holes in a row."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jgcut.diagnostics import questions
from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.report import maps
from jgcut.values.rays import panel_walks

GAP = 0.04  # Between panels that share no hole, as a share of their whole length.


class Section:
    """`x` runs along it, and `holes` has a name and an x for each place where it meets one."""

    def __init__(self, found: Diagnostics) -> None:
        self.found, grid = found, found.grid
        self.x, self.columns = grid.centres["x"], np.arange(grid.shape[-1])
        self.holes = [(name, points[:, 0].mean()) for name, points in found.holes.items()]
        self.label = "distance along the panels (m)" if found.frame.is_fence else "x (m)"
        self.is_unfolded = grid.ndim == 3 and bool(found.holes) and bool(panel_walks(*found.ends))
        if self.is_unfolded:
            self._unfold(panel_walks(*found.ends))
        elif grid.ndim == 3:
            middle, self.holes = grid.shape[1] // 2, []
            self.columns += middle * grid.shape[2]
            self.label = f"x (m), at y = {grid.centres['y'][middle]:.6g} m"

    def _unfold(self, walks: list[np.ndarray]) -> None:
        grid, names = self.found.grid, list(self.found.holes)
        places = np.array([points[:, :2].mean(0) for points in self.found.holes.values()])
        lengths = [np.r_[0, np.linalg.norm(np.diff(w, axis=0), axis=1).cumsum()] for w in walks]
        gap = np.full(max(round(GAP * sum(each[-1] for each in lengths) / grid.cell), 1), -1)
        self.holes, self.label, parts = [], "distance along the panels (m)", list[np.ndarray]()
        for walk, along in zip(walks, lengths, strict=True):
            start = grid.cell * sum(map(len, parts))
            nearest = np.linalg.norm(walk[:, None] - places, axis=2).argmin(1)
            self.holes += [(names[n], start + at) for n, at in zip(nearest, along, strict=True)]
            steps = grid.cell * (np.arange(max(round(along[-1] / grid.cell), 2)) + 0.5)
            plan = np.column_stack([np.interp(steps, along, axis) for axis in walk.T])
            parts += [grid.cells_of(np.c_[plan, 0 * steps + grid.origin[-1]], "hole"), gap]
        self.columns = np.concatenate(parts[:-1])
        self.x = grid.cell * (np.arange(len(self.columns)) + 0.5)

    @property
    def shape(self) -> tuple[int, int]:
        return self.found.grid.shape[0], len(self.x)

    @property
    def surveyed(self) -> np.ndarray:
        """The model's cells on it that lie within the sensors' reach; with no sensors, all."""
        found = self.found
        mask = np.isin(np.arange(found.ground[0].size), self.columns).reshape(found.grid.shape[1:])
        if "sx" in found.constants:
            sensors, half = np.concatenate(found.ends), found.grid.cell / 2
            box = np.c_[sensors.min(0) - half, sensors.max(0) + half]
            mask = mask & questions.within(found.grid, box.ravel().tolist())
        return mask & found.ground if (mask & found.ground).any() else found.ground

    def flat(self, values: Any) -> np.ndarray:
        """(z, x), with NaN for air and for gaps."""
        cells = np.where(self.found.ground, values, np.nan).reshape(self.shape[0], -1)
        return np.where(self.columns < 0, np.nan, cells[:, self.columns])

    @property
    def vertical(self) -> str:
        return "depth" if self.found.frame.datum is None else "elevation"

    def level(self, z: Any) -> Any:
        """The model's z, as the `vertical`."""
        return z if self.found.frame.datum is None else self.found.frame.datum - z

    def draw(self, ax: Axes, values: Any, title: str, label: str | None, **style: Any) -> Axes:
        coords = {"z": self.level(self.found.grid.centres["z"]), "x": self.x}
        maps.draw_field(ax, xr.DataArray(self.flat(values), coords), label, **style)
        ax.set(xlabel=self.label, ylabel=f"{self.vertical} (m)")
        ax.set_title(maps.literal(title), pad=17 if self.holes else 6)
        ax.ticklabel_format(useOffset=False)
        ax.locator_params("x", nbins=min(max(4 * len(self.x) // self.shape[0], 3), 8))
        for name, x in self.holes:
            place: dict = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points"}
            ax.annotate(
                maps.literal(name), (x, 1), (0, 4), ha="center", annotation_clip=False, **place
            )
        if "sx" in self.found.constants:
            maps.mark_sensors(ax, *map(self._placed, self.found.ends))
        if self.is_unfolded:
            ax.set_xlim(0, max(self.holes[-1][1], self.x[-1]))
        return ax

    def _placed(self, points: np.ndarray) -> np.ndarray:
        """As (x, level)."""
        if not self.is_unfolded:
            return np.c_[points[:, 0], self.level(points[:, -1])]
        points, found = np.unique(points, axis=0), []
        for name, x in self.holes:
            own = (points[:, None] == self.found.holes[name]).all(2).any(1)
            found += [(x, level) for level in self.level(points[own, -1])]
        return np.reshape(found, (-1, 2))

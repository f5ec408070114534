"""The regular grid that models live on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import spatial

from jgcut.base.exceptions import InputError
from jgcut.values.data import Picks

MAX_CELLS = 4_000_000
FARTHEST = 1e9  # In metres.
# In cells. Coordinates typed with four decimals must still count as lying on an edge.
EDGE_TOLERANCE = 1e-3
CELLS_ALONG_A_RAY, MOST_CHOSEN_CELLS = 20, {2: 8000, 3: 4000}  # Where the survey sets the cell.
ROUND_SIZES = 1, 1.25, 2, 2.5, 4, 5


def check_cell(cell: float) -> None:
    if not 1 / FARTHEST <= cell <= FARTHEST:
        raise InputError(
            f"The cell size must be from {1 / FARTHEST:g} to {FARTHEST:g} m, not {cell}. Give "
            "--cell in metres."
        )


@dataclass(frozen=True)
class Grid:
    """Square or cubic cells. `shape` is (nz, nx) or (nz, ny, nx).

    `origin` is the corner of least coordinates, (x, z) or (x, y, z), in metres.
    """

    shape: tuple[int, ...]
    cell: float
    origin: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        check_cell(self.cell)
        origin = self.origin if len(self.origin) else [0.0] * len(self.shape)
        object.__setattr__(self, "shape", tuple(int(n) for n in self.shape))
        object.__setattr__(self, "origin", tuple(float(x) for x in origin))
        if self.ndim not in (2, 3) or len(self.origin) != self.ndim or min(self.shape) < 2:
            raise InputError(
                f"A model needs two or three axes of at least 2 cells, not the shape {self.shape}. "
                "Check --shape or --extent, and --cell."
            )
        if self.size > MAX_CELLS:
            raise InputError(
                f"A model of {' x '.join(map(str, self.shape))} cells is too large: the limit is "
                f"{MAX_CELLS:,} cells. Use a larger --cell or a smaller --extent."
            )

    @classmethod
    def from_extent(cls, extent: Sequence[float], cell: float) -> "Grid":
        """The grid that fills (x0, x1, z0, z1) or (x0, x1, y0, y1, z0, z1)."""
        check_cell(cell)
        bounds = np.asarray(extent, float)
        if bounds.size not in (4, 6) or not (np.abs(bounds) <= FARTHEST).all():
            raise InputError(
                f"--extent takes X0,X1,Z0,Z1 or X0,X1,Y0,Y1,Z0,Z1, not {tuple(extent)}."
            )
        low, high = bounds[::2], bounds[1::2]
        if (high <= low).any():
            raise InputError(
                f"Each range of --extent must increase, but it is {tuple(extent)}. "
                "The order is X0,X1,[Y0,Y1,]Z0,Z1, with z as depth."
            )
        cells = (high - low) / cell
        if np.abs(cells - cells.round()).max() > EDGE_TOLERANCE:
            wider = np.c_[low, low + np.ceil(cells - EDGE_TOLERANCE) * cell]
            raise InputError(
                f"--extent is not a whole number of {cell:g} m cells. "
                f"Use --extent {_commas(wider)}, or another --cell."
            )
        return cls(tuple(cells.round()[::-1]), cell, tuple(low))

    @classmethod
    def around(cls, points: np.ndarray, cell: float) -> "Grid":
        """The grid that covers points (n, (x, z)), with room above and below for rays to bend."""
        check_cell(cell)
        low, high = points.min(0), points.max(0)
        if np.abs(points).max() > FARTHEST:
            raise InputError(f"A sensor is over {FARTHEST:g} m away. Check its coordinates.")
        margin = math.ceil(max(0.1 * (high - low)[:-1].max() / cell, 2) - EDGE_TOLERANCE)
        cells = np.maximum(np.ceil((high - low) / cell - EDGE_TOLERANCE), 2)
        cells[-1] += 2 * margin
        low[-1] -= margin * cell
        return cls(tuple(cells[::-1]), cell, tuple(low))

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def extent(self) -> tuple[float, ...]:
        """As for `from_extent`."""
        spans = zip(self.origin, self.shape[::-1], strict=True)
        return tuple(edge for low, n in spans for edge in (low, low + n * self.cell))

    @property
    def centres(self) -> dict[str, np.ndarray]:
        """The coordinates of cell centres along each array axis, by its name."""
        axes = zip("zx" if self.ndim == 2 else "zyx", self.origin[::-1], self.shape, strict=True)
        return {name: low + (np.arange(n) + 0.5) * self.cell for name, low, n in axes}

    def ends(self, picks: Picks) -> tuple[np.ndarray, np.ndarray]:
        """The sources and the receivers, each as by `locate`."""
        both = self.locate(np.r_[picks.sources, picks.receivers])
        return both[: len(picks)], both[len(picks) :]

    def cells_of(self, points: np.ndarray, what: str) -> np.ndarray:
        """The flat index of the cell that each point lies in."""
        if points.shape[1] == 3 and self.ndim == 2 and np.ptp(points[:, 1]) == 0:
            points = points[:, ::2]
        index = np.floor(self.locate(points, what)).astype(int)
        return np.ravel_multi_index(index.T, self.shape, mode="clip")

    def locate(self, points: np.ndarray, what: str = "sensor") -> np.ndarray:
        """Points (n, (x, z)) in metres as fractional node indices (n, (z, x))."""
        if points.shape[1] != self.ndim:
            raise InputError(
                f"The {what}s have {points.shape[1]} coordinates but the model has {self.ndim} "
                "axes. Use files of the same dimension."
            )
        index = ((points - self.origin) / self.cell)[:, ::-1]
        inside = np.clip(index, 0, self.shape)
        outside = (np.abs(index - inside) > EDGE_TOLERANCE).any(1)
        if outside.any():
            raise InputError(
                f"The {what} at ({_commas(points[outside][0])}) is outside the grid, which covers "
                f"{_commas(self.extent)}; the {what}s span "
                f"{_commas(np.c_[points.min(0), points.max(0)])} (X0,X1,[Y0,Y1,]Z0,Z1). "
                "Widen --extent, or check --cell and the order of the columns."
            )
        return np.where(np.abs(inside - inside.round()) < 1e-6, inside.round(), inside)


def cell_for(sensors: np.ndarray, ray: float, extent: Sequence[float] | None) -> float:
    """A round size for a survey with a typical `ray`: about the spacing of its sensors.

    It divides the `extent`, if there is one.
    """
    if not ray > 0:
        raise InputError("Most sources lie on their receivers. Check the order of the columns.")
    spacing = np.median(spatial.KDTree(sensors).query(sensors, 2)[0][:, 1])
    sides = np.ptp(sensors if extent is None else np.resize(extent, (len(extent) // 2, 2)).T, 0)
    finest = (np.prod(sides.clip(ray / 10)) / MOST_CHOSEN_CELLS[len(sides)]) ** (1 / len(sides))
    wanted = max(min(spacing, ray / CELLS_ALONG_A_RAY), finest)
    sizes = np.outer(10.0 ** (np.floor(np.log10(wanted)) + np.arange(-1, 2)), ROUND_SIZES).ravel()
    for size in sorted(sizes.round(12), key=lambda size: abs(np.log(size / wanted)))[:5]:
        if extent is None or np.abs(sides / size - (sides / size).round()).max() <= EDGE_TOLERANCE:
            return float(size)
    raise InputError(
        f"No round size of cell near {wanted:.2g} m divides --extent. Give --cell too."
    )


def _commas(values: np.ndarray | Sequence[float]) -> str:
    return ",".join(f"{value:.10g}" for value in np.ravel(values))

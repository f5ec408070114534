"""The training image: the picture of the expected geology."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from jgcut.base.exceptions import InputError
from jgcut.base.pytrees import pytree
from jgcut.values.data import Picks
from jgcut.values.grid import check_cell
from jgcut.values.petrophysics import QUANTITIES

MAX_FACIES = 32
VALUE = "value"  # The quantity of an image that is a mere picture.
Range = tuple[float, float]
VelocityMap = Mapping[float, float | Range] | Range | None


@dataclass(frozen=True)
class Gaussian:
    """A prior in place of an image: a Gaussian field with an exponential covariance.

    `length` is (LZ, [LY,] LX) in metres. `quantity` and `unit` are as for a `TrainingImage`.
    """

    mean: float
    std: float
    length: tuple[float, ...]
    quantity: str = "velocity"
    unit: str = ""

    def __post_init__(self) -> None:
        numbers = np.r_[self.std, self.length]
        if (
            np.size(self.length) not in (2, 3)
            or not (np.isfinite(numbers + self.mean) & (numbers > 0)).all()
        ):
            raise InputError("A Gaussian needs a mean, a positive std, and lengths (LZ, [LY,] LX).")
        object.__setattr__(self, "length", tuple(map(float, self.length)))


@pytree("values")
class TrainingImage:
    """An image (z, x) with cells of `cell` metres, and NaN where it has no data.

    `velocity` maps each facies code to a velocity, or to the bounds (low, high) of an unknown one.
    Or it is a range (low, high) onto which the image's range is mapped, or None if the image holds
    velocities. Those may stand for another `quantity`, in some `unit`: "porosity" and
    "permittivity" are turned into a radar's velocity for picks or petrophysics, and any other goes
    to a forward model of your own as it is, with any sign. `facies` gives the codes by name.

    A *model* is an array of the image's `values`: codes for a facies image, otherwise velocities.
    An image of at most 32 distinct values is a facies image. Its `codes` are sorted, and `bounds`
    has a row (low, high) for each. Both are empty for a continuous image.
    """

    quantity, unit = "velocity", ""
    file = ""  # The name of that which it was read from.
    notes: tuple[str, ...] = ()  # What was assumed in reading it.
    inferred_from: Picks | None = None  # If there is no image.
    stated: "Gaussian | None" = None  # If it is a sample of that.
    has_gaps = False

    def __init__(
        self,
        values: np.ndarray,
        cell: float,
        velocity: VelocityMap = None,
        quantity: str = "velocity",
        unit: str = "",
        facies: Mapping[str, float] | None = None,
    ) -> None:
        check_cell(cell)
        self.quantity, self.unit, self.facies = str(quantity), str(unit), dict(facies or {})
        values = np.array(values, np.float32, order="C")
        if values.ndim not in (2, 3) or values.size == 0:
            raise InputError(f"A training image has two or three axes, not shape {values.shape}.")
        distinct = np.unique(values)
        self.has_gaps, distinct = bool(np.isnan(distinct[-1])), distinct[~np.isnan(distinct)]
        if distinct.size < 2:
            raise InputError(
                "The training image is constant or all NaN, so it has no patterns to draw from. "
                "Use an image with at least two values."
            )
        if np.isinf(distinct).any():
            raise InputError("The training image holds infinity. Mark those cells with NaN.")
        is_facies = distinct.size <= MAX_FACIES
        if isinstance(velocity, Mapping):
            bounds = _look_up(distinct, velocity)
        else:
            ends = distinct[[0, -1]]
            if not is_facies:
                values = _stretch(values, ends, velocity)
            bounds = np.repeat(_stretch(distinct if is_facies else ends, ends, velocity), 2)
        bounds = bounds.astype(np.float32).reshape(-1, 2)
        has_any_sign = self.quantity not in ("velocity", *QUANTITIES)
        if not (np.isfinite(bounds) & ((bounds > 0) | has_any_sign)).all():
            raise InputError(
                f"Velocities must be positive numbers, but they run from {bounds.min():g} to "
                f"{bounds.max():g}. Map facies codes with --velocity 0=0.08,255=0.06, or the "
                "image's range with --velocity 0.12..0.17."
            )
        values.flags.writeable = False
        self.values, self.cell = values, float(cell)
        self.velocity_range = float(bounds.min()), float(bounds.max())
        self.codes, self.bounds = (distinct, bounds) if is_facies else (distinct[:0], bounds[:0])

    def __repr__(self) -> str:
        kind = f"{self.codes.size} facies" if self.is_facies else "continuous"
        return f"TrainingImage({self.values.shape}, cell={self.cell:g}, {kind})"

    @property
    def is_facies(self) -> bool:
        return self.codes.size > 0

    @property
    def velocities(self) -> np.ndarray:
        """One for each code; the middle of its bounds if it is unknown."""
        return self.bounds.mean(1)

    def may_hold(self, values: np.ndarray) -> bool:
        """Whether these are near enough to its range to be in the same unit."""
        low, high = self.velocity_range
        least, most = (low / 2, high * 2) if low > 0 else (2 * low - high, 2 * high - low)
        return bool(((values > least) & (values < most)).all())

    def converted(self, to_velocity: Callable[[np.ndarray], np.ndarray]) -> "TrainingImage":
        """The image of velocities that this one of another quantity stands for."""
        if self.is_facies:
            table = dict(zip(self.codes, to_velocity(self.bounds), strict=True))
            image = TrainingImage(self.values, self.cell, table, facies=self.facies)
        else:
            image = TrainingImage(to_velocity(self.values), self.cell)
        image.file = self.file
        return image

    def to_velocity(self, model: Any, velocities: Any = None) -> Any:
        """The velocities of models, as NumPy or as JAX arrays.

        `velocities` (..., code) replaces the facies' own, with one row for each model.
        """
        if not self.is_facies:
            return model
        table = self.velocities if velocities is None else velocities
        columns = [
            table[(..., index) + (None,) * self.values.ndim] for index in range(self.codes.size)
        ]
        velocity = columns[0]
        for code, column in zip(self.codes[1:], columns[1:], strict=True):
            velocity = model.__array_namespace__().where(model == code, column, velocity)
        return velocity

    def window_corners(self, shape: tuple[int, ...]) -> np.ndarray:
        """Where a window of `shape` may start, as a mask: those that hold no NaN."""
        if len(shape) != self.values.ndim:
            raise InputError(
                f"The training image has {self.values.ndim} axes and the model {len(shape)}. "
                "Use an image of the model's dimension."
            )
        positions = np.array(self.values.shape) - shape + 1
        model = " x ".join(map(str, shape))
        if positions.min() < 1 or positions.max() == 1:
            raise InputError(
                f"The training image ({' x '.join(map(str, self.values.shape))} cells) is smaller "
                f"than the model ({model}), or no larger. Use a larger image, --mirror, or a "
                "smaller model."
            )
        if not self.has_gaps:
            return np.ones(positions, bool)
        gaps = ndimage.maximum_filter(
            np.isnan(self.values), shape, origin=[-(n // 2) for n in shape]
        )
        clear = ~gaps[tuple(map(slice, positions))]
        if np.count_nonzero(clear) < 2:
            raise InputError(
                f"The training image has no room for a model of {model} cells between its no-data "
                "(NaN) cells. Fill them, or use a smaller model."
            )
        return clear

    def sample_windows(self, shape: tuple[int, ...], count: int, seed: int = 0) -> np.ndarray:
        """`count` random sections of the image, as (window, z, x)."""
        clear, random = self.window_corners(shape), np.random.default_rng(seed)
        corners = [random.integers(n, size=count) for n in clear.shape]
        if not clear.all():
            corners = list(
                np.unravel_index(random.choice(np.flatnonzero(clear), count), clear.shape)
            )
        return np.lib.stride_tricks.sliding_window_view(self.values, shape)[tuple(corners)]


class NoImage(TrainingImage):
    """Stands in for the image where the prior is inferred from the picks. It has no cells."""

    def __init__(self, picks: Picks, cell: float) -> None:
        check_cell(cell)
        picks.check_timed()
        self.inferred_from = picks
        timed = (picks.times > 0) & (picks.distances > 0)
        low, high = np.quantile(picks.distances[timed] / picks.times[timed], [0.02, 0.98])
        self.cell, self.velocity_range, self.facies = float(cell), (float(low), float(high)), {}
        self.values = np.zeros((0,) * picks.sources.shape[1], np.float32)
        self.codes, self.bounds = np.zeros(0, np.float32), np.zeros((0, 2), np.float32)


def _stretch(values: np.ndarray, ends: np.ndarray, velocity: Range | None) -> np.ndarray:
    if velocity is None:
        return values
    if np.shape(velocity) != (2,) or velocity[0] == velocity[1]:
        raise InputError(f"A range of velocities needs two different ends, not {velocity}.")
    share = (values - ends[0]) / (ends[1] - ends[0])
    return (velocity[0] + share * (velocity[1] - velocity[0])).astype(np.float32)


def _look_up(codes: np.ndarray, velocity: Mapping[float, float | Range]) -> np.ndarray:
    if codes.size > MAX_FACIES:
        raise InputError(
            f"The training image has {codes.size} distinct values, so it is continuous: facies "
            f"images have at most {MAX_FACIES}. Map its range with --velocity LOW..HIGH, or save "
            "it without smoothing."
        )
    table = {np.float32(code): value for code, value in velocity.items()}
    if missing := [f"{code:g}" for code in codes if code not in table]:
        raise InputError(
            f"The training image has facies codes with no velocity: {', '.join(missing)}. Add "
            "them to --velocity, as in 0=0.08,255=0.06."
        )
    return np.sort([np.broadcast_to(table[code], 2) for code in codes], axis=1)

"""The training image: the picture of the expected geology."""

from collections.abc import Mapping

import numpy as np

from jgcut.errors import InputError
from jgcut.grid import check_cell

MAX_FACIES = 32
VelocityMap = Mapping[float, float] | tuple[float, float] | None


class TrainingImage:
    """An image (z, x) with cells of `cell` metres.

    `velocity` is a mapping from facies codes to velocities, a range (low, high) onto which the
    image's range is mapped, or None if the image holds velocities.

    A *model* is an array of the image's `values`: codes for a facies image, otherwise velocities.
    An image of at most 32 distinct values is a facies image. Its `codes` are sorted, and
    `velocities` has one entry for each. Both are empty for a continuous image.
    """

    def __init__(self, values: np.ndarray, cell: float, velocity: VelocityMap = None) -> None:
        check_cell(cell)
        values = np.array(values, np.float32)
        if values.ndim not in (2, 3) or values.size == 0:
            raise InputError(f"A training image has two or three axes, not shape {values.shape}.")
        if not np.isfinite(values).all():
            raise InputError("The training image holds NaN or infinity. Crop or fill those cells.")
        distinct = np.unique(values)
        if distinct.size < 2:
            raise InputError(
                "The training image is constant, so it has no patterns to draw from. "
                "Use an image with at least two values."
            )
        velocities = _map_velocities(distinct, velocity)
        if not (np.isfinite(velocities) & (velocities > 0)).all():
            raise InputError(
                f"Velocities must be positive numbers, but they run from {velocities.min():g} to "
                f"{velocities.max():g}. Map facies codes with --velocity 0=0.08,255=0.06, or the "
                "image's range with --velocity 0.12..0.17."
            )
        self.velocity_range = float(velocities.min()), float(velocities.max())
        if distinct.size > MAX_FACIES:
            if velocity is not None:
                values = velocities[np.searchsorted(distinct, values)]
            distinct, velocities = distinct[:0], velocities[:0]
        values.flags.writeable = False
        self.values, self.cell = values, float(cell)
        self.codes, self.velocities = distinct, velocities

    def __repr__(self) -> str:
        kind = f"{self.codes.size} facies" if self.is_facies else "continuous"
        return f"TrainingImage({self.values.shape}, cell={self.cell:g}, {kind})"

    @property
    def is_facies(self) -> bool:
        return self.codes.size > 0

    def to_velocity(self, model: np.ndarray) -> np.ndarray:
        """The velocities of models, as NumPy or as JAX arrays."""
        if not self.is_facies:
            return model
        where = model.__array_namespace__().where
        velocity = self.velocities[0]
        for code, value in zip(self.codes[1:], self.velocities[1:], strict=True):
            velocity = where(model == code, value, velocity)
        return velocity

    def sample_windows(self, shape: tuple[int, ...], count: int, seed: int = 0) -> np.ndarray:
        """`count` random sections of the image, as (window, z, x)."""
        self.check_fits(shape)
        windows = np.lib.stride_tricks.sliding_window_view(self.values, shape)
        random = np.random.default_rng(seed)
        return windows[tuple(random.integers(n, size=count) for n in windows.shape[: len(shape)])]

    def check_fits(self, shape: tuple[int, ...]) -> None:
        """Refuse a model shape that has no window in this image."""
        if len(shape) != self.values.ndim:
            raise InputError(
                f"The training image has {self.values.ndim} axes and the model {len(shape)}. "
                "Use an image of the model's dimension."
            )
        if (np.array(self.values.shape) < shape).any() or self.values.shape == shape:
            raise InputError(
                f"The training image ({' x '.join(map(str, self.values.shape))} cells) must be "
                f"larger than the model ({' x '.join(map(str, shape))}), but is smaller or no "
                "larger. Use a larger image, a larger --cell or a smaller model."
            )


def _map_velocities(distinct: np.ndarray, velocity: VelocityMap) -> np.ndarray:
    if velocity is None:
        return distinct
    if not isinstance(velocity, Mapping):
        share = (distinct - distinct[0]) / (distinct[-1] - distinct[0])
        return (velocity[0] + share * (velocity[1] - velocity[0])).astype(np.float32)
    table = {np.float32(code): value for code, value in velocity.items()}
    missing = [code for code in distinct if code not in table]
    if missing:
        listed = ", ".join(f"{code:g}" for code in missing[:8]) + ", ..." * (len(missing) > 8)
        raise InputError(
            f"The training image has facies codes with no velocity: {listed}. Add them to "
            "--velocity, or map a continuous image's range with --velocity LOW..HIGH."
        )
    return np.array([table[code] for code in distinct], np.float32)

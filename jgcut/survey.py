"""Sensors and picked travel times."""

from dataclasses import dataclass

import numpy as np

from jgcut.errors import InputError

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}


@dataclass(frozen=True, eq=False)
class Picks:
    """First arrivals, one row a pick.

    `sources` and `receivers` are (n, (x, z)) in metres, with z as depth. `times` and `sigma` are
    in `time_unit`; one `sigma` may stand for all picks.
    """

    sources: np.ndarray
    receivers: np.ndarray
    times: np.ndarray
    sigma: np.ndarray
    time_unit: str = "ns"

    def __post_init__(self) -> None:
        for name in ("sources", "receivers", "times", "sigma"):
            values = np.array(getattr(self, name), float)
            if name == "sigma" and values.ndim == 0:
                values = np.full(self.times.shape, values)
            if not np.isfinite(values).all():
                raise InputError(f"The picks' {name} hold NaN or infinity. Remove those picks.")
            values.flags.writeable = False
            object.__setattr__(self, name, values)
        count = self.times.size
        if count == 0:
            raise InputError("There are no picks. Give at least one.")
        if not (
            self.times.shape == self.sigma.shape == (count,)
            and self.sources.shape == self.receivers.shape
            and self.sources.shape in ((count, 2), (count, 3))
        ):
            raise InputError(
                "Picks need sources and receivers of shape (n, 2), and times and sigma of shape "
                f"(n,), not {self.sources.shape}, {self.receivers.shape}, {self.times.shape} "
                f"and {self.sigma.shape}."
            )
        if (self.sigma <= 0).any():
            first = int(np.argmax(self.sigma <= 0))
            raise InputError(
                f"sigma must be positive, but pick {first + 1} has {self.sigma[first]:g}. "
                "Correct it, or give one value for all picks with --sigma."
            )
        if self.time_unit not in SECONDS:
            raise InputError(f"The time unit is one of {', '.join(SECONDS)}, not {self.time_unit}.")

    def __len__(self) -> int:
        return self.times.size

    @property
    def sensors(self) -> np.ndarray:
        return np.unique(np.r_[self.sources, self.receivers], axis=0)

    @property
    def distances(self) -> np.ndarray:
        return np.linalg.norm(self.receivers - self.sources, axis=1)

    @property
    def apparent_velocity(self) -> float:
        """The median of distance over time; NaN if no time is positive."""
        timed = self.times > 0
        if not timed.any():
            return float("nan")
        return float(np.median(self.distances[timed] / self.times[timed]))

    def wrmse(self, predicted: np.ndarray) -> np.ndarray:
        """The root mean square of residuals over sigma, along the last axis."""
        return np.sqrt(np.mean(((self.times - predicted) / self.sigma) ** 2, axis=-1))

"""What was measured: picked travel times, borehole logs, and data of any other kind."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.values.frame import Frame
from jgcut.values.petrophysics import LIGHT

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}
MAX_CORRELATED_PICKS = 10_000
MOST_WAVELENGTHS = 2000  # Along a typical ray.
FASTEST_SOUND = 1e4  # In m/s.
LOG_KINDS = "facies", "velocity", "porosity", "permittivity"
PICKS = "picks"  # The name of the first set among a problem's surveys.
TAKEN_NAMES = PICKS, "pick", "time", "pair", "source", "receiver", "x", "y", "z"
BY_PICK = "sources", "receivers", "times", "sigma", "files", "dates", "wells"


def speed_factor(given: str | None, wanted: str | None) -> float:
    """From metres per one unit of time to metres per another; 1 unless both are known."""
    if not {given, wanted} <= {*SECONDS, None}:
        raise InputError(f"The time unit is one of {', '.join(SECONDS)}, not {given}.")
    return SECONDS[wanted] / SECONDS[given] if given and wanted else 1


def numbered(labels: np.ndarray | None, count: int = 0) -> tuple[list[str], np.ndarray]:
    """The labels in the order in which they first appear, and each one's number among those."""
    if labels is None:
        return [""], np.zeros(count, np.int32)
    names, first, owner = np.unique(labels, return_index=True, return_inverse=True)
    order = first.argsort()
    return names[order].tolist(), order.argsort()[owner].astype(np.int32)


@dataclass(frozen=True, eq=False)
class Picks:
    """First arrivals, one row a pick.

    `sources` and `receivers` are (n, (x, z)) in metres, with z as depth. `times` and `sigma` are
    in `time_unit`; one `sigma` may stand for all picks. `covariance` (n, n) describes correlated
    errors, and adds to the variances sigma squared. `panel`, `datum` and `collars` are those of
    the `frame`, by which logs follow the picks and results find their way back.

    `files` and `dates` have a label for each pick. Each file has a time zero and errors of its own.
    The first date is the baseline, and any other a repeat of it. `wells` (n, 2) names the holes of
    each source and receiver. `notes` say what was assumed in reading them, and stay with a run.
    """

    sources: np.ndarray
    receivers: np.ndarray
    times: np.ndarray
    sigma: np.ndarray
    time_unit: str = "ns"
    covariance: np.ndarray | None = None
    panel: np.ndarray | None = None
    datum: float | None = None
    collars: np.ndarray | None = None
    files: np.ndarray | None = None
    dates: np.ndarray | None = None
    wells: np.ndarray | None = None
    notes: tuple[str, ...] = field(default=(), kw_only=True)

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
        if self.covariance is not None:
            object.__setattr__(self, "covariance", _checked(self.covariance, self.sigma))
        for name, each in {"files": (), "dates": (), "wells": (2,)}.items():
            if (labels := getattr(self, name)) is not None:
                if np.shape(labels) not in (each, (count, *each)):
                    raise InputError(f"Give the {name} once for all picks, or once for each.")
                object.__setattr__(self, name, np.broadcast_to(labels, (count, *each)).astype(str))

    def __len__(self) -> int:
        return self.times.size

    @property
    def values(self) -> np.ndarray:
        return self.times

    def subset(self, chosen: np.ndarray) -> "Picks":
        parts = {n: v[chosen] for n in BY_PICK if (v := getattr(self, n)) is not None}
        matrix = None if self.covariance is None else self.covariance[np.ix_(chosen, chosen)]
        return replace(self, **parts, covariance=matrix)

    @property
    def file_numbers(self) -> np.ndarray:
        return numbered(self.files, len(self))[1]

    @property
    def frame(self) -> Frame:
        return Frame(self.panel, None if self.datum is None else float(self.datum), self.collars)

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

    @property
    def is_radar(self) -> bool:
        return self.apparent_velocity > LIGHT * SECONDS[self.time_unit] / 20

    @property
    def fewest_shots(self) -> int:
        """The number of positions at the end of the picks that has fewer."""
        return min(len(np.unique(ends, axis=0)) for ends in (self.sources, self.receivers))

    def wavelength(self, megahertz: float) -> float:
        """In metres."""
        length = self.apparent_velocity / (SECONDS[self.time_unit] * 1e6 * megahertz)
        distance = np.median(self.distances)
        if not distance / MOST_WAVELENGTHS <= length <= distance:
            raise InputError(
                f"--frequency {megahertz:g} gives a wavelength of {length:.3g} m, but a typical "
                f"ray is {distance:.3g} m long. Give it in MHz, as in 100 for radar or 0.001 for "
                "1 kHz."
            )
        return length

    def check_timed(self) -> None:
        if not self.apparent_velocity > 0:
            raise InputError("The picks have no positive times. Check the order of the columns.")


def factor_to(picks: Picks | None, velocities: np.ndarray, time_unit: str | None) -> float:
    """That which takes logged velocities to the unit of the picks, if they state their own."""
    factor = speed_factor(time_unit, picks.time_unit if picks else None)
    speed = np.nanmedian(velocities) / SECONDS[time_unit] if time_unit else np.inf
    if picks and picks.is_radar and speed < FASTEST_SOUND:
        raise InputError(
            f"The logs have the speed of sound, {speed:.4g} m/s, but the picks are a radar's. "
            "Check their unit; or to use another column, put _ before the name of that one."
        )
    return factor


def without_steep_rays(picks: Picks, degrees: float) -> Picks:
    if not 0 < degrees <= 90:
        raise InputError(f"--max-angle is in degrees from the horizontal, up to 90, not {degrees}.")
    drops = np.abs(picks.receivers[:, -1] - picks.sources[:, -1])
    kept = drops <= picks.distances * np.sin(np.radians(degrees)) + 1e-9
    if not kept.any():
        raise InputError(f"Every ray is steeper than --max-angle {degrees:g}. Raise it.")
    if not kept.all():
        note(f"Left out {np.sum(~kept)} of {len(picks)} picks, steeper than {degrees:g} degrees.")
    return picks.subset(kept)


def _checked(covariance: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    matrix, count = np.array(covariance, float), len(sigma)
    if matrix.shape != (count, count) or count > MAX_CORRELATED_PICKS:
        raise InputError(
            f"The covariance needs a row and a column for each of the {count} values (at most "
            f"{MAX_CORRELATED_PICKS:,}), but its shape is {matrix.shape}."
        )
    symmetric = np.isfinite(matrix).all() and np.allclose(
        matrix, matrix.T, atol=1e-6 * sigma.min() ** 2
    )
    if not (symmetric and np.linalg.eigvalsh(matrix + np.diag(sigma**2))[0] > 0):
        raise InputError("The covariance must be symmetric and, with sigma, positive definite.")
    matrix.flags.writeable = False
    return matrix


@dataclass(frozen=True, eq=False)
class Logs:
    """Known values at `points` (n, (x, z)); `kind` is one of `LOG_KINDS`, or the image's quantity.

    Where a file states a `depth` below the collar or an `elevation` for each, that which suits the
    picks takes the place of z. Velocities with a `time_unit` are converted to that of the picks.
    """

    points: np.ndarray
    values: np.ndarray
    kind: str = "facies"
    depth: np.ndarray | None = None
    elevation: np.ndarray | None = None
    time_unit: str | None = None
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        points, values = np.array(self.points, float), np.array(self.values, float)
        if not (values.size and points.shape in ((values.size, 2), (values.size, 3))):
            raise InputError(
                f"Logs need points (n, 2) and values (n,), not {points.shape} and {values.shape}."
            )
        if not (np.isfinite(points).all() and np.isfinite(values).all()):
            raise InputError("The logs hold NaN or infinity. Remove those points.")
        object.__setattr__(self, "points", points)
        object.__setattr__(self, "values", values.ravel())

    @classmethod
    def joined(cls, parts: Sequence["Logs"]) -> "Logs":
        have_depths = all(part.depth is not None for part in parts)
        if have_depths and len({part.elevation is None for part in parts}) > 1:
            note("Only some of the logs have elevations, so all are placed by their depths.")
            parts = [
                replace(p, points=np.c_[p.points[:, :-1], p.depth], elevation=None) for p in parts
            ]
        forms = {(p.kind, p.points.shape[1], p.depth is None, p.elevation is None) for p in parts}
        if len(forms) != 1:
            raise InputError(
                "Give one or more logs, all with the same kinds of column. Soft data that are "
                "certain count as logs."
            )
        names = [name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray)]
        columns: dict = {n: np.concatenate([getattr(part, n) for part in parts]) for n in names}
        unit = next((part.time_unit for part in parts if part.time_unit), None)
        columns["values"] = np.concatenate(
            [p.values * speed_factor(p.time_unit, unit) for p in parts]
        )
        return cls(kind=parts[0].kind, time_unit=unit, **columns)

    def beside(self, picks: Picks | None, extent: Sequence[float]) -> "Logs":
        """In the frame of the picks, and as far as they lie within the model's depths."""
        points, kept = self.points.copy(), np.ones(len(self.points), bool)
        if picks:
            points[:, -1] = picks.frame.depths(points, self.depth, self.elevation, picks.sensors)
            points, kept = picks.frame.placed(points, picks.sensors)
        elif self.depth is not None:
            points[:, -1] = self.depth
        within = (points[:, -1] >= extent[-2] - 1e-4) & (points[:, -1] <= extent[-1] + 1e-4)
        if (kept & within).any() and (beyond := np.sum(kept & ~within)):
            note(f"Left out {beyond} logged points above or below the model.")
            kept &= within
        factor = factor_to(picks, self.values, self.time_unit)
        return Logs(points[kept], factor * self.values[kept], self.kind)


@dataclass(frozen=True, eq=False)
class Data:
    """Measurements for a forward model of your own, with independent errors of `sigma`.

    `covariance` (n, n) describes correlated errors, and adds to the variances sigma squared.
    """

    name: str
    values: np.ndarray
    sigma: np.ndarray
    covariance: np.ndarray | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", str(self.name)) or self.name in TAKEN_NAMES:
            raise InputError(
                f"Name the data with letters, digits and underscores, as in 'heads', and none of "
                f"{', '.join(TAKEN_NAMES)}; not {self.name!r}."
            )
        values, sigma = np.array(self.values, float), np.array(self.sigma, float)
        if values.ndim != 1 or not values.size or sigma.shape not in ((), values.shape):
            raise InputError(
                f"{self.name} needs values of shape (n,), and one sigma or one for each, not "
                f"{values.shape} and {sigma.shape}. Flatten them with ravel()."
            )
        if not (np.isfinite(values + sigma).all() and (sigma > 0).all()):
            raise InputError(
                f"{self.name} needs finite values and a positive sigma. Remove the rest."
            )
        if (sigma < 1e-6 * np.abs(values)).any():
            raise InputError(
                f"Single precision cannot hold {self.name} to within its sigma. Subtract a "
                "reference value, from the data and in the forward model."
            )
        values.flags.writeable = False
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "sigma", np.broadcast_to(sigma, values.shape))
        if self.covariance is not None:
            object.__setattr__(self, "covariance", _checked(self.covariance, self.sigma))

    def __len__(self) -> int:
        return self.values.size

    def subset(self, chosen: np.ndarray) -> "Data":
        matrix = None if self.covariance is None else self.covariance[np.ix_(chosen, chosen)]
        return Data(self.name, self.values[chosen], self.sigma[chosen], matrix)

"""The Gaussian parts of the error of picks. Each is a design times independent normal numbers."""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from jgcut.base.exceptions import InputError
from jgcut.likelihood.errors import Errors
from jgcut.values.rays import angle_shapes, ray_ends, sensor_numbers
from jgcut.values.survey import Picks

# The error of ray theory is correlated over this many Fresnel widths, sqrt(wavelength x distance).
# `python -m experiments.field learn` finds it.
WAVE_REACH = 0.45
WAVELENGTHS_PER_RAY = 8  # Taken for that where the frequency is not known.


class Part(NamedTuple):
    design: np.ndarray  # (pick, coefficient)
    bounds: tuple[float, float]  # Of the coefficients' standard deviation; equal if it is known.


def stated_parts(picks: Picks, errors: Errors) -> dict[str, Part]:
    """Those that the user has fixed. A uniform time zero becomes a normal one of its variance."""
    parts = {}
    if errors.time_zero:
        parts["time_zero"] = Part(np.ones((len(picks), 1)), (errors.time_zero / 3**0.5,) * 2)
    if errors.static:
        parts["static"] = Part(_statics(picks), (errors.static, errors.static))
    if picks.covariance is not None:
        variances, modes = linalg.eigh(picks.covariance)
        if variances[0] < -1e-6 * variances[-1]:
            raise InputError(
                "With --field or --heavy-tails, the covariance must be positive semi-definite "
                "without sigma. Move some of sigma squared onto its diagonal."
            )
        parts["covariance"] = Part(modes * np.sqrt(variances.clip(0)), (1, 1))
    return parts


def field_parts(picks: Picks, wavelength: float | None) -> dict[str, Part]:
    """Those of unknown strength. Their bounds scale with the survey's typical time."""
    distance = float(np.median(picks.distances))
    time = distance / picks.apparent_velocity
    trend = (
        angle_shapes(picks.sources, picks.receivers) * (time * picks.distances / distance)[:, None]
    )
    reach = WAVE_REACH * np.sqrt((wavelength or distance / WAVELENGTHS_PER_RAY) * distance)
    ends = ray_ends(picks.sources, picks.receivers)
    waves = np.exp(-cdist(ends, ends) / reach) + 1e-6 * np.eye(len(picks))
    return {
        "time_zero": Part(np.ones((len(picks), 1)), (0.002 * time, 0.1 * time)),
        "static": Part(_statics(picks), (0.001 * time, 0.05 * time)),
        "angle": Part(trend, (0.002, 0.1)),
        "wave": Part(linalg.cholesky(waves, lower=True), (0.001 * time, 0.05 * time)),
    }


def _statics(picks: Picks) -> np.ndarray:
    owners = map(sensor_numbers, (picks.sources, picks.receivers))
    return np.hstack([np.eye(owner.max() + 1)[owner] for owner in owners])

"""The Gaussian parts of the error of picks. Each is a design times independent normal numbers."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import linalg, spatial

from jgcut.base.exceptions import InputError
from jgcut.base.tuning import tuning
from jgcut.values.data import Picks
from jgcut.values.errors import Errors
from jgcut.values.rays import angle_shapes, hole_numbers, ray_ends, sensor_numbers

NEIGHBOURS, BENDS = 6, 3
MOST_DENSE = 1500  # With more picks, no matrix has picks by picks.


class Part(NamedTuple):
    design: np.ndarray  # (pick, coefficient)
    bounds: tuple[float, float]  # Of the coefficients' standard deviation; equal if it is known.
    unknowns: Mapping[str, np.ndarray] = MappingProxyType({})  # Each (value, coefficient).
    offset: Any = 0  # The delays where all coefficients are zero.

    def recorded(self, coefficients: Any) -> dict:
        """The unknowns that these stand for."""
        found = {n: jnp.dot(m, coefficients, precision="highest") for n, m in self.unknowns.items()}
        if "anisotropy" in found:
            return {"anisotropy": jnp.exp(found["anisotropy"][0])}
        return {n: v.squeeze() if n == "time_zero" else v for n, v in found.items()}


def delays(picks: Any) -> dict[str, dict[str, np.ndarray]]:
    """By part, its unknowns; and for each pick, which of an unknown's values delays it."""
    ends = {"source_static": picks.sources, "receiver_static": picks.receivers}
    return {
        "time_zero": {"time_zero": picks.file_numbers},
        "static": {
            name: sensor_numbers(np.c_[picks.file_numbers, at]) for name, at in ends.items()
        },
    }


def delay_part(picks: Picks, part: str, *bounds: float) -> Part:
    designs = {n: np.eye(owner.max() + 1)[owner] for n, owner in delays(picks)[part].items()}
    ends = np.cumsum([design.shape[1] for design in designs.values()])
    unknowns = dict(zip(designs, np.split(np.eye(ends[-1], dtype="f4"), ends[:-1]), strict=True))
    return Part(np.hstack(list(designs.values())), (bounds[0], bounds[-1]), unknowns)


def _slowness(picks: Picks) -> np.ndarray:
    """The apparent one of each pick's neighbours. With its own noise, a design would be biased."""
    picks.check_timed()
    own, ends = picks.times / picks.distances.clip(1e-9), ray_ends(picks.sources, picks.receivers)
    ranks = range(min(2, len(picks)), min(NEIGHBOURS + 1, len(picks)) + 1)
    return np.median(own[spatial.KDTree(ends).query(ends, ranks)[1]], 1)


def anisotropy_part(picks: Picks) -> Part:
    """With horizontal velocity a times the vertical, a straight ray takes sqrt(cos² + a² sin²) of
    its isotropic time. That is taken as linear in log a, about what a uniform ground would need."""
    steep, slowness = angle_shapes(picks.sources, picks.receivers)[:, 0], _slowness(picks)
    level, rise = np.linalg.lstsq(np.c_[np.ones(len(picks)), steep], slowness**2)[0]
    square = np.clip(1 + rise / level, 0.5, 2) if np.ptp(steep) > 0.05 else 1
    stretch, times = np.sqrt(1 + (square - 1) * steep), slowness * picks.distances
    slope = times * square * steep / stretch**2
    offset = times * (1 - 1 / stretch) - slope * np.log(square) / 2
    spread = tuning().anisotropy
    return Part(slope[:, None], (spread, spread), {"anisotropy": np.ones((1, 1), "f4")}, offset)


def drift_part(picks: Picks, metres: float) -> Part:
    """A hole starts at its stated collar, with a tilt that then wanders. A ray's time changes with
    its length, to first order."""
    sensors, owner = np.unique(np.r_[picks.sources, picks.receivers], axis=0, return_inverse=True)
    holes, owner = hole_numbers(picks.sources, picks.receivers), owner.reshape(2, -1)
    if holes is None or not metres < np.median(picks.distances) / 2:
        raise InputError(
            "--drift is for sensors in upright boreholes, and in metres: less than half a typical "
            f"ray's {np.median(picks.distances):.3g}. Correct it, or leave it out."
        )
    shapes = np.zeros((len(sensors), holes.max() + 1, 1 + BENDS))
    for hole in range(holes.max() + 1):
        own = np.unique(owner[holes == hole])
        depths = sensors[own, -1] - min(sensors[own, -1].min(), np.inf if picks.datum == 0 else 0)
        shapes[own, hole] = _bends(depths / max(depths.max(), 1e-9))
    shapes = shapes.reshape(len(sensors), -1)
    places = picks.frame.on_map(sensors) if picks.frame.is_fence else sensors
    ways = (places[owner[1]] - places[owner[0]])[:, :-1] / picks.distances.clip(1e-9)[:, None]
    apart, axes = shapes[owner[1]] - shapes[owner[0]], np.eye(ways.shape[1])
    design = np.hstack([(_slowness(picks) * way)[:, None] * apart for way in ways.T])
    unknowns = {
        f"drift_{n}": np.kron(a, shapes).astype("f4") for n, a in zip("xy", axes, strict=False)
    }
    return Part(design, (metres, metres), unknowns)


def _bends(depths: np.ndarray) -> np.ndarray:
    """(depth, shape): a tilt, and the first modes of an integrated random walk. Depths run to 1,
    where the sum has unit variance."""
    waves, at = np.pi * (np.arange(BENDS) + 0.5), np.r_[depths, 1][:, None]
    shapes = np.c_[at / 2, 2**0.5 * (1 - np.cos(waves * at)) / waves**2]
    return shapes[:-1] / np.linalg.norm(shapes[-1])


def stated_covariance(picks: Picks, static: float) -> np.ndarray:
    """For picks that have a covariance. Gaussian statics integrate out into it."""
    statics = static * delay_part(picks, "static", static).design
    return picks.covariance + np.diag(picks.sigma**2) + statics @ statics.T


def stated_parts(picks: Picks, errors: Errors) -> dict[str, Part]:
    """Those that the user has fixed. A uniform time zero stands as a normal one of its variance."""
    parts = {}
    if errors.time_zero:
        parts["time_zero"] = delay_part(picks, "time_zero", errors.time_zero / 3**0.5)
    if errors.static:
        parts["static"] = delay_part(picks, "static", errors.static)
    if errors.anisotropy:
        parts["anisotropy"] = anisotropy_part(picks)
    if errors.drift:
        parts["drift"] = drift_part(picks, errors.drift)
    return parts


def covariance_part(covariance: np.ndarray) -> Part:
    variances, modes = linalg.eigh(covariance)
    if variances[0] < -1e-6 * variances[-1]:
        raise InputError(
            "With --field or --heavy-tails, the covariance must be positive semi-definite without "
            "sigma. Move some of sigma squared onto its diagonal."
        )
    return Part(modes * np.sqrt(variances.clip(0)), (1, 1))


def _wave_design(ends: np.ndarray) -> np.ndarray:
    """For a correlation of exp(-distance). Many picks are kriged from some of them."""
    chosen = np.sort(np.random.default_rng(0).permutation(len(ends))[:MOST_DENSE])
    crossed = np.exp(-spatial.distance.cdist(ends[chosen], ends))
    root = linalg.cholesky(crossed[:, chosen] + 1e-6 * np.eye(len(chosen)), lower=True)
    if len(chosen) == len(ends):
        return root
    design = linalg.solve_triangular(root, crossed, lower=True).T
    return (design / np.linalg.norm(design, axis=1, keepdims=True).clip(1e-30)).astype(np.float32)


def field_parts(picks: Picks, wavelength: float | None) -> dict[str, Part]:
    """Those of unknown strength. Their bounds scale with the survey's typical time."""
    distance = float(np.median(picks.distances))
    time = distance / picks.apparent_velocity
    trend = (
        angle_shapes(picks.sources, picks.receivers) * (time * picks.distances / distance)[:, None]
    )
    wavelength = wavelength or distance / tuning().wavelengths_per_ray
    reach = tuning().wave_reach * np.sqrt(wavelength * distance)
    ends = ray_ends(picks.sources, picks.receivers)
    return {
        "time_zero": delay_part(picks, "time_zero", *time * np.array(tuning().time_zeros)),
        "static": delay_part(picks, "static", *time * np.array(tuning().statics)),
        "angle": Part(trend, tuning().angle_trends),
        "wave": Part(_wave_design(ends / reach), tuple(time * np.array(tuning().wave_errors))),
    }

"""The Gaussian parts of the error of picks. Each is a design times independent normal numbers."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import linalg, spatial

from jgcut.base.exceptions import InputError
from jgcut.values.data import Picks
from jgcut.values.errors import Errors
from jgcut.values.rays import angle_shapes, dips, hole_numbers, ray_ends, sensor_numbers

# The bounds of strengths, most as shares of a typical ray's time or length.
TIME_ZEROS, STATICS, WAVE_ERRORS = (0.001, 0.08), (0.0005, 0.05), (0.0005, 0.05)
ANISOTROPIES, DRIFTS = (0.002, 0.15), (0.0005, 0.05)
LAYERING = 0.8  # Anisotropy's mean over its spread: layers are always faster along than across.
ANGLE_TREND = 0.01, 20  # Its size as a share of the time, and its width in degrees.
WAVE_REACH = 0.45  # In Fresnel widths, from `python -m experiments.field learn`.
NEIGHBOURS, BENDS = 6, 3
LEAST_STEEP = 0.05  # The squared sine of the dip of a ray that can show anisotropy.
MOST_DENSE = 1500  # With more picks, no matrix has picks by picks.


class Part(NamedTuple):
    design: np.ndarray  # (pick, coefficient)
    bounds: tuple[float, float]  # Of the coefficients' standard deviation; equal if it is known.
    unknowns: Mapping[str, np.ndarray] = MappingProxyType({})  # Each (value, coefficient).
    offset: Any = 0  # The delays where all coefficients are zero.
    lean: float = 0  # The coefficients' mean, over their standard deviation.

    @property
    def is_uniform(self) -> bool:
        """Whether its strength's prior is that, and not log-uniform.

        Time zero, anisotropy, drift and the mean velocity change the times in nearly the same way.
        A prior that favoured tiny strengths would blame one of them alone, and be sure of it.
        """
        return any(name.startswith(("time_zero", "anisotropy", "drift")) for name in self.unknowns)

    @property
    def typical(self) -> float:
        """The median of its strength's prior."""
        low, high = self.bounds
        return (low + high) / 2 if self.is_uniform else (low * high) ** 0.5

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


def anisotropy_part(picks: Picks, *bounds: float) -> Part:
    """With horizontal velocity a times the vertical, a straight ray takes sqrt(cos² + a² sin²) of
    its isotropic time. That is taken as linear in log a: about 1, or if anisotropy is known to be
    there, about what a uniform ground would need."""
    steep, slowness = angle_shapes(picks.sources, picks.receivers)[:, 0], _slowness(picks)
    level, rise = np.linalg.lstsq(np.c_[np.ones(len(picks)), steep], slowness**2)[0]
    reach = np.exp(5 * bounds[0] * (len(bounds) == 1 and np.ptp(steep) > LEAST_STEEP))
    square = np.clip(1 + rise / level, max(1 / reach, 0.5), min(reach, 2))
    stretch, times = np.sqrt(1 + (square - 1) * steep), slowness * picks.distances
    slope = times * square * steep / stretch**2
    offset = times * (1 - 1 / stretch) - slope * np.log(square) / 2
    unknowns = {"anisotropy": np.ones((1, 1), "f4")}
    return Part(slope[:, None], (bounds[0], bounds[-1]), unknowns, offset)


def drift_part(picks: Picks, *metres: float) -> Part:
    """A hole starts at its stated collar, with a tilt that then wanders. A ray's time changes with
    its length, to first order."""
    sensors, owner = np.unique(np.r_[picks.sources, picks.receivers], axis=0, return_inverse=True)
    holes, owner = hole_numbers(picks.sources, picks.receivers), owner.reshape(2, -1)
    if holes is None or not metres[-1] < np.median(picks.distances) / 2:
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
    return Part(design, (metres[0], metres[-1]), unknowns)


def _bends(depths: np.ndarray) -> np.ndarray:
    """(depth, shape): a tilt, and the first modes of an integrated random walk. Depths run to 1,
    where the sum has unit variance."""
    waves, at = np.pi * (np.arange(BENDS) + 0.5), np.r_[depths, 1][:, None]
    shapes = np.c_[at / 2, 2**0.5 * (1 - np.cos(waves * at)) / waves**2]
    return shapes[:-1] / np.linalg.norm(shapes[-1])


def stated_covariance(picks: Picks, static: float | None) -> np.ndarray:
    """For data that have a covariance. Gaussian statics integrate out into it."""
    statics = (
        static * delay_part(picks, "static", 0).design if static else np.zeros((len(picks), 0))
    )
    return picks.covariance + np.diag(picks.sigma**2) + statics @ statics.T


def stated_parts(picks: Picks, errors: Errors) -> dict[str, Part]:
    """Those that the user has fixed. A time zero is normal, with the variance of a uniform one."""
    parts = {}
    if errors.time_zero:
        parts["time_zero"] = delay_part(picks, "time_zero", errors.time_zero / 3**0.5)
    if errors.static:
        parts["static"] = delay_part(picks, "static", errors.static)
    if errors.anisotropy:
        spread = ANISOTROPIES[1] if errors.anisotropy is True else errors.anisotropy
        parts["anisotropy"] = anisotropy_part(picks, spread)
    if errors.drift:
        parts["drift"] = drift_part(picks, errors.drift)
    return parts


def covariance_part(covariance: np.ndarray) -> Part:
    variances, modes = linalg.eigh(covariance)
    if variances[0] < -1e-6 * variances[-1]:
        raise InputError(
            "The covariance must be positive semi-definite without sigma. Move some of sigma "
            "squared onto its diagonal, or use --no-field without --heavy-tails."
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


def wave_part(picks: Picks, wavelength: float, *bounds: float) -> Part:
    """The error of rays, which is alike for those whose ends are near."""
    reach = WAVE_REACH * np.sqrt(wavelength * np.median(picks.distances))
    design = _wave_design(ray_ends(picks.sources, picks.receivers) / reach)
    return Part(design, (bounds[0], bounds[-1]))


def angle_part(picks: Picks) -> Part:
    """A smooth trend with dip, as layers thinner than a wavelength make. It is never assumed away:
    time zero differs from anisotropy by a far slighter trend, and would be set by this one."""
    ends, (size, width) = (picks.sources, picks.receivers), ANGLE_TREND
    bumps = np.exp(-(((np.abs(dips(*ends))[:, None] - np.arange(0, 91, width)) / width) ** 2))
    shapes = np.c_[bumps, angle_shapes(*ends)[:, 2]]
    return Part(shapes * (picks.distances / picks.apparent_velocity)[:, None], (size, size))


def field_parts(picks: Picks, errors: Errors, wavelength: float) -> dict[str, Part]:
    """Those of which the user has said nothing. Their bounds scale with the typical ray."""
    ray = float(np.median(picks.distances))
    time = ray / picks.apparent_velocity
    parts = {"wave": wave_part(picks, wavelength, *time * np.array(WAVE_ERRORS))}
    parts["angle"] = angle_part(picks)
    if errors.time_zero is None:
        parts["time_zero"] = delay_part(picks, "time_zero", *time * np.array(TIME_ZEROS))
    if errors.static is None:
        parts["static"] = delay_part(picks, "static", *time * np.array(STATICS))
    has_dips = np.quantile(angle_shapes(picks.sources, picks.receivers)[:, 0], 0.9) > LEAST_STEEP
    if errors.anisotropy is None and has_dips:
        parts["anisotropy"] = anisotropy_part(picks, *ANISOTROPIES)._replace(lean=LAYERING)
    if errors.drift is None and hole_numbers(picks.sources, picks.receivers) is not None:
        parts["drift"] = drift_part(picks, *ray * np.array(DRIFTS))
    return parts

"""Whether a time zero, anisotropy or a drifting hole would explain the picks better.

The times are taken as linear along rays. The ground is a Gaussian field of any
mean, spread and lengths, and the noise is of any size, so no fault of the image or of sigma can
pass for a cause. The evidence with each cause is then a sum of closed forms.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage, special

from jgcut.forward.protocols import Tracer
from jgcut.likelihood import linear
from jgcut.likelihood.parts import Part, covariance_part, field_parts, stated_parts
from jgcut.run.settings import Inputs, Settings
from jgcut.run.solvers import slopes, solver_for
from jgcut.values.data import PICKS, Picks
from jgcut.values.errors import Errors
from jgcut.values.grid import Grid
from jgcut.values.rays import hole_numbers

MOST_PICKS, OUTLIER = 600, 6  # The second in median absolute residuals.
DOWN, ACROSS = (0.05, 0.2, 0.8), (0.15, 0.6, 2.4)  # Lengths, over a typical ray's.
SPREADS, NOISES = np.geomspace(0.002, 0.5, 16), np.geomspace(0.1, 10, 60)
MEAN_DOUBT, ROUNDS, DRAWS = 0.3, 2, 8
TIME_ZERO, DRIFT = 0.15, 0.07  # Those that are looked for, over a typical ray's time and length.


def causes(
    run: xr.DataTree, models: np.ndarray, settings: Settings, inputs: Inputs
) -> dict[str, dict[str, Any]]:
    """By flag that the run lacks: its `gain` in log evidence, and its likeliest `sizes`."""
    whole, draws = inputs.picks, run["posterior"].to_dataset()
    assert whole
    left = np.abs(run["moments/residual"].values / whole.sigma)
    if "mispick" in draws:
        left += np.abs(draws["mispick"].values.mean((0, 1))) / whole.sigma
    sound = np.flatnonzero(left <= OUTLIER * max(np.median(left), 0.67))
    picks = whole.subset(np.sort(np.random.default_rng(0).permutation(sound)[:MOST_PICKS]))
    errors = inputs.surveys[PICKS].errors or settings.errors
    known, sought = _known(picks, errors, draws, settings), _sought(picks, errors, settings.field)
    if not sought:
        return {}

    twin = _Twin(picks, solver_for(picks, settings, inputs).tracer(), known, settings.grid)
    # A run may have bent its rays so as to hide a cause. So they are also found anew, with all.
    anew = np.full((1, *models.shape[1:]), 1 / np.mean(1 / models), np.float32)
    try:
        for _ in range(ROUNDS):
            anew = twin.drawn(anew, list(sought.values()))
        plain, rivals = zip(*(twin.weighed(each, sought) for each in (models, anew)), strict=True)
    except FloatingPointError:
        return {}
    # Each set of rays favours what it was fitted with, so their gains are averaged.
    gains = {n: np.mean([each[n][0] for each in rivals]) - np.mean(plain) for n in sought}
    return {
        name: {"gain": float(gains[name]), "sizes": _sizes(name, part, rivals[1][name][1], picks)}
        for name, part in sought.items()
    }


@dataclass(frozen=True)
class _Twin:
    """The linear problem, about some `models`. The `known` parts are allowed for."""

    picks: Picks
    trace: Tracer
    known: dict[str, Part]
    grid: Grid

    def _design(self, part: Part) -> np.ndarray:
        return part.bounds[0] * part.design / self.picks.sigma[:, None]

    def _about(self, models: np.ndarray, more: Sequence[Part] = ()) -> tuple:
        """What whitens; the data, not yet whitened; and for each pair of lengths, the field's
        factors and its regression."""
        rays, slowness, sigma = self.trace(list(models)), np.mean(1 / models, 0), self.picks.sigma
        ground = slopes(rays, np.full(slowness.shape, slowness.mean())) / sigma[:, None]
        varying = ndimage.gaussian_filter(slowness, rays.width) / slowness.mean() - 1
        times = rays.predicted.mean(0) + sum(part.offset for part in self.known.values())
        data, mean = (self.picks.times - times) / sigma + ground @ varying.ravel(), ground.sum(1)
        if not np.isfinite(data).all():
            raise FloatingPointError
        designs = map(self._design, (*self.known.values(), *more))
        whitened = linear.allowing_for(np.column_stack([MEAN_DOUBT * mean, *designs]))
        ray, fields = np.median(self.picks.distances) / self.grid.cell, []
        for down, across in itertools.product(DOWN, ACROSS):
            lengths = [ray * down, *[ray * across] * (slowness.ndim - 1)]
            axes = linear.factors(slowness.shape, lengths, linear.exponential)
            effects = whitened(linear.effects(ground.tocsr(), axes, rays.width))
            fields.append((axes, linear.Regression(effects.reshape(len(data), -1))))
        return whitened, data, fields

    def drawn(self, models: np.ndarray, causes: Sequence[Part]) -> np.ndarray:
        """Other models, of the same mean slowness, which fit the picks with these `causes`."""
        whitened, data, fields = self._about(models, causes)
        data, random = whitened(data), np.random.default_rng(0)
        fits = np.array(
            [[each.log_evidence(data, SPREADS, n) for n in NOISES] for _, each in fields]
        )
        field, noise, spread = np.unravel_index(fits.argmax(), fits.shape)
        (axes, regression), noise, spread = fields[field], NOISES[noise], SPREADS[spread]
        arguments = data / noise, spread / noise, np.zeros((len(data), 0)), random
        scores = np.array(
            [linear.field_of(axes, regression.drawn(*arguments)[0]) for _ in range(DRAWS)]
        )
        return (np.exp(-(spread * scores).clip(-1, 1)) / np.mean(1 / models)).astype(np.float32)

    def weighed(self, models: np.ndarray, sought: dict[str, Part]) -> tuple[float, dict]:
        """The log evidence with no cause; and by cause, that and its likeliest coefficients."""
        whitened, data, fields = self._about(models)
        data, extras = whitened(data), {n: whitened(self._design(p)) for n, p in sought.items()}
        plain, rivals = [], {name: list[tuple]() for name in sought}
        for _, regression in fields:
            fits = np.array([regression.log_evidence(data, SPREADS, noise) for noise in NOISES])
            plain.append(fits)
            best = fits.max(1).argmax()  # A cause can only lower the noise.
            for name, index in itertools.product(sought, range(max(best - 12, 0), best + 1)):
                noise, extra = NOISES[index], extras[name] / NOISES[index]
                gains = regression.gains(data / noise, SPREADS / noise, extra[None], np.ones(1))
                fit = fits[index] + gains.ravel()
                own = regression.fitted(data / noise, SPREADS[fit.argmax()] / noise, extra)[1]
                rivals[name].append((special.logsumexp(fit), own))
        return special.logsumexp(plain), {
            name: (special.logsumexp([fit for fit, _ in each]), max(each, key=lambda e: e[0])[1])
            for name, each in rivals.items()
        }


def _known(picks: Picks, errors: Errors, draws: xr.Dataset, settings: Settings) -> dict[str, Part]:
    """What the run allows for already, at the strengths that it found."""
    parts = {}
    if settings.field:
        wavelength = picks.wavelength(settings.frequency) if settings.frequency else None
        for name, part in field_parts(picks, wavelength).items():
            if f"{name}_spread" in draws:
                parts[name] = part._replace(bounds=(float(draws[f"{name}_spread"].median()),) * 2)
    if picks.covariance is not None:
        parts["covariance"] = covariance_part(picks.covariance + np.diag(picks.sigma**2))
    return parts | stated_parts(picks, errors)


def _sought(picks: Picks, errors: Errors, field: bool) -> dict[str, Part]:
    ray = float(np.median(picks.distances))
    has_holes = hole_numbers(picks.sources, picks.receivers) is not None
    lacking = Errors(
        time_zero=0 if errors.time_zero or field else TIME_ZERO * ray / picks.apparent_velocity,
        anisotropy=not errors.anisotropy,
        drift=DRIFT * ray if has_holes and not errors.drift else 0,
    )
    return stated_parts(picks, lacking)


def _sizes(name: str, part: Part, coefficients: np.ndarray, picks: Picks) -> list[float]:
    """Each file's time zero; the anisotropy; or the largest change in the length of a ray."""
    if name == "drift":
        return [
            float(
                np.abs(part.design @ coefficients).max() * part.bounds[0] * picks.apparent_velocity
            )
        ]
    values = part.bounds[0] * coefficients
    return (np.exp(values) if name == "anisotropy" else values).tolist()

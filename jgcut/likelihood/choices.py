"""From what a user says of the errors to each survey's error model."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jgcut.base.exceptions import InputError
from jgcut.base.threads import one_thread
from jgcut.likelihood.correlated import CorrelatedErrors
from jgcut.likelihood.directions import directions
from jgcut.likelihood.mispicks import Mispicks
from jgcut.likelihood.model import ErrorModel
from jgcut.likelihood.parts import Part, covariance_part, field_parts, stated_parts
from jgcut.likelihood.texture import Texture
from jgcut.values.data import MAX_CORRELATED_PICKS, PICKS
from jgcut.values.errors import Errors
from jgcut.values.survey import Survey

MISPICK_TAILS = 4.0  # Degrees of freedom.
LATE_MISPICKS = 0.9  # A first arrival that is too weak to see is picked late.


class Field(NamedTuple):
    """What the whole error model depends on."""

    wavelength: float
    texture: Texture | None = None
    scatter: Part | None = None  # What of its delays is not linear in it.


class Choice(NamedTuple):
    """Of one survey. The first four are the arguments of its `ErrorModel`."""

    data: Any  # Picks or Data.
    errors: Errors
    suffix: str
    factor: str
    is_correlated: bool  # Whether it has the whole error model, or at least its mispicks.

    def model(self, field: Field | None = None, samples_delays: bool = False) -> ErrorModel:
        with one_thread():
            parts = _correlated(self.data, self.errors, field) if self.is_correlated else None
            return ErrorModel(
                self.data, self.errors, self.suffix, self.factor, parts, samples_delays
            )


def choices(surveys: Mapping[str, Survey], errors: Errors, field: bool) -> dict[str, Choice]:
    """By survey. They share a factor on sigma only if all take the run's `errors`, as stated."""
    found, timed = {}, [each.picks for each in surveys.values() if each.picks]
    if field and not (len(timed) == 1 and len(timed[0]) <= MAX_CORRELATED_PICKS):
        counts = " and ".join(f"{len(picks):,}" for picks in timed) or "none"
        raise InputError(
            f"The errors of real ground are inferred for one set of at most "
            f"{MAX_CORRELATED_PICKS:,} picks, not {counts}. Thin them, or take sigma for their "
            "whole error with --no-field."
        )
    for name, survey in surveys.items():
        own, has_covariance = survey.errors or errors, survey.data.covariance is not None
        if not survey.picks:
            if own.has_shifts and (survey.errors or not timed):
                raise InputError(
                    "Time zero, statics, anisotropy and drift are errors of picks. Leave them out."
                )
            own = Errors(noise_scale=own.noise_scale, heavy_tails=own.heavy_tails)
        is_shared = has_covariance or own.anisotropy or own.drift
        is_correlated = bool((field and survey.picks) or (own.heavy_tails and is_shared))
        if is_correlated and name != PICKS:
            raise InputError(
                "Only the first picks may have heavy tails beside a covariance, anisotropy or "
                "drift. Leave one out, and describe what is shared with `static`."
            )
        if has_covariance and own.noise_scale and own.static and not is_correlated:
            raise InputError("With a covariance, use either --static or --noise-scale.")
        suffix = "" if name == PICKS or len(surveys) == 1 else f"_{name}"
        found[name] = Choice(survey.data, own, suffix, "noise_scale" + suffix, is_correlated)
        if own.anisotropy and any("anisotropy" + suffix in s.unknowns for s in surveys.values()):
            raise InputError(f"Your own unknown is called anisotropy{suffix} too. Rename it.")
    is_joined = any(picks.file_numbers.any() for picks in timed)
    if is_joined or any(surveys[name].errors or each.is_correlated for name, each in found.items()):
        return found
    return {name: each._replace(factor="noise_scale") for name, each in found.items()}


def _correlated(picks: Any, errors: Errors, field: Field | None) -> CorrelatedErrors:
    parts, dof = stated_parts(picks, errors), errors.heavy_tails or MISPICK_TAILS
    if picks.covariance is not None:
        parts["covariance"] = covariance_part(picks.covariance)
    made = functools.partial(
        CorrelatedErrors,
        whitened=functools.partial(np.multiply, 1 / picks.sigma[:, None]),
        groups=np.zeros(len(picks), np.int32),
    )
    if not field:
        return made(parts, scale="noise_scale" if errors.noise_scale else None, tails=Mispicks(dof))
    parts |= {"scatter": field.scatter} if field.scatter else {}
    return made(
        field_parts(picks, errors, field.wavelength) | parts,
        scale=None if errors.noise_scale is False else "noise_scale",
        tails=None if errors.heavy_tails == 0 else Mispicks(dof, LATE_MISPICKS),
        texture=field.texture,
        directions=directions(len(picks)),
    )

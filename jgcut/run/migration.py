"""Going on with a run that was stored before format 4."""

import dataclasses
from typing import Any

from jgcut.base.tuning import tuning
from jgcut.run.settings import Settings
from jgcut.sampling.sampler import Sampler
from jgcut.values.errors import Errors
from jgcut.values.survey import Survey

# These constants belong to moves that have changed.
RETUNED = "strengths_share", "strength_steps", "mispicks_share"


def migrated(settings: Settings, surveys: dict[str, Survey]) -> tuple[Settings, dict[str, Survey]]:
    """Zero then stood for a flag that was left out. Under `--field`, those of anisotropy and drift
    were off without their flags, and stay so."""

    def stated(errors: Errors) -> Errors:
        unsaid = (name for name in ("time_zero", "static", "noise_scale") if not vars(errors)[name])
        kept = {"anisotropy": errors.anisotropy or False, "drift": errors.drift or 0}
        return dataclasses.replace(errors, **dict.fromkeys(unsaid) | kept)

    constants = settings.tuning | {name: getattr(tuning(), name) for name in RETUNED}
    return dataclasses.replace(settings, errors=stated(settings.errors), tuning=constants), {
        name: dataclasses.replace(each, errors=each.errors and stated(each.errors))
        for name, each in surveys.items()
    }


def changed_since(latest: dict[str, Any], guide: dict | None, sampler: Sampler) -> list[str]:
    """In words, how today's posterior differs from that of a stored state and its `guide`."""
    errors, changes = sampler.target.correlated, []
    if "parameters/_log_scale" in latest and errors and errors.directions:
        changes.append("today's errors of real ground, and the full weight of the picks")
    elif errors and "time_zero" in errors.parts and "parameters/_factor" not in latest:
        changes.append("a normal prior on time zero, in place of a uniform one")
    if not guide and "tilts" in (sampler.guide or {}):
        changes.append("boxes that keep the image's shares of facies better")
    return changes

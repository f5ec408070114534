"""Going on with a run that was stored before format 4."""

import dataclasses
from typing import Any

from jgcut.base.tuning import tuning
from jgcut.run.settings import Settings
from jgcut.sampling.sampler import Sampler
from jgcut.values.errors import Errors

# These constants belong to moves that have changed.
RETUNED = "acceptance", "strengths_share", "mispicks_share"


def migrated_errors(errors: dict[str, Any]) -> Errors:
    """Zero then stood for a flag that was left out. Under `--field`, anisotropy and drift were off
    without their flags, and stay so."""
    said: dict = {name: value for name, value in errors.items() if value}
    return dataclasses.replace(Errors(anisotropy=False, drift=0), **said)


def migrated(settings: Settings) -> Settings:
    constants = settings.tuning | {name: getattr(tuning(), name) for name in RETUNED}
    errors = migrated_errors(vars(settings.errors)) if settings.field else settings.errors
    return dataclasses.replace(settings, errors=errors, tuning=constants)


def changed_since(latest: dict[str, Any], guide: dict | None, sampler: Sampler) -> list[str]:
    """In words, how today's posterior differs from that of a stored state and its `guide`."""
    errors, changes = sampler.target.correlated, []
    if "parameters/_log_scale" in latest and errors and errors.directions:
        changes.append("today's errors of real ground, and the full weight of the picks")
    elif errors and "time_zero" in errors.parts and "parameters/_factor" not in latest:
        changes.append("a normal prior on time zero, in place of a uniform one")
    if "tilts" in (sampler.guide or {}) and "tilts" not in (guide or {}):
        changes.append("boxes that keep the image's shares of facies better")
    if "memory/model/lately" in latest and latest["memory/model/lately"].shape[-1] > 1:
        changes.append("an even mix of the sizes of box, in place of a learnt one")
    return changes

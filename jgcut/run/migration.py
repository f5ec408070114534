"""Runs that an earlier release stored, brought to today's format.

A run needs only its draws, its inputs, its settings and its chains' last models. All else is found
again, and the chains learn anew: see `snapshot.restored`.
"""

import json
from pathlib import Path
from typing import Any

import xarray as xr

from jgcut.base.exceptions import InputError
from jgcut.run.settings import CUSTOM, HMC_REST
from jgcut.sampling.move import LONGEST_ROUND
from jgcut.sampling.sampler import Sampler
from jgcut.values.data import PICKS

FORMAT_VERSION = 4
# The constants that say which draws are kept, and what the prior is. Others take today's values.
LASTING = "draw_bytes", "fewest_draws", "most_draws", "spreads", "lengths"


def check_version(version: Any, path: Path) -> None:
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format version {version}, but this jgcut reads versions up to "
            f"{FORMAT_VERSION}. Upgrade jgcut."
        )


def settings_now(content: dict, version: int) -> dict:
    if version < 2:  # It ran on a CPU, in single steps.
        content = content | {"device": "cpu", "adaptive": False}
    if version < 4:
        rest = HMC_REST if content.get("guided") else LONGEST_ROUND if content["adaptive"] else 1
        constants = {n: v for n, v in content.get("tuning", {}).items() if n in LASTING}
        content = content | {"rest": rest, "tuning": constants}
        content |= {"errors": _errors_now(content["errors"])} if content.get("field") else {}
    return content


def _errors_now(errors: dict) -> dict:
    """Before format 4, zero stood for a flag that was left out. Under `--field`, anisotropy and
    drift were off without their flags, and stay so."""
    return {"anisotropy": False, "drift": 0} | {n: value for n, value in errors.items() if value}


def surveys_now(stored: str | None, names: list[str], forward: str | None) -> dict[str, dict]:
    """What inputs.npz says of each survey. Before format 3, it said nothing."""
    if stored is None:
        return {name: {"forward": forward if name == PICKS else CUSTOM} for name in names}
    said = json.loads(stored)
    for own in said.values():
        if "errors" in own:
            own["stated"] = _errors_now(own.pop("errors"))
    return said


def run_now(run: xr.DataTree) -> xr.DataTree:
    """Before format 4, the picks' likelihood had the power 0.5 for facies with texture."""
    settings = json.loads(run.attrs["settings"])
    is_halved = settings.get("field") and "code" in run["constant_data"]
    if run.attrs["format_version"] < 4 and is_halved and settings["method"] != "smc":
        run.attrs["weight_of_picks"] = 0.5
    return run


def changes_of_target(latest: dict[str, Any], sampler: Sampler) -> list[str]:
    """In words, how today's posterior differs from that of a state before format 4."""
    errors, changes = sampler.target.correlated, []
    if errors and errors.directions:
        changes.append("today's errors of real ground, and the full weight of the picks")
    elif errors and "time_zero" in errors.parts and "parameters/_factor" not in latest:
        changes.append("a normal prior on time zero, in place of a uniform one")
    if "tilts" in sampler.fitted:
        changes.append("an even mix of boxes, which keep the image's shares of facies better")
    return changes

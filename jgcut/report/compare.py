"""Ranking runs on the same picks by their evidence."""

import math
from collections.abc import Mapping

import xarray as xr

from jgcut.base.exceptions import InputError, note
from jgcut.diagnostics.diagnosis import Diagnostics

# A lead is clear at three standard errors (each rests on few islands) and at odds of 20 to 1.
CLEAR_ERRORS, CLEAR_LEAD = 3, math.log(20)
SOUND_ERROR = 1.0


def ranking(runs: Mapping[str, xr.DataTree]) -> str:
    """A table of the named runs, best first, and what it means."""
    _check(runs)
    rows = sorted(
        ((r.attrs["log_evidence"], r.attrs["log_evidence_error"], n) for n, r in runs.items()),
        reverse=True,
    )
    best, best_error, winner = rows[0]
    lines, close = [f"{'Log evidence':>18}  {'Against the best':>18}  Run"], []
    for value, error, name in rows:
        gap, spread = value - best, math.hypot(error, best_error)
        against = "" if name == winner else f"{gap:.1f} +/- {spread:.1f}"
        lines.append(f"{f'{value:.1f} +/- {error:.1f}':>18}  {against:>18}  {name}")
        if name != winner and -gap < max(CLEAR_ERRORS * spread, CLEAR_LEAD):
            close.append(name)
    if close:
        lines.append(f"These runs do not clearly tell {winner} from {' or '.join(close)}.")
    else:
        lines.append(f"The data clearly prefer {winner}.")
    if rough := [name for _, error, name in rows if error > SOUND_ERROR]:
        lines.append(
            f"An error above {SOUND_ERROR:g} means that the evidence may also be too low. Use more "
            f"--chains for: {', '.join(rough)}."
        )
    return "\n".join(lines)


def _check(runs: Mapping[str, xr.DataTree]) -> None:
    if len(runs) < 2:
        raise InputError("Give at least two different runs to compare.")
    (first, reference), *_ = runs.items()
    expected = Diagnostics(reference).settings
    for name, run in runs.items():
        settings = Diagnostics(run).settings
        if settings["method"] != "smc":
            raise InputError(f"{name} has no evidence. Run it again with --method smc.")
        if "log_evidence" not in run.attrs:
            raise InputError(
                f"{name} stopped before its evidence was complete. Go on with: jgcut resume "
                f"{name} --minutes 10"
            )
        if any(
            run.attrs.get(f"{k}_sha256") != reference.attrs.get(f"{k}_sha256")
            for k in ("picks", "data")
        ):
            raise InputError(
                f"{first} and {name} have different picks, data or sigma, so their evidence "
                "cannot be compared. Run both on the same ones."
            )
        keys = "grid", "forward", "errors", "field", "frequency"
        other = [k for k in keys if (settings.get(k) or None) != (expected.get(k) or None)]
        if run.attrs.get("site_sha256") != reference.attrs.get("site_sha256"):
            other.append("soft data or the surface")
        if other:
            note(f"{first} and {name} also differ in {' and '.join(other)}, which counts too.")

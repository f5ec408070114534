"""Whether a run has converged, how exact its answer is, and what is missing, in plain words."""

import math

import numpy as np

from jgcut.diagnostics.convergence import FEWEST_EFFECTIVE, MOST_RHAT, SHARE_OF_CELLS
from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.report.finding import Finding
from jgcut.report.maps import velocity_unit
from jgcut.run.limits import DEFAULT_MINUTES

NOT_CONVERGED = "The chains have not converged."
SPARE = 1.5  # The estimate of the time needed is rough, so the advice asks for more.


def convergence(found: Diagnostics) -> Finding:
    finding = _unjudged(found) or _judged(found)
    return finding._replace(text=finding.text + _ending(found))


def _unjudged(found: Diagnostics) -> Finding | None:
    summary = found.summary
    if summary["chains"] < 2:
        return Finding(
            False,
            "The chain has not converged, as far as is known.",
            "One chain cannot show that it has, so treat the run as unconverged.",
            "Run again with --chains 4 or more.",
        )
    if summary["power"] < 1:
        text = (
            f"They are still in burn-in, where the data count for {summary['power']:.2g} of their "
            "full weight, so these are not yet draws of the posterior."
        )
        return Finding(False, NOT_CONVERGED, text, _longer(found, "minutes", 5))
    if summary["minutes_needed"] is None:
        text = "They have too few draws, or have moved too little, to be compared."
        return Finding(False, NOT_CONVERGED, text, _longer(found, "steps", 4 * summary["steps"]))
    return None


def _judged(found: Diagnostics) -> Finding:
    summary, parts = found.summary, _cells(found)
    if islands := found.run.attrs.get("islands"):
        parts.append(f"This compares {islands} islands, since chains within one share ancestors.")
    if summary["jumps"] is not None:
        parts.append(
            f"They took {summary['jumps']:,} tempered transitions, which can land in another mode."
        )
    if summary["converged"]:
        return Finding(True, "The chains have converged.", " ".join(parts))
    if summary["learning"]:
        parts.append("They are still in burn-in, where chains that lag are copied from others.")
    if summary["unsettled"]:
        parts.append(
            f"They fall short for the {', '.join(summary['unsettled'])}.".replace("_", " ")
        )
    parts += _places(found)
    minutes = summary["minutes_needed"]
    time = f"{minutes:.0f} more minutes" if minutes >= 1.5 else "another minute"
    parts.append(f"The uncertainty shown is not yet reliable: it needs about {time}, maybe more.")
    advice = _longer(found, "minutes", math.ceil(SPARE * minutes) or 1)
    is_stuck = any(place["stuck_chain"] is not None for place in summary["disagreements"])
    if (
        is_stuck
        and found.settings.get("adaptive")
        and summary["jumps"] is None
        and summary["wrmse"]
    ):
        advice += " If they keep different modes, many more --chains (256 at least) can weigh them."
    return Finding(False, NOT_CONVERGED, " ".join(parts), advice)


def _cells(found: Diagnostics) -> list[str]:
    summary, error = found.summary, found.summary["monte_carlo_error"]
    if not summary["uncertain_cells"]:
        return ["No cell is uncertain: each keeps one value in nearly all draws."]
    if "facies" in found.draws:
        exactness = f"probabilities are good to {error:.2g}"
    else:
        spread = np.sqrt(np.mean(found.moments["std"].values ** 2))
        exactness = (
            f"mean velocities are good to {error:.2g}{velocity_unit(found.run)}, or "
            f"{100 * error / spread:.0f} % of their spread"
        )
    return [
        f"Of {summary['uncertain_cells']:,} uncertain cells, "
        f"{math.floor(1000 * summary['converged_share']) / 10:g} % have a split R-hat of at most "
        f"{MOST_RHAT} and {FEWEST_EFFECTIVE} effective draws; {100 * SHARE_OF_CELLS:g} % must.",
        f"The slowest twentieth have {summary['effective_draws']:,.0f} draws or fewer.",
        f"{'The' if summary['converged'] else 'At best, the'} {exactness} (one standard error).",
    ]


def _places(found: Diagnostics) -> list[str]:
    unit, parts = "Island" if "islands" in found.run.attrs else "Chain", []
    for place in found.summary["disagreements"]:
        where = ", ".join(
            f"{name} {place[axis][0]:g} to {place[axis][1]:g} m"
            for axis, name in (("x", "x"), ("y", "y"), ("z", "depth"))
            if axis in place
        )
        chain = place["stuck_chain"]
        who = "They disagree" if chain is None else f"{unit} {chain} is stuck apart"
        parts.append(f"{who} in {place['cells']:,} cell{'s' * (place['cells'] > 1)} at {where}.")
    return parts


def _longer(found: Diagnostics, limit: str, value: int) -> str:
    if found.has_own_functions:
        return f"Run longer: jgcut.resume(RUN, {limit}={value}), with your own functions again."
    return f"Run longer: jgcut resume RUN --{limit} {value}."


def _ending(found: Diagnostics) -> str:
    """Why a run without limits stopped."""
    summary, settings = found.summary, found.settings
    if summary["ending"] == "converged":
        if not summary["converged"]:
            return " The run was stopped by the looser rule of an earlier release."
        return f" The run stopped for that reason, after {summary['steps']:,} steps."
    if summary["ending"] == "time" and not (settings["steps"] or settings["minutes"]):
        return f" The run stopped because its default time of {DEFAULT_MINUTES:g} minutes was up."
    return ""

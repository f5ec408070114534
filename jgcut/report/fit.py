"""Whether the model of the errors, and the image, suit the data; in plain words."""

import math

import numpy as np

from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.report.finding import Finding
from jgcut.values.data import PICKS

NOT_FITTED = "The data are not fitted."
MOST_NOISE_SCALE = 3  # Noise this far above sigma is more likely a misfit.
LEAST_WRMSE = 0.25  # Below this, a fit shows nothing.
STILL_FALLING = 0.9  # The misfit of the last quarter of a run, over that of the quarter before.
MOST_TEXTURE = 0.5  # Over the image's own relative spread.
PART_NAMES = {
    "texture": "texture",
    "scatter": "its fast paths",
    "wave": "the error of rays",
    "angle": "the trend with angle",
    "time_zero": "time zero",
    "static": "statics",
    "anisotropy": "anisotropy",
    "drift": "drift",
    "covariance": "the stated covariance",
    "mispick": "mispicks",
    "noise": "noise",
}


def too_narrow(found: Diagnostics) -> list[Finding]:
    """For picks with the stated errors alone, if their settled residuals are not that noise."""
    settings = found.settings
    applies = PICKS in found.residuals and not (settings.get("field") or settings.get("likelihood"))
    if not (applies and _has_settled(found)):
        return []
    faults = _patterns(found)
    if PICKS in _loose(found):
        faults.insert(0, "are larger than the noise that was stated")
    alike = found.residual_patterns.get("correlation")
    if not faults and alike and alike.hinted and PICKS in _loose(found, by=0.05, errors=2):
        faults = ["are a little larger than the stated noise", "a little alike for nearby rays"]
    if not faults:
        return []
    text = (
        f"The residuals {', and '.join(faults)}. The model lacks something, such as texture within "
        "facies, the effects of waves, or delays; or a chain has not found the right bodies."
    )
    advice = "Allow for real ground: jgcut invert --config RUN/settings.toml --field"
    if len(found.residuals) > 1:
        advice = "Allow for that with a covariance of the picks, or with jgcut.Errors."
    elif found.has_own_functions:
        advice = "Allow for that with jgcut.invert(..., field=True)."
    return [Finding(False, "The uncertainty is too narrow.", text, advice)]


def fit(found: Diagnostics) -> Finding:
    if found.summary["wrmse"] is None:
        if not found.run.attrs["failed_proposals"] and found.is_in_burn_in:
            return Finding(False, NOT_FITTED, "The chains have only just started.")
        return Finding(False, NOT_FITTED, "The forward model gave NaN.", "Check the forward model.")
    text = _inferred(found) if found.error_parts else _stated(found)
    if failed := found.run.attrs["failed_proposals"]:
        text += f" {failed:,} proposals were rejected because the forward model failed."
    faults = _patterns(found) if found.settings.get("field") else []
    if faults:
        text += f" The residuals that are left {', and '.join(faults)}."
    if faults or _loose(found):
        advice = (
            "If the misfit has stopped falling, look at the residuals, the velocities and sigma."
        )
        return Finding(False, NOT_FITTED, text, advice)
    if found.settings.get("field"):
        return Finding(True, "The errors are inferred from the picks.", text)
    if found.summary["wrmse"] < LEAST_WRMSE:
        advice = "Check sigma and its unit."
        return Finding(False, "Sigma is far larger than the misfit.", text, advice)
    if too_narrow(found):
        return Finding(False, "The misfit is small enough, but it is not noise.", text)
    count = sum(map(len, found.residuals.values()))
    if max(_misfits(found).values()) < min(0.7, 1 - 3 / math.sqrt(2 * count)):
        text += " That is well inside sigma, which may be too large."
    return Finding(True, "The data are fitted.", text)


def unsuited(found: Diagnostics) -> list[Finding]:
    """If the texture has to do the image's work."""
    if "texture_strength" not in found.parameters:
        return []
    if not (_has_settled(found) or _deviance_is_level(found)):
        return []
    windows = found.image_velocities(found.constants["image_windows"].values)
    spread, texture = np.log(windows).std(), found.parameters["texture_strength"]
    if np.quantile(texture, 0.1) <= MOST_TEXTURE * spread:
        return []
    text = (
        f"It needs a texture of {100 * np.median(texture):.2g} % to fit them, where its own "
        f"velocities vary by {100 * spread:.2g} %. Trust the velocities more than any facies."
    )
    advice = "Check the image's velocities and the size of its bodies against the tomogram."
    return [Finding(False, "The image does not suit the data.", text, advice)]


def _stated(found: Diagnostics) -> str:
    when = "so far, in burn-in" if found.is_in_burn_in else "after burn-in"
    text = f"The misfit (WRMSE) is {found.summary['wrmse']:.2f} {when}; 1 is the noise."
    sets, stats = found.residuals, found.run["sample_stats"]
    if len(sets) > 1:
        each = (f"{np.median(stats[f'wrmse_{name}']):.2f} for {name}" for name in sets)
        text += f" It is {' and '.join(each)}."
    if "robust_wrmse" in stats:
        outliers = sum(np.sum(np.abs(v) > 4 * found.noise_scales[n]) for n, v in sets.items())
        text += (
            f" {outliers} values are more than 4 sigma off, and count as outliers; a robust "
            f"measure of the rest is {np.median(stats['robust_wrmse']):.2f}."
        )
    if scales := {n: v for n, v in found.noise_scales.items() if v != 1}:
        each = (f"{v:.2f} times sigma" + f" for {n}" * (len(sets) > 1) for n, v in scales.items())
        text += f" The noise is inferred to be {' and '.join(each)}, so this fit is no test."
    return text


def _inferred(found: Diagnostics) -> str:
    medians = {name: float(np.median(draws)) for name, draws in found.error_parts.items()}
    order = sorted(medians, key=lambda name: -medians[name])
    parts = ", ".join(f"{PART_NAMES[name]} {medians[name]:.2g}" for name in order)
    text = f"In {found.run.attrs['time_unit']} rms, the errors come to: {parts}."
    if "texture_strength" in found.parameters:
        low, high = 100 * np.quantile(found.parameters["texture_strength"], [0.05, 0.95])
        text += f" The texture is {low:.2g} to {high:.2g} % of the velocity."
    mispicks = found.draws["mispick"].values if "mispick" in found.draws else np.zeros((1, 1, 1))
    if wrong := int(np.sum((mispicks != 0).mean((0, 1)) > 0.5)):
        text += f" {wrong} of the picks look mispicked."
    if (weight := found.summary["weight_of_picks"]) < 1:
        text += f" An earlier release raised the picks' likelihood to the power {weight:g}."
    if found.settings.get("field"):
        text += " Any picks could be fitted so; jgcut validate tests the result."
    return text


def _misfits(found: Diagnostics) -> dict[str, float]:
    """For each data set, over the noise."""
    stats, sets = found.run["sample_stats"], found.residuals
    measure = "robust_wrmse" if "robust_wrmse" in stats else "wrmse"
    return {
        name: float(np.median(stats[measure + f"_{name}" * (len(sets) > 1)])) / scale
        for name, scale in found.noise_scales.items()
    }


def _loose(found: Diagnostics, by: float = 0.1, errors: float = 3) -> list[str]:
    """The data sets whose misfit exceeds their noise `by` so much, and by so many `errors`."""
    return [
        name
        for name, misfit in _misfits(found).items()
        if misfit > 1 + max(by, errors / math.sqrt(2 * len(found.residuals[name])))
        or found.noise_scales[name] > MOST_NOISE_SCALE
    ]


def _patterns(found: Diagnostics) -> list[str]:
    words = {
        "correlation": "are alike for neighbouring rays",
        "trend": "change with the angle of the ray",
    }
    return [words[name] for name, pattern in found.residual_patterns.items() if pattern.found]


def _deviance_is_level(found: Diagnostics) -> bool:
    """Under inferred errors, WRMSE wanders with the noise's share of them, and may seem to fall."""
    trace = found.traces.get("deviance", found.traces["wrmse"]).values
    if found.summary["power"] < 1 or trace.shape[1] < 8:
        return False
    third, fourth = np.array_split(trace, 4, 1)[2:]
    return bool(np.median(third) - np.median(fourth) < np.median(fourth.std(1)))


def _has_settled(found: Diagnostics) -> bool:
    """Until then, a misfit says more about the chains than about the model."""
    summary, trace = found.summary, found.traces["wrmse"].values
    if summary["converged"]:
        return True
    if summary["power"] < 1 or summary["wrmse"] is None or trace.shape[1] < 8:
        return False
    third, fourth = map(np.median, np.array_split(trace, 4, 1)[2:])
    # A guided step changes every cell, and any other only a patch.
    is_renewed = found.settings.get("guided") or summary["steps"] >= found.grid.size / 8
    return bool(is_renewed and fourth >= STILL_FALLING * third)

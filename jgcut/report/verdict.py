"""What a run's statistics mean, in plain words."""

import math

import numpy as np

from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.report.compare import SOUND_ERROR
from jgcut.report.convergence import convergence
from jgcut.report.finding import Finding
from jgcut.values.survey import PICKS

# Draws are unlike the image if they leave the range of nearly all its windows, and by this factor.
UNLIKE = 1.15
MOST_NOISE_SCALE = 3  # Noise this far above sigma is more likely a misfit.
MATCHING = (
    "For a Gaussian image without a trend the sampler is exact, but for the estimate of its "
    "covariance. Otherwise it is approximate: patches match their surroundings only nearly, so "
    "the share of a facies, and its variogram, can be off by a tenth or two where the data say "
    "little."
)
EXACTNESS = {
    "auto": MATCHING,
    "smc": MATCHING,
    "paper": "The graph-cut sampler is approximate: its seams make continuous draws too rough, and "
    "the share of each facies varies more than it does in the image.",
    "isr": "Spatial resampling is approximate: it samples the prior that direct sampling defines, "
    "which is not quite the image's.",
    "custom": "The sampler is exact for whichever prior your proposal is reversible under.",
}


def findings(found: Diagnostics) -> list[Finding]:
    """Convergence comes first: without it the rest is provisional."""
    fit = [_fit(found)] if "wrmse" in found.traces else []
    return [convergence(found), *fit, _likeness(found), *_evidence(found)]


def next_steps(verdict: list[Finding]) -> str:
    advice = " ".join(finding.advice for finding in verdict if finding.advice)
    return advice or "Use the draws. Another seed and another plausible image make a good check."


def _evidence(found: Diagnostics) -> list[Finding]:
    if (value := found.summary.get("log_evidence")) is None:
        return []
    error = found.summary["log_evidence_error"]
    title = f"The log evidence is {value:.1f} +/- {error:.1f}."
    if error <= SOUND_ERROR:
        return [Finding(True, title, "jgcut compare ranks runs on the same picks by it.")]
    text = "With an error this large it may also be too low."
    return [Finding(False, title, text, "For a better evidence, run again with more --chains.")]


def _fit(found: Diagnostics) -> Finding:
    misfit = found.summary["wrmse"]
    if misfit is None:
        text = "The forward model gave NaN."
        return Finding(False, "The data are not fitted.", text, "Check the forward model.")
    text = f"WRMSE is {misfit:.2f} after burn-in; 1 is the noise."
    sets, stats = found.residuals, found.run["sample_stats"]
    suffixes = {name: f"_{name}" * (len(sets) > 1) for name in sets}
    if len(sets) > 1:
        each = (f"{np.median(stats['wrmse' + s]):.2f} for {name}" for name, s in suffixes.items())
        text += f" It is {' and '.join(each)}."
    weighted, measure = np.concatenate(list(sets.values())), "wrmse"
    scale = float(np.median(found.parameters.get("noise_scale", 1)))
    if found.settings["errors"]["heavy_tails"]:
        measure = "robust_wrmse"
        text += (
            f" {np.sum(np.abs(weighted) > 4 * scale)} values are more than 4 sigma off, and count "
            f"as outliers; a robust measure of the rest is {np.median(stats[measure]):.2f}."
        )
    if "noise_scale" in found.parameters:
        text += f" The noise is inferred to be {scale:.2f} times sigma, so this fit is no test."
    if failed := found.run.attrs["failed_proposals"]:
        text += f" {failed:,} proposals were rejected because the forward model failed."
    misfits = {name: np.median(stats[measure + s]) / scale for name, s in suffixes.items()}
    loose = [n for n in sets if misfits[n] > 1 + max(0.1, 3 / math.sqrt(2 * len(sets[n])))]
    if scale > MOST_NOISE_SCALE or loose:
        advice = (
            "If the misfit has stopped falling, look at the residuals, the velocities and sigma"
        )
        advice += ", and consider --time-zero, --static or --heavy-tails." if PICKS in sets else "."
        return Finding(False, "The data are not fitted.", text, advice)
    if max(misfits.values()) < min(0.7, 1 - 3 / math.sqrt(2 * len(weighted))):
        text += " That is well inside sigma, which may be too large; --noise-scale estimates it."
    return Finding(True, "The data are fitted.", text)


def _likeness(found: Diagnostics) -> Finding:
    ratios, faults = [], []
    for axis in found.variograms["axis"].values:
        first = found.variograms.sel(axis=axis).isel(lag=0)
        draws, windows = float(first["draws"].mean()), first["image"].values
        if windows.mean() > 0:
            ratios.append(f"{draws / windows.mean():.2f} along {axis}")
            if draws > max(np.quantile(windows, 0.99), UNLIKE * windows.mean()):
                faults.append("rougher")
            if draws < min(np.quantile(windows, 0.01), windows.mean() / UNLIKE):
                faults.append("smoother")
    text = (
        f"Between neighbouring cells, their semivariance over the image's is {', '.join(ratios)}."
    )
    for body in found.connectivity["body"].values:
        means = found.connectivity.sel(body=body).mean(["axis", "lag"])
        draws, windows = float(means["draws"].mean()), means["image"].dropna("window").values
        if windows.size and draws < min(np.quantile(windows, 0.01), windows.mean() / UNLIKE):
            faults.append("less connected")
            text += f" The connectivity of {body} is {draws:.2f}, against {windows.mean():.2f}."
    if not faults:
        return Finding(True, "The draws look like the image.", text)
    title = f"The draws are {' and '.join(dict.fromkeys(faults))} than the image."
    advice = (
        "Do not rely on the fine detail of single draws, and check that the image suits the site."
    )
    return Finding(False, title, text, advice)

"""What a run's statistics mean, in plain words."""

import numpy as np

from jgcut.diagnostics.diagnosis import SAMPLE_DRAWS, Diagnostics
from jgcut.report import site
from jgcut.report.compare import SOUND_ERROR
from jgcut.report.convergence import convergence
from jgcut.report.finding import Finding
from jgcut.report.fit import fit, too_narrow, unsuited
from jgcut.report.inferred import inferred_prior
from jgcut.report.maps import velocity_unit

# Draws are unlike the image if they leave the range of nearly all its windows, and by this factor.
UNLIKE, RARE = 1.15, 0.01
MATCHING = (
    "For a Gaussian image without a trend the sampler is exact, but for the estimate of its "
    "covariance. Otherwise it is approximate: patches match their surroundings only nearly, so "
    "the share of a facies, and its variogram, can be off where the data say little, and so can "
    "the chance of a rare shape such as a fork."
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


def exactness(found: Diagnostics) -> str:
    if not found.settings.get("guided"):
        return EXACTNESS[found.settings.get("proposal") or found.settings["method"]]
    but = ", but for the estimate of the image's covariance" if found.has_image else ""
    return f"The prior is a Gaussian field, for which the sampler is exact{but}."


def in_parts(found: Diagnostics) -> tuple[list[Finding], Finding, list[Finding], list[Finding]]:
    """What is wrong with the model; whether the chains converged; the fit; and the prior."""
    if "wrmse" not in found.traces:
        return _out_of_range(found), convergence(found), [], [_likeness(found)]
    wrong = [*too_narrow(found), *unsuited(found), *_out_of_range(found)]
    prior = _likeness(found) if found.has_image else inferred_prior(found)
    allowed = site.inferred(found) if found.summary["power"] >= 1 else []
    return (
        wrong,
        convergence(found),
        [fit(found), *allowed, *site.air(found)],
        [prior, *_evidence(found)],
    )


def findings(found: Diagnostics) -> list[Finding]:
    """A wrong model comes first, since no waiting mends it. Without convergence the rest is
    provisional."""
    wrong, converged, fitted, prior = in_parts(found)
    return [*wrong, converged, *fitted, *prior]


def in_short(verdict: list[Finding]) -> str:
    if all(finding.good for finding in verdict):
        return "The computation has passed its checks. The ranges rest on the assumed geology."
    return "Until that is mended, do not quote these ranges."


def next_steps(verdict: list[Finding]) -> str:
    advice = "\n".join(finding.advice for finding in verdict if finding.advice)
    return advice or "Use the result. Another seed and another plausible prior make a good check."


def cautions(found: Diagnostics) -> list[str]:
    """What must go with any number that leaves a run without its report."""
    return [f"{each.title} {each.text}" for each in findings(found) if not each.good]


def _out_of_range(found: Diagnostics) -> list[Finding]:
    if not found.relation:
        return []
    name, (slow, fast) = found.settings["petrophysics"], found.relation.limits
    velocity = found.sample(SAMPLE_DRAWS).values[:, found.ground]
    if (share := np.mean((velocity < slow) | (velocity > fast))) < RARE:
        return []
    text = (
        f"{name} holds for velocities from {slow:.3g} to {fast:.3g}{velocity_unit(found.run)}, and "
        f"{100 * share:.0f} % of the draws' cells lie outside. Their water content is cut off at 0 "
        "or 1, or is a guess."
    )
    advice = (
        "Choose another --petrophysics: crim is for saturated ground, and topp for mineral soil."
    )
    return [Finding(False, "The water content is out of the relation's range.", text, advice)]


def _evidence(found: Diagnostics) -> list[Finding]:
    if (value := found.summary.get("log_evidence")) is None:
        return []
    error = found.summary["log_evidence_error"]
    title = f"The log evidence is {value:.1f} +/- {error:.1f}."
    if error <= SOUND_ERROR:
        return [Finding(True, title, "jgcut compare ranks runs on the same picks by it.")]
    text = "With an error this large it may also be too low."
    return [Finding(False, title, text, "For a better evidence, run again with more --chains.")]


def _likeness(found: Diagnostics) -> Finding:
    ratios, faults, leanings = [], [], []
    for axis in found.variograms["axis"].values:
        first = found.variograms.sel(axis=axis).isel(lag=0)
        draws, windows = float(first["draws"].mean()), first["image"].values
        if windows.mean() > 0:
            ratios.append(f"{(ratio := draws / windows.mean()):.2f} along {axis}")
            word = "rougher" if ratio > 1 else "smoother"
            as_far = np.mean(windows >= draws if ratio > 1 else windows <= draws)
            if not 1 / UNLIKE <= ratio <= UNLIKE:
                leanings.append(
                    (word, f"{100 * as_far:.0f} % are that {word[:-2]} or more so along {axis}")
                )
                faults += [word] * bool(as_far <= RARE)
    text = (
        f"Between neighbouring cells, their semivariance over the image's is {', '.join(ratios)}."
    )
    for body in found.connectivity["body"].values:
        means = found.connectivity.sel(body=body).mean(["axis", "lag"])
        draws, windows = float(means["draws"].mean()), means["image"].dropna("window").values
        if windows.size and draws < min(np.quantile(windows, RARE), windows.mean() / UNLIKE):
            faults.append("less connected")
            text += f" The connectivity of {body} is {draws:.2f}, against {windows.mean():.2f}."
    if leanings and not faults:
        words, shares = zip(*leanings, strict=True)
        title = f"The draws are {' and '.join(dict.fromkeys(words))} than most of the image."
        text += (
            f" Of the image's own windows, {' and '.join(shares)}. So the ground may well be like "
            "that: a site is one window, and need not be an average one."
        )
        return Finding(True, title, text)
    if not faults:
        return Finding(True, "The draws look like the image.", text)
    title = f"The draws are {' and '.join(dict.fromkeys(faults))} than the image."
    advice = (
        "Do not rely on the fine detail of single draws, and check that the image suits the site."
    )
    return Finding(False, title, text, advice)

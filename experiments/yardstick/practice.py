"""What matters in practice, on the paper's survey: mixing, likeness and choosing an image."""

import itertools
import tempfile
from collections.abc import Iterator

import numpy as np

import jgcut
from experiments.yardstick.sampler import Sampler, Score, rms, slow_probability
from jgcut.diagnostics import connectivity, variogram
from jgcut.synthetic.cases import Case

LAGS = 20


def mixing(sampler: Sampler, case: Case) -> Iterator[Score]:
    summaries, maps, rates = [], [], []
    for seed in range(sampler.repeats or 5):
        found = sampler.invert(case, seed=seed)
        summaries.append(summary := found.summary)
        maps.append(slow_probability(found))
        varies = np.abs(maps[-1] - 0.5) < 0.45  # A cell that flips once would seem to mix well.
        seconds = summary["seconds"] * (1 - summary["burn_in"] / summary["steps"])
        rates.append(np.median(found.effective_sample_size.values[varies]) / seconds)
    timely = [each["converged"] and each["seconds"] < 302 for each in summaries]
    yield Score("Seeds that converge within 5 minutes (%)", 100 * np.mean(timely), 80)
    yield Score("Seconds, median", np.median([each["seconds"] for each in summaries]))
    yield Score("Cells with R-hat up to 1.2 (%), least", 100 * min(s["rhat_ok"] for s in summaries))
    gaps = [rms(a - b) for a, b in itertools.combinations(maps, 2)]
    yield Score("Worst gap between the probabilities of two seeds, rms", max(gaps), 0, 0.05)
    yield Score("Effective draws a second, median cell", np.median(rates))


def likeness(sampler: Sampler, case: Case) -> Iterator[Score]:
    """Data pull draws from the image towards the truth, so both serve as references."""
    draws, truth = sampler.invert(case).sample(200).values, case.truth[None]
    windows = case.image.to_velocity(case.image.sample_windows(case.truth.shape, 400))
    pairs = {
        "draws against image": (draws, windows),
        "draws against truth": (draws, truth),
        "truth against image": (truth, windows),
    }
    for name, stacks in pairs.items():
        ours, theirs = (_patterns(stack, np.unique(truth)) for stack in stacks)
        yield Score(f"Log variogram, {name}, rms", rms(ours[0] - theirs[0]))
        yield Score(f"Connectivity, {name}, rms", rms(ours[1] - theirs[1]))


def _patterns(stack: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean log variogram and connectivity, both ways."""
    joined = [connectivity(stack == level, axis, LAGS) for level in levels for axis in (0, 1)]
    return (
        np.log([variogram(stack, axis, LAGS).mean(0) for axis in (0, 1)]),
        np.ma.masked_invalid(joined).mean(1),
    )


def _to_full_power(sampler: Sampler, case: Case) -> dict:
    """The summary of a run, taken beyond its limits if its evidence is not complete by then."""
    if sampler.method != "smc":
        raise SystemExit("Only --method smc gives an evidence.")
    with tempfile.TemporaryDirectory() as folder:
        summary = sampler.invert(case, out=folder).summary
        while summary["log_evidence"] is None:
            longer = jgcut.resume(folder, steps=summary["steps"] * 5 // 4 + 1, progress=False)
            summary = jgcut.Diagnostics(longer).summary
    return summary


def choice(sampler: Sampler, cases: dict[str, Case]) -> Iterator[Score]:
    """For the data of each of two cases, the lead of its own image in log evidence."""
    for name, other in itertools.permutations(cases):
        own, rival = (
            _to_full_power(sampler, cases[name]._replace(image=cases[each].image))
            for each in (name, other)
        )
        yield Score(
            f"Data of {name}: lead over {other}", own["log_evidence"] - rival["log_evidence"], 0
        )
        error = np.hypot(own["log_evidence_error"], rival["log_evidence_error"])
        yield Score(f"Data of {name}: its stated error", error)

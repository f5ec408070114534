"""The page's last part, folded away: the sampler's diagnostics, and the run's settings."""

import json
from functools import partial

from jgcut.diagnostics.convergence import FEWEST_EFFECTIVE, MOST_RHAT
from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.report import html, plots
from jgcut.report.html import Panel, charts, map_row, section
from jgcut.report.verdict import exactness

MOST_BODIES, MOST_UNKNOWNS = 2, 12


def diagnostics(found: Diagnostics, verdict: list[str]) -> str:
    parts = [*verdict, _convergence(found), _likeness(found)]
    if found.parameters:
        panels = [partial(plots.parameter, name=name) for name in found.parameters][:MOST_UNKNOWNS]
        text = "One outline a chain. They should lie on each other, and away from their bounds."
        parts.append(section("Other unknowns", text, charts(found, panels)))
    parts.append(section("The run", exactness(found), html.table(_facts(found))))
    return "\n".join(["<details><summary>How it was computed</summary>", *parts, "</details>"])


def _convergence(found: Diagnostics) -> str:
    traces: list[Panel] = [plots.misfit] if "wrmse" in found.traces else []
    text = (
        "The draws come from several random searches, or chains. Split R-hat compares the halves "
        f"of all chains; up to {MOST_RHAT} they agree. A cell also needs draws that are worth "
        f"{FEWEST_EFFECTIVE} independent ones. Grey cells keep one value in nearly all draws."
    )
    mixing = [partial(plots.convergence, name=n) for n in ("rhat", "effective_draws")]
    return section(
        "Convergence", text, charts(found, [*traces, plots.acceptance]), map_row(found, mixing)
    )


def _likeness(found: Diagnostics) -> str:
    axes = found.variograms["axis"].values[::-1]
    panels: list[Panel] = [partial(plots.variogram, axis=axis) for axis in axes]
    bodies = found.connectivity["body"].values[: MOST_BODIES * found.has_image]
    panels += [partial(plots.connectivity, body=body) for body in bodies]
    if not found.has_image:
        text = "Draws beside others of the inferred prior alone: the mean and the middle 90 %."
        return section("Likeness to the prior", text, charts(found, panels))
    text = (
        "Draws beside windows of the training image: the mean and the middle 90 %. Data narrow the "
        "band and may shift it, but it should lie within the image's. Connectivity tells channels "
        "from blobs where variograms cannot."
    )
    return section("Likeness to the image", text, charts(found, panels))


def _facts(found: Diagnostics) -> list[tuple[str, str]]:
    summary, settings, grid = found.summary, found.settings, found.grid
    burn_in = "not yet over" if found.is_in_burn_in else f"{summary['burn_in']:,} steps, left out"
    versions = json.loads(found.run.attrs["versions"])
    return [
        ("Model", f"{' x '.join(map(str, grid.shape))} cells of {grid.cell:g} m"),
        ("Method", f"{settings['method']}, with seed {settings['seed']}"),
        ("Chains", f"{summary['chains']:,}, of {summary['steps']:,} steps each"),
        ("Burn-in", burn_in),
        ("Draws kept", f"{summary['chains'] * found.draws.sizes['draw']:,}"),
        ("Steps accepted", f"{100 * summary['acceptance_rate']:.2g} %"),
        ("Time", f"{summary['seconds']:,.0f} s on the {(summary['device'] or 'cpu').upper()}"),
        ("Software", ", ".join(f"{name} {version}" for name, version in versions.items())),
    ]

"""report.html, one self-contained page: the answer, the ground, the data, the fit, the sampler."""

import re
from collections.abc import Callable
from functools import partial
from html import escape

import numpy as np

from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.report import html, plots, results, sampler
from jgcut.report.finding import Finding
from jgcut.report.html import Panel, charts, section
from jgcut.report.lead import Lead
from jgcut.report.plots import site
from jgcut.report.validation import validations
from jgcut.report.verdict import in_parts, in_short, next_steps
from jgcut.values.data import PICKS

SHARP = 170  # Dots to an inch, for the leading figure.


def _first(found: Diagnostics, verdict: list[Finding], name: str) -> str:
    lead, faults = Lead(found), [each for each in verdict if not each.good]
    sure = [html.block(each.title, "", "bad") for each in faults]
    advice = escape(next_steps(verdict).replace(" RUN", f" {name}"))
    lines = re.sub(r"--[a-z-]+", r"<span>\g<0></span>", advice).splitlines()
    steps = (f'<p class="finding next">{line}</p>' for line in lines)
    words = [
        section("What is in the ground", lead.ground(), level=2),
        section(
            "How sure that is",
            lead.sureness(),
            *sure,
            f"<p>{escape(in_short(verdict))}</p>",
            level=2,
        ),
        section("What to do next", "", *steps, level=2),
    ]
    key = "<p>Stars are sources, and dots are receivers.</p>" * ("sx" in found.constants)
    picture = html.image(lead.figure(), dpi=SHARP)
    text = "".join(words).replace(" %", "&nbsp;%")
    return f'<div class="first"><div>{text}</div><div>{picture}{key}</div></div>'


def _inputs(found: Diagnostics) -> list[tuple[str, str]]:
    data, attrs, rows = found.constants, found.run.attrs, []
    if "sx" in data:
        owner = data["file_of_pick"].values if "file" in data else np.zeros(data.sizes["pick"])
        for number, name in enumerate(data["file"].values if "file" in data else [""]):
            sources, receivers = (len(np.unique(e[owner == number], axis=0)) for e in found.ends)
            sigma = np.median(data["sigma"].values[owner == number])
            text = (
                f"{np.sum(owner == number):,} travel times from {sources} sources to {receivers} "
                f"receivers, with a stated error of {sigma:.2g} {attrs['time_unit']}"
            )
            rows.append(("Picks", f"{name}: " * bool(name) + text))
    counts = data["picks_of_date"].values.tolist() if found.dates else []
    rows += [
        ("Repeat", f"{d}: {n:,} travel times") for d, n in zip(found.dates, counts, strict=True)
    ]
    rows += [("Data", f"{n}: {len(v):,} values") for n, v in found.residuals.items() if n != PICKS]
    for axis, label in {"log": "Logs", "soft": "Soft data"}.items():
        rows += [(label, f"{data.sizes[axis]:,} points")] if axis in data.sizes else []
    image = f"{attrs['image']} cells" if "image" in attrs else "given"
    return [*rows, ("Training image", image if found.has_image else "none: the prior is inferred")]


def _data(found: Diagnostics) -> str:
    panels: list[Panel] = [partial(site.log, rows=rows) for rows in site.logs(found)]
    parts = [html.table(_inputs(found))]
    if notes := found.settings.get("notes"):
        listed = "".join(f"<li>{escape(each)}</li>" for each in notes)
        parts.append(section("What was assumed, or left out", "", f"<ul>{listed}</ul>"))
    if "sx" in found.constants:
        panels.insert(0, site.apparent_velocity)
        parts.append(
            "<p>In sound picks, velocity hardly changes with the angle of the ray. The ground is "
            "known best where many rays cross.</p>"
        )
    parts.append(charts(found, panels, beside=[plots.coverage] * ("sx" in found.constants)))
    return section("The data that went in", "", *parts, level=2)


def _fit(found: Diagnostics, verdict: list[Finding]) -> str:
    views = [name for name in found.residuals if name != PICKS]
    text = (
        "A residual is what was measured less what the models predict. They should look like noise."
    )
    if PICKS in found.residuals:
        views = ["pair", "angle", "source", "receiver", *views]
        text += " A stripe is a sensor with an error of its own."
    panels: list[Panel] = [partial(plots.residuals, by=by) for by in views]
    panels += [partial(site.drift, axis=axis) for axis in "xy" if f"drift_{axis}" in found.draws]
    if found.error_parts:
        panels.append(plots.error_parts)
        text += " They are what is left by the inferred parts of the error."
    residuals = [section("Residuals", text, charts(found, panels))] if panels else []
    return section("The fit", "", *map(_block, verdict), *residuals, level=2)


def _block(finding: Finding) -> str:
    return html.block(finding.title, finding.text, "" if finding.good else "bad")


def render_page(
    found: Diagnostics, name: str, tomogram: Callable = lambda: None, checked: dict | None = None
) -> str:
    """`tomogram` is asked for last, as it may still be in the making. `checked` is the content of
    validation.json."""
    wrong, converged, fitted, alike = in_parts(found)
    fitted += validations(checked, found.settings.get("field", False)) if checked else []
    first, data = _first(found, [*wrong, converged, *fitted, *alike], name), _data(found)
    fit = [_fit(found, wrong + fitted)] if wrong + fitted else []
    last = sampler.diagnostics(found, list(map(_block, [converged, *alike])))
    return html.page(name, [first, results.ground(found, tomogram()), data, *fit, last])

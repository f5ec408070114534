"""report.html, one self-contained page, and summary.png, the run at a glance."""

import base64
import io
import json
from collections.abc import Callable, Sequence
from functools import partial
from html import escape

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jgcut.diagnostics.convergence import FEWEST_EFFECTIVE, MOST_RHAT
from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.report import plots, slices
from jgcut.report.finding import Finding
from jgcut.report.validation import validation
from jgcut.report.verdict import exactness, findings, next_steps
from jgcut.values.survey import PICKS

Panel = Callable[[Diagnostics, Axes], Axes]
WIDTH, CHART_HEIGHT, DPI = 11, 3.2, 110  # Inches, and dots to each.
MOST_BODIES = 9
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.6rem; } h2 { font-size: 1.25rem; margin: 2.2rem 0 .3rem; }
.finding { border-left: .4rem solid #0072B2; background: #f1f6fa; padding: .6rem 1rem; }
.finding.bad { border-color: #D55E00; background: #fdf3ec; }
.finding.next { border-color: #666; background: #f4f4f4; }
img { width: 100%; height: auto; }
td, th { text-align: left; vertical-align: top; padding: .1rem 1.5rem .1rem 0; }
td { overflow-wrap: anywhere; }
"""


def _figure(found: Diagnostics, panels: Sequence[Panel], are_maps: bool = False) -> Figure:
    columns, height = 3, CHART_HEIGHT
    if are_maps:
        shape = found.moments["mean"].shape
        aspect = shape[0] / shape[-1]
        columns = 4 if aspect > 1.3 else 3 if aspect > 0.7 else 2
        height = min((WIDTH / columns - 1.25) * aspect, 6) + 0.9
    rows = -(-len(panels) // columns)
    figure = Figure((WIDTH, rows * height), DPI, layout="constrained")
    for index, panel in enumerate(panels):
        ax = panel(found, figure.add_subplot(rows, columns, index + 1))
        if are_maps and index % columns:  # It would run into the colour bar on its left.
            ax.set_ylabel("")
    return figure


def _section(title: str, text: str, *figures: Figure) -> str:
    parts = [f"<h2>{escape(title)}</h2><p>{escape(text)}</p>"]
    for figure in figures:
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png")
        described = escape(", ".join(filter(None, (ax.get_title() for ax in figure.axes))))
        data = base64.b64encode(buffer.getvalue()).decode()
        parts.append(f'<img alt="{described}" src="data:image/png;base64,{data}">')
    return "\n".join(parts)


def _models(found: Diagnostics, tomogram: xr.DataArray | None) -> str:
    panels: list[Panel] = [
        partial(plots.draw, index=index) for index in range(len(found.sample(4)))
    ]
    statistics: list[Panel] = [plots.mean, plots.std]
    codes = found.constants["code"].values if "code" in found.constants else np.zeros(0)
    if len(codes) == 2:  # One map tells all, and that of the rarer facies reads best.
        codes = codes[[int(np.mean(found.constants["image_windows"].values == codes[0]) > 0.5)]]
    statistics += [partial(plots.probability, code=code) for code in codes]
    text = "Draws from different chains, then statistics of all after burn-in."
    if "sx" in found.constants:
        text += " Stars are sources and dots are receivers."
    if tomogram is not None:
        statistics.append(partial(plots.velocity, field=tomogram, title="Smooth tomogram"))
        text += (
            f" The tomogram is the smoothest model found with a WRMSE of "
            f"{tomogram.attrs['wrmse']:.2f}. It uses sigma alone, and no training image."
        )
    if "y" in found.draws.dims:
        text += " Maps show the middle slice in y, with any sensors projected onto it."
    return _section("Models", text, _figure(found, panels, True), _figure(found, statistics, True))


def _slices(found: Diagnostics) -> str:
    text, cuts = "Cuts through the middle of the model.", [slices.across_axes(found)]
    if panels := slices.between_boreholes(found):
        text += " Then the panels between boreholes, which the rays see best; ends are (x, y)."
        cuts.append(panels)
    return _section("Slices", text, *(slices.slices_figure(found, c, WIDTH, DPI) for c in cuts))


def _sections(found: Diagnostics) -> list[str]:
    sections, has_data = [], "wrmse" in found.traces
    if "y" in found.draws.dims:
        sections.append(_slices(found))
    if found.parameters:
        panels: list[Panel] = [partial(plots.parameter, name=name) for name in found.parameters]
        text = "One outline a chain. They should lie on each other, and away from their bounds."
        sections.append(_section("Other unknowns", text, _figure(found, panels)))
    if has_data:
        views, text = (
            [n for n in found.residuals if n != PICKS],
            "Residuals should look like noise.",
        )
        if PICKS in found.residuals:
            views = ["pair", "source", "receiver", *views]
            text += " A stripe is a sensor with an error of its own."
        panels = [partial(plots.residuals, by=by) for by in views]
        if found.error_parts:
            panels.append(plots.error_parts)
            text += " They are what is left by the inferred parts of the error."
        sections.append(_section("Fit", text, _figure(found, panels)))
    charts: list[Panel] = [plots.misfit] if has_data else []
    charts += [plots.acceptance, plots.updated_fraction, plots.autocorrelation]
    text = (
        f"Split R-hat compares the halves of all chains; up to {MOST_RHAT} they agree. A cell also "
        f"needs {FEWEST_EFFECTIVE} effective draws. The Monte Carlo error is how far the result "
        "typically is from that of many such runs. Grey cells keep one value in nearly all draws."
    )
    names = "rhat", "effective_draws", "error"
    mixing = _figure(found, [partial(plots.convergence, name=name) for name in names], True)
    sections.append(_section("Convergence", text, _figure(found, charts), mixing))
    axes = found.variograms["axis"].values[::-1]
    charts = [partial(plots.variogram, axis=axis) for axis in axes]
    bodies = found.connectivity["body"].values[:MOST_BODIES]
    charts += [
        partial(plots.connectivity, axis=axis, body=body) for body in bodies for axis in axes
    ]
    if not found.has_image:
        text = "Draws beside others of the inferred prior alone: the mean and the middle 90 %."
        return [*sections, _section("Likeness to the prior", text, _figure(found, charts))]
    text = (
        "Draws beside windows of the training image: the mean and the middle 90 %. Data narrow the "
        "band and may shift it, but it should lie within the image's. Connectivity tells channels "
        "from blobs where variograms cannot."
    )
    return [*sections, _section("Likeness to the image", text, _figure(found, charts))]


def _plain(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _block(finding: Finding) -> str:
    return (
        f'<p class="finding{"" if finding.good else " bad"}"><strong>{escape(finding.title)}'
        f"</strong> {escape(finding.text)}</p>"
    )


def render_page(
    found: Diagnostics, name: str, tomogram: Callable = lambda: None, checked: dict | None = None
) -> str:
    """`tomogram` is asked for last, as it may still be in the making. `checked` is the content of
    validation.json."""
    sections = _sections(found)
    verdict, validated = findings(found), []
    blocks = list(map(_block, verdict))
    if checked:
        verdict.append(validation(checked, found.settings.get("field", False)))
        validated = ["<h2>Validation</h2>", _block(verdict[-1])]
    blocks.append(
        f'<p class="finding next"><strong>What next.</strong> {escape(next_steps(verdict))}</p>'
    )
    facts = found.settings | found.summary | json.loads(found.run.attrs["versions"])
    facts |= facts.pop("grid") | facts.pop("errors")
    rows = "".join(
        f"<tr><th>{escape(key)}</th><td>{escape(_plain(v))}</td></tr>"
        for key, v in facts.items()
        if v is not None and key not in ("unsettled", "disagreements")  # The verdict has those.
    )
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>jgcut: {escape(name)}</title><style>{STYLE}</style></head><body>",
            f"<h1>jgcut: {escape(name)}</h1>",
            *blocks,
            f"<p>{escape(exactness(found))}</p>",
            *validated,
            _models(found, tomogram()),
            *sections,
            f"<h2>The run</h2><table>{rows}</table></body></html>\n",
        ]
    )


def render_picture(found: Diagnostics, truth: np.ndarray | None = None) -> Figure:
    """Draws, mean and standard deviation, above the misfit of each chain."""
    panels: list[Panel] = [
        partial(plots.draw, index=i, colorbar=False) for i in range(3 if truth is None else 2)
    ]
    if truth is not None:
        panels.insert(0, partial(plots.velocity, field=truth, title="Truth", colorbar=False))
    panels += [plots.mean, plots.std]
    shape = found.moments["mean"].shape
    height = min(1.45 * shape[0] / shape[-1], 5) + 0.9
    figure = Figure((WIDTH, height + 2.2), DPI, layout="constrained")
    rows = figure.add_gridspec(2, height_ratios=[height, 2.2])
    top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    for panel, ax in zip(panels, top.subplots(1, len(panels), sharey=True), strict=True):
        panel(found, ax).label_outer()
    (plots.misfit if "wrmse" in found.traces else plots.autocorrelation)(
        found, bottom.add_subplot()
    )
    return figure

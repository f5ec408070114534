"""summary.png, the run at a glance."""

import textwrap
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.report import maps, plots
from jgcut.report.html import DPI, WIDTH, Panel
from jgcut.report.section import Section
from jgcut.report.verdict import findings


def render_picture(found: Diagnostics, truth: np.ndarray | None = None) -> Figure:
    """Draws, mean and standard deviation, above the misfit of each chain."""
    panels: list[Panel] = [
        partial(plots.draw, index=i, colorbar=False) for i in range(3 if truth is None else 2)
    ]
    if truth is not None:
        panels.insert(0, partial(plots.velocity, field=truth, title="Truth", colorbar=False))
    panels += [plots.mean, plots.std]
    shape = Section(found).shape
    height = min(1.45 * shape[0] / shape[-1], 5) + 1.3
    figure = Figure((WIDTH, height + 2.2), DPI, layout="constrained")
    rows = figure.add_gridspec(2, height_ratios=[height, 2.2])
    top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    for panel, ax in zip(panels, top.subplots(1, len(panels), sharey=True), strict=True):
        panel(found, ax).label_outer()
    (plots.misfit if "wrmse" in found.traces else plots.autocorrelation)(
        found, bottom.add_subplot()
    )
    if faults := [each.title for each in findings(found) if not each.good]:
        figure.suptitle(textwrap.fill(" ".join(faults), 110), color=maps.RED)
    return figure

"""The page's account of the ground, beyond its leading figure."""

from functools import partial

import numpy as np
import xarray as xr

from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.report import html, maps, plots, questions, slices
from jgcut.report.html import Panel, flipbook, map_row, section
from jgcut.report.lead import Lead

FLIPPED_DRAWS, MOST_DATES = 6, 24


def ground(found: Diagnostics, tomogram: xr.DataArray | None) -> str:
    parts = [_change(found, date) for date in found.dates[-MOST_DATES:]]
    if len(found.dates) > MOST_DATES:
        parts.append(f"<p>These are the last {MOST_DATES} dates. jgcut export gives them all.</p>")
    parts += [_water(found)] if "water_content" in found.draws else []
    parts += [_facies(found)] if found.facies_names else []
    parts += [_models(found, tomogram)]
    if found.grid.ndim == 3:
        figure = slices.slices_figure(found, html.WIDTH, html.DPI)
        cuts = f'<div class="wide">{html.image(figure)}</div>'
        parts.append(section("Through the block", "Cuts through the middle of the model.", cuts))
    return section("More of the ground", "", *parts, level=2)


def _change(found: Diagnostics, date: str) -> str:
    late = found.draws["change_time_zero"].sel(date=date).values
    text = f"{Lead(found, date).ground()} " * (len(found.dates) > 1) + (
        "Its clock differs from the baseline's by "
        f"{np.mean(late):.2g} ± {np.std(late):.1g} {found.run.attrs['time_unit']}, "
        "which is allowed for."
    )
    panels = [partial(plots.change, date=date, statistic=s) for s in ("mean", "std", "probability")]
    return section(f"Change by {date}", text, map_row(found, panels))


def _water(found: Diagnostics) -> str:
    text = (
        f"From velocity by the relation {found.settings['petrophysics']}, with its scatter. "
        "In saturated ground it is the porosity."
    )
    panels = [partial(plots.water_content, statistic=name) for name in ("mean", "std")]
    return section(
        "Water content" + " at the baseline" * bool(found.dates), text, map_row(found, panels)
    )


def _facies(found: Diagnostics) -> str:
    codes = list(found.facies_names)
    is_named = any(not name.startswith("facies ") for name in found.facies_names.values())
    if len(codes) == 2 and not is_named:  # One map tells all, and the rarer facies' reads best.
        codes = [codes[int(np.mean(found.constants["image_windows"].values == codes[0]) > 0.5)]]
    chances = [partial(plots.probability, code=code, colorbar=False) for code in codes]
    text, tables = "The chance of finding each facies.", questions.between_boreholes(found)
    if tables:
        text += (
            " It joins two holes if one body of it touches both, and its thickness is its total in "
            "an average column. After ± comes the error of the computation, and in brackets are "
            "the middle 90 % of the draws."
        )
    shown = (html.table(rows, questions.HEADER, title) for title, rows in tables.items())
    return section("Facies", text, map_row(found, chances, shared=True), *shown)


def _models(found: Diagnostics, tomogram: xr.DataArray | None) -> str:
    count, is_plain = len(found.sample(FLIPPED_DRAWS)), "texture" not in found.draws
    draws = [partial(plots.draw, index=n, colorbar=False) for n in range(count)]
    velocities: list[Panel] = [partial(plots.mean, colorbar=False)]
    text = (
        "Each draw is one possible ground. What stays as you move the slider is well known, and "
        "what changes is not."
    )
    if tomogram is not None:
        velocities.append(
            partial(plots.velocity, field=tomogram, title="Smooth tomogram", colorbar=False)
        )
        text += (
            " For comparison, the tomogram is the smoothest model whose misfit is "
            f"{tomogram.attrs['wrmse']:.2f} times the stated errors. It allows for nothing else."
        )
    if "air" in found.constants:
        text += " Air is left blank."
    legend = ""
    if found.facies_names and is_plain:
        draws = [partial(plots.facies, index=n, legend=False) for n in range(count)]
        legend = html.legend(dict(zip(found.facies_names.values(), maps.FACIES, strict=False)))
    row = map_row(
        found, velocities, True, flipbook(found, draws, legend), map_row(found, [plots.std])
    )
    title = maps.quantity(found.run).capitalize() + " at the baseline" * bool(found.dates)
    return section(title, text, row)

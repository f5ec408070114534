"""The quantity that was asked for, in one figure and a few plain sentences.

A change comes before water content, that before facies, and facies before velocity.
"""

import textwrap
from functools import cached_property

import numpy as np
from matplotlib import rc_context
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import Patch

from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.report import maps, plots
from jgcut.report.section import Section
from jgcut.values.rays import borehole_pairs

PERCENTS, SURE, REAL = (5, 50, 95), 0.9, 0.95
TITLES = "Low (5 %)", "Median", "High (95 %)"
WIDTH, TALLEST = 7.1, 3.9  # In inches: of a journal's page, and of a panel.


def number(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):g}"


def between(draws: np.ndarray, digits: int = 3, scale: float = 1) -> str:
    return " to ".join(number(scale * end, digits) for end in np.quantile(draws, [0.05, 0.95]))


class Lead:
    """Of several repeats, it shows the last, unless given a `date`."""

    def __init__(self, found: Diagnostics, date: str | None = None) -> None:
        self.found, self.section = found, Section(found)
        self.date, self.region = date or next(reversed(found.dates), None), self.section.surveyed
        is_wet = "water_content" in found.draws
        self.variable = "water_content" if is_wet else "velocity"
        self.name = "water content" if is_wet else maps.quantity(found.run)
        self.unit = " m³/m³" if is_wet else maps.velocity_unit(found.run).replace("(", "", 1)[:-1]
        self.shows_facies = bool(found.facies_names) and not (is_wet or self.date)

    @cached_property
    def percentiles(self) -> np.ndarray:
        return self.found.percentiles(PERCENTS, self.variable, self.date).values

    @cached_property
    def chances(self) -> np.ndarray:
        """Of each facies; or, that a change has the sign of its mean."""
        if self.date:
            return self.found.moments["change_probability"].sel(date=self.date).values
        return np.asarray(self.found.probabilities)

    def ground(self) -> str:
        names = list(self.found.holes)
        where = (
            f"Between the holes {', '.join(names[:-1])} and {names[-1]}"
            if names
            else "In the section"
        )
        if self.date:
            return self._change()
        if self.shows_facies:
            return f"{where}, {self._facies()}"
        mean, median = (
            self.found.mean(self.region, self.variable),
            self.section.flat(self.percentiles[1]),
        )
        layers = np.ma.masked_where(self.section.flat(self.region) != 1, median).mean(1)
        levels = self.section.level(self.found.grid.centres["z"])
        high, low = (
            f"{self.section.vertical} {levels[row]:.1f} m ({number(layers[row])})"
            for row in (layers.argmax(), layers.argmin())
        )
        return (
            f"{where}, the {self.name} is {number(mean.mean)}{self.unit} on average; with 90 % "
            f"probability, {between(mean.draws)}. It is highest near {high}, and lowest near {low}."
        )

    def _facies(self) -> str:
        found, parts = self.found, []
        shares = self.chances[:, self.region].mean(1)
        codes = np.array(list(found.facies_names))[shares.argsort()[::-1][:4]]
        for code in codes:
            share = found.share(code, self.region)
            parts.append(f"{found.facies_names[code]} makes up {between(share.draws, 2, 100)} %")
        text = f"{'; '.join(parts)}, each with 90 % probability."
        if (
            len(shares) == 2
            and "sx" in found.constants
            and len(pairs := borehole_pairs(*found.ends)) == 1
        ):
            joins = found.connection(codes[-1], *pairs[0])
            text += f" The chance that {found.facies_names[codes[-1]]} joins the holes is "
            text += f"{100 * joins.mean:.0f} %."
        return text

    def _change(self) -> str:
        found, section = self.found, self.section
        since = f"From {found.constants['baseline'].item()} to {self.date}"
        real = np.mean(self.chances[self.region] >= REAL)
        text = f"{since}, {number(100 * real, 2)} % of the section has clearly changed."
        if real:
            low, middle, high = map(section.flat, self.percentiles)
            at = np.unravel_index(np.nanargmax(np.abs(middle)), middle.shape)
            text += (
                f" The {self.name} {'rose' if middle[at] > 0 else 'fell'} most near x = "
                f"{section.x[at[1]]:.1f} m and {section.vertical} "
                f"{section.level(found.grid.centres['z'][at[0]]):.1f} m: with 90 % probability, "
                f"its change there is {number(low[at], 2)} to {number(high[at], 2)}{self.unit}."
            )
        if self.variable == "water_content":
            unit = "m³" if found.grid.ndim == 3 else "m³ for each metre across"
            stored = between(found.stored_water(date=self.date).draws, 2)
            text += f" Stored water changed by {stored} {unit}."
        return text

    def sureness(self) -> str:
        if self.shows_facies:
            sure = np.mean(self.chances.max(0)[self.region] >= SURE)
            return f"In {100 * sure:.0f} % of the section, one facies is at least 90 % likely."
        low, middle, high = self.percentiles[:, self.region]
        doubt, what = number(np.median(high - low) / 2, 2), "change" if self.date else self.name
        return (
            f"In a typical cell, the {what} is known to ±{doubt}{self.unit} with 90 % probability. "
            f"Its median runs from {number(middle.min(), 2 if self.date else 3)} to "
            f"{number(middle.max(), 2 if self.date else 3)} over the section."
        )

    def figure(self, title: str = "", caption: str = "") -> Figure:
        count, (rows, columns) = 3 + bool(self.date), self.section.shape
        across = count if columns < 0.9 * rows else 1 if columns > 2.5 * rows or count == 3 else 2
        across = 3 if across == 1 and columns <= 1.1 * rows else across
        width = (WIDTH - 0.7) / across - 0.25
        height = min(width * rows / columns, TALLEST if across > 1 else TALLEST / 2)
        lines = textwrap.wrap(caption.replace(" %", "\N{NO-BREAK SPACE}%"), 125)
        below, down = 0.15 * len(lines) + 0.1 * bool(lines), count // across
        above = 0.3 * bool(title)
        whole = down * (height + 0.55) + 1.15 + below + above
        middle = 0, below / whole, 1, 1 - (below + above) / whole
        with rc_context({"font.size": 9}):
            figure = Figure(
                (WIDTH, whole), layout=ConstrainedLayoutEngine(rect=middle, compress=True)
            )
            axes = figure.subplots(down, across, sharex=True, sharey=True).ravel().tolist()
            (self._draw_facies if self.shows_facies else self._draw_percentiles)(figure, axes)
            for ax in axes:
                ax.label_outer()
            figure.text(0.01, 1 - 0.2 / whole, maps.literal(title), size=11, weight="bold")
            figure.text(0.01, 0.05 / whole, maps.literal("\n".join(lines)), size=7.5, va="bottom")
        return figure

    def _bar(self, figure: Figure, axes: list, label: str) -> None:
        is_row = axes[0].get_subplotspec().get_gridspec().nrows == 1
        sizes: dict = (
            {"location": "bottom", "aspect": 12 * len(axes), "shrink": 0.9} if is_row else {}
        )
        bar = figure.colorbar(axes[0].images[0], ax=axes, label=label, **sizes)
        bar.ax.locator_params(nbins=2 * len(axes) if is_row else 5)

    def _draw_percentiles(self, figure: Figure, axes: list) -> None:
        low, high = np.nanquantile(
            [self.section.flat(each) for each in self.percentiles], [0.002, 0.998]
        )
        is_wet, label = (
            self.variable == "water_content",
            self.name + f" ({self.unit[1:]})" * bool(self.unit),
        )
        colours = maps.WATER if is_wet else maps.VELOCITY
        if self.date:  # Wetter ground is slower, and blue either way.
            high, label = max(-low, high), f"change of {label}"
            low, colours = -high, maps.SIGNED.removesuffix("_r" * is_wet)
        for ax, values, title in zip(axes, self.percentiles, TITLES, strict=False):
            self.section.draw(ax, values, title, None, cmap=colours, vmin=low, vmax=high)
        is_grid = axes[0].get_subplotspec().get_gridspec().get_geometry() == (2, 2)
        self._bar(figure, axes[:2] if is_grid else axes[:3], label)
        if self.date:
            style = {"cmap": maps.SHARE, "vmin": 0.5, "vmax": 1}
            self.section.draw(axes[3], self.chances, "Is it real?", None, **style)
            self._bar(figure, axes[3:], "probability")

    def _draw_facies(self, figure: Figure, axes: list) -> None:
        names, chances = list(self.found.facies_names.values()), self.chances
        colours = maps.FACIES[: len(names)]
        style = {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": len(names) - 0.5}
        self.section.draw(axes[0], chances.argmax(0), "Likeliest facies", None, **style)
        plots.facies(self.found, axes[1], legend=False).title.set_text("One possible ground")
        rarer = int(chances[0].mean() > 0.5)
        shown, title = (
            (chances[rarer], f"Chance of {names[rarer]}")
            if len(names) == 2
            else (chances.max(0), "Chance of the likeliest")
        )
        self.section.draw(axes[2], shown, title, None, cmap=maps.SHARE, vmin=0, vmax=1)
        if len(names) == 2 and np.ptp(shown):
            levels, lines = (
                self.section.level(self.found.grid.centres["z"]),
                np.divide(PERCENTS, 100),
            )
            axes[2].contour(
                self.section.x,
                levels,
                self.section.flat(shown),
                lines,
                colors=["w", "w", "k"],
                linewidths=0.5,
                linestyles=[":", "-", ":"],
            )
        self._bar(figure, axes[2:], "probability" + "; lines at 5, 50, 95 %" * (len(names) == 2))
        keys = [Patch(facecolor=colour, edgecolor=maps.GREY) for colour in colours]
        figure.legend(
            keys,
            map(maps.literal, names),
            loc="outside lower left",
            ncols=min(len(names), 5),
            frameon=False,
        )

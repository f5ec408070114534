"""The parts of a page. Each plot is a picture of its own, so that they wrap on a narrow screen."""

import base64
import io
from collections.abc import Callable, Sequence
from html import escape

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.report.section import Section

Panel = Callable[[Diagnostics, Axes], Axes]
WIDTH, DPI, PIXELS = 11, 110, 88  # Inches; dots to each; and the page's pixels to each.
CHART = 3.6, 3.1
MAP_AREA, LONGEST_MAP = 11, (7.5, 3.8)  # In inches: of the map itself, and across and down.
AROUND_A_MAP, COLOUR_BAR = (0.75, 0.5, 0.25, 0.55), 1.2  # Left, below, right and above.
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff;
       max-width: 72rem; margin: 1.2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.5rem; margin: 0 0 .6rem; } h3 { font-size: 1.05rem; margin: 1.4rem 0 .2rem; }
h2, summary { font-size: 1.25rem; font-weight: 700; margin: 2.2rem 0 .3rem; }
summary { cursor: pointer; } h3 + p { margin-top: 0; }
.first { display: grid; grid-template-columns: minmax(0, 2fr) minmax(0, 3fr); gap: 0 1.5rem;
         align-items: start; font-size: .95rem; line-height: 1.4; }
.first h2 { font-size: 1.05rem; margin: .7rem 0 .1rem; } .first p { margin: .25rem 0; }
.first .finding { padding: .2rem .6rem; } .first img { width: 100%; }
@media (max-width: 50rem) { .first { display: block; } }
.finding { border-left: .4rem solid #0072B2; background: #f1f6fa; padding: .6rem 1rem; }
.finding.bad { border-color: #D55E00; background: #fdf3ec; }
.finding.next { border-color: #666; background: #f4f4f4; } .next span { white-space: nowrap; }
img { max-width: 100%; height: auto; }
.row { display: flex; flex-wrap: wrap; align-items: flex-start; gap: .5rem; margin: .6rem 0; }
.row > * { max-width: 100%; }
.shared { text-align: center; } .row .row { margin: 0; zoom: 1; }
.wide { overflow-x: auto; } .wide img { min-width: 44rem; }
.flip input { display: block; width: 80%; margin: .3rem auto; }
.legend { text-align: center; max-width: 18rem; margin: 0 auto; }
.legend i { display: inline-block; width: .9em; height: .9em; margin: 0 .3em 0 .7em;
            border: 1px solid #666; print-color-adjust: exact; }
table { border-collapse: collapse; margin: .8rem 0; }
caption { text-align: left; font-weight: 600; }
td, th { text-align: left; vertical-align: top; padding: .15rem 1.2rem .15rem 0; }
td { overflow-wrap: anywhere; } thead { border-bottom: 1px solid #666; }
@media (max-width: 30rem) { table { font-size: .85rem; } td, th { padding-right: .5rem; } }
@media print {
  body { font-size: 10pt; margin: 0; max-width: none; } .row { zoom: .68; }
  .flip input { display: none; } .wide img { min-width: 0; }
  img, tr, .finding, .flip, table:has(caption) { break-inside: avoid; }
  h2, h3, h3 + p { break-after: avoid; }
}
"""
FLIP = "this.parentNode.querySelectorAll('img').forEach((m, n) => m.hidden = n != this.value)"


def page(title: str, parts: Sequence[str]) -> str:
    head = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>{STYLE}</style></head><body>",
        f"<h1>{escape(title)}</h1>",
    ]
    return "\n".join([*head, *parts, "</body></html>\n"])


def section(title: str, text: str, *parts: str, level: int = 3) -> str:
    words = f"<p>{escape(text)}</p>" * bool(text)
    return "\n".join([f"<h{level}>{escape(title)}</h{level}>{words}", *parts])


def block(title: str, text: str, kind: str) -> str:
    name = f"finding {kind}".strip()
    return f'<p class="{name}"><strong>{escape(title)}</strong> {escape(text)}</p>'


def table(rows: Sequence[Sequence[str]], header: Sequence[str] = (), title: str = "") -> str:
    head = "".join(f"<th>{escape(cell)}</th>" for cell in header)
    body = "".join(
        f"<tr><th>{escape(name)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>"
        for name, *cells in rows
    )
    top = f"<caption>{escape(title)}</caption><thead><tr>{head}</tr></thead>" * bool(header)
    return f"<table>{top}{body}</table>"


def legend(colours: dict[str, str]) -> str:
    keys = (f'<i style="background: {colour}"></i>{escape(n)}' for n, colour in colours.items())
    return f'<p class="legend">{" ".join(keys)}</p>'


def image(figure: Figure, hidden: bool = False, dpi: int = DPI) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    words = (ax.get_title() for ax in figure.axes)
    described = escape(", ".join(filter(None, words)) or figure.axes[0].get_xlabel())
    data, width = base64.b64encode(buffer.getvalue()).decode(), PIXELS * figure.get_figwidth()
    return (
        f'<img alt="{described}" width="{width:.0f}"{" hidden" * hidden} '
        f'src="data:image/png;base64,{data}">'
    )


def charts(found: Diagnostics, panels: Sequence[Panel], beside: Sequence[Panel] = ()) -> str:
    """Those `beside` them are maps."""
    figures = [Figure(CHART, DPI, layout="tight") for _ in panels]
    for figure, panel in zip(figures, panels, strict=True):
        panel(found, figure.add_subplot())
    figures += [_map(found, panel, True) for panel in beside]
    return f'<div class="row">{"".join(map(image, figures))}</div>'


def _map(found: Diagnostics, panel: Panel, has_bar: bool) -> Figure:
    """All maps of a run have one size, so that they can be compared and flipped through."""
    cells = np.array(Section(found).shape[::-1])
    size = cells * min((MAP_AREA / cells.prod()) ** 0.5, *(LONGEST_MAP / cells))
    left, below, right, above = AROUND_A_MAP
    whole = np.maximum(size, (1.6, 0))
    whole += left + right + COLOUR_BAR * has_bar, below + above
    figure = Figure(tuple(whole), DPI)
    panel(found, figure.add_axes((*((left, below) / whole), *(size / whole))))
    return figure


def flipbook(found: Diagnostics, panels: Sequence[Panel], below: str) -> str:
    """One map at a time, chosen by a slider. On paper, it is the one last shown."""
    pages = "".join(image(_map(found, panel, False), n > 0) for n, panel in enumerate(panels))
    slider = (
        f'<input type="range" min="0" max="{len(panels) - 1}" value="0" autocomplete="off" '
        f'aria-label="Which draw" oninput="{escape(FLIP)}">'
    )
    return f'<div class="flip">{pages}{slider}{below}</div>'


def map_row(
    found: Diagnostics,
    panels: Sequence[Panel],
    shared: bool = False,
    first: str = "",
    last: str = "",
) -> str:
    """Maps with a `shared` colour bar have none of their own, and stand between two others."""
    figures = [_map(found, panel, not shared) for panel in panels]
    row = f'<div class="row">{"".join(map(image, figures))}</div>'
    if not shared:
        return row
    bar, picture = Figure((4.2, 0.75), DPI), figures[0].axes[0].images[0]
    ax = bar.add_axes((0.06, 0.68, 0.88, 0.24))
    bar.colorbar(
        ScalarMappable(picture.norm, picture.cmap),
        ax,
        orientation="horizontal",
        ticks=MaxNLocator(5),
        label=picture.get_label(),
    )
    return f'<div class="row">{first}<div class="shared">{row}{image(bar)}</div>{last}</div>'

"""What maps and charts share."""

import xarray as xr
from matplotlib.axes import Axes

from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.report.maps import GREY

Run = xr.DataTree | Diagnostics


def diagnosed(run: Run) -> Diagnostics:
    return run if isinstance(run, Diagnostics) else Diagnostics(run)


def unavailable(ax: Axes, title: str) -> Axes:
    ax.text(0.5, 0.5, "Too few chains\nor draws", ha="center", va="center", color=GREY)
    ax.set(title=title, xticks=[], yticks=[])
    return ax

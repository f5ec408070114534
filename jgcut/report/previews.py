"""Pictures of inputs and of a tomogram, before any run."""

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from jgcut.report import maps
from jgcut.values.data import Picks
from jgcut.values.rays import dips

MOST_PIXELS = 1500


def image_figure(values: np.ndarray, cell: float | None, shape: tuple[int, ...] | None) -> Figure:
    """The image at true scale. With a model's `shape`, its outline, and a close-up beside it."""
    values = values[:, values.shape[1] // 2] if values.ndim == 3 else values
    unit, cell = ("m", cell) if cell else ("cells", 1)
    views = {"Training image": values}
    if shape and min(values.shape) > 4 * max(shape):
        views["Its top left corner"] = values[: 2 * max(shape), : 2 * max(shape)]
    figure = Figure((1.5 + 5.5 * len(views), 5.5), 110, layout="constrained")
    for ax, (title, view) in zip(
        figure.subplots(1, len(views), squeeze=False)[0], views.items(), strict=True
    ):
        stride = -(-max(view.shape) // MOST_PIXELS)
        extent = 0, view.shape[1] * cell, view.shape[0] * cell, 0
        picture = ax.imshow(view[::stride, ::stride], maps.VELOCITY, extent=extent)
        ax.set(title=title, xlabel=f"x ({unit})", ylabel=f"depth ({unit})", facecolor="lightgrey")
        if shape:
            size = shape[-1] * cell, shape[0] * cell
            outline = Rectangle(
                (0, 0), *size, fill=False, ec=maps.RED, lw=2.5, label="model", zorder=3
            )
            ax.add_patch(outline)
            ax.set(xlim=(0, max(extent[1], size[0])), ylim=(max(extent[2], size[1]), 0))
            ax.legend(loc="lower right")
    figure.colorbar(picture, ax=ax, label="value (grey: no data)", shrink=0.8)
    return figure


def picks_figure(picks: Picks) -> Figure:
    """Ray coverage, and apparent velocity against angle, where errors of time zero show."""
    figure = Figure((10, 5.5), 110, layout="constrained")
    rays, angles = figure.subplots(1, 2)
    speed = np.divide(
        picks.distances, picks.times, np.full(len(picks), np.nan), where=picks.times > 0
    )
    label = f"apparent velocity (m/{picks.time_unit})"
    ends = np.stack([picks.sources, picks.receivers], 1)[..., [0, -1]]
    lines = LineCollection(list(ends), array=speed, cmap=maps.VELOCITY, lw=0.4)
    rays.add_collection(lines)
    rays.autoscale()
    rays.set(title="Ray coverage", xlabel="x (m)", ylabel="depth (m)", aspect="equal")
    rays.invert_yaxis()
    maps.mark_sensors(rays, picks.sources, picks.receivers)
    figure.colorbar(lines, ax=rays, label=label)
    angles.plot(dips(picks.sources, picks.receivers), speed, ".", color=maps.BLUE, ms=4, alpha=0.6)
    angles.set(title="Velocity against angle", xlabel="dip from the source (degrees)", ylabel=label)
    return figure


def design_figure(design: xr.Dataset, kept: Picks) -> Figure:
    """The colours run up to the uncertainty without picks."""
    figure = Figure((6.5, 6.5), 110, layout="constrained")
    ax, label = figure.subplots(), f"standard deviation (m/{kept.time_unit})"
    maps.draw_field(ax, design["std"], label, cmap=maps.SPREAD, vmin=0, vmax=design["prior_std"])
    maps.mark_sensors(ax, kept.sources, kept.receivers)
    ax.set_title("Uncertainty to expect" + ", in the middle slice" * ("y" in design.dims))
    return figure


def tomogram_figure(tomogram: xr.DataArray, picks: Picks) -> Figure:
    figure = Figure((9, 5.5), 110, layout="constrained")
    section, spread = figure.subplots(1, 2)
    label = f"velocity ({tomogram.attrs['units']})"
    maps.draw_field(section, tomogram, label, cmap=maps.VELOCITY)
    maps.mark_sensors(section, picks.sources, picks.receivers)
    section.set_title(f"Tomogram, WRMSE {tomogram.attrs['wrmse']:.2f}")
    spread.hist(tomogram.values.ravel(), 40, color=maps.BLUE)
    spread.locator_params("x", nbins=5)
    spread.set(title="Its velocities", xlabel=label, ylabel="cells")
    return figure

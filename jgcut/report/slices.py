"""Sections through a 3-D run: across each axis, and between boreholes."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.report import maps
from jgcut.values.rays import borehole_pairs

MOST_PANELS = 6
Cuts = dict[str, tuple[xr.DataArray, str, str]]  # By title: fields, and their two axes' labels.


def _fields(found: Diagnostics) -> xr.DataArray:
    fields = {
        "Draw 1": found.sample(1)[0],
        "Mean": found.moments["mean"],
        "Standard deviation": found.moments["std"],
    }
    joined = xr.concat(list(fields.values()), xr.DataArray(list(fields), dims="field"))
    return joined.where(found.ground[None].repeat(len(fields), 0))


def across_axes(found: Diagnostics) -> Cuts:
    """Through the middle of the model."""
    fields, cuts = _fields(found), {}
    for axis, (across, down) in {"y": ("x", "z"), "x": ("y", "z"), "z": ("x", "y")}.items():
        cut = fields.isel({axis: fields.sizes[axis] // 2})
        name = {"z": "depth"}
        title = f"{name.get(axis, axis)} = {round(float(cut[axis]), 4):.10g} m"
        cut = cut.drop_vars(axis).rename({across: "x", down: "z"})
        cuts[title] = cut, across, name.get(down, down)
    return cuts


def between_boreholes(found: Diagnostics) -> Cuts:
    """The panels with the most picks; none if the sensors are not in a few boreholes."""
    if "sx" not in found.constants:
        return {}
    fields, cell, cuts = _fields(found), found.settings["grid"]["cell"], {}
    for pair in borehole_pairs(*found.ends)[:MOST_PANELS]:
        start, end = (hole[:, :2].mean(0) for hole in pair)
        length = np.linalg.norm(end - start)
        along = (np.arange(max(round(length / cell), 2)) + 0.5) * cell
        x, y = (
            xr.DataArray(each, dims="along")
            for each in (start + np.outer(along / length, end - start)).T
        )
        cut = fields.sel(x=x, y=y, method="nearest").drop_vars(["x", "y"]).rename(along="x")
        title = "({:.10g}, {:.10g}) to\n({:.10g}, {:.10g})".format(*np.r_[start, end].round(2))
        cuts[title] = cut.assign_coords(x=along), "distance", "depth"
    return cuts


def slices_figure(found: Diagnostics, cuts: Cuts, width: float, dpi: int) -> Figure:
    """A row for each field, on one colour scale, and a column for each cut."""
    fields, unit = _fields(found), maps.velocity_unit(found.run)
    ratios = [cut.sizes["x"] / cut.sizes["z"] for cut, *_ in cuts.values()]
    height = min((width - 1.5 - 0.6 * len(cuts)) / sum(ratios), 3) + 0.9
    figure = Figure((width, len(fields) * height), dpi, layout="compressed")
    rows = figure.subplots(len(fields), len(cuts), squeeze=False, width_ratios=ratios)
    for index, (field, row) in enumerate(zip(fields, rows, strict=True)):
        low, high = fields[0].quantile([0.002, 0.998]).values
        style = {"cmap": maps.VELOCITY, "vmin": low, "vmax": high}
        if index == len(fields) - 1:
            style = {"cmap": maps.SPREAD, "vmin": 0, "vmax": float(field.max())}
        for ax, (title, (cut, across, down)) in zip(row, cuts.items(), strict=True):
            maps.draw_field(ax, cut[index].transpose("z", "x"), **style)
            ax.set(xlabel=f"{across} (m)", ylabel=f"{down} (m)", title="" if index else title)
            if down == "y":  # A map is seen from above.
                ax.invert_yaxis()
        figure.colorbar(row[0].images[0], ax=row, label=f"{field['field'].item()}{unit}")
    return figure

"""Cuts through the middle of a 3-D model, across each axis."""

from matplotlib.figure import Figure

from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.report import maps

NAMES = {"x": "x", "y": "y", "z": "depth"}


def slices_figure(found: Diagnostics, width: float, dpi: int) -> Figure:
    """A row for the mean and one for the standard deviation, and a column for each cut."""
    views = {"y": ("x", "z"), "x": ("y", "z"), "z": ("x", "y")}
    sizes, unit = found.moments.sizes, maps.velocity_unit(found.run)
    ratios = [sizes[across] / sizes[down] for across, down in views.values()]
    height = min((width - 3.3) / sum(ratios), 3) + 0.9
    figure = Figure((width, 2 * height), dpi, layout="compressed")
    rows = {"mean": ("Mean", maps.VELOCITY), "std": ("Standard deviation", maps.SPREAD)}
    for (name, (label, colours)), row in zip(
        rows.items(), figure.subplots(2, 3, width_ratios=ratios), strict=True
    ):
        field = found.moments[name].where(found.ground)
        low, high = field.quantile([0.002, 0.998]).values
        for ax, (axis, (across, down)) in zip(row, views.items(), strict=True):
            cut = field.isel({axis: sizes[axis] // 2})
            title = f"{NAMES[axis]} = {round(float(cut[axis]), 4):.10g} m"
            cut = cut.drop_vars(axis).rename({across: "x", down: "z"}).transpose("z", "x")
            maps.draw_field(ax, cut, cmap=colours, vmin=low, vmax=high)
            ax.set(xlabel=f"{across} (m)", ylabel=f"{NAMES[down]} (m)", title=title)
            if down == "y":  # A map is seen from above.
                ax.invert_yaxis()
        figure.colorbar(row[0].images[0], ax=row, label=label + unit)
    return figure

"""Drawing a field in metres, with depth down."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

# Okabe and Ito's colours, and maps that stay readable with any colour blindness.
BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#666666"
VELOCITY, SPREAD, SHARE, SIGNED = "viridis", "magma", "cividis", "RdBu_r"
WATER, COVERAGE = "YlGnBu", "Greys"
FACIES = ["#F0E4C2", BLUE, ORANGE, GREEN, "#CC79A7", "#56B4E9", RED, GREY]
FACIES += [to_hex(colormaps[name](n)) for name in ("tab20b", "tab20c") for n in range(0, 20)]


def _labels(run: xr.DataTree) -> dict:
    return run["moments/mean"].attrs if "mean" in run["moments"] else {}


def quantity(run: xr.DataTree) -> str:
    """What the model holds. A `$` would begin a formula."""
    return literal(_labels(run).get("long_name", "velocity"))


def literal(text: str) -> str:
    return text.replace("$", r"\$")


def velocity_unit(run: xr.DataTree) -> str:
    speed = f"m/{run.attrs['time_unit']}" if "time_unit" in run.attrs else ""
    is_labelled = "long_name" in (attrs := _labels(run))
    unit = attrs.get("units", "") if is_labelled else speed
    return f" ({literal(unit)})" if unit else ""


def draw_field(
    ax: Axes, field: xr.DataArray, label: str | None = None, colorbar: bool = True, **style: Any
) -> Axes:
    """The `label` is for its colour bar. Of a 3-D field, the middle slice in y."""
    if "y" in field.dims:
        field = field.isel(y=field.sizes["y"] // 2)
    x, z = field["x"].values, field["z"].values
    across, down = (x[1] - x[0]) / 2, (z[1] - z[0]) / 2
    extent = x[0] - across, x[-1] + across, z[-1] + down, z[0] - down
    picture = ax.imshow(field.values, extent=extent, interpolation="nearest", **style)
    ax.set(xlabel="x (m)", ylabel="depth (m)")
    picture.set_label(label)
    if label and colorbar:
        # On a wide map, a bar as wide a share of it would be far too thick.
        share = min(len(z) / len(x), 1.5) / 1.5
        ax.figure.colorbar(
            picture, cax=ax.inset_axes((1 + 0.09 * share, 0, 0.07 * share, 1)), label=label
        )
    return ax


def mark_sensors(ax: Axes, sources: np.ndarray, receivers: np.ndarray) -> None:
    for points, marker, colour in ((receivers, "o", "white"), (sources, "*", RED)):
        x, *_, z = np.unique(points, axis=0).T
        size = 6 if marker == "*" else 3
        style = {"ms": size, "mfc": colour, "mec": "black", "mew": 0.4, "clip_on": False}
        ax.plot(x, z, marker, scalex=False, scaley=False, **style)  # type: ignore[arg-type]

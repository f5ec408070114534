"""Maps over the model's cells."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from jgcut.base.exceptions import InputError
from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.report import maps
from jgcut.report.plots.common import Run, diagnosed, unavailable
from jgcut.report.section import Section
from jgcut.values.rays import ray_lengths


def _map(
    found: Diagnostics, ax: Axes, field: Any, title: str, label: str | None, **style: Any
) -> Axes:
    if field is None:
        return unavailable(ax, title)
    return Section(found).draw(ax, field, title, label, **style)


def velocity(run: Run, ax: Axes, field: Any, title: str = "", colorbar: bool = True) -> Axes:
    """Any velocities on the run's grid, in the colours of its draws."""
    found = diagnosed(run)
    is_plain = "code" in found.constants and "texture" not in found.draws
    if is_plain and "facies_velocity" not in found.draws:
        table = found.constants["code_velocity"].values
    else:
        table = found.sample(8).values[:, found.ground]
    low, high = np.quantile(table, [0.002, 0.998])
    field = found.moments["mean"].copy(data=np.asarray(field))
    label = maps.quantity(found.run) + maps.velocity_unit(found.run)
    style = {"cmap": maps.VELOCITY, "vmin": low, "vmax": high}
    return _map(found, ax, field, title, label, colorbar=colorbar, **style)


def draw(run: Run, ax: Axes, index: int = 0, colorbar: bool = True) -> Axes:
    """One model. Successive indices come from different chains."""
    found = diagnosed(run)
    return velocity(found, ax, found.sample(index + 1)[-1], f"Draw {index + 1}", colorbar)


def facies(run: Run, ax: Axes, index: int = 0, legend: bool = True) -> Axes:
    """Like `draw`, with a colour for each facies."""
    found = diagnosed(run)
    if not (names := found.facies_names):
        raise InputError("This run has no facies. Use plots.draw.")
    model, colours = found.sample(index + 1, "facies")[-1], maps.FACIES[: len(names)]
    field = model.copy(data=np.searchsorted(np.array(list(names), np.float32), model.values))
    style = {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": len(names) - 0.5}
    if legend:
        keys = [Patch(color=colour) for colour in colours]
        ax.legend(keys, map(maps.literal, names.values()), loc="upper left", bbox_to_anchor=(1, 1))
    return _map(found, ax, field, f"Draw {index + 1}", None, **style)


def coverage(run: Run, ax: Axes) -> Axes:
    """How many straight rays cross each cell, counted by their length in it."""
    found = diagnosed(run)
    if "sx" not in found.constants:
        raise InputError("This run has no picks, and so no rays.")
    sources, receivers = map(found.grid.locate, found.ends)
    lengths = ray_lengths(sources, receivers, found.grid.shape).sum(0)
    field = found.moments["mean"].copy(data=lengths.reshape(found.grid.shape))
    style = {"cmap": maps.COVERAGE, "vmin": 0, "vmax": np.quantile(lengths[lengths > 0], 0.98)}
    return _map(found, ax, field, "Ray coverage", "straight rays through a cell", **style)


def water_content(run: Run, ax: Axes, statistic: str = "mean") -> Axes:
    """Its "mean" or its "std"."""
    found = diagnosed(run)
    if (name := f"water_content_{statistic}") not in found.moments:
        raise InputError('Water content needs a run with --petrophysics, and "mean" or "std".')
    title, colours = (
        ("Mean", maps.WATER) if statistic == "mean" else ("Standard deviation", maps.SPREAD)
    )
    least = None if statistic == "mean" else 0
    return _map(
        found, ax, found.moments[name], title, "water content (m³/m³)", cmap=colours, vmin=least
    )


def change(run: Run, ax: Axes, date: str | None = None, statistic: str = "mean") -> Axes:
    """Of velocity by a repeat's `date`, the last by default: its "mean", its "std", or the
    "probability" that it has the mean's sign."""
    found = diagnosed(run)
    if (
        not found.dates
        or date not in (None, *found.dates)
        or f"change_{statistic}" not in found.moments
    ):
        raise InputError(
            'A change needs --repeat, one of its dates, and "mean", "std" or "probability".'
        )
    field, unit = (
        found.moments[f"change_{statistic}"].sel(date=date or found.dates[-1]),
        maps.velocity_unit(found.run),
    )
    most = float(np.abs(field).max())
    views: dict[str, tuple[str, str, dict]] = {
        "mean": (
            "Mean change",
            f"change of velocity{unit}",
            {"cmap": maps.SIGNED, "vmin": -most, "vmax": most},
        ),
        "std": (
            "Its standard deviation",
            f"standard deviation{unit}",
            {"cmap": maps.SPREAD, "vmin": 0},
        ),
        "probability": (
            "Chance that it is real",
            "probability",
            {"cmap": maps.SHARE, "vmin": 0.5, "vmax": 1},
        ),
    }
    title, label, style = views[statistic]
    return _map(found, ax, field, title, label, **style)


def mean(run: Run, ax: Axes, colorbar: bool = True) -> Axes:
    """Of velocity, over every step after burn-in."""
    found = diagnosed(run)
    return velocity(found, ax, found.moments["mean"], "Mean", colorbar)


def std(run: Run, ax: Axes) -> Axes:
    found = diagnosed(run)
    field, label = found.moments["std"], f"standard deviation{maps.velocity_unit(found.run)}"
    return _map(found, ax, field, "Standard deviation", label, cmap=maps.SPREAD, vmin=0)


def probability(run: Run, ax: Axes, code: float, colorbar: bool = True) -> Axes:
    found = diagnosed(run)
    if found.probabilities is None or np.float32(code) not in found.constants["code"].values:
        raise InputError(f"This run has no facies {code:g}.")
    field = found.probabilities.sel(code=np.float32(code))
    name, style = found.facies_names[float(np.float32(code))], {"vmin": 0, "vmax": 1}
    title = name[0].upper() + name[1:]
    return _map(found, ax, field, title, "probability", colorbar=colorbar, cmap=maps.SHARE, **style)


def convergence(run: Run, ax: Axes, name: str = "rhat") -> Axes:
    """A map of `Diagnostics.convergence`: "rhat", "effective_draws" or "error"."""
    found = diagnosed(run)
    of = (
        "of a probability"
        if "facies" in found.draws
        else f"of the mean{maps.velocity_unit(found.run)}"
    )
    views: dict[str, tuple[str, str, str, dict]] = {
        "rhat": ("Split R-hat", "R-hat", maps.SPREAD, {"vmin": 1, "vmax": 1.2}),
        "effective_draws": ("Sample size", "effective draws", maps.SHARE, {"vmin": 0, "vmax": 300}),
        "error": ("Monte Carlo error", f"error {of}", maps.SPREAD, {"vmin": 0}),
    }
    if name not in views:
        raise InputError(f"The maps of convergence are {', '.join(views)}, not {name!r}.")
    title, label, colours, limits = views[name]
    field = (
        None if found.convergence is None else found.convergence[name].clip(max=limits.get("vmax"))
    )
    grey = colormaps[colours].with_extremes(bad="lightgrey")
    return _map(found, ax, field, title, label, cmap=grey, **limits)


def rhat(run: Run, ax: Axes) -> Axes:
    """The paper's. Frozen cells are grey, or take the top colour if the chains differ."""
    found = diagnosed(run)
    field = None if found.rhat is None else found.rhat.clip(max=2)
    colours = colormaps[maps.SPREAD].with_extremes(bad="lightgrey")
    return _map(found, ax, field, "R-hat", "R-hat (grey: frozen)", cmap=colours, vmin=1, vmax=2)


def effective_sample_size(run: Run, ax: Axes) -> Axes:
    found = diagnosed(run)
    colours = colormaps[maps.SHARE].with_extremes(bad="lightgrey")
    field, label = found.effective_sample_size, "effective draws (grey: frozen)"
    return _map(found, ax, field, "Sample size", label, cmap=colours, vmin=0)

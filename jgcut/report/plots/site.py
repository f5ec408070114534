"""Charts of what was measured at the site, beside the draws."""

import numpy as np
from matplotlib.axes import Axes
from scipy.cluster import hierarchy

from jgcut.diagnostics.diagnosis import SAMPLE_DRAWS, Diagnostics
from jgcut.report import maps
from jgcut.report.maps import BLUE, GREY, ORANGE
from jgcut.report.section import Section
from jgcut.values.rays import MOST_POSITIONS, dips

MOST_LOGS, APART = 6, 3  # The second in cells.


def apparent_velocity(found: Diagnostics, ax: Axes) -> Axes:
    (sources, receivers), times = found.ends, np.asarray(found.run["observed_data/time"])
    speeds = np.linalg.norm(receivers - sources, axis=1) / np.where(times > 0, times, np.nan)
    names = list(found.constants["file"].values) if "file" in found.constants else [""]
    owner = found.constants["file_of_pick"].values if len(names) > 1 else np.zeros(len(times))
    for number, (name, colour) in enumerate(zip(names, maps.FACIES[1:], strict=False)):
        points = dips(sources, receivers)[owner == number], speeds[owner == number]
        ax.plot(*points, ".", color=colour, ms=3, alpha=0.6, label=" " + maps.literal(name))
    if len(names) > 1:
        ax.legend(fontsize="small")
    ax.set(
        title="Velocity against angle",
        xlabel="dip from the source (degrees)",
        ylabel=f"distance / time{maps.velocity_unit(found.run)}",
    )
    return ax


def logs(found: Diagnostics) -> list[np.ndarray]:
    """By logged hole, rows of a point, a velocity and its sigma. A map of soft data has none."""
    tables, data = [], found.constants
    for kind in ("log", "soft"):
        values = data.get(f"{kind}_velocity", data.get(f"{kind}_facies"))
        if values is None:
            continue
        velocity = found.image_velocities(values.values) if f"{kind}_facies" in data else values
        points = [data[f"{kind}_{axis}"] for axis in "xyz" if f"{kind}_{axis}" in data]
        rows = np.column_stack([*points, velocity, data.get(f"{kind}_sigma", 0 * velocity)])
        plan, owner = np.unique(rows[:, :-3].round(2), axis=0, return_inverse=True)
        if len(plan) > MOST_POSITIONS or (kind == "soft" and len(plan) >= found.ground[0].size):
            continue
        holes = hierarchy.fclusterdata(np.r_[plan, plan[:1]], APART * found.grid.cell, "distance")[
            owner.ravel()
        ]
        tables += [rows[holes == hole] for hole in np.unique(holes)]
    return [rows[rows[:, -3].argsort()] for rows in tables[:MOST_LOGS]]


def log(found: Diagnostics, ax: Axes, rows: np.ndarray) -> Axes:
    """One of the `logs`, as water content if the run has that."""
    section, (values, sigma) = Section(found), rows[:, -2:].T
    levels, cells = section.level(rows[:, -3]), found.grid.cells_of(rows[:, :-2], "logged point")
    draws, label = (
        found.sample(SAMPLE_DRAWS).values,
        maps.quantity(found.run) + maps.velocity_unit(found.run),
    )
    draws = draws.reshape(len(draws), -1)[:, cells]
    if found.relation:
        convert, label = found.relation.water_content, "water content (m³/m³)"
        draws, values, sigma = (
            convert(draws),
            convert(values),
            np.abs(convert(values + sigma) - convert(values)),
        )
    low, middle, high = np.quantile(draws, [0.05, 0.5, 0.95], 0)
    ax.fill_betweenx(levels, low, high, color=BLUE, alpha=0.2, lw=0)
    ax.plot(middle, levels, color=BLUE, label="draws, 90 %")
    ax.errorbar(values, levels, xerr=sigma, fmt=".", ms=3, lw=0.6, color=ORANGE, label="log")
    place = rows[:, :-3].mean(0)
    near = (
        n
        for n, at in found.holes.items()
        if np.linalg.norm(at[:, :-1].mean(0) - place[: at.shape[1] - 1]) < APART * found.grid.cell
    )
    name = next(near, ", ".join(f"{each:.6g}" for each in place) + " m")
    ax.set(title=f"Log at {maps.literal(name)}", xlabel=label, ylabel=f"{section.vertical} (m)")
    ax.yaxis.set_inverted(section.vertical == "depth")
    ax.locator_params("x", nbins=4)
    ax.legend(fontsize="small")
    return ax


def drift(found: Diagnostics, ax: Axes, axis: str = "x") -> Axes:
    """Of each hole from its stated path: the median, and the middle 90 %."""
    section, sensors = Section(found), np.unique(np.concatenate(found.ends), axis=0)
    bands = np.quantile(found.draws[f"drift_{axis}"].values, [0.05, 0.5, 0.95], (0, 1))
    for (name, points), colour in zip(found.holes.items(), maps.FACIES[1:], strict=False):
        low, middle, high = bands[:, (points[:, None] == sensors).all(2).argmax(1)]
        ax.fill_betweenx(section.level(points[:, -1]), low, high, color=colour, alpha=0.2, lw=0)
        ax.plot(middle, section.level(points[:, -1]), color=colour, label=" " + maps.literal(name))
    ax.axvline(0, color=GREY, lw=0.8)
    ax.set(title="Drift of the holes", xlabel=f"along {axis} (m)", ylabel=f"{section.vertical} (m)")
    ax.yaxis.set_inverted(section.vertical == "depth")
    ax.legend(fontsize="small")
    return ax

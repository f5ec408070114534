"""Charts of the chains, the residuals and the draws' statistics."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter, ScalarFormatter

from jgcut.base.exceptions import InputError
from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.diagnostics.summary import RHAT_LIMIT, RHAT_SHARE, rhat_share
from jgcut.report import maps
from jgcut.report.fit import PART_NAMES
from jgcut.report.maps import BLUE, GREY, ORANGE
from jgcut.report.plots.common import Run, diagnosed, unavailable
from jgcut.values.data import PICKS
from jgcut.values.rays import dips, hole_numbers

MOST_TRACES = 16


def _trace(found: Diagnostics, ax: Axes, trace: xr.DataArray) -> None:
    for chain in trace[:MOST_TRACES]:
        ax.plot(trace["step"], chain, color=BLUE, lw=0.7, alpha=0.6)
    if len(trace) > MOST_TRACES:
        ax.fill_between(
            trace["step"], trace.min("chain"), trace.max("chain"), color=BLUE, alpha=0.15
        )
    if (burn_in := found.run.attrs["burn_in"]) and not found.is_in_burn_in:
        ax.axvline(burn_in, color=ORANGE, ls="--", label="end of burn-in")
        ax.legend(frameon=False)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.set_xlabel("step")


def misfit(run: Run, ax: Axes) -> Axes:
    found = diagnosed(run)
    if "wrmse" not in found.traces:
        raise InputError("A prior run has no misfit.")
    _trace(found, ax, found.traces["wrmse"])
    ax.axhline(1, color=GREY, lw=0.8)
    ax.set(title="Misfit of each chain", ylabel="WRMSE")
    if found.traces["wrmse"].max() > 3:
        ax.set_yscale("log")
        ax.set_yticks([t for t in (0.5, 1, 1.5, 2, 3, 5, 10, 30, 100) if ax.viewLim.containsy(t)])
        ax.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    return ax


def acceptance(run: Run, ax: Axes) -> Axes:
    found = diagnosed(run)
    rate = found.traces["acceptance_rate"]
    _trace(
        found, ax, rate.coarsen(step=-(-rate.sizes["step"] // 30), boundary="trim").reduce(np.mean)
    )
    ax.set(title="Acceptance", ylabel="share of proposals", ylim=(0, None))
    return ax


def autocorrelation(run: Run, ax: Axes) -> Axes:
    values = diagnosed(run).autocorrelation
    half = values[: len(values) // 2 + 1]
    ax.plot(half["lag"], half, color=BLUE)
    ax.axhline(0, color=GREY, lw=0.8)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.set(title="Autocorrelation of moving cells", xlabel="lag (steps)", ylabel="mean correlation")
    return ax


def updated_fraction(run: Run, ax: Axes) -> Axes:
    found = diagnosed(run)
    steps, least = found.updated_fraction, 1 / found.moments["mean"].size
    shares = steps["proposed"].values  # A step that changed nothing falls outside the bins.
    bins = np.geomspace(0.99 * least, 1.0001, 21).tolist()
    ax.hist(shares.ravel(), bins, color=BLUE, label="proposed")
    ax.hist(shares[steps["accepted"].values], bins, color=ORANGE, label="accepted")
    ax.set(
        title="Size of the patch", xscale="log", xlabel="share of the model", ylabel="sampled steps"
    )
    ax.legend(frameon=False)
    return ax


def rhat_by_length(run: Run, ax: Axes) -> Axes:
    stack, title = diagnosed(run).rhat_by_length, "Agreement by chain length"
    if stack is None:
        return unavailable(ax, title)
    shares = [rhat_share(each) for each in stack.values]
    ax.plot(stack["step"], shares, "o-", color=BLUE, label="all cells")
    moving = np.maximum(stack.notnull().values.reshape(len(stack), -1).sum(1), 1)
    agreeing = (stack.values <= RHAT_LIMIT).reshape(len(stack), -1).sum(1)
    ax.plot(stack["step"], agreeing / moving, "s--", color=ORANGE, label="without frozen cells")
    ax.axhline(RHAT_SHARE, color=GREY, lw=0.8)
    ax.set(
        title=title,
        xscale="log",
        xlabel="steps",
        ylabel=f"share with R-hat at most {RHAT_LIMIT}",
        ylim=(0, 1.03),
    )
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.legend(frameon=False)
    return ax


def _bands(ax: Axes, curves: xr.Dataset, has_image: bool) -> None:
    for name, colour, style in (("image", GREY, "--"), ("draws", BLUE, "-")):
        values = curves[name].dropna("lag", how="all")
        if values.size:
            band = np.nanquantile(values, [0.05, 0.95], 0)
            ax.fill_between(values["lag"], *band, color=colour, alpha=0.2, lw=0)
            label = "prior" if name == "image" and not has_image else name
            ax.plot(values["lag"], np.nanmean(values, 0), style, color=colour, label=label)
    ax.set(xlabel="lag (m)", xlim=(0, None))
    if ax.lines:
        ax.legend(frameon=False)


def variogram(run: Run, ax: Axes, axis: str = "x") -> Axes:
    """Of draws and of windows of the image: the mean, and the middle 90 %."""
    found = diagnosed(run)
    _bands(ax, found.variograms.sel(axis=axis), found.has_image)
    ax.set(title=f"Variogram along {axis}", ylabel="semivariance", ylim=(0, None))
    return ax


def connectivity(run: Run, ax: Axes, axis: str = "x", body: str | None = None) -> Axes:
    """Like `variogram`. `body` is one of `Diagnostics.connectivity.body`, or else the last."""
    found = diagnosed(run)
    curves = found.connectivity
    body = body or str(curves["body"].values[-1])
    _bands(ax, curves.sel(axis=axis, body=body), found.has_image)
    names = {f"facies {code:g}": maps.literal(name) for code, name in found.facies_names.items()}
    ax.set(
        title=f"Connectivity of {names.get(body, body)} along {axis}",
        ylabel="chance of a path",
        ylim=(0, 1.03),
    )
    return ax


def residuals(run: Run, ax: Axes, by: str = "pair") -> Axes:
    """Mean residuals over sigma, `by` "pair", "source", "receiver" or "angle"; or of the `Data` so
    named."""
    found = diagnosed(run)
    if by in found.residuals:
        ax.plot(found.residuals[by], ".", color=BLUE)
        ax.axhline(0, color=GREY, lw=0.8)
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        ax.set(title=f"Residuals of {by}", xlabel="index", ylabel="(observed - predicted) / sigma")
        return ax
    if "sx" not in found.constants or by not in ("pair", "source", "receiver", "angle"):
        raise InputError(
            f"This run has no residuals by {by!r}. Give the name of one of its data sets, or for "
            'picks "pair", "source", "receiver" or "angle".'
        )
    weighted, label = found.residuals[PICKS], "(picked - predicted) / sigma"
    if by == "angle":
        ax.plot(dips(*found.ends), weighted, ".", color=BLUE, ms=3, alpha=0.6)
        ax.axhline(0, color=GREY, lw=0.8)
        ax.set(title="By angle", xlabel="dip from the source (degrees)", ylabel=label)
        return ax
    ends = dict(zip(("source", "receiver"), found.ends, strict=True))
    # Sensors are told apart by depth in boreholes, and by x along a surface line.
    wide, *_, down = np.ptp(ends["source"], axis=0)
    column, place = (-1, "depth") if down >= wide / 2 else (0, "x")
    if by == "pair":
        x, y = ends["receiver"][:, column], ends["source"][:, column]
        most = np.quantile(np.abs(np.nan_to_num(weighted)), 0.99) or 1
        size, across = 24, f"receiver {place} (m)"
        if (holes := hole_numbers(*found.ends)) is not None and holes.max() > 1:
            panel = np.unique(holes, axis=1, return_inverse=True)[1].ravel()
            x, size = x + 1.15 * np.ptp(x) * panel, 24 / (panel.max() + 1) ** 1.5
            across = f"receiver {place}, panel by panel"
            ax.set_xticks([])
        dots = ax.scatter(
            x, y, size, weighted, marker="s", cmap=maps.SIGNED, vmin=-most, vmax=most, lw=0
        )
        ax.figure.colorbar(dots, ax=ax, label=label, extend="both")
        ax.set(title="Residuals", xlabel=across, ylabel=f"source {place} (m)")
    else:
        sensors, owner = np.unique(ends[by], axis=0, return_inverse=True)
        means = np.bincount(owner.ravel(), weighted) / np.bincount(owner.ravel())
        ax.plot(weighted, ends[by][:, column], ".", color=BLUE, ms=3, alpha=0.4, label="pick")
        ax.plot(
            means, sensors[:, column], "D", color=ORANGE, ms=4, mec="black", mew=0.4, label="mean"
        )
        ax.axvline(0, color=GREY, lw=0.8)
        ax.set(title=f"By {by}", xlabel=label, ylabel=f"{by} {place} (m)")
        ax.legend(loc="lower right")
    ax.invert_yaxis()
    return ax


def error_parts(run: Run, ax: Axes) -> Axes:
    """What each inferred part of the error amounts to: the median, and the middle 90 %."""
    found = diagnosed(run)
    if not found.error_parts:
        raise InputError("This run has inferred no parts of the error. Leave out --no-field.")
    names = sorted(found.error_parts, key=lambda name: np.median(found.error_parts[name]))
    low, middle, high = np.quantile(
        [found.error_parts[n] for n in names], [0.05, 0.5, 0.95], (1, 2)
    )
    labels = [PART_NAMES[name].removeprefix("the ") for name in names]
    ax.barh(labels, middle, xerr=[middle - low, high - middle], color=BLUE)
    ax.set(title="Parts of the error", xlabel=f"rms delay ({found.run.attrs['time_unit']})")
    return ax


def parameter(run: Run, ax: Axes, name: str) -> Axes:
    """One of `Diagnostics.parameters`, chain by chain."""
    draws = diagnosed(run).parameters[name]
    low, high = np.quantile(draws, [0.025, 0.975])
    bins = np.histogram_bin_edges(draws, 25).tolist()
    for chain in draws[:MOST_TRACES]:
        ax.hist(chain, bins, histtype="step", color=BLUE, alpha=0.7)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.set(
        title=maps.literal(
            name[0].upper() + name[1:].replace("_", " ", 1 if " of " in name else -1)
        ),
        xlabel=f"95 %: {low:.4g} to {high:.4g}",
        ylabel="draws",
    )
    return ax

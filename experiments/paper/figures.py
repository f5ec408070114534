"""One function for each figure, numbered as in the paper."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

import jgcut
from experiments.paper.numbers import misfit_history
from experiments.paper.study import KINDS, RIVALS, SPACINGS, Study
from jgcut import plots
from jgcut.diagnostics import variogram
from jgcut.proposals.graphcut import choose_terminals, find_patch, frame
from jgcut.proposals.mincut import SINK, SOURCE
from jgcut.report.maps import BLUE, GREEN, GREY, ORANGE, RED, draw_field
from jgcut.synthetic.cases import GRID


def _panels(rows: int, columns: int, width: float, height: float) -> tuple[Figure, np.ndarray]:
    figure = Figure((columns * width + 0.6, rows * height), 75, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def _show(ax: Axes, values: np.ndarray, title: str, **style: object) -> None:
    draw_field(ax, xr.DataArray(values, GRID.centres), **style).set_title(title)


def fig1(study: Study) -> Figure:
    """One proposal, stage by stage: the first that cuts a patch of a tenth of the model or more."""
    case, choices = study.case("I"), np.zeros(2)
    for window in case.image.sample_windows(GRID.shape, 100):
        difference = np.abs(case.truth - window)
        patch = find_patch(np.asarray(frame(difference)), choices)
        if 0.1 < patch.mean() < 1:
            break
    terminals = choose_terminals(difference, choices)
    roles = (difference > 0) + (terminals == SOURCE) * 1 + (terminals == SINK) * 2
    figure, (axes,) = _panels(1, 5, 1.9, 4.2)
    _show(axes[0], case.truth, "Current model")
    _show(axes[1], window, "Window")
    _show(axes[2], difference, "Difference", cmap="Greys")
    _show(
        axes[3],
        roles,
        "Terminals and cut",
        cmap=ListedColormap(["white", "lightgrey", BLUE, GREEN]),
    )
    _show(axes[4], np.where(patch, window, case.truth), "Proposal")
    for ax in axes[3:]:
        ax.contour(GRID.centres["x"], GRID.centres["z"], patch, [0.5], colors=RED, linestyles="--")
    for ax in axes:
        ax.label_outer()
    return figure


def _ensemble(axes: np.ndarray, run: xr.DataTree, name: str) -> None:
    found = jgcut.Diagnostics(run)
    for index, ax in enumerate(axes[:4]):
        plots.draw(found, ax, index, colorbar=False).set_title(f"{name} {index + 1}")
    plots.mean(found, axes[4])
    plots.std(found, axes[5]).set_title("Std. deviation")
    for ax in axes:
        ax.label_outer()


def one_case(study: Study, name: str) -> Figure:
    """Figs. 3 to 5: truth and image, then draws, mean and spread of prior and posterior."""
    case, posterior = study.case(name), study.posterior(name)
    figure, axes = _panels(2, 7, 1.75, 3.5)
    plots.velocity(
        posterior, axes[0, 0], case.image.sample_windows(GRID.shape, 1)[0], "Image", False
    )
    plots.velocity(posterior, axes[1, 0], case.truth, "Truth", False)
    axes[0, 0].label_outer()
    _ensemble(axes[0, 1:], study.prior(name), "Prior")
    _ensemble(axes[1, 1:], posterior, "Posterior")
    return figure


def fig6(study: Study) -> Figure:
    figure, axes = _panels(3, 3, 3.6, 2.6)
    for name, (misfit, correlation, sizes) in zip(KINDS, axes.T, strict=True):
        history, found = misfit_history(study, name), jgcut.Diagnostics(study.posterior(name))
        misfit.semilogx(history["step"], history.T, color=BLUE, lw=0.7)
        misfit.axhline(1, color=GREY, lw=0.8)
        misfit.set(title=f"Case {name}", xlabel="step", ylabel="WRMSE")
        plots.autocorrelation(found, correlation)
        plots.updated_fraction(found, sizes)
    return figure


def fig7(study: Study) -> Figure:
    stages = {name: study.stages(name) for name in KINDS}
    figure, axes = _panels(3, max(map(len, stages.values())), 2.2, 3.2)
    for row, (name, runs) in zip(axes, stages.items(), strict=True):
        for ax in row[len(runs) :]:
            ax.set_visible(False)
        for ax, run in zip(row, runs, strict=False):
            plots.rhat(run, ax).set(
                title=f"{name}: {run.attrs['steps']:,} steps", xlabel="", ylabel=""
            )
    return figure


def fig8(study: Study) -> Figure:
    """Variograms of the prior beside the image's, and of the posterior beside the truth's."""
    figure, axes = _panels(4, 3, 3.6, 2.3)
    for name, column in zip(KINDS, axes.T, strict=True):
        prior, posterior = map(jgcut.Diagnostics, (study.prior(name), study.posterior(name)))
        for axis, label in enumerate("zx"):
            plots.variogram(prior, column[axis], label).set_title(f"{name}: prior, along {label}")
            ax = plots.variogram(posterior, column[2 + axis], label)
            (truth,) = variogram(study.case(name).truth[None], axis, GRID.shape[axis] // 2)
            ax.plot(GRID.cell * np.arange(1, len(truth) + 1), truth, ":", color=RED, label="truth")
            ax.set_title(f"{name}: posterior, along {label}")
            ax.legend(frameon=False)
    return figure


def fig9(study: Study) -> Figure:
    figure, (axes,) = _panels(1, 2, 5, 3.4)
    for ax, data in zip(axes, SPACINGS, strict=True):
        for name, colour in zip(RIVALS, (BLUE, ORANGE, GREEN), strict=True):
            (trace,) = jgcut.Diagnostics(study.rival(data, name)).traces["wrmse"]
            ax.plot(trace["step"], trace, color=colour, label=name, lw=1)
        ax.axhline(1, color=GREY, lw=0.8)
        picks = len(study.case("I", SPACINGS[data]).picks)
        ax.set(title=f"{picks} picks", xlabel="step", ylabel="WRMSE", ylim=(0.5, 3))
    axes[0].legend(frameon=False)
    return figure


def fig10(study: Study) -> Figure:
    figure, axes = _panels(2, 6, 1.85, 3.5)
    first, _, last = RIVALS
    _ensemble(axes[0], study.rival("sparse", first), "Graph cuts")
    _ensemble(axes[1], study.rival("sparse", last), "Direct s.")
    return figure


FIGURES = {
    "fig1": fig1,
    **{f"fig{3 + index}": partial(one_case, name=name) for index, name in enumerate(KINDS)},
    **{each.__name__: each for each in (fig6, fig7, fig8, fig9, fig10)},
}

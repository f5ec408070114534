"""The commands that present a run."""

import contextlib
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

import jgcut
from jgcut.base.exceptions import note, quoted
from jgcut.base.paths import folder_of
from jgcut.cli.options import (
    CONDUCTIVITY,
    WATER,
)
from jgcut.cli.parsing import FILE, numbers


@contextlib.contextmanager
def telling(prepare: Callable[[Path], None] = lambda _: None) -> Iterator[None]:
    """Print the verdict of the report that this block writes, and first `prepare` its folder."""
    from jgcut.api.results import before_reports
    from jgcut.report.verdict import findings, next_steps

    told = []

    def judge(found: Any, folder: Path) -> None:
        prepare(folder)
        told.append((findings(found), folder))

    with before_reports(judge):
        yield
    for verdict, folder in told:  # In a cluster, only the leader has one.
        advice = [each.advice for each in verdict if each.advice] or [next_steps(verdict)]
        _print(verdict, advice, folder)
        click.echo(f"Picture: {folder / 'summary.png'}")


def _print(verdict: list, advice: list[str], folder: Path) -> None:
    for finding in verdict:
        click.echo(textwrap.fill(f"{finding.title} {finding.text}", 100, subsequent_indent="  "))
    for step in advice:  # A command is for copying: it is not wrapped, and has no full stop.
        if " RUN" in step:
            step = step.replace(" RUN", f" {quoted(folder)}").rstrip(".")
        click.echo(f"Next: {step}")
    click.echo(f"Report: {folder / 'report.html'}")


@WATER
@click.command()
@click.argument("run", type=FILE)
@click.option("--figure", type=FILE, help="Also write its leading figure, as .pdf, .svg or .png.")
def report(run: Path, petrophysics: str | None, figure: Path | None) -> None:
    """Write a run's report.html again."""
    with telling():
        jgcut.write_report(run, petrophysics, figure)
    if figure:
        click.echo(f"Figure: {figure}")


@CONDUCTIVITY
@WATER
@click.command()
@click.argument("run", type=FILE)
@click.option(
    "--format", type=click.Choice(["csv", "gslib", "vtk"]), default="csv", show_default=True
)
@click.option("--draws", type=int, default=100, show_default=True, help="At most this many draws.")
@click.option("--out", type=FILE, help="The folder to write to [default: RUN/export].")
@click.option(
    "--on-map", is_flag=True, help="In the coordinates and elevations of the picks' file."
)
def export(run: Path, out: Path | None, **options: Any) -> None:
    """Write mean, standard deviation, probabilities, percentiles and draws."""
    folder = out or folder_of(run) / "export"
    for path in jgcut.export(jgcut.open_run(run), folder, **options):
        click.echo(path)


@click.command()
@click.argument("runs", metavar="RUN...", type=FILE, nargs=-1, required=True)
def compare(runs: tuple[Path, ...]) -> None:
    """Rank training images by the evidence of their runs.

    Each run needs --method smc, and all need the same picks.
    """
    from jgcut.report.compare import ranking

    click.echo(ranking({str(run): jgcut.open_run(run) for run in runs}))


@click.command()
@click.argument("run", type=FILE)
@click.option(
    "--minutes",
    type=float,
    default=4,
    show_default=True,
    help="For all folds. Annealing is never cut short.",
)
def validate(run: Path, minutes: float) -> None:
    """Leave out whole sources, and see how well their picks are predicted."""
    from jgcut.report.validation import validations

    result = jgcut.validate(run, minutes=minutes)
    found = validations(result, jgcut.Diagnostics(jgcut.open_run(run)).settings.get("field", False))
    _print(found, [each.advice for each in found if not each.good], folder_of(run))


@WATER
@click.command()
@click.argument("run", type=FILE)
@click.option(
    "--joins",
    type=numbers("X,[Y,]Z"),
    nargs=2,
    help="Two points; or, without their Z, upright holes.",
)
@click.option(
    "--extent", type=numbers("X0,X1,[Y0,Y1,]Z0,Z1"), help="A region [default: the model]."
)
@click.option(
    "--elevation/--no-elevation",
    default=None,
    help="Z is an elevation, as the picks had it; or the model's z [default: that which fits].",
)
def ask(
    run: Path, joins: Any, extent: Any, elevation: bool | None, petrophysics: str | None
) -> None:
    """Give a region's mean, its water and its facies, and their chance of joining two places."""
    from jgcut.report.questions import chance, of_region, spread
    from jgcut.report.verdict import cautions

    found = jgcut.Diagnostics(jgcut.open_run(run), petrophysics)
    if joins and not found.facies_names:
        raise jgcut.InputError("--joins needs facies. Invert with an image of a few, or --snap.")
    extent, joins = _in_the_model(found, extent, joins, elevation)
    for caution in cautions(found):
        note(caution)
    for code, name in found.facies_names.items():
        click.echo(f"{name}\n  share      {spread(found.share(code, extent), '.1%')}")
        click.echo(f"  thickness  {spread(found.thickness(code, extent), '.2f')} m")
        if joins:
            click.echo(f"  joins      {chance(found.connection(code, *joins))}")
    for label, answer in of_region(found, extent).items():
        click.echo(f"{label}  {answer}")


def _in_the_model(found: Any, extent: Any, joins: Any, elevation: bool | None) -> tuple:
    """A region and two places, whose heights may be elevations."""
    grid, datum = found.grid, found.frame.datum
    points = [place for place in joins or () if len(place) == grid.ndim]
    heights = [*(extent or ())[-2:], *(place[-1] for place in points)]
    if not (heights and found.frame.are_elevations(heights, grid.extent[-2:], elevation)):
        return extent, joins
    return (
        extent and (*extent[:-2], *sorted(datum - height for height in extent[-2:])),
        joins and [(*each[:-1], datum - each[-1]) if each in points else each for each in joins],
    )


COMMANDS = report, ask, validate, compare, export

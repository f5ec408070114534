"""The commands that sample, and those that present a run."""

import contextlib
import dataclasses
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

import jgcut
from jgcut.base.exceptions import note, quoted
from jgcut.base.paths import folder_of
from jgcut.base.writing import write_with
from jgcut.cli.options import (
    CLUSTER,
    CONDUCTIVITY,
    CONFIG,
    ERRORS,
    EXTENT,
    FIELD,
    FORWARD,
    IMAGE,
    LIMITS,
    PICKS,
    PRIOR,
    RUN,
    SITE,
    TI,
    TI_OR_NONE,
    WATER,
)
from jgcut.cli.parsing import FILE, OptionalNumbers, fresh_path, numbers


def _begin(options: dict[str, Any], stem: str | None = None) -> None:
    """Join the other processes, if any, and settle the run's folder."""
    joining = CLUSTER.take(options)
    if any(value not in (None, False) for value in joining.values()):
        from jgcut.run.cluster import join

        if stem and options["out"] is None:
            raise jgcut.InputError("A run over several processes needs --out, on a shared disk.")
        join(joining["coordinator"], joining["processes"], joining["process_id"])
    if stem:
        options["out"] = options["out"] or fresh_path(stem)


def _read_logs(options: dict[str, Any], prefer: str, of_picks: dict[str, Any]) -> None:
    """Logs and soft data are placed as the picks are."""
    placing = {name: of_picks[name] for name in ("elevation", "holes") if name in of_picks}
    files, names = options["hard"], options.pop("facies")
    options["soft"] = options["soft"] and jgcut.read_soft(options["soft"], facies=names, **placing)
    options["hard"] = (
        jgcut.read_logs(files, prefer=prefer, facies=names, **placing) if files else None
    )


def _read_prior(options: dict[str, Any], of_picks: dict[str, Any]) -> "jgcut.TrainingImage":
    path, cell, velocity = options.pop("ti"), options.pop("cell"), options.pop("velocity")
    if cell is None:
        raise jgcut.InputError("With --ti, give --cell: the side of a cell, in metres.")
    reading = IMAGE.take(options)
    image = jgcut.read_image(
        path,
        cell,
        velocity,
        **reading,
        quantity=options.pop("quantity") or "velocity",
        facies=options["facies"],
    )
    options["trend"] = _read_trend(options["trend"], options.pop("ti_trend"), cell, reading)
    _read_logs(options, "facies" if image.is_facies else "velocity", of_picks)
    return image


def _no_image(options: dict[str, Any], of_picks: dict[str, Any]) -> None:
    unused = IMAGE.take(options) | {
        n: options.pop(n) for n in ("ti", "velocity", "quantity", "trend", "ti_trend")
    }
    unused["facies"] = options["facies"]
    for name, value in unused.items():
        if value is not None and value is not False and value != "":
            flag = name.replace("_", "-")
            raise jgcut.InputError(f"--{flag} is for a training image. Add --ti, or leave it out.")
    _read_logs(options, "velocity", of_picks)


def _read_trend(on_model: Path | None, on_image: Path | None, cell: float, reading: dict) -> Any:
    from jgcut.io.images import read_values

    is_depth = str(on_model) == "depth"
    if bool(on_image) != bool(on_model and not is_depth):
        raise jgcut.InputError(
            "Give either --trend depth, or both --trend FILE and --ti-trend FILE."
        )
    if not (on_model and on_image):
        return "depth" if is_depth else None
    geometry = {
        name: v for name, v in reading.items() if name not in ("variable", "nodata", "snap")
    }
    return read_values(on_image, cell, **geometry), read_values(on_model, cell, ti_cell=cell)


@contextlib.contextmanager
def _telling(prepare: Callable[[Path], None] = lambda _: None) -> Iterator[None]:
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


@CLUSTER
@FORWARD
@RUN
@click.command()
@click.argument("case", type=click.Choice(["channels", "lenses", "gaussian"]), default="channels")
def demo(case: str, **options: Any) -> None:
    """Invert a synthetic survey.

    The default runs until it has converged, and any other for a minute.
    The truth is cut from outside the training image.
    """
    import numpy as np

    from jgcut.run.folder import check_free
    from jgcut.synthetic.cases import GRID, make_case

    _begin(options, "jgcut-demo")
    check_free(options["out"])
    is_default = (case, options["method"]) == ("channels", "auto")
    if options["steps"] is None and options["minutes"] is None and not is_default:
        options["minutes"] = 1.0
    picks, image, truth = make_case(jgcut.make_image(case))
    if case != "gaussian":
        image.facies = dict(zip(("sand", "till"), image.codes.tolist(), strict=True))
    with _telling(lambda folder: write_with(folder / "truth.npy", lambda f: np.save(f, truth))):
        jgcut.invert(picks, image, extent=GRID.extent, **options)


@CLUSTER
@CONFIG
@ERRORS
@FIELD
@SITE
@IMAGE
@PICKS
@FORWARD
@RUN
@EXTENT
@PRIOR
@TI_OR_NONE
@click.command(cls=OptionalNumbers)
@click.argument("picks", type=FILE, nargs=-1, required=True)
@click.option(
    "--repeat",
    type=FILE,
    multiple=True,
    help="A later survey, whose change is drawn too. May be given again for each date.",
)
@click.option(
    "--covariance",
    type=FILE,
    help="A matrix of correlated errors that adds to sigma squared, or none.",
)
def invert(picks: tuple, repeat: tuple, covariance: Path | None, **options: Any) -> None:
    """Draw models that fit PICKS, and look like the training image if there is one.

    Several files are the panels of one site.
    """
    from jgcut.io.picks import read_covariance
    from jgcut.values.layout import on_section

    _begin(options, "jgcut-run")
    reading = PICKS.take(options)
    image, errors = None, jgcut.Errors(**ERRORS.take(options))
    if options["ti"]:
        image = _read_prior(options, reading)
    else:
        _no_image(options, reading)
    reading["project"] = image.values.ndim == 2 if image else len(options["extent"] or ()) != 6
    data, names = jgcut.read_picks(picks, **reading), [path.name for path in repeat]
    names = names if len(set(names)) == len(names) else list(map(str, repeat))
    if len(set(names)) < len(names):
        raise jgcut.InputError("Give each file of --repeat once.")
    data = on_section(data) if reading["project"] else data
    options["repeat"] = {
        n: jgcut.read_picks(p, **reading) for n, p in zip(names, repeat, strict=True)
    }
    if covariance:
        matrix = None if str(covariance) == "none" else read_covariance(covariance)
        data = dataclasses.replace(data, covariance=matrix)
    elif data.covariance is not None:
        note("The file's Ct is added to the errors. To ignore it, pass --covariance none.")
    with _telling():
        jgcut.invert(data, image, errors=errors, **options)


@CLUSTER
@CONFIG
@IMAGE
@RUN
@PRIOR
@TI
@click.command()
@click.option("--cell", type=float, help="The side of a cell, in metres [default: the image's].")
@click.option(
    "--shape", type=numbers("NZ,[NY,]NX", int), required=True, help="The model's size in cells."
)
def prior(**options: Any) -> None:
    """Draw models from the training image alone."""
    from jgcut.values.image import VALUE

    _begin(options, "jgcut-prior")
    if options["cell"] is None and options["ti_cell"] is None:
        options["cell"] = options["ti_cell"] = 1.0
        if options["hard"] or options["soft"]:
            note("With no --cell, the places of logs and soft data are counted in cells.")
    if not any(options[name] for name in ("velocity", "quantity", "petrophysics")):
        options["quantity"] = VALUE
    image = _read_prior(options, {})
    with _telling():
        jgcut.prior(image, **options)


@CLUSTER
@LIMITS
@click.command()
@click.argument("run", type=FILE)
def resume(run: Path, **options: Any) -> None:
    """Finish a run that was stopped, or take it further."""
    _begin(options)
    with _telling():
        jgcut.resume(run, **options)


@WATER
@click.command()
@click.argument("run", type=FILE)
@click.option("--figure", type=FILE, help="Also write its leading figure, as .pdf, .svg or .png.")
def report(run: Path, petrophysics: str | None, figure: Path | None) -> None:
    """Write a run's report.html again."""
    with _telling():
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


COMMANDS = demo, invert, prior, resume, report, ask, validate, compare, export

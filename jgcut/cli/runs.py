"""The commands that sample."""

import dataclasses
from pathlib import Path
from typing import Any

import click

import jgcut
from jgcut.base.exceptions import note
from jgcut.base.writing import write_with
from jgcut.cli.options import (
    CLUSTER,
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
)
from jgcut.cli.parsing import FILE, OptionalNumbers, fresh_path, numbers
from jgcut.cli.results import telling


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
    with telling(lambda folder: write_with(folder / "truth.npy", lambda f: np.save(f, truth))):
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
    with telling():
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
    with telling():
        jgcut.prior(image, **options)


@CLUSTER
@LIMITS
@click.command()
@click.argument("run", type=FILE)
def resume(run: Path, **options: Any) -> None:
    """Finish a run that was stopped, or take it further."""
    _begin(options)
    with telling():
        jgcut.resume(run, **options)


COMMANDS = demo, invert, prior, resume

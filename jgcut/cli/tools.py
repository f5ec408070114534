"""The commands that prepare for a run."""

import contextlib
import dataclasses
import json
import time
from pathlib import Path
from typing import Any

import click

import jgcut
from jgcut.base.exceptions import InputError, RunError, note
from jgcut.base.writing import replacing, write_text, write_with
from jgcut.cli.options import CELL, EXTENT, FORWARD, IMAGE, PICKS, TI, VELOCITY
from jgcut.cli.parsing import FILE, fresh_path, numbers

BENCHMARK_SECONDS = 450


def _check_new(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path} already exists. Remove it, or choose another name.")


def _write_map(path: Path, field: Any, cell: float) -> None:
    from jgcut.io.export import write_csv

    corner = tuple(float(field[axis][0]) - cell / 2 for axis in reversed(field.dims))
    write_csv(path, jgcut.Grid(field.shape, cell, corner), {field.name: field.values})


def _note_unused(options: dict[str, Any], what: str) -> None:
    given = (name for name, v in options.items() if v is not False and v not in (None, "", ()))
    if flags := [f"--{name.replace('_', '-')}" for name in given]:
        note(f"The file holds {what}, so these are not used: {', '.join(flags)}.")


@FORWARD
@PICKS
@CELL
@click.command()
@click.argument("model", type=FILE)
@click.argument("picks", type=FILE)
@click.option("--noise", is_flag=True, help="Add normal noise of each pick's sigma, or of --sigma.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Of the noise.")
def forward(
    model: Path, picks: Path, cell: float, forward: str, noise: bool, seed: int, **options: Any
) -> None:
    """Print the times that a velocity MODEL predicts for PICKS.

    The model's first cell has its corner at the origin.
    """
    import jax
    import numpy as np

    from jgcut.io.images import read_values
    from jgcut.io.picks import format_picks, read_survey
    from jgcut.run.solvers import FORWARDS

    velocity = read_values(model, cell, ti_cell=cell)
    if not (velocity > 0).all():
        raise InputError(f"{model}: velocities must be positive, with no NaN. Correct those cells.")
    survey, has_sigma = read_survey(picks, **options, project=velocity.ndim == 2)
    if noise and not has_sigma:
        raise InputError(f"--noise needs the picks' errors, and {picks} has none. Give --sigma.")
    times = np.asarray(
        jax.jit(FORWARDS[forward](jgcut.Grid(velocity.shape, cell), survey))(velocity)
    )
    if np.isnan(times).any():
        raise RunError(f"The solver did not converge for {np.isnan(times).sum()} picks.")
    if noise:
        times = np.random.default_rng(seed).normal(times, survey.sigma).astype(np.float32)
    shortest = np.array([str(time) for time in times], float)  # No digits beyond a float32's.
    click.echo(format_picks(dataclasses.replace(survey, times=shortest), has_sigma), nl=False)


@IMAGE
@PICKS
@EXTENT
@click.command()
@click.argument("file", type=FILE)
@click.option("--json", "as_json", is_flag=True, help="Answer in JSON.")
@click.option("--plot", type=FILE, help="Draw it into this .png, .pdf or .svg file.")
@click.option("--cell", type=float, help="The model's cell size, to draw an image in metres.")
@click.option(
    "--shape", type=numbers("NZ,[NY,]NX", int), help="The model's size, to draw its outline."
)
def inspect(
    file: Path,
    as_json: bool,
    plot: Path | None,
    cell: float | None,
    shape: Any,
    extent: Any,
    **options: Any,
) -> None:
    """Say what is understood of a picks file or an image."""
    from jgcut.io import facts, images, picks
    from jgcut.io.pick_files import BareMatrix
    from jgcut.values.layout import baseline_of

    if plot:
        from jgcut.report import previews, saving

        saving.check_figure(plot, "--plot")
        if plot.resolve() == file.resolve():
            raise InputError("--plot would overwrite the file itself. Choose another name.")
    if (extent or options["ti_cell"]) and not cell:
        raise InputError("--extent and --ti-cell need the model's --cell too.")
    survey = None
    if options["columns"] or not images.is_image(file):
        reading = PICKS.take(dict(options))
        # With no flag for picks, a bare matrix is an image.
        with contextlib.suppress(*[] if any(reading.values()) else [BareMatrix]):
            survey, has_sigma = picks.read_survey(file, **reading, required=["t"])
    if survey is None:
        values = images.read_values(file, cell, **IMAGE.take(options))
        _note_unused(options, "an image")
        found = facts.of_image(values)
        shape = jgcut.Grid.from_extent(extent, cell).shape if extent and cell else shape
        figure = plot and previews.image_figure(values, cell, shape)
    else:
        _note_unused(
            IMAGE.take(options) | {"cell": cell, "shape": shape, "extent": extent}, "picks"
        )
        found = facts.of_picks(survey, has_sigma)
        figure = plot and previews.picks_figure(baseline_of(survey, "plot"))
    if plot and figure:
        saving.write_figure(plot, figure)
    click.echo(json.dumps(found) if as_json else facts.as_text(found))


@click.command("make-ti")
@click.argument("kind", type=click.Choice(["channels", "lenses", "gaussian"]))
@click.option(
    "--out", type=FILE, required=True, help="A new .npy (velocities) or .png (levels) file."
)
@click.option("--size", type=int, help="Cells along each side [default: 2500, or 128 in 3-D].")
@click.option(
    "--cell", type=float, default=0.1, show_default=True, help="The side of a cell, in metres."
)
@click.option("--mean", type=float, help="Of velocity [default: the paper's, in m/ns].")
@click.option("--std", type=float, help="Of velocity [default: the paper's].")
@click.option(
    "--length",
    type=numbers("LZ,[LY,]LX"),
    help="The size of the structures, in metres. Three make it 3-D.",
)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
def make_ti(out: Path, **options: Any) -> None:
    """Make a training image."""
    import numpy as np
    from PIL import Image

    if out.suffix.lower() not in (".npy", ".png"):
        raise InputError(f"--out must end in .npy or .png, not {out.name}.")
    if out.suffix.lower() == ".png" and len(options["length"] or ()) == 3:
        raise InputError("A PNG cannot hold a 3-D image. End --out in .npy.")
    _check_new(out)
    values = jgcut.make_image(**options)
    low, high, use = values.min(), values.max(), f"--ti {out} --cell {options['cell']:g}"
    if out.suffix.lower() == ".npy":
        write_with(out, lambda file: np.save(file, values))
    else:
        if options["kind"] == "gaussian":
            levels = np.round((values - low) / (high - low) * 65535).astype(np.uint16)
            use += f" --velocity {low:.6g}..{high:.6g}"
        else:
            levels = np.where(values == low, 255, 0).astype(np.uint8)
            use += f" --velocity 0={high:.6g},255={low:.6g}"
        write_with(out, lambda file: Image.fromarray(levels).save(file, "PNG"))
    click.echo(
        f"Mean {values.mean():.4g}, standard deviation {values.std():.3g}. Use it with: {use}"
    )


@PICKS
@EXTENT
@CELL
@click.command()
@click.argument("picks", type=FILE)
@click.option("--out", type=FILE, help="A new folder for the picture and the velocities.")
def tomogram(picks: Path, cell: float, extent: Any, out: Path | None, **options: Any) -> None:
    """Find a smooth model that fits PICKS to their noise."""
    import numpy as np

    from jgcut.report.previews import tomogram_figure
    from jgcut.report.saving import write_figure

    out = out or fresh_path("jgcut-tomogram")
    _check_new(out)
    data = jgcut.read_picks(picks, **options)
    result = jgcut.tomogram(data, cell, extent=extent)
    with replacing(out) as folder:
        write_with(folder / "tomogram.nc", lambda f: f.write(result.to_netcdf(engine="h5netcdf")))
        write_figure(folder / "tomogram.png", tomogram_figure(result, data))
        _write_map(folder / "tomogram.csv", result, cell)
    low, high = np.quantile(result, [0.05, 0.95])
    fit = "" if result.attrs["wrmse"] <= 1 else " No smooth model fits: sigma may be too small."
    click.echo(
        f"WRMSE {result.attrs['wrmse']:.3f}.{fit}\n"
        f"Velocity is {result.mean():.4g} +- {result.std():.2g} {result.attrs['units']}, and 90 % "
        f"of it lies from {low:.4g} to {high:.4g}.\nSmoothing weakens contrasts, so give a "
        f"training image at least this range.\nPicture: {out / 'tomogram.png'}"
    )


@IMAGE
@PICKS
@EXTENT
@VELOCITY
@CELL
@TI
@click.command()
@click.argument("layout", type=FILE)
@click.option("--keep", type=int, help="Choose the best N sources.", metavar="N")
@click.option("--out", type=FILE, help="A new folder for the map and the layout.")
def design(
    layout: Path, cell: float, extent: Any, keep: int | None, out: Path | None, **options: Any
) -> None:
    """Map the uncertainty to expect from a LAYOUT of sources and receivers, before it is shot."""
    import numpy as np

    from jgcut.io.picks import format_picks, read_survey
    from jgcut.report.previews import design_figure
    from jgcut.report.saving import write_figure

    out = out or fresh_path("jgcut-design")
    _check_new(out)
    image = jgcut.read_image(options["ti"], cell, options["velocity"], **IMAGE.take(options))
    flat = image.values.ndim == 2
    survey = read_survey(layout, **PICKS.take(options), project=flat, required=["sigma"])[0]
    result = jgcut.design(survey, image, extent=extent, keep=keep)
    kept, std = survey.subset(result["kept"].values), result["std"]
    with replacing(out) as folder:
        write_figure(folder / "design.png", design_figure(result, kept))
        write_text(folder / "layout.csv", format_picks(kept))
        _write_map(folder / "design.csv", std, cell)
    click.echo(
        f"From {len(np.unique(kept.sources, axis=0))} sources and {len(kept)} picks, expect a "
        f"standard deviation of {np.sqrt(np.mean(std**2)):.2g} m/{kept.time_unit} rms, against "
        f"{result['prior_std']:.2g} without them."
    )
    if image.is_facies:
        click.echo("This takes the image for a Gaussian field. Sharp facies may be known better.")
    click.echo(f"Layout: {out / 'layout.csv'}\nPicture: {out / 'design.png'}")


@PICKS
@click.command()
@click.argument("case", type=click.Choice(["channels", "lenses", "gaussian"]), default="channels")
@click.option(
    "--chains",
    type=click.IntRange(1),
    multiple=True,
    help="May be repeated [default: 4 to 4,096 on a GPU].",
)
@click.option("--picks", type=FILE, help="Also time these picks, inverted with no image.")
@click.option("--out", type=click.Path(path_type=Path), help="[default: benchmark.json]")
def benchmark(
    case: str, chains: tuple[int, ...], picks: Path | None, out: Path | None, **options: Any
) -> None:
    """Check the kernels, and time the CPU and the GPU: their steps, and then a whole run."""
    deadline = time.monotonic() + BENCHMARK_SECONDS
    from jgcut.api import benchmark as timing
    from jgcut.synthetic.cases import make_case

    out = out or fresh_path("benchmark", ".json")
    _check_new(out)
    data = jgcut.read_picks(picks, **options) if picks else None
    found: dict[str, Any] = timing.machine() | {"case": case, "checks": []}

    def keep(kind: str, row: dict, words: str) -> None:
        found.setdefault(kind, []).append(row)
        write_text(out, json.dumps(found, indent=1))  # Each time, in case the next one crashes.
        click.echo(f"{row['device'].upper()}  {words}")

    click.echo(", ".join([f"{found['cores']} cores", *found["gpus"]]))
    for row in timing.checked():
        keep("checks", row, f"{row['check']:14}{'passed' if row['passed'] else 'FAILED'}")
    survey = make_case(jgcut.make_image(case, 1000))
    for row in timing.timed(timing.jobs(survey, data), chains, deadline):
        rate = row.get("skipped") or f"{row['steps_a_second']:11,.0f} steps a second"
        gain = f", {row['gain']:.1f} times the CPU's pace" if "gain" in row else ""
        keep("timings", row, f"{row['job']:7}{row['chains']:6,} chains  {rate}{gain}")
    for row in timing.reported(survey):
        verdict = "a converged" if row["converged"] else "an unconverged"
        keep(
            "reports",
            row,
            f"invert {row['chains']:6,} chains  {row['seconds']:11.0f} s to {verdict} report",
        )
    click.echo(f"Figures: {out}")
    if not all(row["passed"] for row in found["checks"]):
        raise RunError("A kernel failed its check, so its device runs in JAX. Please report this.")


COMMANDS = forward, inspect, make_ti, tomogram, design, benchmark

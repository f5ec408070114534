"""python -m experiments.field COMMAND. docs/results.md has the results."""

import json
from pathlib import Path
from unittest import mock

import click
import numpy as np

from experiments.data import DATA_OPTION
from experiments.field import cases, scores, troubles
from experiments.field.learn import learn
from experiments.field.panels import crossing

COUNTS = {"rays": 6, "waves": 6, "uniform": 1, "own": 12}


@click.group()
def main() -> None:
    pass


@main.command("learn")
@click.option("--windows", default=3, show_default=True)
def learn_command(windows: int) -> None:
    """How our waves differ from rays."""
    learn(windows)


@main.command("troubles")
@click.option(
    "--truths", default=20, show_default=True, help="Of our own; every other is troubled."
)
@DATA_OPTION
def troubles_command(truths: int, data: Path | None) -> None:
    """Invert smooth truths with no image and no flag: with --data, the public ones."""
    click.echo(f"| Picks | {' | '.join(troubles.COLUMNS)} |\n" + "| --- " * 6 + "|")
    for odd, name in enumerate(("clean", "troubled")):
        rows = []
        for n in range(4) if data else range(odd, truths, 2):
            case = troubles.public(data, n, bool(odd)) if data else troubles.own(n, bool(odd))
            rows.append(troubles.score(*case))
            click.echo(f"| {name} {n} | {' | '.join(f'{each:.2f}' for each in rows[-1])} |")
        click.echo(f"| {name}, mean | {' | '.join(f'{v:.2f}' for v in np.mean(rows, 0))} |")


@main.command()
@click.argument("sets", nargs=-1, required=True, type=click.Choice(list(COUNTS)))
@click.option("--plain", is_flag=True, help="With --no-field.")
@click.option("--steps", type=int, help="[default: until it has converged]")
@click.option("--minutes", type=float, default=5, show_default=True, help="The most for a truth.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="jgcut-field",
    show_default=True,
    help="Scores are kept here, and not made again. Use a new one for new code.",
)
@DATA_OPTION
def calibration(
    sets: tuple[str, ...],
    plain: bool,
    steps: int | None,
    minutes: float,
    out: Path,
    data: Path | None,
) -> None:
    """Invert known truths. All SETS but "own" need --data."""
    if not data and set(sets) != {"own"}:
        raise click.UsageError('Only the set "own" runs without --data.')
    out.mkdir(parents=True, exist_ok=True)
    click.echo(scores.header())
    for name in sets:
        found = []
        for number in range(COUNTS[name]):
            path = out / f"{name}-{number}-{'plain' if plain else 'field'}-{steps}-{minutes:g}.json"
            if not path.exists():
                truth = cases.own(number) if name == "own" else cases.public(data, name, number)
                with mock.patch("jgcut.run.limits.DEFAULT_MINUTES", minutes):
                    result = scores.score(
                        truth, steps=steps, minutes=steps and minutes, field=not plain
                    )
                path.write_text(json.dumps(result))
            found.append(json.loads(path.read_text()))
            click.echo(scores.row(f"{name} {number}", found[-1]))
        click.echo(scores.row(f"{name}, pooled", *found))


@main.command()
@click.argument("file", type=click.Path(exists=True, path_type=Path))
@click.option("--minutes", type=float, default=1, show_default=True, help="For each panel.")
def panels(file: Path, minutes: float) -> None:
    """Invert the two panels of FILE, AM1234_data.eas, apart, and compare them where they cross."""
    crossing(file, minutes)


if __name__ == "__main__":
    main()

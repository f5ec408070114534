"""python -m experiments.field COMMAND. docs/results.md has the results."""

import json
from pathlib import Path
from unittest import mock

import click

from experiments.data import DATA_OPTION
from experiments.field import cases, scores
from experiments.field.edges import overconfidence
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


@main.command()
@click.option("--truths", default=200, show_default=True)
def edges(truths: int) -> None:
    """How much too sure the likelihood is of the edges of channels."""
    click.echo(f"Edges are {overconfidence(truths):.2f} times as far off as is claimed.")


@main.command()
@click.argument("sets", nargs=-1, required=True, type=click.Choice(list(COUNTS)))
@click.option("--plain", is_flag=True, help="Without --field.")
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
                model = {} if plain else {"field": True, "frequency": truth.frequency}
                with mock.patch("jgcut.run.limits.DEFAULT_MINUTES", minutes):
                    result = scores.score(truth, steps=steps, minutes=steps and minutes, **model)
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

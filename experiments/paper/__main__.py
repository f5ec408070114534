"""python -m experiments.paper fig3 [--quick] [--image channels_2500.png]"""

from pathlib import Path

import click
from PIL import Image

from experiments.paper import figures, numbers
from experiments.paper.study import Study

ITEMS = {
    **figures.FIGURES,
    "table1": numbers.table1,
    "numbers": numbers.chains,
    "rivals": numbers.rivals,
    "timing": numbers.timing,
}


@click.command()
@click.argument("items", nargs=-1, required=True, type=click.Choice([*ITEMS, "all"]))
@click.option("--quick", is_flag=True, help="A few steps on small images, to try the code.")
@click.option("--image", type=click.Path(exists=True, path_type=Path), help="For case I.")
@click.option("--out", type=click.Path(path_type=Path), help="[default: results/paper]")
def main(items: tuple[str, ...], quick: bool, image: Path | None, out: Path | None) -> None:
    """Make figures and tables. Runs are kept in OUT; the same command resumes them."""
    study = Study(out or Path("results") / ("paper-quick" if quick else "paper"), image, quick)
    study.claim()
    for item in ITEMS if "all" in items else items:
        result = ITEMS[item](study)
        if isinstance(result, str):
            click.echo(result)
            continue
        path = study.out / f"{item}.png"
        result.savefig(path)
        with Image.open(path) as picture:  # A palette keeps the files small.
            small = picture.convert("RGB").quantize(
                128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE
            )
        small.save(path, optimize=True)
        click.echo(path)


if __name__ == "__main__":
    main()

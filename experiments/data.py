"""The case that an experiment works on: one of our own, or the channel case from a folder."""

from pathlib import Path

import click
import numpy as np

import jgcut
from jgcut.cases import Case, make_case

DATA_OPTION = click.option(
    "--data",
    type=click.Path(exists=True, path_type=Path),
    help="Holds cases/channels and reference [default: a case of our own].",
)


def load_case(kind: str, data: Path | None) -> Case:
    if kind != "channels" or not data:
        return make_case(jgcut.make_image(kind))
    folder = data / "cases/channels"
    image = jgcut.read_image(folder / "ti.png", 0.1, {0: 0.08, 255: 0.06})
    return Case(jgcut.read_picks(folder / "picks.csv"), image, np.load(folder / "truth.npy"))

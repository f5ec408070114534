"""What experiments share: their cases and surveys, and the form of their tables."""

import dataclasses
from pathlib import Path

import click
import jax
import numpy as np

import jgcut
from jgcut.synthetic.cases import Case, make_case

DATA_OPTION = click.option(
    "--data",
    type=click.Path(exists=True, path_type=Path),
    help="Holds the public data, as docs/results.md lists them [default: our own cases].",
)


def two_holes(
    depths: np.ndarray, apart: float, sigma: float = 1.0, reach: float = np.inf
) -> jgcut.Picks:
    """Every pair of these depths that differ by less than `reach`, with times of zero."""
    ends = np.array([(0, s, apart, r) for s in depths for r in depths if abs(s - r) < reach])
    return jgcut.Picks(ends[:, :2], ends[:, 2:], np.zeros(len(ends)), sigma)


def surveyed(
    grid: jgcut.Grid, truth: np.ndarray, sensors: int, sigma: float, seed: int
) -> jgcut.Picks:
    """Every pair of so many sensors on the model's two sides."""
    _, width, _, depth = grid.extent
    depths = np.linspace(0.03, 0.97, sensors) * depth
    survey = two_holes(depths, width, sigma)
    times = jax.jit(jgcut.Eikonal(grid, survey))(np.float32(truth))
    return dataclasses.replace(survey, times=np.random.default_rng(seed).normal(times, sigma))


def markdown(header: list[str], *rows: list[str]) -> str:
    return "".join(f"| {' | '.join(line)} |\n" for line in [header, ["---"] * len(header), *rows])


def load_case(kind: str, data: Path | None) -> Case:
    if kind != "channels" or not data:
        return make_case(jgcut.make_image(kind))
    folder = data / "cases/channels"
    image = jgcut.read_image(folder / "ti.png", 0.1, {0: 0.08, 255: 0.06})
    return Case(jgcut.read_picks(folder / "picks.csv"), image, np.load(folder / "truth.npy"))


def read_velocities(path: Path, table: dict | tuple) -> np.ndarray:
    image = jgcut.read_image(path, 0.1, table)
    return image.to_velocity(image.values)


def braided_case(data: Path | None) -> Case:
    """The image is small, so it gives up only the rows that the truth needs."""
    if not data:
        raise click.UsageError("The braided river needs --data.")
    values = read_velocities(data / "data/images/TI_BR_1ch.png", {0: 0.06, 128: 0.07, 255: 0.08})
    case = make_case(np.vstack([values[-112:]] * 4))
    return case._replace(image=jgcut.TrainingImage(values[:-112], 0.1))

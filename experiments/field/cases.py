"""Truths that vary within their facies, with picks from rays or from waves."""

import dataclasses
import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jgcut
from experiments.data import load_case, two_holes
from experiments.field.waves import RULES, picked
from jgcut.synthetic.cases import HELD_OUT_ROWS
from jgcut.synthetic.images import gaussian_field

GRID, DEPTHS = jgcut.Grid((70, 40), 0.1), np.arange(0.5, 6.6, 0.4)
KINDS, FREQUENCIES = ("lenses", "three", "gaussian"), (50, 100, 160, 250)


class Truth(NamedTuple):
    picks: jgcut.Picks
    image: jgcut.TrainingImage
    velocity: np.ndarray
    plain: np.ndarray  # The velocities without their texture.

    @property
    def grid(self) -> jgcut.Grid:
        return jgcut.Grid(self.velocity.shape, 0.1)


def survey() -> jgcut.Picks:
    return two_holes(DEPTHS.round(6), 4, reach=4.5)


@functools.cache
def _image(kind: str) -> np.ndarray:
    if kind != "three":
        return jgcut.make_image(kind, 1500)
    lenses = np.where(_image("lenses") < 0.07, 0.07, 0.08)
    return np.where(_image("channels") < 0.07, 0.06, lenses).astype(np.float32)


def made(kind: str, frequency: float, seed: int) -> Truth:
    """The texture has 2 to 5 %, and lengths of 0.3 to 1 m down and four times that across."""
    grid, picks = GRID, survey()
    random, values = np.random.default_rng(seed), _image(kind)
    unseen = jgcut.TrainingImage(values[-2 * HELD_OUT_ROWS // 3 :], grid.cell)
    plain = unseen.to_velocity(unseen.sample_windows(grid.shape, 1, seed)[0])
    lengths = random.uniform(3, 10) * np.array([1, 4])
    velocity = plain * (
        1 + random.uniform(0.02, 0.05) * gaussian_field(grid.shape, lengths, random)
    )
    times = picked(grid, picks, velocity, frequency)[list(RULES)[seed % len(RULES)]]
    times = times + random.normal(0, 0.5, len(picks))
    image = jgcut.TrainingImage(values[:-HELD_OUT_ROWS], grid.cell)
    return Truth(dataclasses.replace(picks, times=times), image, velocity, plain)


def own(number: int) -> Truth:
    """Twelve: each kind at each frequency. The picking rules take turns."""
    kind, frequency = divmod(number, len(FREQUENCIES))
    return made(KINDS[kind], FREQUENCIES[frequency], 100 + number)


def public(data: Path, source: str, number: int) -> Truth:
    """`source` is "rays", "waves", or "uniform" for the channel case, which has no texture."""
    picks, image, plain = load_case("channels", data)
    if source == "uniform":
        return Truth(picks, image, plain, plain)
    folder = data / "cases/field_like"
    truth = np.load(folder / f"truth_{number}.npz")
    return Truth(
        jgcut.read_picks(folder / f"{source}_{number}.csv"),
        image,
        truth["velocity"],
        np.where(truth["channel"], 0.06, 0.08),
    )

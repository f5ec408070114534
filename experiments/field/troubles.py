"""Smooth truths with no image: clean picks, and picks with every trouble of a site at once."""

import dataclasses
import time
from pathlib import Path

import numpy as np

import jgcut
from experiments.field.waves import picked
from jgcut.report.verdict import cautions
from jgcut.synthetic.cases import GRID
from jgcut.synthetic.images import crosshole_survey, gaussian_field

CELL, ZONES, MEGAHERTZ = 0.2, 5, 100
NOISE, STATIC, STATED, MISPICKED = 0.4, 0.3, 0.7, 0.03  # In ns, and a share.
COLUMNS = "Error over spread", "Cells covered", "Zones covered", "Can be quoted", "Seconds"


def truth_of(number: int) -> np.ndarray:
    """Log-normal about 0.09 m/ns, with a spread of 7 % and lengths of 0.6 to 1.5 m down."""
    random = np.random.default_rng([number, 0])
    lengths = random.uniform(6, 15) * np.array([1, random.uniform(2, 5)])
    field = gaussian_field(GRID.shape, lengths, random)
    return np.float32(0.09 * np.exp(0.07 * (field - field.mean()) / field.std()))


def own(number: int, is_troubled: bool) -> tuple[jgcut.Picks, np.ndarray]:
    """Clean times are of rays, on cells half the size of the model's. Troubled ones are of waves,
    stretched for anisotropy and for the receivers' drift."""
    truth, survey, random = truth_of(number), crosshole_survey(0.4), np.random.default_rng(number)
    if not is_troubled:
        times = random.normal(jgcut.Eikonal(GRID, survey)(truth), NOISE)
        return dataclasses.replace(survey, times=times, sigma=NOISE), truth
    clock, ratio, drift = random.uniform((-3.5, 1, -0.3), (3.5, 1.07, 0.3))
    across, down = (survey.receivers - survey.sources).T
    across = across + drift * (survey.receivers[:, 1] / survey.receivers[:, 1].max()) ** 2
    times = picked(GRID, survey, truth, MEGAHERTZ)["3 %"]
    times = times * np.hypot(across, ratio * down) / survey.distances + clock
    for ends in (survey.sources, survey.receivers):
        owner = np.unique(ends[:, 1], return_inverse=True)[1]
        times += random.normal(0, STATIC, owner.max() + 1)[owner]
    times += (random.random(len(times)) < MISPICKED) * random.uniform(4, 12, len(times))
    return dataclasses.replace(survey, times=random.normal(times, NOISE), sigma=STATED), truth


def public(data: Path, number: int, is_troubled: bool) -> tuple[jgcut.Picks, np.ndarray]:
    folder, kind = data / "cases/troubles", "troubled" if is_troubled else "clean"
    truth = np.load(folder / f"truth_{number}.npy")
    return jgcut.read_picks(folder / f"{kind}_{number}.csv"), truth


def score(picks: jgcut.Picks, truth: np.ndarray) -> list[float]:
    """The `COLUMNS`, of a run on its defaults. Its seconds include compiling."""
    began = time.monotonic()
    run = jgcut.invert(picks, cell=CELL, extent=GRID.extent, progress=False)
    seconds, draws = time.monotonic() - began, run["posterior/velocity"].values
    truth = truth.reshape(draws.shape[2], 2, -1, 2).mean((1, 3))

    def cover(parts: int) -> float:
        means = draws.reshape(*draws.shape[:2], parts, -1).mean(3)
        (low, high), true = (
            np.quantile(means, [0.05, 0.95], (0, 1)),
            truth.reshape(parts, -1).mean(1),
        )
        return float(np.mean((low <= true) & (true <= high)))

    error = np.sqrt(np.mean((draws.mean((0, 1)) - truth) ** 2)) / truth.std()
    return [error, cover(truth.size), cover(ZONES), not cautions(jgcut.Diagnostics(run)), seconds]

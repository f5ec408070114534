"""How far texture moves the edges of channels, over what the likelihood of `--field` claims.

Edges are shifted by smooth bumps. That is linear for small shifts, so no chain is needed.
"""

import dataclasses
import itertools
from collections.abc import Callable

import jax
import numpy as np
from scipy import linalg, ndimage

import jgcut
from jgcut.likelihood.parts import field_parts
from jgcut.likelihood.texture import LADDER, Texture
from jgcut.synthetic.cases import GRID
from jgcut.synthetic.images import crosshole_survey, gaussian_field

SHIFT, WIDTH = 2, 14  # Of a bump, in cells: its height's standard deviation, and its radius.
FIXED = {"static": 0.13, "angle": 0.013, "time_zero": 1}
STRENGTHS, WAVE_SPREADS = np.geomspace(0.01, 0.08, 10), (0.1, 0.3, 0.5)


def _slopes(solve: Callable, model: np.ndarray) -> np.ndarray:
    """(pick, bump): the change in time for a bump of one standard deviation."""
    z, x = np.indices(model.shape)

    def shifted(by: np.ndarray) -> np.ndarray:
        slowness = ndimage.map_coordinates(1 / model, [z + by, x], order=1, mode="nearest")
        return np.asarray(solve(1 / slowness))

    centres = itertools.product(range(10, 110, 18), (4, 25, 46))
    bumps = (SHIFT * np.exp(-((z - a) ** 2 + (x - b) ** 2) / WIDTH**2) for a, b in centres)
    return np.array([shifted(bump) - shifted(-bump) for bump in bumps]).T / 2


def _fitted(slopes: np.ndarray, misfits: np.ndarray, variances: np.ndarray) -> tuple:
    """The log evidence, and each shift that the picks can see over its standard error."""
    precisions, modes = np.linalg.eigh(slopes.T @ (slopes / variances[:, None]))
    pulls, seen = modes.T @ slopes.T @ (misfits / variances), precisions > 1
    squares = misfits @ (misfits / variances) - np.sum(pulls**2 / (1 + precisions))
    evidence = -(np.log(variances).sum() + np.log1p(precisions).sum() + squares) / 2
    return evidence, pulls[seen] / np.sqrt(precisions[seen])


def overconfidence(truths: int) -> float:
    picks, random = crosshole_survey(), np.random.default_rng(0)
    image = jgcut.TrainingImage(jgcut.make_image("channels", 1500), GRID.cell)
    picks = dataclasses.replace(picks, times=picks.distances / image.values.mean())
    solve = jax.jit(jgcut.Eikonal(GRID, picks))
    seen = Texture(GRID, picks).seen()
    middle = seen.covariance(seen, LADDER // 2, LADDER // 2)
    shapes = {name: part.design @ part.design.T for name, part in field_parts(picks, None).items()}
    noise = np.eye(len(picks)) + sum(size**2 * shapes[name] for name, size in FIXED.items())
    rests = [noise + spread**2 * shapes["wave"] for spread in WAVE_SPREADS]
    frames = [(*linalg.eigh(middle, rest), np.linalg.slogdet(rest)[1]) for rest in rests]
    scores = []
    for model in image.to_velocity(image.sample_windows(GRID.shape, truths, 1)):
        field = gaussian_field(GRID.shape, random.uniform(3, 10) * np.array([1, 4]), random)
        velocity = model * np.exp(random.uniform(0.02, 0.05) * field)
        misfits = np.asarray(solve(velocity) - solve(model)) + random.normal(size=len(picks))
        slopes, fits = _slopes(solve, model), []
        for (gains, axes, log_size), strength in itertools.product(frames, STRENGTHS):
            evidence, found = _fitted(axes.T @ slopes, axes.T @ misfits, 1 + strength**2 * gains)
            fits.append((evidence - log_size / 2, found))
        scores.extend(max(fits, key=lambda fit: fit[0])[1])
    return float(np.sqrt(np.mean(np.square(scores))))

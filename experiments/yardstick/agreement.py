"""Does an image mean one prior, whatever samples it?"""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator

import numpy as np

import jgcut
from experiments.yardstick.sampler import Sampler, Score
from jgcut.base.tuning import tuned
from jgcut.diagnostics import variogram
from jgcut.kernels.calls import in_jax

WAYS = "prior", "auto", "auto, field", "smc", "smc, field", "prior, in JAX", "auto, in JAX"


def statistics(models: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Each facies' share, and along each axis the semivariance of their indicators."""
    masks = [1.0 * (models == code) for code in codes]
    axes = range(models.ndim - 1)
    roughness = [sum(variogram(mask, axis, 1).mean() for mask in masks) for axis in axes]
    return np.r_[np.mean(masks, tuple(range(1, models.ndim + 1))), roughness]


def draws(sampler: Sampler, image: jgcut.TrainingImage, shape: tuple, way: str) -> np.ndarray:
    """Inversions get picks that tell nothing. Whole windows would hide the boxes' errors."""
    method, grid = way.partition(",")[0], jgcut.Grid(shape, image.cell)
    chains = 8 if method == "smc" else sampler.chains or 8
    options: dict = {"steps": sampler.steps or 24_000, "chains": chains, "progress": False}
    far = np.array(grid.extent[1::2])
    ends = np.linspace(0.1, 0.9, 4)[:, None] * far
    picks = jgcut.Picks(0 * ends, ends, np.zeros(len(ends)), 1e6)
    picks = dataclasses.replace(picks, times=picks.distances / image.velocities.mean())
    with tuned(whole_windows=0.0), in_jax() if "JAX" in way else contextlib.nullcontext():
        warnings.filterwarnings("ignore", category=jgcut.InputWarning)
        if method == "prior":
            run = jgcut.prior(image, shape, **options)
        else:
            options |= {"extent": grid.extent, "method": method, "field": "field" in way}
            run = jgcut.invert(picks, image, **options)
    return jgcut.Diagnostics(run).sample(4000, "facies").values


def agreement(
    sampler: Sampler, image: jgcut.TrainingImage, shape: tuple, ways: tuple[str, ...] = WAYS
) -> Iterator[Score]:
    wanted = statistics(image.sample_windows(shape, 4000), image.codes)
    found = np.array([statistics(draws(sampler, image, shape, w), image.codes) for w in ways])
    apart, off = (0.04, 0.06) if len(shape) == 2 else (0.1, 0.1)
    for way, ratios in zip(ways, found / wanted, strict=True):
        yield Score(
            f"{way}: worst ratio to the image", ratios[abs(ratios - 1).argmax()], 1 - off, 1 + off
        )
    yield Score("Worst gap between two", (np.ptp(found, axis=0) / wanted).max(), 0, apart)

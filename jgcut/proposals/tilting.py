"""Making each size of box keep the image's share of every facies, and the length of their edges.

Left alone, a size of box samples a prior in which the mean of those counts is off. It is tried
without data, and then gets the Hastings term that tilts the mean back to that of the windows.
A `cut` is a `MatchedCut`.
"""

import copy
import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax import lax

from jgcut.base import device
from jgcut.base.cache import remembered
from jgcut.base.machine import core_count
from jgcut.base.tuning import tuning
from jgcut.priors.windows import window_shape
from jgcut.proposals.boxes import sweep_steps
from jgcut.values.image import TrainingImage

STRETCH, STRETCHES = 64, 4  # Steps between two counts, and counts in one call.
CHAINS = 4  # For each size.
LONGEST_SIDES = {2: 128, 3: 24}  # By axes, of the model on which they are tried.
BATCHES, PRECISION = 6, 0.02  # The trial ends early, once the mean counts are known so well.
SLOWER = {2: 1, 3: 8}  # By axes, the cost of a step.
LARGEST_TILT = 4  # That is expected, as the shift that it makes in standard deviations of a count.


def roaming(cut: Any) -> Callable[[np.ndarray, np.ndarray, int, int, int], tuple]:
    """A function that runs a chain without data, and gives its last model and its `counts`.

    That takes the tilts, the first model, the level or -1 for all, the number of steps, and a seed.
    """

    def stretches(tilts: jax.Array, model: jax.Array, level: jax.Array, words: jax.Array) -> tuple:
        def stretch(model: jax.Array, key: jax.Array) -> tuple:
            return tilted.roamed(key, model, STRETCH, STRETCH, level)[0], cut.counts(model)

        tilted = copy.copy(cut)
        tilted.tilts = tilts
        return lax.scan(stretch, model, jax.random.wrap_key_data(words, impl="threefry2x32"))

    blank = np.zeros((len(cut.boxes), len(cut.shape) + cut.codes.size), np.float32)
    example = blank, np.zeros(cut.shape, "f4"), np.int32(0), np.zeros((STRETCHES, 2), np.uint32)
    call = device.hoisted(stretches, *example, options=device.quick_compiling())

    def roam(tilts: np.ndarray, model: np.ndarray, level: int, steps: int, seed: int) -> tuple:
        random, counts = np.random.default_rng(seed), []
        for _ in range(0, steps, STRETCH * STRETCHES):
            words = random.integers(2**32, size=(STRETCHES, 2), dtype=np.uint32)
            model, found = call(np.float32(tilts), np.asarray(model), np.int32(level), words)
            counts.append(np.asarray(found, float))
        return model, np.concatenate(counts)

    return roam


def find_tilts(cut: Any, image: TrainingImage) -> np.ndarray:
    """They depend on no seed, data, log or trend, and so are worked out once on each machine."""
    shape = window_shape(
        image, tuple(np.minimum(cut.shape, LONGEST_SIDES[len(cut.shape)]).tolist())
    )
    inputs = image.values, cut.boxes, np.array(shape), np.frombuffer(repr(tuning()).encode(), "u1")
    return remembered("tilts", lambda: _tried(cut.on_its_own(shape), image, shape), *inputs)


def _tried(cut: Any, image: TrainingImage, shape: tuple[int, ...]) -> np.ndarray:
    """Large boxes sway a model's counts most, and so get most of the `trial_steps`. Each batch
    runs under the tilts that the earlier ones gave, since far from the image those are poor."""
    sides, (sweeps, most) = cut.boxes.prod(1) ** (1 / len(shape)), tuning().trial_steps
    batch = min(sweeps * sweep_steps(shape), most // SLOWER[len(shape)]) / BATCHES
    levels = np.arange(len(sides)).repeat(CHAINS)
    steps = np.ceil(batch * sides / sides.sum() / CHAINS).astype(int)[levels]
    models = tuple(image.sample_windows(shape, len(levels)))
    wanted = mean_counts(image, shape)
    tilts, used, batches = np.zeros((len(sides), len(wanted))), [], []
    host = "cpu" if device.has_cpu() else "gpu"
    with device.using(host), ThreadPoolExecutor(core_count()) as threads:
        roam = roaming(cut)
        for seeds in np.arange(BATCHES * len(levels)).reshape(BATCHES, -1):
            jobs = itertools.repeat(tilts), models, levels, steps, seeds
            models, more = zip(*threads.map(roam, *jobs), strict=True)
            used.append(tilts)
            batches.append(more)
            paths = [np.vstack(each) for each in zip(*batches, strict=True)]
            spread = np.cov(np.vstack(paths).T) + np.eye(len(wanted))  # Shares have a fixed sum.
            by_level = (np.array(paths[n : n + CHAINS]) for n in range(0, len(paths), CHAINS))
            pairs = zip(by_level, np.mean(used, 0), strict=True)
            tilts = np.array([tilt_for(*each, wanted, spread) for each in pairs])
            information = sum(np.sum(np.diff(path, axis=0) ** 2, 0) / 4 for path in paths)
            if (spread.diagonal() < PRECISION * wanted * np.sqrt(information)).all():
                break
    return tilts.astype(np.float32)


def tilt_for(
    paths: np.ndarray, used: np.ndarray, wanted: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """From counts (chain, stretch, count) under a mean tilt, and their covariance in the long run.

    They are taken for an Ornstein-Uhlenbeck process, whose mean shows both in where the paths lie
    and in where they are heading. A tilt that they cannot tell from none is shrunk towards it.
    """
    moves = np.diff(paths, axis=1).reshape(-1, len(wanted))
    information, precision = moves.T @ moves / 4, np.linalg.inv(spread)
    pull = information @ precision @ (wanted - paths.mean((0, 1))) - moves.sum(0) / 2
    return np.linalg.solve(information + spread / LARGEST_TILT**2, pull + information @ used)


def mean_counts(image: TrainingImage, shape: tuple[int, ...]) -> np.ndarray:
    """Over all windows. Each cell, or pair, weighs as many as hold it."""
    corners, values = image.window_corners(shape), image.values

    def mean(mask: np.ndarray) -> float:
        """`mask` is smaller than the image by as much as its window is than the model."""
        for count in corners.shape:  # Each axis in turn comes first, and ends up last.
            total = np.insert(mask.cumsum(0, np.int32), 0, 0, 0)
            mask = np.moveaxis(total[-count:] - total[:count], 0, -1)
        return mask.mean(where=corners)

    edges = [np.diff(values, axis=axis) != 0 for axis in range(values.ndim)]
    return np.array([mean(each) for each in (*edges, *(values == code for code in image.codes))])

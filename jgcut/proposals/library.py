"""Finding a place in the image whose surroundings match those of a box in the model.

Surroundings are boiled down to a signature of yes-or-no questions, each about one cell near the
box, so that comparing two places takes a few machine words.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jgcut.base.pytrees import pytree
from jgcut.base.tuning import tuning
from jgcut.kernels.calls import is_native, launch
from jgcut.proposals.signatures import WORDS, signed
from jgcut.values.image import TrainingImage

# A search sees a random eighth of the places. Seeing all, it would always give the same answer.
SCANNED_SHARE, FEWEST_SCANNED, FOLDS = 8, 128, 16
CLASSES = 32  # A continuous image is compared by these quantiles.
UNCORRECTED = 1000
WORST_SCORE, TREND_STEPS = 32 * WORDS * UNCORRECTED, 3000


def context(box: np.ndarray, reach: int, count: int) -> np.ndarray:
    """Offsets (count, axis) from a box's corner, thinning out with distance."""
    offsets = np.argwhere(np.ones(box + 2 * reach)) - reach
    distance = np.maximum(-offsets, offsets - box + 1).max(1)
    order = np.lexsort((np.arctan2(*(offsets - (box - 1) / 2).T[-2:]), distance))
    order = order[distance[order] > 0]
    weights = np.cumsum(distance[order] ** -float(len(box)))
    return offsets[order[np.searchsorted(weights, (np.arange(count) + 0.5) / count * weights[-1])]]


@pytree("signatures", "leads", "hubness", "places")
class Library:
    """Signatures of random places, for each size in `boxes` (level, axis), out to its `reaches`.

    `trend` is a variable on the image, from 0 to 1. No box is centred where it is NaN.
    """

    def __init__(
        self,
        image: TrainingImage,
        boxes: np.ndarray,
        reaches: np.ndarray,
        trend: np.ndarray | None = None,
    ) -> None:
        random, values = np.random.default_rng(0), image.values
        self.edges, self.answers = _questions(image, random)
        count = max(2 ** int(np.log2(values.size)), SCANNED_SHARE * FEWEST_SCANNED)
        self.count = min(count, tuning().most_places)
        self.offsets = np.array(
            [context(*size, 32 * WORDS) for size in zip(boxes, reaches, strict=True)], np.int32
        )
        classes = np.searchsorted(self.edges, values, "right").astype(np.uint8).ravel()
        strides = np.array(values.strides) // values.itemsize
        places = []
        for box, reach in zip(boxes, reaches, strict=True):
            clear = image.window_corners(tuple(box + 2 * reach))
            if trend is not None:
                centres = trend[tuple(map(slice, reach + box // 2, reach + box // 2 + clear.shape))]
                clear &= ~np.isnan(centres)
            found = np.flatnonzero(clear)
            found = np.resize(random.choice(found, min(len(found), self.count), False), self.count)
            places.append(np.stack(np.unravel_index(found, clear.shape), 1) + reach)
        signatures, distances = signed(
            classes, self.answers, places @ strides, self.offsets @ strides
        )
        self.signatures, self.leads = signatures, signatures[..., -2:].copy()
        self.hubness = _hubness_corrections(distances).astype(np.uint16).ravel()
        self.places, self.trends = np.array(places, np.int32), None
        if trend is not None:
            self.trends = trend[tuple((self.places + boxes[:, None] // 2).T)].T.ravel().astype("f4")

    def for_kernels(self, shape: tuple[int, ...]) -> dict:
        """The `Library` of kernels/source/match.h, for models of this shape."""
        tables = "offsets", "edges", "answers", "signatures", "leads", "hubness", "places"
        return {name: getattr(self, name) for name in tables} | {
            "dimensions": len(shape),
            "levels": len(self.places),
            "count": self.count,
            "scanned": self.count // SCANNED_SHARE,
            "classes": len(self.edges) + 1,
            "trended": self.trends is not None,
            "shape": shape,
            "trends": 0 if self.trends is None else self.trends,
            "trend_slack": tuning().trend_slack,
        }

    def first_scanned(self, key: jax.Array) -> jax.Array:
        return jax.random.randint(key, (), 0, self.count - self.count // SCANNED_SHARE + 1, "i4")

    def match(
        self,
        key: jax.Array,
        model: jax.Array,
        level: jax.Array,
        at: jax.Array,
        trend: jax.Array | None = None,
    ) -> jax.Array:
        """The corner in the image that best suits a box with its corner `at` this model index.

        Nothing inside the box has a say, nor anything beyond the edge of the model. Places near
        the box's `trend` come before all others.
        """
        scanned, start = self.count // SCANNED_SHARE, self.first_scanned(key)
        if is_native():
            step: dict = {"level": level, "corner": at, "first": start, "model": model}
            step |= {"trend": 0 if trend is None else trend, "cells": model.size}
            return launch("Match", **self.for_kernels(model.shape), **step)["place"]
        cells, model = at + jnp.asarray(self.offsets)[level], jnp.asarray(model)
        last = np.array(model.shape, np.int32) - 1
        seen = model[tuple(cells.clip(0, last).T)]
        classes = (seen[:, None] >= self.edges).sum(1, dtype=jnp.uint32)
        wanted = _pack((self.answers >> classes) & 1)
        known = _pack(((cells >= 0) & (cells <= last)).all(1).astype(jnp.uint32))
        scores, by_word = jnp.zeros(scanned, jnp.uint32), self.signatures.mT.ravel()
        for word in range(WORDS):
            first = (level * WORDS + word) * self.count + start
            row = lax.dynamic_slice(by_word, [first], [scanned])
            scores += lax.population_count((row ^ wanted[word]) & known[word])
        scores *= lax.dynamic_slice(self.hubness, [level * self.count + start], [scanned])
        if trend is not None and self.trends is not None:
            theirs = lax.dynamic_slice(self.trends, [level * self.count + start], [scanned])
            gap = jnp.abs(theirs - trend)
            far = WORST_SCORE + (TREND_STEPS * gap).astype(jnp.uint32)
            scores = jnp.where(gap <= tuning().trend_slack, scores, far)
        # The places are shuffled, so ties go at random. Score and index together fit 32 bits.
        scores = scores * np.uint32(scanned) + jnp.arange(scanned, dtype=jnp.uint32)
        # XLA's own reduction is slow, so it gets only what elementwise minima leave.
        best = functools.reduce(jnp.minimum, scores.reshape(FOLDS, -1)).min() % np.uint32(scanned)
        return jnp.asarray(self.places)[level, start + best.astype(jnp.int32)]


def _hubness_corrections(distances: np.ndarray) -> np.ndarray:
    """A hubness correction: a factor on each place's distance. The less, the rarer its like.

    Plain places lie near everything, and would win far more than their share of inexact matches.
    Without this, draws lose a third of the image's rarer facies.
    """
    slack = tuning().hubness_slack
    return UNCORRECTED * slack // (distances.astype(int) + slack)


def _questions(image: TrainingImage, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The edges between classes of values, and for each question a bit for each class's answer."""
    if image.is_facies:  # Is the cell one of these facies? Never all of them, and never none.
        subsets = random.integers(1, 2**image.codes.size - 1, 32 * WORDS)
        return image.codes[1:], subsets.astype(np.uint32)
    edges = np.nanquantile(image.values, np.arange(1, CLASSES) / CLASSES).astype(np.float32)
    below = 1 + np.arange(32 * WORDS) * 12 % (CLASSES - 1)  # Neighbours ask about unlike levels.
    return edges, (2**below - 1).astype(np.uint32)


def _pack(bits: jax.Array) -> jax.Array:
    return (bits.reshape(WORDS, 32) << np.arange(32, dtype=np.uint32)).sum(1, dtype=jnp.uint32)

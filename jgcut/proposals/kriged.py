"""Redrawing a box of a Gaussian field, with the seam kriged away.

In normal scores, a box is what kriging predicts from the cells around it, plus a residual that is
independent of them. A window of the image supplies a fresh residual, and a Crank-Nicolson step
blends it with the old one. That keeps a Gaussian prior, so there is no Hastings term.
"""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import linalg

from jgcut.base.tuning import tuning
from jgcut.priors.covariance import correlation
from jgcut.priors.scores import normal_scores
from jgcut.priors.windows import Windows
from jgcut.proposals.boxes import box_sizes
from jgcut.values.image import TrainingImage

RING = 2  # Cells this near a box stand for all outside it.
MOST_WEIGHTS = 2**24  # For one size of box. Larger sizes are left out.


class _Level(NamedTuple):
    """Boxes of one size. Those with the same known cells around them share a *pattern*."""

    box: np.ndarray
    corners: np.ndarray  # (box, axis)
    patterns: np.ndarray  # (box,)
    known: np.ndarray  # (pattern, count): flat indices into the box with its ring.
    weights: np.ndarray  # (pattern, cell of the box, count)


class KrigedBox:
    """Cells that are `fixed`, such as logs, keep their values and inform the rest."""

    calls_host = False

    def __init__(
        self, image: TrainingImage, shape: tuple[int, ...], fixed: np.ndarray | None = None
    ) -> None:
        self.knots, self.scores = normal_scores(image.values, shape)
        self.windows = Windows(image, shape)
        self.windows.values = np.interp(image.values, self.knots, self.scores).astype(np.float32)
        self.fixed = np.zeros(shape, bool) if fixed is None else fixed
        table = correlation(self.windows.values, shape)
        boxes = box_sizes(image, shape, tuning().kriged_sides[len(shape) - 2])
        boxes = np.unique(np.vstack([boxes, shape]), axis=0)
        self.levels = [level for box in boxes if (level := _level(box, self.fixed, table))]

    def __call__(self, key: jax.Array, model: jax.Array) -> tuple[jax.Array, float, dict]:
        window_key, choice_key = jax.random.split(key)
        choices = jax.random.uniform(choice_key, (3,), jnp.float32)
        moves = [functools.partial(self._redraw, level) for level in self.levels]
        index = (choices[0] * len(moves)).astype(jnp.int32)
        moved = lax.switch(index, moves, model, self.windows(window_key), choices[1:])
        return jnp.where(self.fixed, model, moved), 0.0, {}

    def _redraw(
        self, level: _Level, model: jax.Array, window: jax.Array, choices: jax.Array
    ) -> jax.Array:
        index = (choices[0] * len(level.corners)).astype(jnp.int32)
        corner, pattern = jnp.asarray(level.corners)[index], jnp.asarray(level.patterns)[index]
        steps = tuning().kriged_steps
        least = np.float32(steps[0] / level.box.prod() ** (1 / model.ndim))
        step = jnp.minimum(least * (steps[1] / steps[0]) ** choices[1], 1)
        old, new = (
            lax.dynamic_slice(jnp.pad(field, RING), list(corner), level.box + 2 * RING)
            for field in (model, window)
        )
        old = _interpolate(old, self.knots, self.scores)
        # The residual is linear in the field, so one product serves for the old and the new.
        change = (jnp.sqrt(1 - step**2) - 1) * old + step * new
        known = change.ravel()[jnp.asarray(level.known)[pattern]]
        kriged = (jnp.asarray(level.weights)[pattern] * known).sum(1).reshape(level.box)
        scores = (old + change)[(slice(RING, -RING),) * model.ndim] - kriged
        values = _interpolate(scores, self.scores, self.knots)
        return lax.dynamic_update_slice(model, values, list(corner))


def _interpolate(x: jax.Array, knots: np.ndarray, values: np.ndarray) -> jax.Array:
    """`jnp.interp` as a sum of ramps, which vectorises where a search would not."""
    widths = np.diff(knots)
    result = jnp.full_like(x, values[0])
    for knot, width, slope in zip(knots, widths, np.diff(values) / widths, strict=False):
        result += slope * (x - knot).clip(0, width)
    return result


def _level(box: np.ndarray, fixed: np.ndarray, table: np.ndarray) -> _Level | None:
    starts = [
        np.unique(np.r_[0 : n - side : max(side // 2, 1), n - side])
        for n, side in zip(fixed.shape, box, strict=True)
    ]
    corners = np.array(list(itertools.product(*starts)), np.int32)
    inside = np.pad(np.ones(box, bool), RING)
    views = [
        np.lib.stride_tricks.sliding_window_view(np.pad(mask, RING), inside.shape)[tuple(corners.T)]
        for mask in (np.ones_like(fixed), fixed)
    ]
    masks = np.where(inside, views[1], views[0]).reshape(len(corners), -1)
    masks, patterns = np.unique(masks, axis=0, return_inverse=True)
    count = max(masks.sum(1).max(), 1)
    if len(masks) * count * box.prod() > MOST_WEIGHTS:
        return None
    places = np.indices(inside.shape).reshape(len(box), -1)
    known = np.zeros((len(masks), count), np.int32)
    weights = np.zeros((len(masks), box.prod(), count), np.float32)
    for pattern, mask in enumerate(masks):
        if found := mask.sum():
            between = table[tuple(places[:, :, None] - places[:, None, mask])]
            among = between[mask] + 1e-6 * np.eye(found)
            known[pattern, :found] = np.flatnonzero(mask)
            weights[pattern, :, :found] = linalg.solve(among, between[inside.ravel()].T).T
    return _Level(box, corners, patterns.ravel().astype(np.int32), known, weights)

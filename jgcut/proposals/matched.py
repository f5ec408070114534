"""Graph cuts in small boxes, filled from places whose surroundings match.

With a perfect match this is a Gibbs step: the box is drawn from the image, given what lies around
it. Matches are imperfect, so it is approximate. The cut hides what does not fit, and a Hastings
term can offset what a size of box would gain or lose of each facies and of their edges.
"""

import copy
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jgcut.base.exceptions import InputError
from jgcut.base.pytrees import pytree
from jgcut.base.tuning import tuning
from jgcut.kernels.calls import is_native, launch
from jgcut.priors.trend import Trend
from jgcut.priors.windows import Windows
from jgcut.proposals.boxes import box_sizes
from jgcut.proposals.library import Library
from jgcut.proposals.seams import MOST_DIFFERENCE, Seams, with_y
from jgcut.proposals.tilting import find_tilts
from jgcut.values.image import TrainingImage


@pytree("padded", "library", "windows", "tilts")
class MatchedCut:
    """The default proposal. `adjust` may change a window before it is cut, as to honour continuous
    logs. Logs of facies come as a prior's `nearest_logs`.

    Some steps offer a `whole` window. The `tilts` (level, count) weigh the change in a model's
    `counts`, as the log Hastings term; by default they are found.
    """

    labels: tuple[str, ...] = ()

    def __init__(
        self,
        image: TrainingImage,
        shape: tuple[int, ...],
        *,
        trend: Trend | None = None,
        adjust: Callable | None = None,
        nearest_logs: np.ndarray | None = None,
        whole: bool = True,
        tilts: Any = None,
    ) -> None:
        self.is_facies, self.adjust, self.shape = image.is_facies, adjust, np.array(shape, np.int32)
        self.whole_share, self.codes = whole * tuning().whole_windows, image.codes
        self.step = np.float32(
            (np.nanmax(image.values) - np.nanmin(image.values)) / MOST_DIFFERENCE
        )
        self.windows = Windows(image, shape) if whole else None
        self.trend, self.nearest_logs, on_image, given = trend, nearest_logs, None, image
        boxes = box_sizes(image, shape, tuning().matched_sides)
        if trend:
            boxes = np.unique(np.minimum(boxes, trend.longest_box).astype(np.int32), axis=0)
            image, on_image = _widened(image, trend, boxes.max(0) // 2 + tuning().reach)
        reaches = np.array([_reach(image, box) for box in boxes])
        if not reaches.any():
            raise InputError(
                "The training image has no room for even a small patch and its surroundings. Use "
                "a larger image, --mirror, or --method paper."
            )
        self.boxes, reaches = boxes[reaches > 0], reaches[reaches > 0]
        # The seam runs through a band around the box, inside the cells that were matched.
        self.bands = np.minimum(2 + self.boxes.min(1) // 4, reaches - 1).astype(np.int32)
        self.seams, self.can_be_fused = Seams(self.boxes, self.bands), not adjust
        self.library = Library(image, self.boxes, reaches, on_image)
        self.margin = self.shape + self.boxes.max(0)
        filled = np.nan_to_num(image.values, nan=image.values[tuple(self.library.places[0, 0])])
        self.padded = np.pad(filled, np.c_[self.margin, self.margin], "edge")
        self.tilts = None if tilts is None else tilts[: len(self.boxes)]
        if tilts is None and image.is_facies and tuning().trial_steps[1]:
            self.tilts = find_tilts(self, given)

    @property
    def calls_host(self) -> bool:
        return self.seams.is_solid and not is_native()

    def on_its_own(self, shape: tuple[int, ...]) -> "MatchedCut":
        """The same boxes on a model that is no larger, with no logs, trend or whole windows."""
        twin = copy.copy(self)
        twin.shape, twin.library = np.array(shape, np.int32), copy.copy(self.library)
        twin.nearest_logs = twin.trend = twin.library.trends = twin.windows = None
        return twin

    def __call__(self, key: jax.Array, model: jax.Array) -> tuple[jax.Array, Any, dict]:
        uniform_key, match_key = jax.random.split(key)
        uniforms = jax.random.uniform(uniform_key, (2 + model.ndim,), jnp.float32)
        return self.aimed(match_key, model, uniforms[1:], uniforms[0] < self.whole_share)

    def aimed(
        self, key: jax.Array, model: jax.Array, choices: jax.Array, whole: Any = False
    ) -> tuple:
        """A box of one's choice: `choices`, each from 0 to 1, give its size and then its place
        along each axis. The choice must not depend on the model, or needs a Hastings term."""
        if model.shape != tuple(self.shape):
            raise InputError(
                f"This MatchedCut is for models of shape {tuple(self.shape.tolist())}, but got "
                f"{model.shape}. Give the run the extent of the grid that it was made for."
            )
        ways = lambda: self._window(key, model), lambda: self._patch(key, model, choices)
        new = lax.cond(whole, *ways) if self.windows else ways[1]()
        return new, self._tilt(model, new, choices, whole), {}

    def roamed(
        self, key: jax.Array, model: jax.Array, most: int, count: Any, level: Any = -1
    ) -> tuple[jax.Array, jax.Array]:
        """After a `count` of steps without data or whole windows, with boxes of any `level` or of
        one. Also how many cells each step changed, for the `most` steps that there may be."""
        uniform_key, match_key = jax.random.split(key)
        keys, uniforms = jax.random.split(match_key, most), (most, 2 + model.ndim)
        slack, levels, *places = jax.random.uniform(uniform_key, uniforms, jnp.float32).T
        levels = jnp.where(level < 0, levels, (jnp.float32(level) + 0.5) / len(self.boxes))
        choices, slack = jnp.stack([levels, *places], 1), jnp.log1p(-slack)

        def step(n: jax.Array, carry: tuple) -> tuple:
            new, log_hastings, _ = self.aimed(keys[n], carry[0], choices[n], False)
            new = jnp.where(log_hastings > slack[n], new, carry[0])
            return new, carry[1].at[n].set(jnp.sum(new != carry[0], dtype=jnp.float32))

        if not (is_native() and self.can_be_fused):
            return lax.fori_loop(jnp.int32(0), count, step, (jnp.asarray(model), 0 * slack))
        steps = jax.vmap(self.for_step, (0, 0, None))(keys, choices, False)
        given = {"steps": most, "taken": count, "slack": slack, "origin": model}
        found = launch("Roam", **self.for_kernels(), **given, **steps)
        return found["model"].reshape(model.shape), found["changed"]

    def counts(self, model: jax.Array) -> jax.Array:
        """Of the edges between facies along each axis, and then of each facies' cells."""
        edges = [jnp.diff(model, axis=axis) != 0 for axis in range(model.ndim)]
        masks = edges + [model == code for code in self.codes]
        return jnp.stack([mask.sum(dtype=jnp.float32) for mask in masks])

    def _tilt(self, old: jax.Array, new: jax.Array, choices: jax.Array, whole: jax.Array) -> Any:
        if self.tilts is None:
            return 0.0
        tilts = jnp.asarray(self.tilts)[self._placed(choices)[0]]
        return jnp.where(whole, 0, jnp.sum(tilts * (self.counts(new) - self.counts(old))))

    def for_kernels(self) -> dict:
        """The proposal's part of the `Cuts` of kernels/source/cuts.h."""
        shape = tuple(self.shape)
        level = np.zeros((len(self.boxes), len(shape) + self.codes.size), np.float32)
        return {
            **self.library.for_kernels(shape),
            **self.seams.for_kernels(shape),
            **dict(zip(("iz", "iy", "ix"), with_y(self.padded.shape), strict=True)),
            "image": self.padded,
            "margin": self.margin,
            "difference_step": self.step,
            "facies": self.codes.size,
            "codes": self.codes if self.is_facies else 0,
            "tilts": level if self.tilts is None else self.tilts,
            "nearest_logs": np.full(self.shape, -1)
            if self.nearest_logs is None
            else self.nearest_logs,
        }

    def for_step(self, key: jax.Array, choices: jax.Array, whole: Any) -> dict:
        """All of an `aimed` step that does not depend on the model, as those take it."""
        (level, corner, wanted), (origin, suits) = self._placed(choices), self._whole(key)
        return {
            "level": jnp.where(whole, jnp.where(suits, -1, -2), level),
            "corner": jnp.where(whole, origin, corner),
            "scan": self.library.first_scanned(key),
            "trend": 0 if wanted is None else wanted,
        }

    def _adjusted(self, window: jax.Array) -> jax.Array:
        return self.adjust(window) if self.adjust else window

    def _whole(self, key: jax.Array) -> tuple[jax.Array, jax.Array | bool]:
        """The corner of a window, and whether that has the model's trend."""
        if not self.windows:
            return jnp.zeros(len(self.shape), jnp.int32), False
        corner = self.windows.corner(key)
        if not self.trend:
            return corner, True
        theirs = lax.dynamic_slice(self.trend.on_image, list(corner), self.windows.shape)
        return corner, jnp.abs(theirs - self.trend.on_model).max() <= tuning().trend_slack

    def _window(self, key: jax.Array, model: jax.Array) -> jax.Array:
        assert self.windows
        corner, suits = self._whole(key)
        return jnp.where(suits, self._adjusted(self.windows.at(corner)), model)

    def _placed(self, choices: jax.Array) -> tuple:
        """The level of a box, its corner, and the trend there."""
        level = (choices[0] * len(self.boxes)).astype(jnp.int32)
        box = jnp.asarray(self.boxes)[level]
        # Boxes overhang the model, so that cells at its edge are redrawn as often as any.
        corner = (choices[1:] * (self.shape + box - 1).astype(jnp.float32)).astype(jnp.int32)
        corner -= box - 1
        return level, corner, self.trend.at(corner + box // 2) if self.trend else None

    def _patch(self, key: jax.Array, model: jax.Array, choices: jax.Array) -> jax.Array:
        level, corner, wanted = self._placed(choices)
        box = jnp.asarray(self.boxes)[level]
        origin = self.library.match(key, model, level, corner, wanted) - corner + self.margin
        window = self._adjusted(lax.dynamic_slice(self.padded, list(origin), model.shape))
        differs = model != window

        def cut() -> jax.Array:
            steps = differs if self.is_facies else jnp.round(jnp.abs(model - window) / self.step)
            return self.seams(jnp.minimum(steps, MOST_DIFFERENCE).astype("u1"), level, corner)

        def whole_box() -> jax.Array:
            spans = _spans(model.shape, corner, box, 0)
            return functools.reduce(lambda mask, span: mask[..., None] & span, spans)

        within, with_rim = (_count(differs, _spans(model.shape, corner, box, by)) for by in (0, 1))
        crosses = (within > 0) & (with_rim > within)
        patch = lax.cond(crosses, cut, whole_box) & differs
        if (nearest := self.nearest_logs) is not None:
            # Else seams would close in on a log that the window breaks, and leave it in a speck.
            patch &= ~(patch & (nearest >= 0) & differs.ravel()[nearest]).any()
        return jnp.where(patch, window, model)


def _spans(shape: tuple[int, ...], corner: jax.Array, box: jax.Array, grown: int) -> list:
    """For each axis, which cells lie along a box that has `grown` on every side."""
    indices = (np.arange(n, dtype=np.int32) - corner[axis] for axis, n in enumerate(shape))
    return [(at >= -grown) & (at < box[axis] + grown) for axis, at in enumerate(indices)]


def _count(mask: jax.Array, spans: list) -> jax.Array:
    """As products, which on a CPU are several times faster than a reduction."""
    total = mask.astype(jnp.float32)
    for span in spans:
        total = jnp.tensordot(span.astype(jnp.float32), total, 1, precision="highest")
    return total


def _widened(image: TrainingImage, trend: Trend, by: np.ndarray) -> tuple:
    """The image, reflected at the edges towards which its trend changes; and that trend.

    Without surroundings, the ends of the trend could supply no patch.
    """
    varies = [np.ptp(trend.on_image, axis).any() for axis in range(len(by))]
    widths = np.c_[by * varies, by * varies]
    wide = copy.copy(image)
    wide.values = np.pad(image.values, widths, "symmetric")
    return wide, np.pad(trend.on_image, widths, constant_values=np.nan)


def _reach(image: TrainingImage, box: np.ndarray) -> int:
    """The widest surroundings that leave the image a fair choice of places, or 0."""
    for reach in (tuning().reach, tuning().reach // 2, 2, 1):
        try:
            places = np.count_nonzero(image.window_corners(tuple(box + 2 * reach)))
        except InputError:
            continue
        if reach == 1 or 4 * places >= np.count_nonzero(~np.isnan(image.values)):
            return reach
    return 0

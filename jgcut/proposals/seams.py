"""The cheapest seam around a box: in 3-D a minimum cut, and in 2-D by dynamic programming.

There the band around the box is unrolled clockwise into a strip of *stations*, each a file of cells
that points outwards. A seam passes each station at some *height*, and costs what `mincut` charges.
It never doubles back, so a minimum cut can be cheaper. Beyond a corner, a seam that has reached the
diagonal waits there, at no cost, for the stations of the next side.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jgcut.base.host import call_host
from jgcut.kernels.calls import is_native, launch
from jgcut.proposals.mincut import cut_around

MOST_DIFFERENCE, WALL = 63, 2**17
# A score holds a cost, the height at which its path began, and the height before its last turn.
DIGIT = 16


class Seams:
    """For `boxes` (level, axis), each with the width of its band."""

    def __init__(self, boxes: np.ndarray, bands: np.ndarray) -> None:
        self.boxes, self.bands, self.is_solid = boxes, bands, boxes.shape[1] == 3
        self.heights = np.arange(bands.max() + 1, dtype=np.int32)
        sizes = zip(boxes[:, [0, -1]], bands, strict=True)
        strips = [_strip(*each, len(self.heights)) for each in sizes]
        self.lengths = np.array([len(strip[0]) for strip in strips], np.int32)
        self.z, self.x, self.along, self.across = (
            np.array([np.resize(t, (self.lengths.max(), t.shape[1])) for t in tables], np.int32)
            for tables in zip(*strips, strict=True)
        )

    def for_kernels(self, shape: tuple[int, ...]) -> dict:
        """The `Seams` of kernels/source/seam.h, for models of this shape."""
        nodes = np.minimum(self.boxes + 2 * self.bands[:, None], shape) + 2
        return dict(zip(("mz", "my", "mx"), with_y(shape), strict=True)) | {
            "solid": self.is_solid,
            "sizes": len(self.boxes),
            "boxes": self.boxes,
            "bands": self.bands,
            "room": nodes.prod(1).max() if self.is_solid else 1,
            "stations": 1 if self.is_solid else self.lengths.max(),
        }

    def __call__(self, difference: jax.Array, level: jax.Array, corner: jax.Array) -> jax.Array:
        """The mask of the patch, for whole differences up to `MOST_DIFFERENCE`."""
        shape, band = difference.shape, jnp.asarray(self.bands)[level]
        if is_native():
            step = {"difference": difference, "level": level, "corner": corner}
            return launch("Seam", **self.for_kernels(shape), **step)["patch"].reshape(shape) > 0
        if self.is_solid:
            bounds = jnp.r_[corner, corner + jnp.asarray(self.boxes)[level], band]
            return call_host(cut_around, jax.ShapeDtypeStruct(shape, bool), difference, bounds)
        rows, columns = shape
        z, x = corner[0] + jnp.asarray(self.z)[level], corner[1] + jnp.asarray(self.x)[level]
        cells = difference.ravel().at[z * columns + x].get(mode="clip").astype(jnp.int32)
        # Nothing is cut along the edge of the model, or beyond it.
        cells = jnp.where((z >= 0) & (z < rows) & (x >= 0) & (x < columns), cells, -WALL)
        along = jnp.maximum(cells[:, :-1] + cells[:, 1:], 0) * jnp.asarray(self.along)[level]
        across = jnp.maximum(cells + jnp.roll(cells, 1, 0), 0)[:, :-1]
        across = jnp.where(jnp.asarray(self.across)[level] > 0, across, WALL)
        heights = self._cheapest(along, across, band, jnp.asarray(self.lengths)[level])
        return _inside(shape, corner, jnp.asarray(self.boxes)[level], band, heights)

    def _cheapest(
        self, along: jax.Array, across: jax.Array, band: jax.Array, length: jax.Array
    ) -> jax.Array:
        """The height at each station, of the innermost of the cheapest closed seams.

        A lap that may begin anywhere bounds the cost of closing at each height. Laps from single
        heights follow, until the lowest bound is met.
        """
        heights, count = self.heights, len(self.heights)
        passed = np.float32((heights[:, None] > 0) & (heights[:, None] <= heights))
        climbs = jnp.matmul(jnp.float32(across), passed, precision="highest").astype(jnp.int32)

        def station(index: jax.Array, carry: tuple) -> tuple:
            scores, turns = carry
            climb, cost = (lax.dynamic_index_in_dim(a, index, 0, False) for a in (climbs, along))
            best = scores[0] + jnp.abs(climb - climb[0]) * DIGIT**2
            for h in range(1, count):
                best = jnp.minimum(best, scores[h] + jnp.abs(climb - climb[h]) * DIGIT**2 + h)
            turns = lax.dynamic_update_index_in_dim(turns, best & (DIGIT - 1), index, 0)
            return (best & -DIGIT) + cost * DIGIT**2, turns

        def lap(carry: tuple) -> tuple:
            starts, bounds, turns, _ = carry
            scores = jnp.where(starts, heights * DIGIT, WALL * DIGIT**2)
            scores, turns = lax.fori_loop(
                np.uint32(0), length.astype(jnp.uint32), station, (scores, turns)
            )
            bounds = jnp.where(starts, scores // DIGIT**2 * DIGIT + heights, bounds)
            chosen = bounds == bounds.min()
            closed = (chosen & starts & (scores // DIGIT % DIGIT == heights)).any()
            return chosen, bounds, turns, closed

        start = heights <= band, jnp.full(count, WALL * DIGIT, jnp.int32), along, False
        _, bounds, turns, _ = lax.while_loop(lambda carry: ~carry[3], lap, start)

        def back(done: jax.Array, carry: tuple) -> tuple:
            height, found = carry
            index = length - 1 - done
            return turns[index, height], lax.dynamic_update_index_in_dim(found, height, index, 0)

        return lax.fori_loop(jnp.int32(0), length, back, (bounds.min() % DIGIT, 0 * along[:, 0]))[1]


def with_y(shape: tuple[int, ...]) -> tuple[int, int, int]:
    return shape[0], shape[1] if len(shape) == 3 else 1, shape[-1]


def _strip(box: np.ndarray, band: int, count: int) -> tuple[np.ndarray, ...]:
    """By station: z and x of its cells, from the box outwards; whether passing at each height
    cuts between two cells; and whether one may climb to that height just before it."""
    (tall, wide), out, sides = box, np.arange(count + 1), []
    for side, size in enumerate((wide, tall, wide, tall)):
        at = np.arange(-band, size + band)[:, None]
        top, right = (-out, at), (at, wide - 1 + out)
        bottom, left = (tall - 1 + out, wide - 1 - at), (tall - 1 - at, -out)
        z, x = (top, right, bottom, left)[side]
        height = out[:-1]
        along = (at >= -height) & (at < size + height)
        across = (at > -height) & (at < size + height) & (height <= band)
        sides.append((*np.broadcast_arrays(z, x), along, across))
    return tuple(map(np.concatenate, zip(*sides, strict=True)))


def _inside(
    shape: tuple[int, ...], corner: jax.Array, box: jax.Array, band: jax.Array, heights: jax.Array
) -> jax.Array:
    z = np.arange(shape[0], dtype=np.int32)[:, None] - corner[0]
    x = np.arange(shape[1], dtype=np.int32) - corner[1]
    (tall, wide), first = box, band
    inside, farthest = jnp.ones(shape, bool), jnp.zeros(shape, jnp.int32)
    sides = [
        (-z, x, wide),
        (x - wide + 1, z, tall),
        (z - tall + 1, wide - 1 - x, wide),
        (-x, tall - 1 - z, tall),
    ]
    for away, at, size in sides:  # A cell belongs to the side that it is farthest beyond.
        height = heights.at[first + at].get(mode="clip")
        inside = jnp.where(away > farthest, away <= height, inside)
        farthest, first = jnp.maximum(farthest, away), first + size + 2 * band
    return inside

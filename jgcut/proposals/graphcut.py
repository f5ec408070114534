"""The graph-cut proposal of Zahner et al. (2016), section 2.5, in any number of dimensions.

The roman numerals are the paper's steps. docs/method.md lists what the paper leaves open.
The pieces in `__all__` are for one chain, and work under `jax.jit` and `jax.vmap`.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from scipy import ndimage

from jgcut.base.exceptions import InputError
from jgcut.base.host import call_host
from jgcut.base.pytrees import pytree
from jgcut.kernels.calls import is_native, platform
from jgcut.priors.windows import Windows
from jgcut.proposals.contracted import contracted, unsplit_cut
from jgcut.proposals.mincut import SINK, SOURCE, cut_with_frames, framed_min_cut
from jgcut.values.image import TrainingImage

MIN_TERMINAL_CELLS = 10
OUTER_FRAME_FACTOR = 10
__all__ = ["SINK", "SOURCE", "Windows", "cut", "difference", "paste", "terminals"]


@pytree("draw_window")
class GraphCut:
    """Paste a patch of a random window into the model, along the seam that shows least.

    It is the pieces below in a row, with one call to the host for both `terminals` and `cut`.
    """

    def __init__(self, image: TrainingImage, shape: tuple[int, ...]) -> None:
        self.draw_window: Callable[[jax.Array], jax.Array] = Windows(image, shape)
        self.is_facies = image.is_facies

    def __call__(self, key: jax.Array, model: jax.Array) -> tuple[jax.Array, float, dict]:
        window_key, terminal_key = jax.random.split(key)
        window = self.draw_window(window_key)  # (i)
        if window.shape != model.shape:
            raise InputError(
                f"This GraphCut is for models of shape {window.shape}, but got {model.shape}. Give "
                "the run the extent of the grid that it was made for."
            )
        framed, choices = difference(model, window, self.is_facies), _choices(terminal_key)
        mask = jax.ShapeDtypeStruct(model.shape, bool)
        if self.is_facies and platform() == "cpu" and is_native():
            graph = contracted(framed, choices, MIN_TERMINAL_CELLS)
            patch = call_host(_patch_by_graph, mask, framed, choices, *graph)
        else:
            patch = call_host(find_patch, mask, framed, choices)
        return paste(model, window, patch), 0.0, {"patch_fraction": patch.mean(dtype=jnp.float32)}


def difference(model: jax.Array, window: jax.Array, facies: bool) -> jax.Array:
    """(ii) to (iv): the difference image, two cells larger on every side. It has a frame that is
    cheap to cut along, inside one that is dear to cross."""
    gaps = (model != window).astype(jnp.uint8) if facies else jnp.abs(model - window)
    return frame(gaps)


def terminals(key: jax.Array, framed: jax.Array) -> jax.Array:
    """(v) to (vii): by cell of the model, SOURCE, SINK or 0. All are 0 if there is no such pair."""
    result = jax.ShapeDtypeStruct([n - 4 for n in framed.shape], np.int8)
    return call_host(_marked, result, framed, _choices(key))


def cut(framed: jax.Array, terminals: jax.Array) -> jax.Array:
    """(viii) and (ix): the mask of the smaller side of the minimum cut; without terminals, all."""
    return call_host(_patch, jax.ShapeDtypeStruct(terminals.shape, bool), framed, terminals)


def paste(model: jax.Array, window: jax.Array, patch: jax.Array) -> jax.Array:
    return jnp.where(patch, window, model)  # (x)


def frame(gaps: jax.Array) -> jax.Array:
    ring = [(1, 1, 0)] * gaps.ndim
    return jax.lax.pad(jax.lax.pad(gaps, gaps.min(), ring), OUTER_FRAME_FACTOR * gaps.max(), ring)


def _choices(key: jax.Array) -> jax.Array:
    return jax.random.uniform(key, (2,), jnp.float32)


@functools.cache
def _faces(ndim: int) -> np.ndarray:
    return ndimage.generate_binary_structure(ndim, 1)


def choose_terminals(difference: np.ndarray, choices: np.ndarray) -> np.ndarray | None:
    """(v) to (vii): mark the source and the sink, or return None if there is no such pair."""
    high = difference >= np.float32(difference.sum(dtype=np.float32) / difference.size)
    labels, count = ndimage.label(high, _faces(difference.ndim))
    areas = np.bincount(labels[high])[1:]
    large = (areas >= MIN_TERMINAL_CELLS).nonzero()[0]
    if count < 2 or large.size == 0:
        return None
    source = int(large[int(float(choices[0]) * large.size)])
    gaps = np.abs(areas - areas[source])
    gaps[source] = difference.size
    closest = (gaps == gaps.min()).nonzero()[0]
    sink = int(closest[int(float(choices[1]) * closest.size)])
    is_source, is_sink = (labels == source + 1).view(np.int8), (labels == sink + 1).view(np.int8)
    return SOURCE * is_source + SINK * is_sink


def _marked(framed: np.ndarray, choices: np.ndarray) -> np.ndarray:
    inside = framed[(slice(2, -2),) * framed.ndim].astype(np.float32)
    marks = choose_terminals(inside, choices)
    return np.zeros(inside.shape, np.int8) if marks is None else marks


def _patch(framed: np.ndarray, marks: np.ndarray, cut: Callable = framed_min_cut) -> np.ndarray:
    return _smaller(cut(framed, marks)[1]) if marks.any() else np.ones(marks.shape, bool)  # (vi)


def find_patch(
    framed: np.ndarray, choices: np.ndarray, cut: Callable = framed_min_cut
) -> np.ndarray:
    """(v) to (ix) on the host. `choices` holds two uniform numbers."""
    return _patch(framed, _marked(framed, choices), cut)


def _smaller(sink_side: np.ndarray) -> np.ndarray:
    return sink_side if 2 * np.count_nonzero(sink_side) <= sink_side.size else ~sink_side  # (ix)


def _patch_by_graph(
    framed: np.ndarray,
    choices: np.ndarray,
    nodes: np.ndarray,
    edges: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    """The same as `find_patch`, from the `contracted` graph."""
    if not counts[0]:
        return np.ones(nodes.shape, bool)
    cost, sink_side = unsplit_cut(edges, counts)
    if cost >= 4 * OUTER_FRAME_FACTOR:  # A cut through the frames may be no dearer.
        return find_patch(framed, choices, cut_with_frames)
    return _smaller(sink_side.take(nodes))

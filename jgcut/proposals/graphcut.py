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

from jgcut.base.device import in_use
from jgcut.base.exceptions import InputError
from jgcut.base.host import call_host
from jgcut.base.pytrees import pytree
from jgcut.kernels.calls import is_native, launch
from jgcut.priors.windows import Windows
from jgcut.proposals.mincut import SINK, SOURCE, framed_min_cut
from jgcut.values.image import TrainingImage

MIN_TERMINAL_CELLS = 10
OUTER_FRAME_FACTOR = 10
# For the kernel: the outer frame's difference, such that sums fit 31 bits, and that of no cell.
LARGEST, NO_CELL = 2**24, -(2**29)
__all__ = ["SINK", "SOURCE", "Windows", "cut", "difference", "paste", "terminals"]


@pytree("draw_window")
class GraphCut:
    """Paste a patch of a random window into the model, along the seam that shows least.

    It is the pieces below in a row, with one kernel or one callback for `terminals` and `cut`.
    """

    def __init__(self, image: TrainingImage, shape: tuple[int, ...]) -> None:
        self.draw_window: Callable[[jax.Array], jax.Array] = Windows(image, shape)
        self.is_facies = image.is_facies

    @property
    def calls_host(self) -> bool:
        """Without kernels; and on a CPU for a continuous image, which PyMaxflow cuts faster."""
        return not (is_native() and (self.is_facies or in_use() == "gpu"))

    def __call__(self, key: jax.Array, model: jax.Array) -> tuple[jax.Array, float, dict]:
        window_key, terminal_key = jax.random.split(key)
        window = self.draw_window(window_key)  # (i)
        if window.shape != model.shape:
            raise InputError(
                f"This GraphCut is for models of shape {window.shape}, but got {model.shape}. Give "
                "the run the extent of the grid that it was made for."
            )
        framed = difference(model, window, self.is_facies)
        patch = patch_of(terminal_key, framed, self.calls_host)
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


def patch_of(key: jax.Array, framed: jax.Array, on_host: bool = False) -> jax.Array:
    """`cut` between the `terminals`. The kernel rounds differences to six digits of the largest."""
    inside, choices = framed[(slice(2, -2),) * framed.ndim], _choices(key)
    if on_host or not is_native():
        return call_host(find_patch, jax.ShapeDtypeStruct(inside.shape, bool), framed, choices)
    if jnp.issubdtype(framed.dtype, jnp.floating):
        framed = jnp.rint(jnp.nan_to_num(framed / framed.max()).clip(0, 1) * LARGEST)
    cells = np.pad(np.ones(inside.shape, np.uint8), 3)
    patch = launch(
        "FramedCut",
        room=cells.size,
        axes=cells.ndim,
        fewest=MIN_TERMINAL_CELLS,
        steps=np.outer(cells.strides, [1, -1]),
        inside=cells,
        difference=jnp.pad(framed.astype(jnp.int32), 1, constant_values=NO_CELL),
        high=jnp.pad(inside >= inside.mean(dtype=jnp.float32), 3),
        choices=choices,
    )["patch"]
    return patch.reshape(cells.shape)[(slice(3, -3),) * cells.ndim] > 0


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


def _patch(framed: np.ndarray, marks: np.ndarray) -> np.ndarray:
    if not marks.any():
        return np.ones(marks.shape, bool)  # (vi)
    sink_side = framed_min_cut(framed, marks)[1]
    return sink_side if 2 * np.count_nonzero(sink_side) <= sink_side.size else ~sink_side  # (ix)


def find_patch(framed: np.ndarray, choices: np.ndarray) -> np.ndarray:
    """(v) to (ix) on the host. `choices` holds two uniform numbers."""
    return _patch(framed, _marked(framed, choices))

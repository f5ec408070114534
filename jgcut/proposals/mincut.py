"""Minimum cuts between two regions of an image, on the host, with PyMaxflow."""

import functools
import math
import threading

import maxflow
import numpy as np

SOURCE, SINK = 1, 4  # Chosen so that the sum over an edge's two ends tells them apart.
_reused = threading.local()


@functools.lru_cache(maxsize=16)
def _edges(shape: tuple[int, ...]) -> tuple[list[int], np.ndarray, np.ndarray, np.ndarray]:
    """Axis strides; then both ends of each (axis, node) slot, and which slots are real edges."""
    nodes = np.arange(math.prod(shape), dtype=np.int32)
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    first = np.concatenate([nodes[:-stride] for stride in strides])
    second = np.concatenate([nodes[stride:] for stride in strides])
    real = [(nodes // s % n < n - 1)[:-s] for s, n in zip(strides, shape, strict=True)]
    return strides, first, second, np.concatenate(real)


def min_cut(values: np.ndarray, terminals: np.ndarray) -> tuple[float, np.ndarray]:
    """The cost of the cheapest cut, and the mask of its sink side.

    The edge between two neighbouring cells has the sum of their `values` as its capacity.
    `terminals` (int8) marks cells as SOURCE, SINK or 0. The sink side is the smallest possible,
    which makes it unique: cells that no flow reaches go to the source.

    Only the part of the graph that matters is built. Edges without capacity are left out, and
    each terminal is contracted to the links on its rim, so no capacity is ever infinite.
    """
    if values.dtype.kind == "f" and not (values.min() >= 0 and values.max() < np.inf):
        raise ValueError("A graph cut got NaN, infinite or negative differences.")
    strides, first, second, real = _edges(values.shape)
    flat, role = values.ravel(), terminals.ravel()
    capacity = np.concatenate([flat[:-stride] + flat[stride:] for stride in strides])
    ends = np.concatenate([role[:-stride] + role[stride:] for stride in strides])
    carries = real & (capacity > 0)

    if not hasattr(_reused, "graph"):
        _reused.graph = maxflow.GraphFloat()
    graph = _reused.graph
    graph.reset()
    graph.add_nodes(flat.size)
    free = np.flatnonzero(carries & (ends == 0))
    if free.size:
        weight = capacity[free].astype(float)
        graph.add_edges(first[free], second[free], weight, weight)
    rim = np.flatnonzero(carries & ((ends == SOURCE) | (ends == SINK)))
    if rim.size:
        outer = np.where(role[first[rim]] == 0, first[rim], second[rim])
        weight = capacity[rim].astype(float)
        from_source = weight * (ends[rim] == SOURCE)
        graph.add_grid_tedges(outer, from_source, weight - from_source)
    cost = graph.maxflow() + capacity[carries & (ends == SOURCE + SINK)].sum(dtype=float)
    sink_side = graph.get_grid_segments(np.arange(flat.size)) | (role == SINK)
    return cost, sink_side.reshape(values.shape)

"""Minimum cuts between two regions of an image, on the host, with PyMaxflow.

The edge between two neighbouring cells has the sum of their values as its capacity. Terminals
(int8) mark cells as SOURCE, SINK or 0. Of all cheapest cuts we take the one with the smallest
sink side, which is unique: cells that no flow reaches go to the source.
"""

import contextlib
import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import maxflow
import numpy as np

SOURCE, SINK = 1, 4  # Chosen so that the sum over an edge's two ends tells them apart.
# Graphs keep their memory. A thread-local would not: each callback gets a fresh thread state.
_idle_graphs: list[Any] = []


class _Lattice(NamedTuple):
    nodes: np.ndarray
    strides: list[int]
    first: np.ndarray  # The two ends of every pair of nodes one stride apart.
    second: np.ndarray
    adjacent: np.ndarray  # False where such a pair wraps around the image.
    border: np.ndarray  # A node once for each face that it shows to the outside.


@functools.lru_cache(maxsize=1024)
def _lattice(shape: tuple[int, ...]) -> _Lattice:
    nodes = np.arange(math.prod(shape))
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    adjacent = [(nodes // s % n < n - 1)[:-s] for s, n in zip(strides, shape, strict=True)]
    faces = [nodes.reshape(shape).take([0, -1], axis).ravel() for axis in range(len(shape))]
    return _Lattice(
        nodes,
        strides,
        np.concatenate([nodes[:-stride] for stride in strides]),
        np.concatenate([nodes[stride:] for stride in strides]),
        np.concatenate(adjacent),
        np.concatenate(faces),
    )


@contextlib.contextmanager
def _borrowed_graph() -> Iterator[Any]:
    try:
        graph = _idle_graphs.pop()
    except IndexError:
        graph = maxflow.GraphFloat()
    yield graph
    _idle_graphs.append(graph)


def _build(graph: Any, flat: np.ndarray, role: np.ndarray, lattice: _Lattice) -> float:
    """Fill the graph, and return the capacity that joins the terminals directly.

    Edges without capacity are left out, and each terminal is contracted to the links on its rim,
    so no capacity is infinite. PyMaxflow would hang on NaN or on a path of infinite ones.
    """
    if flat.dtype.kind == "f" and not (flat.min() >= 0 and flat.max() < 1e37):
        raise ValueError("A graph cut got NaN, infinite or negative differences.")
    capacity = np.concatenate([flat[:-stride] + flat[stride:] for stride in lattice.strides])
    ends = np.concatenate([role[:-stride] + role[stride:] for stride in lattice.strides])
    carries = lattice.adjacent & (capacity > 0)
    graph.reset()
    graph.add_nodes(flat.size)
    free = (carries & (ends == 0)).nonzero()[0]
    if free.size:
        weight = capacity.take(free).astype(float)
        graph.add_edges(lattice.first.take(free), lattice.second.take(free), weight, weight)
    rim = (carries & ((ends == SOURCE) | (ends == SINK))).nonzero()[0]
    if rim.size:
        first = lattice.first[rim]
        outer = np.where(role[first] == 0, first, lattice.second[rim])
        weight = capacity[rim].astype(float)
        from_source = weight * (ends[rim] == SOURCE)
        graph.add_grid_tedges(outer, from_source, weight - from_source)
    return float(capacity[carries & (ends == SOURCE + SINK)].sum())


def min_cut(values: np.ndarray, terminals: np.ndarray) -> tuple[float, np.ndarray]:
    """The cost of the cheapest cut, and the mask of its sink side."""
    lattice = _lattice(values.shape)
    with _borrowed_graph() as graph:
        cost = _build(graph, values.ravel(), terminals.ravel(), lattice) + graph.maxflow()
        sink_side = graph.get_grid_segments(lattice.nodes)
    return cost, sink_side.reshape(values.shape) | (terminals == SINK)


def cut_around(difference: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The cheapest patch that holds a box and stays in a band: `bounds` is (*low, *high, band)."""
    *ends, band = bounds.tolist()

    def grown(by: int) -> tuple[slice, ...]:
        pairs = zip(ends[: difference.ndim], ends[difference.ndim :], strict=True)
        return tuple(slice(max(low - by, 0), high + by) for low, high in pairs)

    terminals = np.full(difference.shape, SOURCE, np.int8)
    terminals[grown(band)], terminals[grown(0)] = 0, SINK
    patch, near = np.zeros(difference.shape, bool), grown(band + 1)
    patch[near] = min_cut(difference[near], terminals[near])[1]
    return patch


def framed_min_cut(framed: np.ndarray, terminals: np.ndarray) -> tuple[float, np.ndarray]:
    """`min_cut` of an image in the paper's two frames; terminals and mask are for the inside.

    Flow through the frames takes long paths, which are slow to push. But a cut that splits them
    crosses two edges of the outer one. Any cheaper cut has both frames wholly on one side, so
    we try them as part of each terminal in turn, and build them only if that bound is reached.
    """
    inside = (slice(2, -2),) * framed.ndim
    lattice, flat, role = _lattice(terminals.shape), framed[inside].ravel(), terminals.ravel()
    links = (flat[lattice.border] + framed[(1,) * framed.ndim]).astype(float)
    roles = role[lattice.border]
    free, none = links * (roles == 0), np.zeros_like(links)
    with _borrowed_graph() as graph:
        direct = _build(graph, flat, role, lattice)
        graph.add_grid_tedges(lattice.border, free, none)
        cost = graph.maxflow() + direct + links @ (roles == SINK)
        sink_side = graph.get_grid_segments(lattice.nodes)
        other_cost = direct + links @ (roles == SOURCE)
        if other_cost < cost:
            # Twice the link to the sink outweighs the link to the source, at a known extra cost.
            graph.add_grid_tedges(lattice.border, none, 2 * free)
            other_cost += graph.maxflow() - free.sum()
            if other_cost < cost:
                cost, sink_side = other_cost, graph.get_grid_segments(lattice.nodes)
    if cost < 4 * float(framed.flat[0]):
        return cost, (sink_side | (role == SINK)).reshape(terminals.shape)
    cost, sink_side = min_cut(framed, np.pad(terminals, 2))
    return cost, sink_side[inside]

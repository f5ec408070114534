"""The geometry of rays, from their sources and receivers (pick, axis)."""

import itertools

import numpy as np
from scipy import sparse, spatial
from scipy.cluster import hierarchy

MOST_HOLES, MOST_POSITIONS = 30, 3000
# Sensors are in one hole if they are nearer in plan than these shares of the survey's width and of
# a typical ray's. They are one station within so many metres, and this share of a ray's length.
SAME_HOLE, SAME_STATION = (0.1, 0.3), (0.03, 0.01)


def sensor_numbers(points: np.ndarray) -> np.ndarray:
    """For each pick, its sensor's place in the order of positions."""
    return np.unique(points, axis=0, return_inverse=True)[1].ravel().astype(np.int32)


def ray_ends(sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """Both ends of each ray side by side, in one order whichever way it was shot."""
    forth = (receivers - sources) @ np.array([1, 1e-3, 1e-6])[: sources.shape[1]] > 0
    ends, swapped = np.hstack([sources, receivers]), np.hstack([receivers, sources])
    return np.where(forth[:, None], ends, swapped)


def ray_lengths(starts: np.ndarray, ends: np.ndarray, shape: tuple[int, ...]) -> sparse.csr_array:
    """(ray, cell) lengths in cells, for end points given as fractional node indices.

    A ray that runs along a cell side is shared equally between the cells on both sides.
    """
    span = ends - starts
    crossings = [np.zeros((len(span), 1)), np.ones((len(span), 1))]
    for axis in range(len(shape)):
        reach = np.arange(int(np.abs(span[:, axis]).max()) + 2)
        lines = np.floor(np.minimum(starts, ends)[:, axis, None]) + reach
        along = np.where(span[:, axis] == 0, np.inf, span[:, axis])
        crossings.append(np.clip((lines - starts[:, axis, None]) / along[:, None], 0, 1))
    cuts = np.sort(np.hstack(crossings), axis=1)
    ray, piece = np.nonzero(np.diff(cuts) > 1e-12)
    before, after = cuts[ray, piece], cuts[ray, piece + 1]
    middles = starts[ray] + (before + after)[:, None] / 2 * span[ray]
    lengths = (after - before) * np.linalg.norm(span, axis=1)[ray] / 2 ** len(shape)
    total = sparse.csr_array((len(span), int(np.prod(shape))))
    for nudge in itertools.product((-1e-9, 1e-9), repeat=len(shape)):
        cells = np.ravel_multi_index(np.floor(middles + nudge).astype(int).T, shape, mode="clip")
        total += sparse.csr_array((lengths, (ray, cells)), shape=total.shape)
    return total


def angle_shapes(sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """(pick, 3): how time varies with a ray's dip under weak anisotropy, upright or tilted."""
    starts, stops = np.hsplit(ray_ends(sources, receivers), 2)
    sine = (stops - starts)[:, -1] / np.maximum(np.linalg.norm(stops - starts, axis=1), 1e-12)
    return np.c_[sine**2, sine**4, sine * np.sqrt(np.maximum(1 - sine**2, 0))]


def dips(sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """In degrees, downwards from the source."""
    span = receivers - sources
    return np.degrees(np.arctan2(span[:, -1], np.linalg.norm(span[:, :-1], axis=1)))


def stations(points: np.ndarray, ray: float) -> np.ndarray:
    """Each point moved to the mean of those that stand for the same sensor, in a survey whose
    typical `ray` has this length."""
    places, owner, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    tree, leaders = spatial.KDTree(places), np.full(len(places), -1)
    reach = min(SAME_STATION[0], SAME_STATION[1] * ray)
    for index in np.argsort(-counts, kind="stable"):
        if leaders[index] < 0:
            near = np.array(tree.query_ball_point(places[index], reach))
            leaders[near[leaders[near] < 0]] = index
    for leader in np.flatnonzero(np.bincount(leaders) > 1):
        own = leaders == leader
        places[own] = np.average(places[own], 0, counts[own]).round(6)
    return places[owner.ravel()]


def hole_numbers(sources: np.ndarray, receivers: np.ndarray) -> np.ndarray | None:
    """(2, pick): the borehole of each source and of each receiver, if they are in a few."""
    plan = np.r_[sources, receivers][:, :-1]
    positions, owner = np.unique(plan, axis=0, return_inverse=True)
    if len(positions) < 2:
        return None
    across = np.median(np.linalg.norm((receivers - sources)[:, :-1], axis=1))
    gap = min(SAME_HOLE[0] * np.ptp(positions, axis=0).max(), SAME_HOLE[1] * across)
    if len(positions) > MOST_POSITIONS:
        rounded = np.round(10 * plan / (gap or 1)) * gap / 10
        positions, owner = np.unique(rounded, axis=0, return_inverse=True)
    if not 1 < len(positions) <= MOST_POSITIONS:
        return None
    holes = hierarchy.fclusterdata(positions, gap, "distance")[owner.ravel()]
    first = np.unique(holes[np.lexsort(plan.T[::-1])], return_index=True)[1]
    return (
        first.argsort().argsort()[holes - 1].reshape(2, -1)
        if 1 < len(first) <= MOST_HOLES
        else None
    )


def borehole_pairs(sources: np.ndarray, receivers: np.ndarray) -> list[list[np.ndarray]]:
    """Pairs of holes, those with the most picks first, each hole as its sensors from the top down.

    There are none unless the sensors are in a few boreholes.
    """
    if (holes := hole_numbers(sources, receivers)) is None:
        return []
    pairs, counts = np.unique(np.sort(holes.T), axis=0, return_counts=True)

    def hole(number: int) -> np.ndarray:
        found = np.unique(np.r_[sources, receivers][holes.ravel() == number], axis=0)
        return found[found[:, -1].argsort()]

    return [
        sorted(map(hole, pair), key=lambda each: tuple(each.mean(0)))
        for pair in pairs[np.argsort(-counts, kind="stable")]
        if pair[0] != pair[1]
    ]


def panel_walks(sources: np.ndarray, receivers: np.ndarray) -> list[np.ndarray]:
    """Paths through the holes' places on the map (corner, axis) that take each panel once."""
    if (holes := hole_numbers(sources, receivers)) is None:
        return []
    plan = np.r_[sources, receivers][:, :-1]
    places = np.array([plan[holes.ravel() == n].mean(0) for n in range(holes.max() + 1)])
    panels = [(a, b) for a, b in np.unique(np.sort(holes.T), axis=0).tolist() if a != b]
    walks = []
    while panels:
        counts = np.bincount(np.ravel(panels))
        walk = [int(np.argmax(counts % 2)) if (counts % 2).any() else panels[0][0]]
        while panel := next((each for each in panels if walk[-1] in each), None):
            panels.remove(panel)
            walk.append(sum(panel) - walk[-1])
        walks.append(places[walk])
    return walks

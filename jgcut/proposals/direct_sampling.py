"""The compiled core of direct sampling (Mariethoz, Renard and Straubhaar, 2010)."""

import numba
import numpy as np

RUN = 128  # Places of the image that are compared at once, along a row, in vector registers.


@numba.njit(nogil=True)
def fill(
    model: np.ndarray,
    path: np.ndarray,
    image: np.ndarray,
    offsets: np.ndarray,
    most: int,
    threshold: float,
    scan: int,
    is_facies: bool,
    random: np.random.Generator,
) -> None:
    """Give each cell on `path` the image's value at a place with like neighbours.

    The first place within `threshold` is taken, or the best of `scan` places. A place that touches
    a no-data cell has the distance NaN, and is never taken.
    """
    flat, size = image.ravel(), np.array(image.shape)
    lags, values = np.empty(most, np.int64), np.empty(most, np.float32)
    low, high, distance = np.zeros(3, np.int64), np.zeros(3, np.int64), np.empty(RUN, np.float32)
    for cell in path:
        count, low[:], high[:] = 0, 0, 0
        for index in range(len(offsets)):
            dz, dy, dx = offsets[index, 0], offsets[index, 1], offsets[index, 2]
            z, y, x = cell[0] + dz, cell[1] + dy, cell[2] + dx
            inside = 0 <= z < model.shape[0] and 0 <= y < model.shape[1] and 0 <= x < model.shape[2]
            if inside and not np.isnan(model[z, y, x]):
                lags[count], values[count] = (dz * size[1] + dy) * size[2] + dx, model[z, y, x]
                for axis in range(3):
                    low[axis] = max(low[axis], -offsets[index, axis])
                    high[axis] = max(high[axis], offsets[index, axis])
                count += 1
                if count == most:
                    break
        run = min(RUN, size[2] - low[2] - high[2])
        best, chosen, scanned = np.inf, np.float32(np.nan), 0
        while best > threshold * count and (scanned < scan or np.isnan(chosen)):
            start = 0
            for axis in range(3):
                room = size[axis] - low[axis] - high[axis] - (run - 1 if axis == 2 else 0)
                start = start * size[axis] + low[axis] + int(random.random() * room)
            here = flat[start : start + run]
            # After a long search among no-data cells, the furthest neighbours are given up.
            used = count if scanned < 10 * scan else 0
            _compare(flat, start, lags[:used], values, is_facies, distance[:run])
            first = int(random.random() * run)
            for step in range(run):
                place = first + step - (run if first + step >= run else 0)
                if distance[place] < best and not np.isnan(here[place]):
                    best, chosen = distance[place], here[place]
                    if best <= threshold * count:
                        break
            scanned += run
        model[cell[0], cell[1], cell[2]] = chosen


@numba.njit(nogil=True)
def _compare(
    flat: np.ndarray,
    start: int,
    lags: np.ndarray,
    values: np.ndarray,
    is_facies: bool,
    distance: np.ndarray,
) -> None:
    distance[:] = 0
    for index in range(len(lags)):
        there, value = flat[start + lags[index] :], values[index]
        for place in range(len(distance)):
            gap = abs(there[place] - value)
            distance[place] += np.float32(1) if is_facies and gap > 0 else gap

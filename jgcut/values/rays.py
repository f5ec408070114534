"""The geometry of rays, from their sources and receivers (pick, axis)."""

import numpy as np


def sensor_numbers(points: np.ndarray) -> np.ndarray:
    """For each pick, its sensor's place in the order of positions."""
    return np.unique(points, axis=0, return_inverse=True)[1].ravel().astype(np.int32)


def ray_ends(sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """Both ends of each ray side by side, in one order whichever way it was shot."""
    forth = (receivers - sources) @ np.array([1, 1e-3, 1e-6])[: sources.shape[1]] > 0
    ends, swapped = np.hstack([sources, receivers]), np.hstack([receivers, sources])
    return np.where(forth[:, None], ends, swapped)


def angle_shapes(sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """(pick, 3): how time varies with a ray's dip under weak anisotropy, upright or tilted."""
    starts, stops = np.hsplit(ray_ends(sources, receivers), 2)
    sine = (stops - starts)[:, -1] / np.maximum(np.linalg.norm(stops - starts, axis=1), 1e-12)
    return np.c_[sine**2, sine**4, sine * np.sqrt(np.maximum(1 - sine**2, 0))]

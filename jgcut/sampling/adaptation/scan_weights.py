"""On the host: sharing the work among boxes so that the slowest cells mix soonest.

A slot changes a cell at a rate that is modelled as a product: the slot's *skill*, the chance that
its box covers the cell, and the cell's *ease*. What all slots together bring to a cell, but for
its ease, is its *attention*. The time between its independent draws falls as one over that.
"""

import numpy as np
from scipy import ndimage

FITS, TURNS = 3, 8  # Towards the skills, and towards the best shares.
SLOWEST = 3  # The sum of the cells' times to this power is minimised.
PRIOR_TRIES = 3  # A slot's skill is shrunk towards that of its size, as if by so many tries.
OVERLAP, NARROWEST = 0.2, 0.5  # Slots are pooled over this share of a box, or so many slots.


class Coverage:
    """Of the cells (z, [y,] x) by the slots (size, z, [y,] x), as `MatchedCut` places its boxes."""

    def __init__(self, boxes: np.ndarray, shape: tuple[int, ...], slots: tuple[int, ...]) -> None:
        self.boxes, self.shape = boxes, shape
        self.axes = [
            np.array([_covered(cells, side, count) for side in sides])
            for cells, sides, count in zip(shape, boxes.T, slots[1:], strict=True)
        ]

    def on_cells(self, by_slot: np.ndarray) -> np.ndarray:
        return _along_axes(by_slot, self.axes).sum(0)

    def on_slots(self, by_cell: np.ndarray) -> np.ndarray:
        return _along_axes(by_cell[None], [each.mT for each in self.axes])

    def pooled(self, by_slot: np.ndarray) -> np.ndarray:
        """Over the slots whose boxes overlap much."""
        widths = OVERLAP * self.boxes * by_slot.shape[1:] / (self.shape + self.boxes)
        widths = widths.clip(NARROWEST)
        return np.array(list(map(ndimage.gaussian_filter, by_slot, widths)))


def _along_axes(values: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """For each size of box, one matrix (size, from, to) along each further axis of `values`."""
    for matrix in matrices:  # Each axis in turn comes first, and ends up last.
        product = values.reshape(*values.shape[:2], -1).mT @ matrix
        values = product.reshape(len(matrix), *values.shape[2:], -1)
    return values


def _covered(cells: int, side: int, count: int) -> np.ndarray:
    """(slot, cell) along one axis. A seam may pass just outside a box."""
    corners = np.floor((np.arange(8 * count) + 0.5) / (8 * count) * (cells + side - 1)) - side + 1
    inside = np.arange(cells) - corners[:, None]
    return ((inside >= -1) & (inside <= side)).reshape(count, 8, cells).mean(1)


def skills(
    coverage: Coverage, work: np.ndarray, gain: np.ndarray, changes: np.ndarray
) -> np.ndarray:
    """By slot, such that the model gives the `gain` of each slot and the `changes` of each cell."""
    skill, places = np.ones_like(work), tuple(range(1, work.ndim))
    for _ in range(FITS if changes.any() else 0):
        attention = coverage.on_cells(work * skill)
        ease = changes / (attention + 0.01 * attention.mean())
        reach = coverage.on_slots(ease)
        offered = work * reach
        by_size = (gain.sum(places, keepdims=True) + 1) / (offered.sum(places, keepdims=True) + 1)
        prior = PRIOR_TRIES * reach.mean(places, keepdims=True) + 1e-9
        skill = (coverage.pooled(gain) + prior * by_size) / (coverage.pooled(offered) + prior)
        skill /= skill.mean()
    return skill


def allotted(
    coverage: Coverage, skill: np.ndarray, need: np.ndarray, even_share: float
) -> np.ndarray:
    """Each slot's share of the work. A cell's time is its `need` over its attention."""
    even = np.full(skill.shape, 1 / skill.size)
    aimed = even
    for _ in range(TURNS if need.any() else 0):
        attention = coverage.on_cells(skill * (even_share * even + (1 - even_share) * aimed))
        times = need / attention
        worth = skill * coverage.on_slots((times / times.max()) ** SLOWEST / attention)
        aimed = aimed * worth ** (1 / (SLOWEST + 1))
        aimed /= aimed.sum()
    return even_share * even + (1 - even_share) * aimed

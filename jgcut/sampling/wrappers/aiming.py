"""Learning which boxes to propose: those that get accepted, where the chains still disagree.

A *slot* is a size of box and a stretch of its places along each axis. The chance of each slot
changes only at the stages of burn-in, and is the same for all chains.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import ndimage

from jgcut.sampling.move import Memory

SLOT_CELLS, MOST_SLOTS = 5, 24  # Along an axis.
EVEN_SHARE = 0.15  # Of the proposals, which go anywhere: what looks settled may not be.
LATELY = 1500  # While a chain anneals, it picks sizes by what about so many steps have yielded.
PROPOSING = 0.3  # The work of a proposal, where tracing every ray is 1.
TOTALS = "work", "gain", "changes"


class Outcome(NamedTuple):
    """Of a round. The first four are by proposal."""

    slots: jax.Array
    counts: jax.Array  # Whether it is to be learnt from.
    moved: jax.Array  # Cells.
    traced: jax.Array  # A share of the rays.
    changes: jax.Array  # By cell, how often.
    velocity: jax.Array  # At the end.


class Aim:
    def __init__(self, boxes: np.ndarray, shape: tuple[int, ...]) -> None:
        self.boxes, self.shape = boxes, shape
        self.slots = len(boxes), *(min(-(-n // SLOT_CELLS), MOST_SLOTS) for n in shape)

    def start(self) -> Memory:
        by_slot, by_cell = jnp.zeros(self.slots, jnp.float32), jnp.zeros(self.shape, jnp.float32)
        return {
            "chances": by_slot + 1,
            "need": by_cell,
            "lately": jnp.zeros((2, len(self.boxes)), jnp.float32),
            "work": by_slot,
            "gain": by_slot,
            "changes": by_cell,
            "moments": jnp.stack([by_cell, by_cell]),
            "rounds": jnp.float32(0),
        }

    def draw(
        self, key: jax.Array, memory: Memory, power: jax.Array, count: int
    ) -> tuple[jax.Array, jax.Array]:
        """Slots, and the `choices` of an `Aimable` proposal within them."""
        lots = jax.random.uniform(key, (count, 1 + len(self.slots)), jnp.float32)
        gain, work = memory["lately"]
        yields = (gain + 1) / (work + 1)
        hot = (EVEN_SHARE * yields.mean() + yields).reshape(-1, *[1] * len(self.shape))
        totals = jnp.cumsum(jnp.where(power < 1, hot, memory["chances"]).ravel())
        slots = jnp.searchsorted(totals[:-1], lots[:, 0] * totals[-1]).astype(jnp.int32)
        places = jnp.stack(jnp.unravel_index(slots, self.slots), 1).astype(jnp.float32)
        # Rounding must not carry a choice over into the next slot.
        return slots, (places + lots[:, 1:].clip(1e-4, 1 - 1e-4)) / np.array(self.slots, np.float32)

    def noted(self, memory: Memory, outcome: Outcome, power: jax.Array) -> Memory:
        empty = jnp.zeros(math.prod(self.slots), jnp.float32)
        gain, work = (
            empty.at[outcome.slots].add(each * outcome.counts).reshape(self.slots)
            for each in (outcome.moved, PROPOSING + outcome.traced)
        )
        by_level = jnp.stack([gain, work]).reshape(2, len(self.boxes), -1).sum(2)
        fading = jnp.exp(-outcome.counts.sum(dtype=jnp.float32) / LATELY)
        moments = jnp.stack([outcome.velocity, outcome.velocity**2])
        terms = {"work": work, "gain": gain, "changes": outcome.changes, "moments": moments}
        weight = (outcome.counts.any() & (power == 1)).astype(jnp.float32)
        return (
            memory
            | {name: memory[name] + weight * v for name, v in (terms | {"rounds": 1}).items()}
            | {"lately": (memory["lately"] * fading + by_level) * (power < 1)}
        )

    def learnt(self, memory: Memory, trusted: np.ndarray) -> Memory:
        """On the host, from all chains' memories. Only `trusted` ones say what is needed."""
        work, gain, changes = (memory[name].sum(0, float) for name in TOTALS)
        trusted = trusted & (memory["rounds"] > 0)
        need = memory["need"][0] / 2 + _need(memory["moments"][trusted], memory["rounds"][trusted])
        worth = np.array(
            [
                _yields(gain[level], work[level], box, self.shape) * self._price(need, changes, box)
                for level, box in enumerate(self.boxes)
            ]
        )
        chances = EVEN_SHARE + (1 - EVEN_SHARE) * worth / max(worth.mean(), 1e-30)
        shared = {"chances": chances, "need": need}
        return (
            memory
            | {n: np.broadcast_to(v, memory[n].shape).astype(np.float32) for n, v in shared.items()}
            | {name: memory[name] / 2 for name in TOTALS}
            | {name: np.zeros_like(memory[name]) for name in ("moments", "rounds")}
        )

    def _price(self, need: np.ndarray, changes: np.ndarray, box: np.ndarray) -> np.ndarray:
        """By slot, what one change of a cell is worth: the need near the box, over its changes."""
        few = 0.3 * np.median(changes[changes > 0]) if changes.any() else 1
        # Without these, a place where nothing ever changed would be priceless.
        changes = changes + few * np.where(need > 0, 1, 0.03)
        demand, supply = (
            ndimage.uniform_filter(each, box + 4, mode="constant") for each in (need**2, changes)
        )
        cells = []
        for n, side, count in zip(self.shape, box, self.slots[1:], strict=True):
            centres = (np.arange(count) + 0.5) / count * (n + side - 1) - side / 2
            cells.append(np.where(side == n, n // 2, centres).round().clip(0, n - 1).astype(int))
        return (demand / supply).clip(0)[np.ix_(*cells)]


def _need(moments: np.ndarray, rounds: np.ndarray) -> np.ndarray:
    """By cell, the share of its variance that lies between chains. That grows with its slowness."""
    if len(rounds) < 2:
        return np.ones(moments.shape[2:])
    means, squares = np.moveaxis(moments / rounds.reshape(-1, *[1] * (moments.ndim - 1)), 1, 0)
    means = means.astype(float)
    variance = (squares.mean(0) - means.mean(0) ** 2).clip(0)
    # A cell that hardly varies is in no need, however its few changes fall.
    return means.var(0) / (variance + 0.1 * variance.max() + 1e-30)


def _yields(gain: np.ndarray, work: np.ndarray, box: np.ndarray, shape: tuple) -> np.ndarray:
    """Cells moved for a unit of work, pooled over the slots whose boxes overlap much."""
    widths = np.where(box == shape, 1e2, np.maximum(0.3 * box * gain.shape / (shape + box), 0.7))
    near_gain, near_work = (ndimage.gaussian_filter(each, widths) for each in (gain, work))
    doubt = 0.1 * work.mean() + 1e-9  # Where little was tried, the mean of all slots stands in.
    return (near_gain + doubt * gain.sum() / (work.sum() + 1e-9)) / (near_work + doubt)

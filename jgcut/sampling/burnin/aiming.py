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

from jgcut.base.tuning import tuning
from jgcut.sampling.burnin.allotting import Coverage, allotted, skills
from jgcut.sampling.move import Memory

SLOT_CELLS, MOST_SLOTS = 5, 24  # Along an axis.
TOTALS = "tries", "work", "gain", "changes"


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
        self.coverage = Coverage(boxes, shape, self.slots)

    def start(self) -> Memory:
        by_slot, by_cell = jnp.zeros(self.slots, jnp.float32), jnp.zeros(self.shape, jnp.float32)
        return {
            "chances": by_slot + 1,
            "need": by_cell,
            "lately": jnp.zeros((2, len(self.boxes)), jnp.float32),
            "tries": by_slot,
            "work": by_slot,
            "gain": by_slot,
            "changes": by_cell,
            "moments": jnp.stack([by_cell, by_cell]),
            "rounds": jnp.float32(0),
        }

    def draw(
        self, key: jax.Array, memory: Memory, is_hot: jax.Array, count: int
    ) -> tuple[jax.Array, jax.Array]:
        """Slots, and the `choices` of an `Aimable` proposal within them."""
        lots = jax.random.uniform(key, (count, 1 + len(self.slots)), jnp.float32)
        gain, work = memory["lately"]
        yields = (gain + 1) / (work + 1)
        hot = (tuning().even_share * yields.mean() + yields).reshape(-1, *[1] * len(self.shape))
        totals = jnp.cumsum(jnp.where(is_hot, hot, memory["chances"]).ravel())
        slots = jnp.searchsorted(totals[:-1], lots[:, 0] * totals[-1]).astype(jnp.int32)
        places = jnp.stack(jnp.unravel_index(slots, self.slots), 1).astype(jnp.float32)
        # Rounding must not carry a choice over into the next slot.
        return slots, (places + lots[:, 1:].clip(1e-4, 1 - 1e-4)) / np.array(self.slots, np.float32)

    def noted(self, memory: Memory, outcome: Outcome, power: jax.Array) -> Memory:
        empty = jnp.zeros(math.prod(self.slots), jnp.float32)
        tries, gain, work = (
            empty.at[outcome.slots].add(each * outcome.counts).reshape(self.slots)
            for each in (np.float32(1), outcome.moved, tuning().proposing + outcome.traced)
        )
        by_level = jnp.stack([gain, work]).reshape(2, len(self.boxes), -1).sum(2)
        fading = jnp.exp(-outcome.counts.sum(dtype=jnp.float32) / tuning().lately)
        moments = jnp.stack([outcome.velocity, outcome.velocity**2])
        totals = tries, work, gain, outcome.changes
        terms = dict(zip(TOTALS, totals, strict=True)) | {"moments": moments}
        weight = (outcome.counts.any() & (power == 1)).astype(jnp.float32)
        return (
            memory
            | {name: memory[name] + weight * v for name, v in (terms | {"rounds": 1}).items()}
            | {
                "lately": jnp.where(
                    power < 1, memory["lately"] * fading + by_level, memory["lately"]
                )
            }
        )

    def learnt(self, memory: Memory, trusted: np.ndarray) -> Memory:
        """On the host, from all chains' memories. `trusted` ones, if two, say what is needed."""
        tries, work, gain, changes = (memory[name].sum(0, float) for name in TOTALS)
        trusted = (trusted | (trusted.sum() < 2)) & (memory["rounds"] > 0)
        skill = skills(self.coverage, work, gain, changes)
        cost = self.coverage.pooled(work) + 2 * tuning().proposing
        cost /= self.coverage.pooled(tries) + 1
        attention = self.coverage.on_cells(skill * cost * memory["chances"][0])
        slowness = _slowness(memory["moments"][trusted], memory["rounds"][trusted])
        need = slowness * attention / np.sum(cost * memory["chances"][0])
        need += tuning().need_kept * memory["need"][0]
        chances = allotted(self.coverage, skill, need, tuning().even_share) / cost
        shared = {"chances": chances / chances.mean(), "need": need}
        return (
            memory
            | {n: np.broadcast_to(v, memory[n].shape).astype(np.float32) for n, v in shared.items()}
            | {name: memory[name] * (np.float32(tuning().totals_kept)) for name in TOTALS}
            | {name: np.zeros_like(memory[name]) for name in ("moments", "rounds")}
        )


def _slowness(moments: np.ndarray, rounds: np.ndarray) -> np.ndarray:
    """By cell, the time between independent draws, in lengths of the stage.

    That is the variance between chains over the variance within them, each pooled nearby.
    """
    if len(rounds) < 2:
        return np.ones(moments.shape[2:])
    means, squares = np.moveaxis((moments.T / rounds).T, 1, 0).astype(float)
    within = (squares - means**2).mean(0).clip(0)
    between, total = means.var(0, ddof=1), within + means.var(0)
    tuned = tuning()
    between, within = (ndimage.gaussian_filter(each, tuned.nearby) for each in (between, within))
    # A cell that hardly varies is in no need, however its few changes fall.
    varies = total / (total + tuned.slight * total.max() + 1e-30)
    floor = between / tuned.slowest_seen
    return varies * between / (within + floor + tuned.slight * within.max() + 1e-30)

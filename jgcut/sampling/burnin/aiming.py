"""An adaptive scan: boxes go where they get accepted, and where the chains mix most slowly.

A *slot* is a size of box and a stretch of its places along each axis. The chance of each slot
changes only at the stages of burn-in, and is the same for all chains. Every size keeps its chance,
since each has small errors of its own: a mix that was learnt would let the seed choose the prior.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from scipy import ndimage

from jgcut.base.tuning import tuning
from jgcut.sampling.burnin.allotting import Coverage, allotted, skills
from jgcut.sampling.move import Memory

SLOT_CELLS, MOST_SLOTS = 5, 24  # Along an axis.
TOTALS = "tries", "work", "gain", "changes"
PROPOSING = 0.3  # The work of a proposal, where a solve is 1.
NEED_KEPT, TOTALS_KEPT = 0.5, 0.7  # From one stage to the next.
NEARBY = 3  # Cells over which variances are pooled.
SLIGHT = 0.05  # A variance, over the largest.
SLOWEST_SEEN = 3  # In stages. Longer times cannot be told apart.


class Aim:
    def __init__(self, boxes: np.ndarray, shape: tuple[int, ...]) -> None:
        self.boxes, self.shape = boxes, shape
        self.slots = len(boxes), *(min(-(-n // SLOT_CELLS), MOST_SLOTS) for n in shape)
        self.coverage = Coverage(boxes, shape, self.slots)

    def start(self) -> Memory:
        by_slot, by_cell = jnp.zeros(self.slots, jnp.float32), jnp.zeros(self.shape, jnp.float32)
        by_slots = dict.fromkeys(TOTALS[:3], by_slot)
        return by_slots | {"chances": by_slot + 1, "need": by_cell, "changes": by_cell}

    def draw(
        self, key: jax.Array, memory: Memory, is_hot: jax.Array, count: int
    ) -> tuple[jax.Array, jax.Array]:
        """Slots, and the `choices` of an `Aimable` proposal within them. Under weak data large
        boxes pass too, so a chain that `is_hot` goes anywhere, and takes sizes by their sides."""
        sides = np.float32(self.boxes.prod(1) ** (1 / len(self.shape)))
        hot = sides.reshape(-1, *[1] * len(self.shape))
        lots = jax.random.uniform(key, (count, 1 + len(self.slots)), jnp.float32)
        totals = jnp.cumsum(jnp.where(is_hot, hot, memory["chances"]).ravel())
        slots = jnp.searchsorted(totals[:-1], lots[:, 0] * totals[-1]).astype(jnp.int32)
        places = jnp.stack(jnp.unravel_index(slots, self.slots), 1).astype(jnp.float32)
        # Rounding must not carry a choice over into the next slot.
        return slots, (places + lots[:, 1:].clip(1e-4, 1 - 1e-4)) / np.array(self.slots, np.float32)

    def noted(
        self, memory: Memory, slots: jax.Array, counts: jax.Array, record: jax.Array
    ) -> Memory:
        """After a round, with its `record`. Only the proposals that it `counts` are learnt from."""
        (changed, accepted, *_), empty = record.T, jnp.zeros(math.prod(self.slots), jnp.float32)
        terms = {
            "tries": 1,
            "work": np.float32(PROPOSING) + (changed > 0),
            "gain": changed * accepted,
        }
        return memory | {
            name: memory[name] + empty.at[slots].add(each * jnp.float32(counts)).reshape(self.slots)
            for name, each in terms.items()
        }

    def learnt(self, memory: Memory, trusted: np.ndarray) -> Memory:
        """On the host, from all chains' memories. The `trusted` ones say what is needed."""
        tries, work, gain, changes = (memory[name].sum(0, float) for name in TOTALS)
        skill = skills(self.coverage, work, gain, changes)
        cost = (self.coverage.pooled(work) + 2 * PROPOSING) / (self.coverage.pooled(tries) + 1)
        spent = cost * memory["chances"][0]
        need = _slowness(memory["mean"][trusted], memory["variance"][trusted])
        need *= self.coverage.on_cells(skill * spent) / spent.sum()
        need += NEED_KEPT * memory["need"][0]
        chances = allotted(self.coverage, skill, need, tuning().even_share) / cost
        chances /= chances.mean(tuple(range(1, chances.ndim)), keepdims=True)
        found = {name: memory[name] * TOTALS_KEPT for name in TOTALS}
        found |= {"chances": chances, "need": need}
        return memory | {name: np.full_like(memory[name], each) for name, each in found.items()}


def _slowness(means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """By cell, the time between independent draws, in lengths of the stage.

    That is the variance between chains over the variance within them, each pooled nearby.
    """
    if len(means) < 2:
        return np.ones(means.shape[1:])
    between, within = means.var(0, float, ddof=1), variances.mean(0, float)
    total = within + means.var(0, float)
    between, within = (ndimage.gaussian_filter(each, NEARBY) for each in (between, within))
    # A cell that hardly varies is in no need, however its few changes fall.
    varies = total / (total + SLIGHT * total.max() + 1e-30)
    return varies * between / (within + between / SLOWEST_SEEN + SLIGHT * within.max() + 1e-30)

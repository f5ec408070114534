"""An adaptive scan: boxes go where they get accepted, and where the chains mix most slowly.

A *slot* is a size of box and a stretch of its places along each axis. The chance of each slot
changes only from stage to stage, and is the same for all chains. Every size keeps its chance,
since each has small errors of its own: a mix that was learnt would let the seed choose the prior.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import ndimage

from jgcut.base.tuning import tuning
from jgcut.sampling.adaptation.scan_weights import Coverage, allotted, skills

SLOT_CELLS, MOST_SLOTS = 5, 24  # Along an axis.
PROPOSING = 0.3  # The work of a proposal, where a solve is 1.
TOTALS_KEPT = 0.7  # From one stage to the next.
NEARBY = 3  # Cells over which variances are pooled.
SLIGHT = 0.05  # A variance, over the largest.
SLOWEST_SEEN = 3  # In stages. Longer times cannot be told apart.


class Moments(NamedTuple):
    """Running ones."""

    mean: Any
    variance: Any

    def after(self, spent: jax.Array, steps: jax.Array, value: jax.Array) -> "Moments":
        """From those over the steps `spent`, once the `value` has held for so many more."""
        weight = steps / jnp.maximum(spent + steps, 1)
        mean, variance = (
            jnp.where(spent > 0, self.mean, value),
            jnp.where(spent > 0, self.variance, 0),
        )
        gap = value - mean
        return Moments(mean + weight * gap, (1 - weight) * (variance + weight * gap**2))


class Tally(NamedTuple):
    """By slot, but for the `need`, which is by cell."""

    tries: Any
    work: Any
    gain: Any  # Cells that were changed.
    chances: Any
    need: Any


class AdaptiveScan:
    def __init__(self, boxes: np.ndarray, shape: tuple[int, ...]) -> None:
        self.boxes, self.shape = boxes, shape
        self.slots = len(boxes), *(min(-(-n // SLOT_CELLS), MOST_SLOTS) for n in shape)
        self.coverage = Coverage(boxes, shape, self.slots)

    def start(self) -> Tally:
        zeros = jnp.zeros(self.slots, jnp.float32)
        return Tally(zeros, zeros, zeros, zeros + 1, jnp.zeros(self.shape, jnp.float32))

    def draw(
        self, key: jax.Array, tally: Tally, is_hot: jax.Array, count: int
    ) -> tuple[jax.Array, jax.Array]:
        """Slots, and the `choices` of an `Aimable` proposal within them. Under weak data large
        boxes pass too, so a chain that `is_hot` goes anywhere, and takes sizes by their sides."""
        sides = np.float32(self.boxes.prod(1) ** (1 / len(self.shape)))
        hot = sides.reshape(-1, *[1] * len(self.shape))
        uniforms = jax.random.uniform(key, (count, 1 + len(self.slots)), jnp.float32)
        totals = jnp.cumsum(jnp.where(is_hot, hot, tally.chances).ravel())
        slots = jnp.searchsorted(totals[:-1], uniforms[:, 0] * totals[-1]).astype(jnp.int32)
        places = jnp.stack(jnp.unravel_index(slots, self.slots), 1).astype(jnp.float32)
        # Rounding must not carry a choice over into the next slot.
        return slots, (places + uniforms[:, 1:].clip(1e-4, 1 - 1e-4)) / np.array(
            self.slots, np.float32
        )

    def noted(
        self, tally: Tally, slots: jax.Array, counts: jax.Array, changed: jax.Array, accepted: Any
    ) -> Tally:
        """After a round, by proposal. Only those that it `counts` are learnt from."""
        empty = jnp.zeros(math.prod(self.slots), jnp.float32)
        terms = 1, np.float32(PROPOSING) + (changed > 0), changed * accepted
        more = (empty.at[slots].add(t * jnp.float32(counts)).reshape(self.slots) for t in terms)
        return Tally._make((*map(jnp.add, tally, more), tally.chances, tally.need))

    def learnt(
        self, tally: Tally, changes: np.ndarray, cells: Moments, steps: float, kept: float
    ) -> tuple[Tally, np.ndarray]:
        """On the host, from all chains' tallies and `changes` by cell, and the moments of a stage
        of so many `steps`. Totals fade, and a share of the earlier need is `kept`."""
        tries, work, gain, changed = (each.sum(0, float) for each in (*tally[:3], changes))
        skill = skills(self.coverage, work, gain, changed)
        cost = (self.coverage.pooled(work) + 2 * PROPOSING) / (self.coverage.pooled(tries) + 1)
        spent = cost * tally.chances[0]
        need = _slowness(*cells) * (self.coverage.on_cells(skill * spent) / spent.sum())
        need = need * steps + kept * tally.need[0]
        chances = allotted(self.coverage, skill, need, tuning().even_share) / cost
        chances /= chances.mean(tuple(range(1, chances.ndim)), keepdims=True)
        found = *(each * TOTALS_KEPT for each in tally[:3]), chances, need
        return Tally._make(map(np.full_like, tally, found)), changes * TOTALS_KEPT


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

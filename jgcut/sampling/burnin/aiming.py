"""An adaptive scan: boxes go where the chains mix most slowly.

Only their places are learnt. Every size keeps its chance, since each has small errors of its own,
and a mix that was learnt would let the seed choose the prior.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from scipy import ndimage

from jgcut.base.tuning import tuning
from jgcut.sampling.move import Memory

NEARBY = 3  # Cells over which variances are pooled.


@dataclass(frozen=True)
class Aim:
    boxes: np.ndarray  # (level, axis)
    shape: tuple[int, ...]

    def draw(self, key: jax.Array, chances: jax.Array, is_even: jax.Array, count: int) -> jax.Array:
        """The `choices` of an `Aimable` proposal. Most boxes cover a cell drawn by its chance."""
        lots = jax.random.uniform(key, (count, 3 + len(self.shape)), jnp.float32)
        level, cell, even, places = lots[:, 0], lots[:, 1], lots[:, 2], lots[:, 3:]
        box = jnp.asarray(self.boxes, jnp.float32)[(level * len(self.boxes)).astype(jnp.int32)]
        totals = jnp.cumsum(chances.ravel())
        cells = jnp.unravel_index(jnp.searchsorted(totals[:-1], cell * totals[-1]), self.shape)
        aimed = jnp.stack(cells, 1).astype(jnp.float32) + jnp.floor(places * box) + 0.5
        aimed /= np.array(self.shape, np.float32) + box - 1
        is_even |= even < tuning().even_share
        return jnp.c_[level, jnp.where(is_even[:, None], places, aimed)]


def learnt_chances(moments: Memory) -> np.ndarray:
    """On the host, from the `moments` of some chains' velocities over a stage: by cell, its
    variance, times how far the chains' means lie apart nearby."""
    between = moments["mean"].var(0, float)
    apart = ndimage.gaussian_filter(between, NEARBY) ** 0.5 if between.any() else 1
    chances = apart * (between + moments["variance"].mean(0))
    return chances / chances.mean() if chances.any() else chances + 1

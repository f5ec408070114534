"""Rounds of matched cuts without data."""

import jax
import jax.numpy as jnp

from jgcut.proposals.matched import MatchedCut
from jgcut.sampling.move import LONGEST_ROUND, Info, Memory, Move, Point


def roaming(cut: MatchedCut) -> Move:
    def step(key: jax.Array, point: Point, memory: Memory, count: jax.Array) -> tuple:
        model, changed = cut.roamed(key, point.model, LONGEST_ROUND, count)
        stats = {"changed_fraction": changed[count - 1] / model.size}
        info = Info(changed[count - 1] > 0, jnp.int32(0), stats, jnp.sum(changed > 0, dtype="i4"))
        return point._replace(model=model), memory, info

    return Move(step, in_rounds=True)

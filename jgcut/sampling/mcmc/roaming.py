"""Rounds of matched cuts without data."""

from typing import Any

import jax
import jax.numpy as jnp

from jgcut.base.batching import in_turn
from jgcut.proposals.matched import MatchedCut
from jgcut.sampling.move import LONGEST_ROUND, Move
from jgcut.sampling.state import Info, Point


def roaming(cut: MatchedCut) -> Move:
    def step(key: jax.Array, point: Point, memory: Any, count: jax.Array) -> tuple:
        model, changed = cut.roamed(key, point.model, LONGEST_ROUND, count)
        last = changed[count - 1]
        stats = {"changed_fraction": last / model.size, "accepted": last > 0}
        return point._replace(model=model), memory, Info(jnp.sum(changed > 0), stats=stats)

    return Move(in_turn(step), in_rounds=True)

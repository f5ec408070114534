"""Moves between modes, as tempered transitions (Neal, 1996).

One is a long subchain, over which the likelihood's power falls until the data hardly count, and
rises again. The chain rests meanwhile, and then takes its end or not. They take a share of a
chain's steps, but only where short ones succeed, and a small one if chains agree.

In burn-in they are also *probes*: a chain takes an end that fits as well and lies farther from the
first chain. Modes that no transition can weigh then hold different chains, which the verdict sees.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.base.tuning import tuning
from jgcut.sampling.move import LONGEST_ROUND
from jgcut.sampling.state import Point

GLIMPSED = 500  # Cells.


def _glimpse(model: Any) -> Any:
    """A fixed sample of its cells, enough to tell modes apart."""
    return model.ravel()[np.random.default_rng(0).permutation(model.size)[:GLIMPSED]]


class Transitions(NamedTuple):
    length: Any  # In steps, or 0 for none.
    period: Any  # In lengths, from one to the next.
    clock: Any  # Steps since the latest began.
    worst: Any  # The lowest log likelihood so far.
    lowest: Any  # The power at which one turns back.
    shunned: Any  # By probes. The first chain has NaN, and takes none.

    @classmethod
    def start(cls, point: Point) -> "Transitions":
        steps = jnp.int32([tuning().transition_steps[0], 2, 0])
        return cls._make((*steps, *jnp.float32([np.inf, 1]), np.nan * _glimpse(point.model)))

    def is_away(self, power: jax.Array) -> jax.Array:
        return (power == 1) & (self.clock < self.length) & (self.lowest < 1)

    def powers(self) -> jax.Array:
        """Of the next round's steps. A transition's are the same forwards and backwards."""
        steps = self.clock + np.arange(LONGEST_ROUND, dtype=np.int32)
        to_end = jnp.minimum(steps, self.length - 1 - steps).clip(0).astype(jnp.float32)
        return self.lowest ** ((2 * to_end + 1) / self.length.clip(1).astype(jnp.float32))

    def is_better_start(self, point: Point, end: Point) -> jax.Array:
        """Whether a probe's `end` is to take the place of the chain's `point`."""
        here, there = (jnp.sum((_glimpse(each.model) - self.shunned) ** 2) for each in (point, end))
        return (there > here) & (end.log_likelihood > point.log_likelihood - tuning().probe_margin)

    def ticked(self, point: Point, steps: jax.Array, learning: jax.Array) -> "Transitions":
        """After a round. While a chain learns, it is the stages that send it off again."""
        fit = point.log_likelihood
        worst = jnp.where(jnp.isfinite(fit), jnp.minimum(self.worst, fit), self.worst)
        turn = tuning().turning_cost / (fit - worst).clip(1e-9)
        clock = jnp.where(point.power == 1, self.clock + steps, 0)
        adapts = learning & ((clock == 0) | (clock >= self.length))
        clock = jnp.where(~learning & (clock >= self.period * self.length), 0, clock)
        # Data that count for so little raise no barrier.
        lowest = jnp.where(adapts, jnp.where(turn < 0.5, turn, 1), self.lowest)
        return self._replace(clock=clock.astype(jnp.int32), worst=worst, lowest=lowest)

    def needed(self, ratios: np.ndarray, sweep: int) -> float:
        """On the host, from the chains' latest log `ratios`: the steps that one needs. Its loss
        falls as one over its length, but only once it can renew the model each way."""
        if not self.length[0] or np.median(self.lowest) == 1:
            return np.inf
        losses = np.abs(ratios[~np.isnan(ratios)].astype(float))
        excess = np.median(losses) / tuning().aimed_loss if losses.size else 1
        return max(int(self.length[0]), 2 * sweep) * excess

    def learnt(self, needed: float, goes_on: bool, apart: bool, first: np.ndarray) -> "Transitions":
        """On the host: if learning `goes_on`, if chains are `apart`, and with the `first` model."""
        length = np.clip(needed, self.length[0] / 2, tuning().transition_steps[2 - goes_on])
        length = LONGEST_ROUND * np.ceil(length / LONGEST_ROUND)
        length *= needed < tuning().hopeless[not goes_on]
        shunned = np.tile(_glimpse(first), (len(self.length), 1))
        shunned[0] = np.nan
        period, clock = tuning().periods[not apart], length * (not goes_on)
        shared = length, period, clock, self.worst, np.median(self.lowest), shunned
        return Transitions._make(map(np.full_like, self, shared))

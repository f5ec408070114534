"""Moves between modes, as tempered transitions (Neal, 1996).

An *excursion* is one long stride, over which the likelihood's power falls until the data hardly
count, and rises again. The chain rests meanwhile, and then takes its end or not. Excursions take
a share of a chain's steps, but only where short ones succeed, and a small one if chains agree.

In burn-in they are also *probes*: a chain takes an end that fits as well and lies farther from the
first chain. Modes that no excursion can weigh then hold different chains, which the verdict sees.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.base.tuning import tuning
from jgcut.sampling.move import LONGEST_ROUND, Memory, Point

GLIMPSED = 500  # Cells.


def _glimpse(model: Any) -> Any:
    """A fixed sample of its cells, enough to tell modes apart."""
    return model.ravel()[np.random.default_rng(0).permutation(model.size)[:GLIMPSED]]


def start(point: Point) -> Memory:
    return {
        "spell": jnp.int32(tuning().spells[0]),  # In steps, or 0 for no excursions.
        "period": jnp.int32(2),  # In spells, from one excursion to the next.
        "clock": jnp.int32(0),  # Steps since the latest began.
        "worst": jnp.float32(np.inf),  # The lowest log likelihood so far.
        "lowest": jnp.float32(1),  # The power at which an excursion turns back.
        "ratio": jnp.float32(np.nan),  # The log of the latest one's Metropolis ratio.
        "jumps": jnp.int32(0),  # Those that have changed the model since learning ended.
        # By probes. The first chain has none, and takes none.
        "shunned": np.nan * _glimpse(point.model),
    }


def is_away(memory: Memory, power: jax.Array) -> jax.Array:
    return (power == 1) & (memory["clock"] < memory["spell"]) & (memory["lowest"] < 1)


def powers(memory: Memory) -> jax.Array:
    """Of the next round's steps. An excursion's are the same forwards and backwards."""
    steps = memory["clock"] + np.arange(LONGEST_ROUND, dtype=np.int32)
    to_end = jnp.minimum(steps, memory["spell"] - 1 - steps).clip(0).astype(jnp.float32)
    return memory["lowest"] ** ((2 * to_end + 1) / memory["spell"].clip(1).astype(jnp.float32))


def is_better_start(memory: Memory, point: Point, end: Point) -> jax.Array:
    """Whether a probe's `end` is to take the place of the chain's `point`."""
    here, there = (
        jnp.sum((_glimpse(each.model) - memory["shunned"]) ** 2) for each in (point, end)
    )
    return (there > here) & (end.log_likelihood > point.log_likelihood - tuning().probe_margin)


def ticked(memory: Memory, point: Point, steps: jax.Array) -> Memory:
    """After a round. While a chain learns, it is the stages that send it off again."""
    fit, learning = point.log_likelihood, memory["learning"]
    worst = jnp.where(jnp.isfinite(fit), jnp.minimum(memory["worst"], fit), memory["worst"])
    turn = tuning().turning_cost / (fit - worst).clip(1e-9)
    clock = jnp.where(point.power == 1, memory["clock"] + steps, 0)
    adapts = learning & ((clock == 0) | (clock >= memory["spell"]))
    return memory | {
        "clock": jnp.where(
            ~learning & (clock >= memory["period"] * memory["spell"]), 0, clock
        ).astype(jnp.int32),
        "worst": worst,
        # Data that count for so little raise no barrier.
        "lowest": jnp.where(adapts, jnp.where(turn < 0.5, turn, 1), memory["lowest"]),
    }


def needed(memory: Memory, cover: int) -> float:
    """On the host: the steps that excursions need. Their loss falls as one over their length, but
    only once they can renew the model each way, which takes a `cover`."""
    if not (spell := int(memory["spell"][0])) or np.median(memory["lowest"]) == 1:
        return np.inf
    losses = np.abs(memory["ratio"][~np.isnan(memory["ratio"])].astype(float))
    return max(spell, 2 * cover) * (np.median(losses) / tuning().aimed_loss if losses.size else 1)


def learnt(memory: Memory, models: np.ndarray, cover: int) -> Memory:
    """On the host, for all chains, once it is known whether their learning goes on."""
    goes_on, spell = bool(memory["learning"].any()), memory["spell"][0]
    spell = np.clip(steps := needed(memory, cover), spell / 2, tuning().spells[1 if goes_on else 2])
    is_on = steps < tuning().hopeless[0 if goes_on else 1]
    spell = LONGEST_ROUND * np.ceil(spell / LONGEST_ROUND) * is_on
    are_apart = memory["mean"].var(0).sum() > memory["variance"].mean(0).sum()
    shared = {
        "period": tuning().periods[not are_apart],
        "spell": spell,
        "clock": 0 if goes_on else spell,
        "lowest": np.median(memory["lowest"]),
    }
    shunned = np.tile(_glimpse(models[0]), (len(models), 1))
    shunned[0] = np.nan
    shared = {name: np.full_like(memory[name], value) for name, value in shared.items()}
    return memory | shared | {"shunned": shunned}

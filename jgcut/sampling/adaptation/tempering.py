"""Bringing the data in gradually, by raising the likelihood to a power that grows to 1."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize, special

from jgcut.base.tuning import tuning
from jgcut.sampling.state import Point, State
from jgcut.sampling.target import Target

ISLANDS = 4


@dataclass(frozen=True)
class Annealing:
    """Each chain on its own: the power grows by a constant factor from `first`, in `steps`."""

    first: float
    steps: int

    weights: ClassVar[tuple[str, ...]] = ()  # The names of those that each chain carries.

    def advance(self, power: jax.Array, steps: Any) -> jax.Array:
        factor = jnp.float32(self.first ** (-1 / self.steps))
        return jnp.minimum(power * factor**steps, 1)

    def opening(self, target: Target, point: Point) -> jax.Array:
        """The power at which a new chain's misfit has the `first_cost`, or its own if higher."""
        perfect = target.weighed(point, target.observed)
        misfit = perfect.log_likelihood - point.log_likelihood
        power = jnp.clip(tuning().first_cost / misfit, point.power, 1)
        return jnp.where((misfit > 0) & jnp.isfinite(misfit), power, point.power)


@dataclass(frozen=True)
class SMC(Annealing):
    """Adaptive tempered sequential Monte Carlo, with the chains as particles.

    The particles form `islands`, runs of consecutive chains that share the powers and nothing
    else. So they check each other, and their scatter gives the error of the evidence.
    The power stays at `first` for so many `steps`, in which the chains sample the prior.
    """

    every: int  # Steps between stages.
    seed: int
    loss: float  # The share of its effective particles that a stage costs.
    islands: int = ISLANDS
    weights: ClassVar[tuple[str, ...]] = "log_weight", "log_evidence"

    def advance(self, power: jax.Array, steps: Any) -> jax.Array:
        return power

    def opening(self, target: Target, point: Point) -> jax.Array:
        return point.power

    def stage(self, step: int, states: State) -> State | None:
        """Raise the power, weigh the particles, and resample islands that need it."""
        if step < self.steps:
            return None
        memory, power = states.weights, float(states.power[0])
        log_weights, fits, evidence = (
            np.asarray(values, float).reshape(self.islands, -1)
            for values in (
                memory["log_weight"],
                np.nan_to_num(states.log_likelihood, nan=_RULED_OUT, neginf=_RULED_OUT),
                memory["log_evidence"],
            )
        )
        higher = _next_power(power, special.log_softmax(log_weights, 1), fits, self.loss)
        log_weights = special.log_softmax(log_weights, 1) + (higher - power) * fits
        gain = special.logsumexp(log_weights, 1, keepdims=True)
        log_weights -= gain
        size = fits.shape[1]
        ancestors = np.arange(fits.size).reshape(fits.shape)
        offsets = np.random.default_rng([self.seed, step]).random(self.islands)
        for island, offset in enumerate(offsets):
            weights = np.exp(log_weights[island])
            if higher == 1 or 1 / (weights @ weights) < tuning().resample_below * size:
                chosen = np.searchsorted(np.cumsum(weights), (np.arange(size) + offset) / size)
                ancestors[island] = ancestors[island, chosen.clip(max=size - 1)]
                log_weights[island] = 0
        memory = {"log_weight": log_weights, "log_evidence": evidence + gain}
        return jax.tree.map(lambda array: array[ancestors.ravel()], states)._replace(
            power=np.full(fits.size, higher, np.float32),
            counts=states.counts,
            weights={name: np.float32(each.ravel()) for name, each in memory.items()},
        )


_RULED_OUT = -1e30


def _next_power(power: float, log_weights: np.ndarray, fits: np.ndarray, loss: float) -> float:
    """Where the conditional effective sample size (Zhou et al., 2016) has that `loss`."""
    fits = fits - fits.max(1, keepdims=True)

    def margin(log_rise: float) -> float:
        once, twice = (
            special.logsumexp(log_weights + times * math.exp(log_rise) * fits, 1)
            for times in (1, 2)
        )
        return np.exp(2 * once - twice).mean() - (1 - loss)

    # The least rise is one that single precision can still tell from none.
    least, most = math.log(max(1e-6 * power, 1e-20)), math.log(1 - power)
    if most <= least or margin(most) >= 0:
        return 1.0
    rise = least if margin(least) <= 0 else optimize.brentq(margin, least, most, xtol=1e-3)
    return float(np.float32(power + math.exp(rise)))


def pooled_evidence(log_evidence: np.ndarray) -> tuple[float, float]:
    """From each chain's record: the log of the islands' mean evidence, and its standard error."""
    islands = np.asarray(log_evidence, float).reshape(ISLANDS, -1)[:, 0]
    error = islands.std(ddof=1) / math.sqrt(ISLANDS)
    return float(special.logsumexp(islands) - math.log(ISLANDS)), float(error)

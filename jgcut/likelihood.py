"""Likelihoods: functions from predicted data to a log density."""

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.survey import Picks


class Gaussian:
    """Independent Gaussian errors, with each pick's own sigma."""

    def __init__(self, picks: Picks) -> None:
        self.observed = picks.times.astype(np.float32)
        self.weights = (1 / picks.sigma).astype(np.float32)
        self.constant = np.float32(-np.log(np.sqrt(2 * np.pi) * picks.sigma).sum())

    def __call__(self, predicted: jax.Array) -> jax.Array:
        return self.constant - 0.5 * jnp.square((self.observed - predicted) * self.weights).sum()

    def at_most(self, earliest: jax.Array, latest: jax.Array) -> jax.Array:
        """The highest log likelihood of any prediction within these bounds."""
        return self(jnp.clip(self.observed, earliest, latest))

"""The prior of an unknown beside the model."""

from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

Parameters = dict[str, Any]  # The values of unknowns, by name.


class Unknown(NamedTuple):
    """For a normal one, `low` and `high` are one standard deviation either side of zero."""

    low: Any
    high: Any
    law: Literal["uniform", "log-uniform", "normal"] = "uniform"

    @property
    def middle(self) -> np.ndarray:
        low, high, law = self
        return np.asarray((low * high) ** 0.5 if law == "log-uniform" else (low + high) / 2, "f4")

    def draw(self, key: jax.Array) -> jax.Array:
        shape = np.shape(self.high)
        if self.law == "normal":
            return self.high * jax.random.normal(key, shape, jnp.float32)
        if self.law == "uniform":
            return jax.random.uniform(key, shape, jnp.float32, self.low, self.high)
        return jnp.exp(Unknown(*np.log(self[:2]).astype("f4")).draw(key))

    def at(self, normal: jax.Array) -> jax.Array:
        """The value that has the same quantile as a standard `normal` number."""
        (low, high, law), share = self, jax.scipy.special.ndtr(normal)
        if law == "normal":
            return high * normal
        return low + share * (high - low) if law == "uniform" else low * (high / low) ** share

    def log_density(self, value: jax.Array) -> jax.Array:
        """Of each value or, if it is log-uniform, of its log; but for a constant."""
        if self.law == "normal":
            return -((value / self.high) ** 2) / 2
        return jnp.where((value >= self.low) & (value <= self.high), np.float32(0), -jnp.inf)

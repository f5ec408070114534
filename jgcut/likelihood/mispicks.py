"""The prior of mispicks: most picks have none, and the rest an extra error with heavy tails."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import stats

MISPICK_SHARES, MISPICK_SCALES = (0.002, 0.25), (2.0, 20.0)  # The bounds of their priors.


@dataclass(frozen=True)
class Mispicks:
    """Student's t, with the share `late` of it on the late side. Sizes are in sigma."""

    dof: float
    late: float = 0.5

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return {"mispick_share": MISPICK_SHARES, "mispick_scale": MISPICK_SCALES}

    def log_density(self, sizes: jax.Array, parameters: dict) -> jax.Array:
        """For each size; for a size of zero, the log probability of no mispick."""
        share, scale = parameters["mispick_share"], parameters["mispick_scale"]
        side = jnp.where(sizes > 0, np.float32(2 * self.late), np.float32(2 - 2 * self.late))
        wrong = jnp.log(share * side / scale) + stats.t.logpdf(sizes / scale, np.float32(self.dof))
        return jnp.where(sizes == 0, jnp.log1p(-share), wrong)

    def draw(self, key: jax.Array, shape: tuple[int, ...], parameters: dict) -> jax.Array:
        uniform_key, size_key = jax.random.split(key)
        which, side = jax.random.uniform(uniform_key, (2, *shape), jnp.float32)
        size = jnp.abs(jax.random.t(size_key, self.dof, shape, jnp.float32))
        size *= jnp.where(side < self.late, 1, -1) * parameters["mispick_scale"]
        return jnp.where(which < parameters["mispick_share"], size, 0)

"""Where random numbers come from: the seed, the chain, the step and the name of the move."""

import zlib
from typing import Any

import jax

APART = 2**31  # Folded into a key for a stream that no `split` of it reaches.


def step_keys(seed: jax.Array, chains: jax.Array, step: Any) -> jax.Array:
    """One key for each chain. Step 0 draws the starting points."""
    root = jax.random.key(seed, impl="threefry2x32")
    return jax.vmap(lambda chain: jax.random.fold_in(jax.random.fold_in(root, chain), step))(chains)


def move_key(key: jax.Array, name: str) -> jax.Array:
    """A move's own stream, which adding another move leaves alone."""
    if name == "model":
        return key
    return jax.random.fold_in(key, APART | zlib.crc32(name.encode()))

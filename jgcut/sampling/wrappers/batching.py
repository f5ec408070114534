"""Letting chains take turns. Unwrapped, they run in lockstep, and all pay for every branch."""

from collections.abc import Callable
from typing import Any

import jax


def one_by_one(function: Callable) -> Callable:
    """`function` of one chain. Whatever differs between chains must reach it as an argument."""

    def wrapped(*arguments: Any) -> Any:
        # Batching traces the function again, and `jit` remembers the first time.
        return jax.custom_batching.sequential_vmap(jax.jit(function, inline=True))(*arguments)

    return wrapped

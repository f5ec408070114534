"""What a proposal must do, and what more it may declare."""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import jax
import jax.numpy as jnp

from jgcut.base.exceptions import InputError

# From (key, model) to (model, log Hastings term, dict of scalars), for one chain.
Proposal = Callable[[jax.Array, jax.Array], tuple[jax.Array, Any, dict]]


@runtime_checkable
class Branching(Protocol):
    """A proposal that skips most of its work in most steps, as only a chain on its own can."""

    one_by_one: bool


def checked(proposal: Proposal) -> Proposal:
    """The same in single precision, and refusing an answer of the wrong form."""

    def propose(key: jax.Array, model: jax.Array) -> tuple[jax.Array, Any, dict]:
        answer = proposal(key, model)
        if not (
            isinstance(answer, tuple)
            and len(answer) == 3
            and jnp.shape(answer[0]) == model.shape
            and jnp.ndim(answer[1]) == 0
            and isinstance(answer[2], dict)
            and all(jnp.ndim(value) == 0 for value in answer[2].values())
        ):
            raise InputError(
                f"A proposal must return (model of shape {model.shape}, log Hastings term, "
                "dict of scalars). Return 0.0 and {} if it has neither."
            )
        return jax.tree.map(lambda x: jnp.asarray(x, jnp.float32), answer)

    return propose

"""What a proposal must do, and what more it may declare.

`one_by_one`: it skips most of its work in most steps, as only a chain on its own can.
`stays_on_device`: it never calls the host. `can_be_fused`: a stride's kernel can run it.
"""

from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.base.exceptions import InputError

# From (key, model) to (model, log Hastings term, dict of scalars), for one chain.
Proposal = Callable[[jax.Array, jax.Array], tuple[jax.Array, Any, dict]]


class Aimable(Protocol):
    """A proposal that stays right wherever it is aimed, as rounds take it."""

    boxes: np.ndarray  # (level, axis)
    whole_share: float  # Of the steps, which should offer a whole model.
    labels: tuple[str, ...]  # Of its scalars.

    def aimed(
        self, key: jax.Array, model: jax.Array, choices: jax.Array, whole: jax.Array
    ) -> tuple:
        """`choices`, each from 0 to 1, give the level and then the place along each axis."""


class Unaimed:
    """Any proposal as an `Aimable` one, which goes where it likes."""

    whole_share = 0.0

    def __init__(self, proposal: Proposal, shape: tuple[int, ...]) -> None:
        self.propose, self.boxes = checked(proposal), np.array([shape])
        self.labels = tuple(_answer(self.propose, shape)[2])

    def aimed(self, key: jax.Array, model: jax.Array, *_: jax.Array) -> tuple:
        return self.propose(key, model)


def _answer(proposal: Proposal, shape: tuple[int, ...]) -> Any:
    return jax.eval_shape(proposal, jax.random.key(0), jax.ShapeDtypeStruct(shape, np.float32))


def candidates(proposal: Proposal, shape: tuple[int, ...]) -> int | None:
    """How many models the proposal gives at once, if it gives them along a first axis."""
    answer = _answer(proposal, shape)
    found: tuple = getattr(answer[0], "shape", ()) if isinstance(answer, tuple) and answer else ()
    return found[0] if found[1:] == shape else None


def checked(proposal: Proposal, count: int | None = None) -> Proposal:
    """The same in single precision, and refusing an answer of the wrong form.

    `count` is the number of its `candidates`.
    """
    each = (count,) if count else ()

    def propose(key: jax.Array, model: jax.Array) -> tuple[jax.Array, Any, dict]:
        answer = proposal(key, model)
        if not (
            isinstance(answer, tuple)
            and len(answer) == 3
            and jnp.shape(answer[0]) == (*each, *model.shape)
            and jnp.shape(answer[1]) == each
            and isinstance(answer[2], dict)
            and all(jnp.ndim(value) == 0 for value in answer[2].values())
        ):
            raise InputError(
                f"A proposal must return (model of shape {model.shape}, log Hastings term, "
                "dict of scalars). Return 0.0 and {} if it has neither. For several candidates, "
                "give the models along a first axis, and an array of one term for each."
            )
        return jax.tree.map(lambda x: jnp.asarray(x, jnp.float32), answer)

    return propose

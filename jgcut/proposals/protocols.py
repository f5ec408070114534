"""What a proposal must do, and what more it may offer."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.base.exceptions import InputError

# From (key, model) to (model, log Hastings term, dict of scalars), for one chain. An *informed* one
# has a third argument, `state`. Its Hastings term may be a function of the candidate's state.
Proposal = Callable[..., tuple[jax.Array, Any, dict]]


@runtime_checkable
class OnDevice(Protocol):
    """A proposal that may do without the host."""

    calls_host: bool


def calls_host(proposal: Proposal) -> bool:
    """Whether it may."""
    return not isinstance(proposal, OnDevice) or proposal.calls_host


@runtime_checkable
class Aimable(Protocol):
    """A proposal that stays right wherever it is aimed, as an adaptive scan needs."""

    boxes: np.ndarray  # (level, axis)
    whole_share: float  # Of the steps, which should offer a whole model.
    labels: tuple[str, ...]  # Of its scalars.

    def aimed(self, key: jax.Array, model: jax.Array, choices: jax.Array, whole: Any) -> tuple:
        """`choices`, each from 0 to 1, give the level and then the place along each axis."""


class Unaimed:
    """Any proposal as an `Aimable` one, which goes where it likes."""

    whole_share = 0.0

    def __init__(self, proposal: Proposal, shape: tuple[int, ...]) -> None:
        self.propose, self.boxes = checked(proposal), np.array([shape])
        self.labels = tuple(_answer(self.propose, shape)[2])

    def aimed(self, key: jax.Array, model: jax.Array, choices: jax.Array, whole: Any) -> tuple:
        return self.propose(key, model)


@dataclass(frozen=True)
class MultipleTries:
    """A `proposal` that is made `count` times in each step, for multiple-try Metropolis."""

    proposal: Proposal
    count: int

    def __post_init__(self) -> None:
        if not (callable(self.proposal) and isinstance(self.count, Integral) and self.count > 0):
            raise InputError("Give MultipleTries a proposal, and a whole number of 1 or more.")

    def __call__(self, key: jax.Array, model: jax.Array) -> tuple[jax.Array, Any, dict]:
        return jax.vmap(self.proposal, (0, None))(jax.random.split(key, self.count), model)


def is_informed(proposal: Proposal) -> bool:
    return "state" in inspect.signature(proposal).parameters


def _answer(proposal: Proposal, shape: tuple[int, ...]) -> Any:
    model = jax.ShapeDtypeStruct(shape, np.float32)
    return jax.eval_shape(lambda *given: proposal(*given), jax.random.key(0), model)


def candidates(proposal: Proposal, shape: tuple[int, ...]) -> int | None:
    """How many models the proposal gives at once, if it gives them along a first axis."""
    answer = None if is_informed(proposal) else _answer(proposal, shape)
    found = np.shape(answer[0]) if isinstance(answer, tuple) and answer else ()
    return found[0] if found[1:] == shape else None


def checked(proposal: Proposal, count: int | None = None) -> Proposal:
    """The same in single precision, and refusing an answer of the wrong form.

    `count` is the number of its `candidates`.
    """
    each = (count,) if count else ()

    def propose(key: jax.Array, model: jax.Array, **state: Any) -> tuple[jax.Array, Any, dict]:
        answer = proposal(key, model, **state)
        if not (
            isinstance(answer, tuple)
            and len(answer) == 3
            and jnp.shape(answer[0]) == (*each, *model.shape)
            and (bool(state) if callable(answer[1]) else jnp.shape(answer[1]) == each)
            and isinstance(answer[2], dict)
            and all(jnp.shape(value) in ((), each) for value in answer[2].values())
        ):
            raise InputError(
                f"A proposal must return (model of shape {model.shape}, log Hastings term, "
                "dict of scalars). Return 0.0 and {} if it has neither. For several candidates, "
                "give it to jgcut.MultipleTries."
            )
        return jax.tree.map(lambda x: x if callable(x) else jnp.asarray(x, jnp.float32), answer)

    return propose

"""Extended Metropolis (Mosegaard and Tarantola, 1995): the proposal stands for the prior."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jgcut.errors import InputError

Proposal = Callable[[jax.Array, jax.Array], tuple[jax.Array, Any, dict]]
Forward = Callable[[jax.Array], jax.Array]
Likelihood = Callable[[jax.Array], jax.Array]


class State(NamedTuple):
    model: Any
    predicted: Any
    log_likelihood: Any


class Info(NamedTuple):
    accepted: Any
    failed: Any  # The forward model or the likelihood gave NaN; the proposal is rejected.
    stats: dict  # The share of cells that the proposal changes, and the proposal's own scalars.


@dataclass(frozen=True)
class Metropolis:
    """`init` and `step` take one key and one state for each chain, along the first axis.

    Without a forward model it samples the prior. With `lockstep` the chains' forward models run
    as one wide batch, which suits a GPU; without, one by one, which suits a CPU's cache and lets
    each stop as soon as its rejection is certain.
    """

    start: Callable[[jax.Array], jax.Array]
    proposal: Proposal
    to_velocity: Callable[[Any], Any]
    forward: Forward | None = None
    likelihood: Likelihood | None = None
    lockstep: bool = False

    def init(self, keys: jax.Array) -> State:
        return self._each_chain(self._evaluate, jax.vmap(self.start)(keys))

    def step(self, keys: jax.Array, state: State) -> tuple[State, Info]:
        proposal_keys, accept_keys = jax.vmap(jax.random.split, out_axes=1)(keys)
        models, log_hastings, stats = jax.vmap(self._propose)(proposal_keys, state.model)
        uniform = jax.vmap(lambda key: jax.random.uniform(key, (), jnp.float32))(accept_keys)
        # With the uniform number drawn first, the bar is known before anything is solved.
        bar = state.log_likelihood + jnp.log(uniform) - log_hastings
        state, accepted, failed = self._each_chain(self._judge, state, models, bar)
        return state, Info(accepted, failed, stats)

    def _each_chain(self, function: Callable, *arguments: Any) -> Any:
        if self.lockstep:
            return jax.vmap(function)(*arguments)
        return lax.map(lambda each: function(*each), arguments)

    def _propose(self, key: jax.Array, model: jax.Array) -> tuple[jax.Array, jax.Array, dict]:
        answer = self.proposal(key, model)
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
        candidate, log_hastings, stats = jax.tree.map(lambda x: jnp.asarray(x, jnp.float32), answer)
        changed = (candidate != model).mean(dtype=jnp.float32)
        return candidate, log_hastings, {**stats, "changed_fraction": changed}

    def _state(self, model: jax.Array, predicted: jax.Array) -> State:
        predicted = jnp.asarray(predicted, jnp.float32)
        log_likelihood = self.likelihood(predicted) if self.likelihood else 0
        return State(model, predicted, jnp.asarray(log_likelihood, jnp.float32))

    def _evaluate(self, model: jax.Array) -> State:
        predicted = self.forward(self.to_velocity(model)) if self.forward else jnp.zeros(0)
        return self._state(model, predicted)

    def _judge(self, state: State, model: jax.Array, bar: jax.Array) -> tuple:
        changed = model != state.model
        solve = getattr(self.forward, "unless_hopeless", None)
        at_most = getattr(self.likelihood, "at_most", None)

        def evaluate() -> tuple[State, jax.Array]:
            if solve is None or at_most is None:
                return self._evaluate(model), jnp.asarray(False)
            predicted, hopeless = solve(
                self.to_velocity(model), changed, lambda *bounds: at_most(*bounds) <= bar
            )
            return self._state(model, predicted), hopeless

        candidate, hopeless = lax.cond(changed.any(), evaluate, lambda: (state, jnp.asarray(False)))
        failed = ~hopeless & jnp.isnan(candidate.log_likelihood)
        # A chain that starts where the likelihood is zero or unknown takes the first way out.
        stranded = ~jnp.isfinite(state.log_likelihood)
        accepted = ~hopeless & ~failed & ((candidate.log_likelihood > bar) | stranded)
        state = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), candidate, state)
        return state, accepted, failed

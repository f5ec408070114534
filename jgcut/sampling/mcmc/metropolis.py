"""Extended Metropolis (Mosegaard and Tarantola, 1995): the proposal stands for the prior.

`tried` is the one place where a proposal is judged. A plain step does that once, by the forward
models. A subchain does it many times, by a surrogate, and in batches.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jgcut.base.batching import in_turn
from jgcut.forward.protocols import Bound, Stoppable
from jgcut.proposals.protocols import Proposal, calls_host, checked
from jgcut.sampling.move import Move
from jgcut.sampling.state import Info, Point, either
from jgcut.sampling.target import Target

# From a point with a new model, the cells that changed and the threshold, to the point with its
# likelihood, and whether it was ruled out before that was known.
Solve = Callable[[Point, jax.Array, jax.Array], tuple[Point, jax.Array]]
ROUNDING = 1e-4  # Of a log likelihood, as a share of it.


class Trial(NamedTuple):
    point: Point  # Where the chain then stands.
    changed: jax.Array  # Cells.
    accepted: jax.Array
    failed: jax.Array
    judged: jax.Array  # A model that is unchanged, or not allowed, needs no solve.

    def info(self, stats: dict) -> Info:
        share = self.changed / self.point.model.size
        stats = stats | {"changed_fraction": share, "accepted": self.accepted}
        return Info(self.accepted, self.failed, self.judged, stats=stats)


def tried(
    target: Target, solve: Solve, point: Point, model: jax.Array, threshold: jax.Array
) -> Trial:
    changed = model != point.model
    judged = changed.any() & target.prior.allowed(model)
    candidate, ruled_out = jax.lax.cond(
        judged,
        lambda: solve(point._replace(model=model), changed, threshold),
        lambda: (point, jnp.asarray(True)),
    )
    failed = ~ruled_out & jnp.isnan(candidate.log_likelihood)
    # A chain that stands where the likelihood is zero or unknown takes the first way out.
    passes = (candidate.log_likelihood > threshold) | ~jnp.isfinite(point.log_likelihood)
    accepted = passes & ~ruled_out & ~failed
    count = changed.sum(dtype=jnp.float32)
    return Trial(either(accepted, candidate, point), count, accepted, failed, judged)


def plain_step(target: Target, proposal: Proposal) -> Move:
    # All chains share one call to the host. Without one, a chain on its own can skip branches.
    propose = checked(proposal) if calls_host(proposal) else in_turn(checked(proposal))
    judge = in_turn(functools.partial(tried, target, _solve(target)))

    def step(key: jax.Array, point: Point, memory: Any) -> tuple[Point, Any, Info]:
        proposal_key, accept_key = jax.random.split(key)
        model, log_hastings, stats = propose(proposal_key, point.model)
        trial = judge(point, model, point.threshold(accept_key, log_hastings))
        return trial.point, memory, trial.info(stats)

    return Move(step)


def _solve(target: Target) -> Solve:
    """Where it can, the first survey's solver stops once no later pass could lift the likelihood
    over the threshold. That changes no decision."""
    first = next(iter(target.terms), None)
    solver = first.offer(Stoppable) if first and first.errors.is_independent else None
    if target.own or not solver:
        return lambda point, *_: (target.solved(point), jnp.asarray(False))

    def solve(point: Point, changed: jax.Array, threshold: jax.Array) -> tuple:
        velocity, misfit = target.velocity(point), target.terms[0].errors.misfit(point.parameters)
        rest = [term.predicted(velocity, point.parameters) for term in target.terms[1:]]
        best = target.weighed(point, jnp.concatenate([misfit.expected, *rest])).log_likelihood
        budget = best - threshold + ROUNDING * (jnp.abs(best) + jnp.abs(threshold))
        times, hopeless = solver.unless_hopeless(velocity, changed, Bound(*misfit[:3], budget))
        return target.weighed(point, jnp.concatenate([times, *rest])), hopeless

    return solve

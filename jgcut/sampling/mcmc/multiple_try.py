"""Multiple-try Metropolis (Liu, Liang and Wong, 2000), and proposals that see the state.

One candidate is chosen by the root of its Metropolis ratio. As many are then proposed from it, with
the chain's own model in its place, and the move is accepted on the ratio of the two sums of roots.
That is exact wherever each candidate on its own would be, if they are drawn independently. With one
candidate it is a plain Metropolis step.
"""

from typing import Any

import jax
import jax.numpy as jnp

from jgcut.base.batching import in_turn
from jgcut.proposals.protocols import MultipleTries, Proposal, candidates, checked, is_informed
from jgcut.sampling.mcmc.metropolis import Trial
from jgcut.sampling.move import Move
from jgcut.sampling.state import Info, Point, either, log_uniform
from jgcut.sampling.target import Target


def multiple_try(target: Target, proposal: Proposal) -> Move:
    tries = proposal if isinstance(proposal, MultipleTries) else MultipleTries(proposal, 1)
    batch = candidates(tries.proposal, target.prior.grid.shape)
    propose = checked(tries.proposal, batch)

    @in_turn
    def solved(point: Point, model: jax.Array) -> tuple[Point, jax.Array]:
        judged = (model != point.model).any() & target.prior.allowed(model)
        moved = point._replace(model=model)
        return jax.lax.cond(judged, target.solved, lambda same: same, moved), judged

    def one(key: jax.Array, point: Point) -> tuple:
        seen = {"state": point} if is_informed(tries.proposal) else {}
        model, log_hastings, stats = propose(key, point.model, **seen)
        if batch:
            stats = jax.tree.map(lambda each: jnp.broadcast_to(each, batch), stats)
            return *jax.vmap(solved, (None, 0))(point, model), log_hastings, stats
        new, judged = solved(point, model)
        log_hastings = log_hastings(new) if callable(log_hastings) else log_hastings
        return jax.tree.map(lambda each: each[None], (new, judged, log_hastings, stats))

    def tried(key: jax.Array, point: Point) -> tuple[Point, jax.Array, jax.Array, dict]:
        """By candidate: its point, whether it was solved, its log weight, and its scalars."""
        found = jax.vmap(one, (0, None))(jax.random.split(key, tries.count), point)
        points, judged, log_hastings, stats = jax.tree.map(
            lambda x: jax.lax.collapse(x, 0, 2), found
        )
        level = jnp.where(jnp.isfinite(point.log_likelihood), point.log_likelihood, 0)
        weights = (point.power * (points.log_likelihood - level) + log_hastings) / 2
        possible = jax.vmap(target.prior.allowed)(points.model) & ~jnp.isnan(weights)
        return points, judged, jnp.where(possible, weights, -jnp.inf), stats

    def step(key: jax.Array, point: Point, memory: Any) -> tuple[Point, Any, Info]:
        forth_key, choice_key, back_key, accept_key = jax.random.split(key, 4)
        points, judged, forth, stats = tried(forth_key, point)
        index, solves, back = jax.random.categorical(choice_key, forth), judged.sum(), -forth
        candidate, stats = jax.tree.map(lambda each: each[index], (points, stats))
        if len(forth) > 1:
            _, judged, back, _ = tried(back_key, candidate)
            solves, back = solves + judged.sum(), back.at[index].set(-forth[index])
        slack = log_uniform(jax.random.uniform(accept_key, (), jnp.float32))
        # A chain that starts where the likelihood is zero or unknown takes the first way out.
        passes = slack < jax.nn.logsumexp(forth) - jax.nn.logsumexp(back)
        passes |= ~jnp.isfinite(point.log_likelihood)
        changed = (candidate.model != point.model).sum(dtype=jnp.float32)
        accepted = passes & jnp.isfinite(forth[index]) & (changed > 0)
        failed = jnp.isnan(points.log_likelihood).sum()
        trial = Trial(either(accepted, candidate, point), changed, accepted, failed, solves)
        return trial.point, memory, trial.info(stats)

    return Move(step)

"""Putting the moves into their wrappers, and into a list."""

import importlib
from collections.abc import Callable

from jgcut.forward.protocols import Stoppable
from jgcut.likelihood.correlated import CorrelatedErrors
from jgcut.likelihood.stated import ErrorModel
from jgcut.proposals.protocols import Branching, Proposal, checked
from jgcut.sampling import moves
from jgcut.sampling.move import Move
from jgcut.sampling.moves.model import Solve, in_full, metropolis, where_needed
from jgcut.sampling.target import Target
from jgcut.sampling.wrappers.batching import one_by_one
from jgcut.sampling.wrappers.screening import rejecting_early, screening, with_sketch


def assemble(
    target: Target, proposal: Proposal, *, screens: bool = False, lockstep: bool = False
) -> dict[str, Move]:
    """The moves by name, in their order. `screens` allows a screen, where the solver has one."""
    found = {"model": _model_move(target, proposal, screens, lockstep)}
    for name in moves.OTHER_MOVES:
        if move := importlib.import_module(f"{moves.__name__}.{name}").build(target):
            found[name] = move if lockstep else move._replace(step=one_by_one(move.step))
    return found


def _model_move(target: Target, proposal: Proposal, screens: bool, lockstep: bool) -> Move:
    propose: Callable = checked(proposal)
    if lockstep:  # No chain gains by stopping while the others go on.
        return metropolis(propose, where_needed(target, in_full(target)))
    # Other proposals stay batched, so that all chains share one call to the host.
    if isinstance(proposal, Branching) and proposal.one_by_one:
        propose = one_by_one(propose)

    def move(solve: Solve) -> Move:
        return metropolis(propose, one_by_one(where_needed(target, solve)))

    solver, likelihood = target.forward, target.likelihood
    if isinstance(solver, Stoppable):
        independent = isinstance(likelihood, ErrorModel) and likelihood.is_independent
        if screens and (independent or isinstance(likelihood, CorrelatedErrors)):
            return with_sketch(move(screening(target, solver)), target, solver)
        if isinstance(likelihood, ErrorModel) and independent:
            return move(rejecting_early(target, solver, likelihood))
    return move(in_full(target))

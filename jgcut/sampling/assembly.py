"""Putting the moves into their wrappers, and into a list."""

import importlib
from collections.abc import Callable, Iterator

from jgcut.base.device import strategy
from jgcut.forward.protocols import Stoppable
from jgcut.forward.tracking import Afresh, tracker
from jgcut.likelihood.correlated import CorrelatedErrors
from jgcut.likelihood.stated import ErrorModel
from jgcut.proposals.protocols import Aimable, Branching, Proposal, checked
from jgcut.sampling import moves
from jgcut.sampling.linear import Linear
from jgcut.sampling.move import Move
from jgcut.sampling.moves.guided import Guided
from jgcut.sampling.moves.model import Solve, in_full, metropolis, where_needed
from jgcut.sampling.moves.rounds import Rounds, WideRounds
from jgcut.sampling.moves.tries import multiple_try
from jgcut.sampling.target import Target
from jgcut.sampling.wrappers.aiming import Aim
from jgcut.sampling.wrappers.batching import in_turn, one_by_one
from jgcut.sampling.wrappers.screening import rejecting_early, screening, with_sketch
from jgcut.sampling.wrappers.sometimes import every

STEPS_TO_OTHER_MOVES = 2  # In rounds, where a model step costs less than any of those.


def assemble(
    target: Target, proposal: Proposal, *, screens: bool = False, tries: int | None = None
) -> dict[str, Move]:
    """The moves by name, in their order. `screens` allows a screen, where the solver has one.
    `tries` is the number of candidates, if the proposal gives several."""
    others = {name: _in_turn(move) for name, move in _others(target)}
    if tries:
        return {"model": multiple_try(target, checked(proposal, tries)), **others}
    return {"model": _model_move(target, proposal, screens), **others}


def assemble_rounds(target: Target, proposal: Aimable, aim: Aim, batch: int) -> dict[str, Move]:
    """The same, for a sampler that learns, and works in rounds."""
    assert target.forward
    others = {name: every(STEPS_TO_OTHER_MOVES, move) for name, move in _others(target)}
    # A user's likelihood may be zero for the stand-in's times where it is not for the true ones.
    is_own = isinstance(target.likelihood, ErrorModel) and target.likelihood.own
    stand_in = Afresh(target.forward) if is_own else tracker(target.forward)
    parts = target, proposal, stand_in, aim
    rounds = WideRounds(*parts, batch) if strategy().lockstep else Rounds(*parts)
    return {name: _in_turn(move) for name, move in {"model": rounds.move(), **others}.items()}


def assemble_guided(target: Target, linear: Linear, rough: Callable) -> dict[str, Move]:
    """The same, for a Gaussian prior."""
    found = {"model": Guided(target, linear, rough).move(), **dict(_others(target))}
    return {name: move._replace(step=one_by_one(move.step)) for name, move in found.items()}


def _others(target: Target) -> Iterator[tuple[str, Move]]:
    for name in moves.OTHER_MOVES:
        if move := importlib.import_module(f"{moves.__name__}.{name}").build(target):
            yield name, move


def _in_turn(move: Move) -> Move:
    return move._replace(step=in_turn(move.step))


def _model_move(target: Target, proposal: Proposal, screens: bool) -> Move:
    propose: Callable = checked(proposal)
    if strategy().lockstep:  # No chain gains by stopping while the others go on.
        return metropolis(propose, where_needed(target, in_full(target)))
    # Other proposals stay batched, so that all chains share one call to the host.
    if isinstance(proposal, Branching) and proposal.one_by_one:
        propose = one_by_one(propose)

    def move(solve: Solve) -> Move:
        return metropolis(propose, one_by_one(where_needed(target, solve)))

    solver, likelihood = target.forward, target.likelihood
    if isinstance(solver, Stoppable) and not target.soft:
        independent = isinstance(likelihood, ErrorModel) and likelihood.is_independent
        if screens and (independent or isinstance(likelihood, CorrelatedErrors)):
            return with_sketch(move(screening(target, solver)), target, solver)
        if isinstance(likelihood, ErrorModel) and independent:
            return move(rejecting_early(target, solver, likelihood))
    return move(in_full(target))

"""Listing the moves: the model's first, and then all that `moves/` has for the target."""

import importlib
import pkgutil

from jgcut.base.batching import in_turn
from jgcut.base.tuning import tuning
from jgcut.sampling import moves
from jgcut.sampling.move import Move, every, sometimes
from jgcut.sampling.target import Target


def listed(target: Target, model: Move) -> dict[str, Move]:
    found = {"model": model}
    for name in sorted(each.name for each in pkgutil.iter_modules(moves.__path__)):
        if move := importlib.import_module(f"{moves.__name__}.{name}").build(target):
            move = (
                every(tuning().steps_to_other_moves, move) if model.in_rounds else sometimes(move)
            )
            found[name] = move._replace(step=in_turn(move.step))
    return found

"""The same subchain as `subchains`, in one kernel: for matched cuts and rays."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from scipy import linalg

from jgcut.forward.coarse import Coarse
from jgcut.forward.rough import Rough
from jgcut.kernels.calls import is_native, launch
from jgcut.likelihood.soft import NO_SOFT_DATA
from jgcut.proposals.matched import MatchedCut
from jgcut.sampling.mcmc.subchains import Plan, Walk, Walked, Walker
from jgcut.sampling.move import LONGEST_ROUND
from jgcut.sampling.state import Point

KEPT_EVERY = 4  # Columns. Keeping them all would take more time in the cache than it saves.
BLOCK = 32  # The kernel takes matrices in blocks of so many columns.


def fused(walker: Walker, plan: Plan, point: Point) -> Walk | None:
    """None unless there is a kernel for the proposal and for every survey."""
    cut, target = walker.proposal, walker.surrogate
    if not (is_native() and target and isinstance(cut, MatchedCut) and cut.can_be_fused):
        return None
    if not (solver := _joined([term.forward for term in target.terms])):
        return None
    survey, image = solver.for_kernels(), target.prior.image
    errors = [term.errors for term in target.terms]
    basis = linalg.block_diag(*(each.basis for each in errors))
    expected, weights, tails, forms = zip(
        *(e.misfit(point.parameters) for e in errors), strict=True
    )
    velocities = point.parameters.get("facies_velocity", image.velocities)
    given = {
        **survey,
        **_kept_columns(survey),
        **cut.for_kernels(),
        **(target.soft.for_kernels() if target.soft else NO_SOFT_DATA),
        **jax.vmap(cut.for_step)(*plan[:3]),
        "steps": LONGEST_ROUND,
        "slack": plan.slack,
        "powers": plan.powers,
        "velocities": velocities if image.is_facies else 0,
        "expected": jnp.concatenate(expected),
        "weights": jnp.concatenate(weights),
        "tails": np.repeat(tails, list(map(len, expected))),
        "blocks": -(-len(basis) // BLOCK),
        "basis": _in_blocks(basis.T),
        "form": _in_blocks(jnp.pad(block_diag(*forms), ((0, -len(basis) % BLOCK), (0, 0)))),
    }

    def walk(first: Any, last: Any, point: Point, learning: Any, offset: jax.Array) -> Walked:
        now = {"subchain": jnp.stack([first, last]), "origin": point.model, "learning": learning}
        found = launch("Walk", **given, **now, predicted=point.predicted, old_offset=offset)
        cells = {name: found[name].reshape(point.model.shape) for name in ("model", "changes")}
        return Walked(**found | cells)

    return walk


def _joined(parts: list) -> Rough | Coarse | None:
    """One solver for all their picks, if the kernel has their kind and they share a medium."""
    first = parts[0]
    if not all(isinstance(part, Rough | Coarse) for part in parts):
        return None
    if not all(all(map(np.array_equal, first.medium, part.medium)) for part in parts):
        return None
    ends = np.concatenate([part.ends for part in parts], 1)
    return type(first)(first.medium, *ends) if parts[1:] else first


def _kept_columns(survey: dict) -> dict:
    width, rows = survey["nx"] + 2, survey["nz"] + 3
    if survey["axes"] == 3:
        return {"started": 0, "kept": 0, "shelves": np.zeros(width)}
    leftward = survey["headings"][:, :1] < 0
    slots = np.repeat(np.arange(survey["slots"]), np.diff(survey["first_picks"]))
    starts = survey["start_nodes"] // rows
    stops = survey["receiver_nodes"][survey["by_slot"]] // rows
    started, turns = np.where(leftward, width - starts, starts).max(), np.arange(width)
    kept = (turns <= started) | (turns % KEPT_EVERY == 0)
    kept[np.where(leftward[slots], width - stops, stops)] = True
    return {
        "started": started,
        "kept": kept.sum(),
        "shelves": np.where(kept, kept.cumsum() - 1, -1),
    }


def _in_blocks(matrix: Any) -> Any:
    """(block, row, column), filled up with zeros. Even an empty matrix gives one block and row."""
    arrays, (rows, columns) = matrix.__array_namespace__(), matrix.shape
    full = arrays.pad(matrix, ((0, int(not rows)), (0, -columns % BLOCK if columns else BLOCK)))
    return full.reshape(len(full), -1, BLOCK).swapaxes(0, 1).copy()

"""The same stride as `walks`, in one kernel: for matched cuts and the eikonal solver in 2-D."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.kernels.calls import is_native, launch
from jgcut.sampling.metropolis.walks import Plan, Walk, Walked, Walker
from jgcut.sampling.move import LONGEST_ROUND, Memory, Point

KEPT_EVERY = 4  # Columns. Keeping them all would take more time in the cache than it saves.
BLOCK = 32  # The kernel takes matrices in blocks of so many columns.


def fused(walker: Walker) -> Callable[[Plan, Point], Walk]:
    """The walker's `planned`: in the kernel, if its proposal and its only survey offer tables."""
    cut: Any = walker.proposal
    prior, terms = walker.target.prior, walker.stand_in.terms if walker.stand_in else ()
    is_alone = len(terms) == 1 and not walker.target.soft
    if not (is_alone and terms[0].offer("for_kernels") and getattr(cut, "can_be_fused", False)):
        return walker.planned
    survey, errors, image = terms[0].offer("for_kernels")(), terms[0].errors, prior.image
    tables = {
        **survey,
        **_kept_columns(survey),
        **cut.for_kernels(),
        "steps": LONGEST_ROUND,
        "blocks": -(-len(errors.basis) // BLOCK),
        "basis": _in_blocks(errors.basis.T),
    }

    def planned(plan: Plan, point: Point) -> Walk:
        if not is_native():
            return walker.planned(plan, point)
        misfit = errors.misfit(point.parameters)
        velocities = point.parameters.get("facies_velocity", image.velocities)
        inputs = misfit._asdict() | {
            **jax.vmap(cut.for_step)(*plan[:3]),
            "slack": plan.slack,
            "powers": plan.powers,
            "velocities": velocities if image.is_facies else 0,
            "form": _in_blocks(jnp.pad(misfit.form, ((0, -len(misfit.form) % BLOCK), (0, 0)))),
        }

        def walk(first: Any, last: Any, point: Point, memory: Memory) -> Walked:
            now = {
                "stride": jnp.stack([first, last]),
                "origin": point.model,
                "predicted": point.predicted,
                "old_offset": memory["offset"],
                "learning": memory["learning"],
            }
            return Walked(**launch("Walk", **tables, **inputs, **now))

        return walk

    return planned


def _kept_columns(survey: dict) -> dict:
    width, rows = survey["nx"] + 2, survey["nz"] + 3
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

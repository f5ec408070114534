"""A GPU's stand-in for the solver: one marching pass towards each receiver.

It stores only the columns that hold a source or a receiver.
"""

import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jgcut.forward.eikonal import Eikonal
from jgcut.forward.marching import column_costs, marched
from jgcut.forward.sweeps import UNREACHED

FOLLOWED = 3  # One fewer than the solver's.
UNROLLED = 8  # Columns. Each turn of a loop costs a few launches of its own.


def marched_times(solver: Eikonal, velocity: jax.Array) -> jax.Array:
    slowness, times = solver.slowness(velocity), jnp.zeros(len(solver.owner), jnp.float32)
    for leftward in np.unique(solver.leftward).tolist():
        picks = np.flatnonzero(solver.leftward == leftward)
        times = times.at[picks].set(_one_way(solver, slowness, picks, leftward))
    return times


def _one_way(solver: Eikonal, slowness: jax.Array, picks: np.ndarray, leftward: bool) -> jax.Array:
    columns, rows = (n - 2 for n in solver.padded)

    def located(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, z = np.divmod(nodes, rows + 2)
        return columns - x if leftward else x - 1, z - 1

    group, lane = np.unique(solver.owner[picks], return_inverse=True)
    x, z = located(solver.start_nodes[group])
    near = (slowness.ravel()[solver.start_cells[group]] * solver.start_lengths[group]).sum(-1)
    starts = jnp.full((x.max() + 1, rows, len(group)), UNREACHED)
    starts = starts.at[x, z, np.arange(len(group))[:, None]].set(near)
    nodes, weights = (
        table.reshape(-1, table.shape[-1])[solver.slot[picks]]
        for table in (solver.receiver_nodes, solver.receiver_weights)
    )
    x, z = located(nodes)
    costs, behind, kept = (
        column_costs(slowness.T, leftward),
        jnp.full_like(starts[0], UNREACHED),
        [],
    )
    for first, end in itertools.pairwise(sorted({0, len(starts), x.min(), x.max() + 1})):
        old = starts[first:end] if first < len(starts) else None
        behind, stored = _stretch(behind, old, costs[first:end], is_kept=first >= x.min())
        kept += [] if stored is None else [stored]
    return (jnp.concatenate(kept)[x - x.min(), z, lane[:, None]] * weights).sum(-1)


def _stretch(behind: jax.Array, old: jax.Array | None, costs: jax.Array, is_kept: bool) -> tuple:
    def column(behind: jax.Array, inputs: tuple) -> tuple:
        here = marched(inputs[0], behind, inputs[1], FOLLOWED)
        return here, here if is_kept else None

    def scan(unroll: int) -> Callable:
        return lambda: lax.scan(column, behind, (old, costs), unroll=unroll)

    # A CPU, which runs this only in trials, would fuse the columns and repeat their work.
    return lax.platform_dependent(cpu=scan(1), default=scan(UNROLLED))

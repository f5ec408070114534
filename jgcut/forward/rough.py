"""Times from no more sweeps than the picks' directions need. Their gradient is cheap."""

import copy

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jgcut.forward import adjoint, planes, planes_adjoint
from jgcut.forward.eikonal import Eikonal, grouped

SIDEWAYS = 0.3  # A ray may bend back along an axis that has less than this share of its way across.


class Rough:
    """Call it like the `solver`. In a smooth medium their times are nearly the same.

    Each group of sources sees the grid mirrored so that its rays run towards higher x and y. Only
    if some source's rays run both ways along an axis do the sweeps.
    """

    def __init__(self, solver: Eikonal) -> None:
        across = (solver.stops - solver.sources[solver.owner])[:, :0:-1]  # (pick, x [and y])
        slack = SIDEWAYS * np.linalg.norm(across, axis=1, keepdims=True)
        forth, back = (
            np.stack([np.bincount(solver.owner, along) > 0 for along in picks.T], 1)
            for picks in (across >= -slack, across < slack)
        )
        self.both_ways = np.asarray((forth & back).any(0))
        mirrors = back & ~self.both_ways  # (source, x [and y])
        members = [np.flatnonzero((mirrors == kind).all(1)) for kind in np.unique(mirrors, axis=0)]

        lanes = grouped(max(members, key=len)).shape[1]
        self.groups = np.concatenate([grouped(each, lanes) for each in members])
        self.axes = [np.flatnonzero(each).tolist() for each in mirrors[self.groups[:, 0]]]
        place = np.unique(self.groups, return_index=True)[1][solver.owner]
        receivers = solver.receiver_nodes.shape[1]
        self.slot = (place * receivers + solver.slot % receivers).astype(np.int32)
        self.solver = copy.copy(solver)
        self.solver.start_nodes = _mirrored(solver.start_nodes, solver.padded, mirrors)
        self.solver.receiver_nodes = _mirrored(solver.receiver_nodes, solver.padded, mirrors)

    def __call__(self, velocity: jax.Array) -> jax.Array:
        slowness = self.solver.slowness(velocity)

        def swept(inputs: tuple) -> jax.Array:
            group, mirrored = inputs
            times = self._passes(self.solver.start(slowness, group), mirrored)
            return self.solver.receive(times, group)

        views = jnp.stack([jnp.flip(slowness.T, axes) for axes in self.axes])
        return lax.map(swept, (self.groups, views)).ravel()[self.slot]

    def _passes(self, times: jax.Array, slowness: jax.Array) -> jax.Array:
        if not self.both_ways[0]:
            return self._pass(times, slowness)

        def pass_and_turn(carry: tuple, _: None) -> tuple:
            return (self._pass(*carry)[::-1], carry[1][::-1]), None

        return lax.scan(pass_and_turn, (times, slowness), length=2)[0][0]

    def _pass(self, times: jax.Array, slowness: jax.Array) -> jax.Array:
        if slowness.ndim == 2:
            return adjoint.rightward_pass(times, slowness)
        quadrants = planes.QUADRANTS[: 4 if self.both_ways[1] else 2]
        return planes_adjoint.rightward_pass(times, planes.pass_costs(slowness, 1, quadrants))


def _mirrored(nodes: np.ndarray, shape: tuple[int, ...], mirrors: np.ndarray) -> np.ndarray:
    """Flat `nodes` (source, ...), each in the view of its source."""
    places = list(np.unravel_index(nodes.T, shape))
    for axis, mirror in enumerate(mirrors.T):
        places[axis] = np.where(mirror, shape[axis] - 1 - places[axis], places[axis])
    return np.ravel_multi_index(places, shape).T.astype(np.int32)

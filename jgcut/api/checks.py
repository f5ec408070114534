"""The checks that kernels must pass before a run takes them."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import ndimage

from jgcut.forward.eikonal import GRADIENT_CHECKS, SOLVER_CHECKS, Eikonal
from jgcut.kernels.checking import Check
from jgcut.likelihood.model import ErrorModel
from jgcut.priors.prior import Prior
from jgcut.proposals.matched import MatchedCut
from jgcut.proposals.paper import GraphCut
from jgcut.sampling.metropolis.fused import fused
from jgcut.sampling.metropolis.walks import Plan, Walker
from jgcut.sampling.move import LONGEST_ROUND, Point
from jgcut.sampling.target import Target, Term
from jgcut.values.data import Picks
from jgcut.values.errors import Errors
from jgcut.values.grid import Grid
from jgcut.values.image import TrainingImage

GRID, STEPS = Grid((14, 10), 1.0), 32


def _blobs() -> tuple[TrainingImage, Any, Plan]:
    """An image, a model and some steps."""
    random = np.random.default_rng(0)
    blobs = ndimage.gaussian_filter(random.normal(size=(48, 48)), 1.5) > 0
    image = TrainingImage(blobs, GRID.cell, {0: 1.0, 1: 0.8})
    words = random.integers(2**32, size=(LONGEST_ROUND, 2), dtype=np.uint32)
    keys = jax.random.wrap_key_data(jax.device_put(words), impl="threefry2x32")
    lots = random.random((LONGEST_ROUND, 5), np.float32)
    rest = lots[:, :3], lots[:, 3] < 0.1, np.log(lots[:, 4]), 1 - lots[:, 3] / 2
    plan = Plan(keys, *map(jax.device_put, rest))
    return image, image.sample_windows(GRID.shape, 1)[0], plan


def _patches() -> Callable[[], jax.Array]:
    image, model, plan = _blobs()
    cut = MatchedCut(image, GRID.shape)
    return lambda: jax.lax.map(lambda step: cut.aimed(step[0], model, *step[1:])[0], plan[:3])


def _cuts() -> Callable[[], jax.Array]:
    image, model, plan = _blobs()
    return lambda: jax.vmap(GraphCut(image, GRID.shape), (0, None))(plan.keys, model)[0]


def _stride() -> Callable[[], jax.Array]:
    image, model, plan = _blobs()
    cut = MatchedCut(image, GRID.shape)
    cut.tilts = np.random.default_rng(0).normal(0, 0.1, (len(cut.boxes), 4)).astype(np.float32)
    ends = np.array([(0, s, 10, r) for s in range(1, 14, 3) for r in range(1, 14, 3)], float)
    times = 1.12 * np.hypot(10, ends[:, 1] - ends[:, 3])
    picks = Picks(ends[:, :2], ends[:, 2:], times, np.full(len(ends), 0.5))
    solver = Eikonal(GRID, picks)
    solver.blur = 0.6
    target = Target(Prior(image, GRID), [Term(solver, ErrorModel(picks, Errors()))])
    planned, blank = fused(Walker(target, cut, target.stand_in())), 0 * times

    def walked() -> jax.Array:
        point = Point(jnp.asarray(model), {}, jnp.float32(blank), 0, jnp.float32(1))
        memory = {"learning": False, "offset": jnp.float32(blank)}
        end = planned(plan, point)(jnp.int32(0), jnp.int32(STEPS), point, memory)
        far = cut.roamed(plan.keys[0], model, STEPS, STEPS)[0]
        return jnp.r_[
            jnp.ravel(jnp.r_[far, end.model]), end.record[:, :2].ravel(), end.record[:, 3].sum()
        ]

    return walked


PATCH_CHECK, STRIDE_CHECK = Check("patch", _patches, 0), Check("stride", _stride, 1e-3)
GRAPH_CHECK = Check("graph", _cuts, 0)
CHECKS = *SOLVER_CHECKS.values(), *GRADIENT_CHECKS.values(), PATCH_CHECK, STRIDE_CHECK, GRAPH_CHECK

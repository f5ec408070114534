"""The checks that kernels must pass before a run takes them."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import ndimage

from jgcut.base.tuning import tuning
from jgcut.forward.eikonal import GRADIENT_CHECKS, SOLVER_CHECKS, Eikonal
from jgcut.kernels.checking import Check
from jgcut.likelihood.model import ErrorModel
from jgcut.likelihood.soft import SoftData
from jgcut.priors.prior import Prior
from jgcut.proposals.graphcut import GraphCut
from jgcut.proposals.matched import MatchedCut
from jgcut.sampling.mcmc.fused import fused
from jgcut.sampling.mcmc.subchains import Plan, Walker
from jgcut.sampling.move import LONGEST_ROUND
from jgcut.sampling.state import Point
from jgcut.sampling.target import Target, Term
from jgcut.values.data import Picks
from jgcut.values.errors import Errors
from jgcut.values.grid import Grid
from jgcut.values.image import TrainingImage
from jgcut.values.soft import Soft

GRID, STEPS = Grid((14, 10), 1.0), 32


def _blobs() -> tuple[TrainingImage, Any, Plan]:
    """An image, a model and some steps."""
    random = np.random.default_rng(0)
    blobs = ndimage.gaussian_filter(random.normal(size=(48, 48)), 1.5) > 0
    image = TrainingImage(blobs, GRID.cell, {0: 1.0, 1: 0.8})
    words = random.integers(2**32, size=(LONGEST_ROUND, 2), dtype=np.uint32)
    keys = jax.random.wrap_key_data(jax.device_put(words), impl="threefry2x32")
    uniforms = random.random((LONGEST_ROUND, 5), np.float32)
    rest = uniforms[:, :3], uniforms[:, 3] < 0.1, np.log(uniforms[:, 4]), 1 - uniforms[:, 3] / 2
    plan = Plan(keys, *map(jax.device_put, rest))
    return image, image.sample_windows(GRID.shape, 1)[0], plan


def _patches() -> Callable[[], jax.Array]:
    image, model, plan = _blobs()
    cut = MatchedCut(image, GRID.shape, tilts=np.zeros((len(tuning().matched_sides), 4), "f4"))
    return lambda: jax.lax.map(lambda step: cut.aimed(step[0], model, *step[1:])[0], plan[:3])


def _cuts() -> Callable[[], jax.Array]:
    image, model, plan = _blobs()
    return lambda: jax.vmap(GraphCut(image, GRID.shape), (0, None))(plan.keys, model)[0]


def _walk() -> Callable[[], jax.Array]:
    image, model, plan = _blobs()
    tilts = np.random.default_rng(0).normal(0, 0.1, (len(tuning().matched_sides), 4))
    cut = MatchedCut(image, GRID.shape, tilts=tilts.astype(np.float32))
    ends = np.array([(0, s, 10, r) for s in range(1, 14, 3) for r in range(1, 14, 3)], float)
    times = 1.12 * np.hypot(10, ends[:, 1] - ends[:, 3])
    picks = Picks(ends[:, :2], ends[:, 2:], times, np.full(len(ends), 0.5))
    term = Term(Eikonal(GRID, picks).through(blur=0.6), ErrorModel(picks, Errors()))
    soft = Soft(ends[:5, 1::2] / 2, np.full((5, 1), 0.8), codes=image.codes[:1])
    target = Target(Prior(image, GRID), [term], SoftData(soft, GRID, image))
    walker, blank = Walker(target, cut, target.surrogate()), np.float32(0 * times)

    def walked() -> jax.Array:
        point = Point(jnp.asarray(model), {}, jnp.asarray(blank), 0, jnp.float32(1))
        walk = fused(walker, plan, point) or walker.planned(plan)
        end = walk(jnp.int32(0), jnp.int32(STEPS), point, False, point.predicted)
        far = cut.roamed(plan.keys[0], model, STEPS, STEPS)[0]
        return jnp.r_[
            jnp.ravel(jnp.r_[far, end.model]), end.record[:, :2].ravel(), end.record[:, 3].sum()
        ]

    return walked


PATCH_CHECK, WALK_CHECK = Check("patch", _patches, 0), Check("subchain", _walk, 1e-3)
GRAPH_CHECK = Check("graph", _cuts, 0)
CHECKS = *SOLVER_CHECKS.values(), *GRADIENT_CHECKS.values(), PATCH_CHECK, WALK_CHECK, GRAPH_CHECK

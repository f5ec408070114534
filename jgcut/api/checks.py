"""The checks that kernels must pass before a run takes them. To store their answers anew:

python -m jgcut.api.checks
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import ndimage

from jgcut.base.tuning import tuning
from jgcut.forward.coarse import Coarse
from jgcut.forward.eikonal import GRADIENT_CHECKS, SOLVER_CHECKS
from jgcut.forward.medium import Medium
from jgcut.forward.rough import Rough
from jgcut.kernels.checking import ANSWERS, Check
from jgcut.likelihood.model import ErrorModel
from jgcut.likelihood.soft import SoftData
from jgcut.priors.prior import Prior
from jgcut.proposals.graphcut import frame, patch_of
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

GRIDS, STEPS = {2: Grid((14, 10), 1.0), 3: Grid((7, 5, 6), 1.0)}, 32
GRID = GRIDS[2]


def _blobs(axes: int = 2) -> tuple[TrainingImage, Any, Plan]:
    """An image, a model and some steps."""
    random = np.random.default_rng(0)
    blobs = ndimage.gaussian_filter(random.normal(size=[48 // (axes - 1)] * axes), 1.5) > 0
    image = TrainingImage(blobs, GRID.cell, {0: 1.0, 1: 0.8})
    words = random.integers(2**32, size=(LONGEST_ROUND, 2), dtype=np.uint32)
    keys = jax.random.wrap_key_data(jax.device_put(words), impl="threefry2x32")
    whole, slack, *choices = random.random((3 + axes, LONGEST_ROUND), np.float32)
    rest = np.transpose(choices), whole < 0.1, np.log(slack), 1 - whole / 2
    plan = Plan(keys, *map(jax.device_put, rest))
    return image, image.sample_windows(GRIDS[axes].shape, 1)[0], plan


def _cuts() -> Callable[[], jax.Array]:
    """Of whole numbers, so that no rounding can choose between two cuts."""
    noise = np.random.default_rng(0).normal(size=(STEPS, *GRID.shape))
    gaps = np.abs(50 * ndimage.gaussian_filter(noise, (0, 1, 1))).astype(np.int32)
    keys = _blobs()[2].keys
    return lambda: jnp.float32(jax.vmap(patch_of)(keys[:STEPS], jax.vmap(frame)(gaps)))


def _walk(axes: int) -> Callable[[], jax.Array]:
    (image, model, plan), grid, random = _blobs(axes), GRIDS[axes], np.random.default_rng(0)
    tilts = random.normal(0, 0.1 / axes, (len(tuning().matched_sides), axes + 2))
    cut = MatchedCut(image, grid.shape, tilts=tilts.astype(np.float32))
    sources, receivers = random.random((2, 25, axes)) * grid.shape[::-1]
    sources[:, 0], receivers[:, 0] = 0, grid.shape[-1]
    times = 1.12 * np.linalg.norm(sources - receivers, axis=1)
    picks = Picks(sources, receivers, times, np.full(len(times), 0.5))
    medium, ends = Medium(grid, blur=0.6), (sources[:, ::-1], receivers[:, ::-1])
    term = Term((Rough if axes == 2 else Coarse)(medium, *ends), ErrorModel(picks, Errors()))
    soft = Soft((sources + receivers)[:5] / 2, np.full((5, 1), 0.8), codes=image.codes[:1])
    target = Target(Prior(image, grid), [term], SoftData(soft, grid, image))
    walker, blank = Walker(target, cut, target), np.zeros(len(picks), np.float32)

    def walked() -> jax.Array:
        point = Point(jnp.asarray(model), {}, jnp.asarray(blank), 0, jnp.float32(1))
        walk = fused(walker, plan, point) or walker.planned(plan)
        end = walk(jnp.int32(0), jnp.int32(STEPS), point, False, point.predicted)
        far = cut.roamed(plan.keys[0], model, STEPS, STEPS)[0]
        patches = jax.lax.map(lambda step: cut.aimed(step[0], model, *step[1:])[0], plan[:3])
        parts = far, patches, end.model, end.record[:, :2], end.record[:, 3].sum()
        return jnp.concatenate([each.ravel() for each in parts])

    return walked


WALK_CHECKS = {n: Check(f"{n}-D subchain", functools.partial(_walk, n), 1e-3) for n in GRIDS}
CUT_CHECK = Check("minimum cut", _cuts, 0)
CHECKS = *SOLVER_CHECKS.values(), *GRADIENT_CHECKS.values(), *WALK_CHECKS.values(), CUT_CHECK

if __name__ == "__main__":
    answers: dict = {check.name: check.reference() for check in CHECKS}
    np.savez_compressed(ANSWERS, **answers)

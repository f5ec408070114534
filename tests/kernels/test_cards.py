"""A card's code, without a card: run on the CPU, and put through NVIDIA's assembler."""

import contextlib
import shutil
import sys

import jax
import numpy as np
import pytest

import jgcut
from experiments.gpu import cards, timing
from experiments.gpu.emulation import kernels_as_ptx
from jgcut.api.checks import CHECKS, WALK_CHECKS
from jgcut.kernels import cuda
from jgcut.likelihood.model import ErrorModel
from jgcut.proposals.matched import MatchedCut
from jgcut.sampling.mcmc.fused import fused
from jgcut.sampling.mcmc.subchains import Plan, Walker
from jgcut.sampling.move import LONGEST_ROUND
from jgcut.sampling.state import Point
from jgcut.synthetic.cases import GRID, make_case
from tests.helpers import target_of

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="No NVRTC.")]


@pytest.mark.parametrize(
    ("check", "is_crowded"),
    [(each, False) for each in CHECKS] + [(each, True) for each in WALK_CHECKS.values()],
    ids=lambda each: getattr(each, "name", None),
)
def test_the_ptx_passes_its_check_whichever_thread_runs_first_and_spills_nothing(check, is_crowded):
    check.gap()  # The checks that its case asks for are then behind it.
    for backwards in (False, True):
        blocks = cuda.crowded() if is_crowded else contextlib.nullcontext()
        with blocks, kernels_as_ptx(backwards) as launches:
            assert check.gap() <= check.tolerance
        assert launches
    if not shutil.which("ptxas"):
        pytest.skip("ptxas is not on the path.")
    for code in {code for code, _ in launches}:
        for card in cards.CARDS.values():
            assert timing.assembled(code, card)["spill"] == 0


def test_warps_that_sweep_in_bands_give_nearly_the_times_of_one_sweep(tune):
    tune(trial_steps=(0, 0))
    picks, image, truth = make_case(jgcut.make_image("channels", 1000))
    target = target_of(image, GRID, jgcut.Eikonal(GRID, picks), ErrorModel(picks, jgcut.Errors()))
    walker = Walker(target, MatchedCut(image, GRID.shape), target.surrogate())
    key, blank = jax.random.key(0), np.zeros(len(picks), np.float32)
    uniforms = jax.random.uniform(key, (LONGEST_ROUND, 4), np.float32)
    keys, ones = jax.random.split(key, LONGEST_ROUND), np.ones(LONGEST_ROUND, np.float32)
    plan = Plan(keys, uniforms[:, :3], ones < 0, np.log(uniforms[:, 3]), ones / 100)

    def walked(model, steps):
        """Its offset is what the times of the `model` lack of the picks'."""
        point = Point(model, {}, np.float32(picks.times), 0, np.float32(1))
        return jax.jit(lambda: fused(walker, plan, point)(0, steps, point, True, blank))()

    whole = walked(truth, 0)
    with kernels_as_ptx():
        banded = walked(truth, 32)
        end = walked(banded.model, 0)
    with kernels_as_ptx(backwards=True):
        jax.tree.map(np.testing.assert_array_equal, walked(truth, 32), banded)
    assert np.abs(banded.offset - whole.offset).max() < 0.1 * picks.sigma.min()
    # What it gained from the columns that it kept is what a fresh sweep of its end gives.
    loss = np.sum(((banded.offset - end.offset) / picks.sigma) ** 2) / 2
    assert loss > 10
    assert banded.record[:, 3].sum() == pytest.approx(-float(loss), rel=1e-3)

import jax
import numpy as np
import pytest

import jgcut
from jgcut.synthetic.images import gaussian_field
from tests.helpers import pairs

GRID = jgcut.Grid((20, 14), 0.25)


@pytest.mark.slow
def test_rough_times_and_their_gradient_for_rays_in_both_directions():
    random = np.random.default_rng(0)
    survey = pairs(
        [(1.6, 0.3), (1.9, 2.4), (1.75, 4.6)], [(x, z) for x in (0, 3.5) for z in (0.2, 2.1, 4.9)]
    )
    solver, weights = jgcut.Eikonal(GRID, survey), np.float32(random.normal(size=len(survey)))
    velocity = np.float32(0.1 * np.exp(0.1 * gaussian_field(GRID.shape, np.array([4, 8]), random)))
    rough = jax.jit(
        jax.value_and_grad(lambda v: ((t := solver.rough(v)) @ weights, t), has_aux=True)
    )
    (_, times), gradient = rough(velocity)
    np.testing.assert_allclose(times, jax.jit(solver)(velocity), 2e-3)
    for _ in range(5):
        change = np.float32(2e-5 * random.normal(size=GRID.shape))
        after, before = (rough(velocity + sign * change)[0][0] for sign in (1, -1))
        scale = float(np.linalg.norm(gradient)) * 2e-5
        assert np.sum(gradient * change) == pytest.approx(
            float(after - before) / 2, abs=0.1 * scale
        )

import jax
import numpy as np
import pytest

import jgcut
from jgcut.synthetic.images import gaussian_field
from tests.helpers import pairs

DEPTHS = 0.2, 2.1, 4.9
SURVEYS = {
    "both ways": pairs(
        [(1.6, 0.3), (1.9, 2.4), (1.75, 4.6)], [(x, z) for x in (0, 3.5) for z in DEPTHS]
    ),
    "leftward": pairs([(3.4, z) for z in DEPTHS], [(0.1, z) for z in DEPTHS]),
    "both ways in 3-D": pairs(
        [(1.6, 1.2, 0.3), (1.9, 1.3, 4.6)], [(x, y, 2.1) for x in (0, 3.5) for y in (0.1, 1.2, 2.4)]
    ),
    "mirrored in 3-D": pairs(
        [(3.4, 0.1, 1.1), (0.1, 2.4, 3.2)], [(1.7, 1.3, z) for z in (*DEPTHS, 3.3)]
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SURVEYS)
def test_rough_times_and_their_gradient(name):
    random, survey = np.random.default_rng(0), SURVEYS[name]
    grid = jgcut.Grid((20, 10, 14) if "3-D" in name else (20, 14), 0.25)
    solver, weights = jgcut.Eikonal(grid, survey), np.float32(random.normal(size=len(survey)))
    scores = gaussian_field(grid.shape, np.array([4, 8, 8][: grid.ndim]), random)
    velocity = np.float32(0.1 * np.exp(0.1 * scores))
    rough = jax.jit(
        jax.value_and_grad(lambda v: ((t := solver.rough()(v)) @ weights, t), has_aux=True)
    )
    (_, times), gradient = rough(velocity)
    np.testing.assert_allclose(times, jax.jit(solver)(velocity), 2e-3)
    kinks = 0.1 if grid.ndim == 2 else 0.15  # Differences cross them, most of all in 3-D.
    for _ in range(5):
        change = np.float32(2e-5 * random.normal(size=grid.shape))
        after, before = (rough(velocity + sign * change)[0][0] for sign in (1, -1))
        scale = float(np.linalg.norm(gradient)) * 2e-5
        assert np.sum(gradient * change) == pytest.approx(
            float(after - before) / 2, abs=kinks * scale
        )

import numpy as np
import pytest

import jgcut
from tests.helpers import pairs


@pytest.mark.parametrize("shape", [(9, 7), (5, 6, 4)])
def test_times_match_fine_quadrature(shape):
    random, grid = np.random.default_rng(0), jgcut.Grid(shape, 0.5)
    ends = random.random((2, 6, len(shape))) * grid.extent[1::2]
    survey, velocity = pairs(*ends), random.uniform(1, 2, shape)
    along = (np.arange(20_000)[:, None, None] + 0.5) / 20_000
    points = survey.sources + along * (survey.receivers - survey.sources)
    slowness = 1 / velocity[tuple((points / 0.5).astype(int).T[::-1])]
    expected = slowness.mean(1) * survey.distances
    np.testing.assert_allclose(jgcut.StraightRays(grid, survey)(velocity), expected, rtol=3e-4)


def test_a_ray_along_a_cell_side_takes_both_cells():
    rays = jgcut.StraightRays(jgcut.Grid((2, 2), 1.0), pairs([(0, 1)], [(2, 1)]))
    assert rays(np.array([[1.0, 1.0], [0.5, 0.5]])) == pytest.approx(3)

import jax
import numpy as np
import pytest

import jgcut
from jgcut.forward.bent import ray_pieces
from tests.helpers import pairs


@pytest.mark.parametrize("sides", [(0, 3), (3, 0)])
def test_rays_in_a_linear_gradient_are_arcs_of_circles(sides):
    grid, depths = jgcut.Grid((40, 30), 0.1), np.array([0.6, 1.3, 2.0])
    survey = pairs(*([(x, z) for z in depths] for x in sides))
    top, rise = 0.05, 0.02
    velocity = np.float32(top + rise * grid.centres["z"][:, None] + np.zeros(grid.shape))
    solver = jgcut.Eikonal(grid, survey)
    cells, pieces = map(
        np.asarray, jax.jit(lambda: ray_pieces(solver.shots, solver.fields(velocity)))()
    )
    for pick in range(len(survey)):
        (x0, z0), (x1, z1) = survey.sources[pick], survey.receivers[pick]
        lengths = np.bincount(cells[:, pick], pieces[:, pick], grid.size).reshape(grid.shape)
        speeds = (top + rise * z0) * (top + rise * z1)
        time = np.arccosh(1 + (rise * survey.distances[pick]) ** 2 / (2 * speeds)) / rise
        assert np.sum(lengths * 0.1 / velocity) == pytest.approx(time, rel=0.01)
        # The centre of the arc lies where the velocity would be zero.
        h0, h1 = z0 + top / rise, z1 + top / rise
        centre = (x1**2 + h1**2 - x0**2 - h0**2) / (2 * (x1 - x0))
        halfway = np.sqrt((x0 - centre) ** 2 + h0**2 - (1.5 - centre) ** 2) - top / rise
        found = np.average(grid.centres["z"], weights=lengths[:, 14:16].sum(1))
        assert found == pytest.approx(halfway, abs=0.08) and halfway > (z0 + z1) / 2 + 0.2

import numpy as np
import pytest

import jgcut
from experiments.field import waves
from tests.helpers import pairs

GRID = jgcut.Grid((40, 30), 0.1)
SURVEY = pairs([(0, 1)], [(3, 1), (3, 3.5), (1.5, 2)])


def test_traces_match_the_greens_function_of_uniform_ground():
    found, interval = waves.traces(GRID, SURVEY, np.full(GRID.shape, 0.07), 100)
    time, u = interval * np.arange(found.shape[1])[:, None], np.linspace(0, 3, 3000)
    for trace, distance in zip(found, SURVEY.distances, strict=True):
        wavelet = waves.ricker(time - distance / 0.07 * np.cosh(u), 0.1)
        exact = np.trapezoid(wavelet, u) / (2 * np.pi)
        assert np.abs(trace - exact).max() < 0.1 * np.abs(exact).max()


@pytest.mark.parametrize("rule", waves.RULES)
def test_picks_follow_rays_in_smooth_ground(rule):
    velocity = np.broadcast_to(0.07 + 0.003 * GRID.centres["z"][:, None], GRID.shape)
    rays = jgcut.Eikonal(GRID, SURVEY)(velocity)
    np.testing.assert_allclose(waves.picked(GRID, SURVEY, velocity, 100)[rule], rays, atol=0.3)

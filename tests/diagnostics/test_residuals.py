import numpy as np
import pytest

from jgcut.diagnostics.residuals import angle_trend, neighbour_correlation
from jgcut.synthetic.images import crosshole_survey
from tests.helpers import pairs

SURVEY = crosshole_survey()
ENDS = SURVEY.sources, SURVEY.receivers
NOISE = np.random.default_rng(0).normal(size=(100, len(SURVEY)))
SINE = (SURVEY.receivers - SURVEY.sources)[:, 1] / SURVEY.distances


@pytest.mark.parametrize("test", [neighbour_correlation, angle_trend])
def test_noise_passes_even_with_mispicks(test):
    late = np.random.default_rng(1).random(NOISE.shape) < 0.01
    assert sum(test(noise, *ENDS).found for noise in NOISE + 20 * late) <= 2


def test_statics_make_neighbours_alike_by_their_variance():
    statics = np.random.default_rng(2).normal(0, 0.6, (100, 26))
    owner = np.unique(SURVEY.sources[:, 1], return_inverse=True)[1]
    found = [neighbour_correlation(each, *ENDS) for each in NOISE + statics[:, owner]]
    assert np.mean([each.size for each in found]) == pytest.approx(0.36 / 2, abs=0.03)
    assert sum(each.found for each in found) > 80


@pytest.mark.parametrize("trend", [2 * SINE**2, -2 * SINE**2, SINE])
def test_a_trend_of_either_sign_is_found_however_rays_were_shot(trend):
    weighted, back = NOISE[0] + trend - trend.mean(), NOISE[1, :, None] > 0
    found = angle_trend(weighted, *ENDS)
    assert found.found
    sizes = [angle_trend(noise + trend - trend.mean(), *ENDS).size for noise in NOISE]
    assert np.mean(sizes) == pytest.approx(trend.var(), rel=0.1)
    swapped = np.where(back, *ENDS), np.where(back, *ENDS[::-1])
    assert angle_trend(weighted, *swapped).size == pytest.approx(found.size)


def test_a_pattern_well_within_sigma_does_no_harm():
    assert not neighbour_correlation(0.3 * np.sin(SURVEY.sources[:, 1]), *ENDS).found


@pytest.mark.parametrize("test", [neighbour_correlation, angle_trend])
def test_one_pick_shows_no_pattern(test):
    one = pairs([(0, 0)], [(1, 1)])
    assert not test(np.array([2.0]), one.sources, one.receivers).found

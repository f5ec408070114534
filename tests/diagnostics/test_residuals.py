import numpy as np
import pytest
from scipy.spatial import distance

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


def test_statics_make_neighbours_alike():
    statics = np.random.default_rng(2).normal(0, 0.6, (100, 26))
    owner = np.unique(SURVEY.sources[:, 1], return_inverse=True)[1]
    assert sum(neighbour_correlation(each, *ENDS).found for each in NOISE + statics[:, owner]) > 80


def fading(variance, seed):
    """(100, pick): errors that fade by 1 / e from a ray to the next."""
    ends = np.hstack(ENDS)
    covariance = variance * np.exp(-distance.cdist(ends, ends) / 0.4)
    return np.random.default_rng(seed).normal(size=NOISE.shape) @ np.linalg.cholesky(covariance).T


def test_the_size_is_the_variance_of_what_fades_between_neighbours():
    sizes = [neighbour_correlation(each, *ENDS).size for each in 0.5 * NOISE + fading(0.3, 3)]
    assert np.mean(sizes) == pytest.approx(0.3, abs=0.02)


def test_replicates_show_what_a_fit_hides_but_not_a_chain_that_is_astray():
    """The fit is a linear one with a flat prior, whose posterior has a closed form."""
    random, ends = np.random.default_rng(4), np.hstack(ENDS)
    bumps = np.exp(-(distance.cdist(ends, ends[random.choice(len(ends), 40, False)]) ** 2))
    basis = np.linalg.qr(bumps)[0]
    scatter = random.normal(size=(4, 100, 40)) @ basis.T + random.normal(size=(4, 100, len(ends)))

    def tested(errors, scatter):
        left = errors - errors @ basis @ basis.T
        return np.mean([neighbour_correlation(each - scatter, *ENDS) for each in left[:40]], 0)

    assert tested(NOISE, 0)[0] < -0.08
    assert tested(NOISE, scatter) == pytest.approx([0, 0, 0], abs=0.05)
    faint = NOISE + fading(1, 5)
    assert tested(faint, 0)[2] + 0.3 < tested(faint, scatter)[2]
    scatter[2:] += 3 * SINE
    assert tested(NOISE, scatter)[1] < 0.05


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

import arviz
import gstools
import numpy as np
import pytest
from scipy import signal

from jgcut import diagnostics
from jgcut.diagnostics.chains import burn_in_draws


def autoregressive(chains=4, draws=400, seed=0):
    random = np.random.default_rng(seed)
    cells = [
        signal.lfilter([1], [1, -memory], random.normal(size=(chains, draws)))
        for memory in (0, 0.5, 0.9, 0.99)
    ]
    return np.stack([*cells, cells[2] > 0, cells[0] + np.arange(chains)[:, None]], -1)


@pytest.mark.parametrize("draws", [400, 101])
def test_rhat_and_sample_size_match_arviz(draws):
    values = autoregressive(draws=draws)
    cells = np.moveaxis(values, -1, 0)
    np.testing.assert_allclose(
        diagnostics.rhat(values), [arviz.rhat(c, method="identity") for c in cells]
    )
    np.testing.assert_allclose(
        diagnostics.effective_sample_size(values),
        [arviz.ess(c, method="mean") for c in cells],
        rtol=0.02,
    )


def test_autocorrelation_of_a_known_process():
    values = autoregressive(40, 2000)[..., 1:2]
    with_frozen = np.dstack([values, np.full_like(values, 0.07)])
    np.testing.assert_allclose(
        diagnostics.autocorrelation(with_frozen)[:5], 0.5 ** np.arange(5), atol=0.02
    )


def test_frozen_cells_are_told_apart():
    draws = np.full((3, 30, 2), np.float32(0.07))
    draws[1, :, 1] = 0.06
    np.testing.assert_array_equal(diagnostics.rhat(draws), [np.nan, np.inf])
    frozen, stuck = diagnostics.effective_sample_size(draws)
    assert np.isnan(frozen)
    assert stuck < 5


@pytest.mark.parametrize("level", [0.4, 1, 3])
def test_burn_in_ends_at_any_level(level):
    noise = np.random.default_rng(0).normal(0, 0.01, (4, 1000))
    wrmse = (
        level + noise + np.maximum(1 - np.arange(1000) / np.array([[50], [100], [200], [20]]), 0)
    )
    assert 190 < burn_in_draws(wrmse) < 215


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_variogram_matches_gstools(axis):
    field = np.random.default_rng(0).normal(size=(9, 8, 10)).cumsum(1)
    np.testing.assert_allclose(
        diagnostics.variogram(field[None], axis, 5)[0],
        gstools.vario_estimate_axis(field, axis)[1:6],
    )


def test_connectivity_tells_channels_from_blobs():
    channels = np.zeros((8, 12), bool)
    channels[[1, 5]] = True
    blobs = channels & (np.arange(12) % 4 < 3)
    found = diagnostics.connectivity(np.stack([channels, blobs]), 1, 4)
    np.testing.assert_allclose(found, [[1, 1, 1, 1], [1, 3 / 5, 0, 0]])
    np.testing.assert_array_equal(
        diagnostics.connectivity(channels[None], 0, 4), [[np.nan] * 3 + [0]]
    )

"""The correction of each size of box."""

import numpy as np
import pytest
from scipy import signal

import jgcut
from jgcut.proposals.tilting import mean_counts, tilt_for


def test_mean_counts_are_those_of_all_clear_windows():
    values = np.random.default_rng(0).integers(3, size=(19, 23)).astype(float)
    values[7, 9] = np.nan
    image = jgcut.TrainingImage(values, 1, {0: 1, 1: 2, 2: 3})
    windows = np.lib.stride_tricks.sliding_window_view(values, (5, 4)).reshape(-1, 5, 4)
    windows = windows[~np.isnan(windows).any((1, 2))]
    masks = [np.diff(windows, axis=a) != 0 for a in (1, 2)] + [windows == n for n in range(3)]
    np.testing.assert_allclose(mean_counts(image, (5, 4)), [m.sum((1, 2)).mean() for m in masks])


@pytest.mark.parametrize(("memory", "share"), [(0.5, 1), (0.99, 1), (1 - 1e-10, 0)])
def test_a_tilt_undoes_a_known_drift_unless_the_paths_cannot_show_it(memory, share):
    """A normal's mean moves by its variance times the tilt."""
    noise = np.random.default_rng(0).normal(0, 3 * (1 - memory**2) ** 0.5, (4, 50_000, 1))
    paths = signal.lfilter([1], [1, -memory], noise + (1 - memory) * 2, 1)
    tilt = tilt_for(paths, np.zeros(1), np.zeros(1), np.full((1, 1), 9.0))
    assert 9 * tilt[0] == pytest.approx(-2 * share, abs=0.4)

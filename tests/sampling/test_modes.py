"""Two modes far apart, with weights of 3 to 1, under the eikonal solver and its surrogate."""

import numpy as np
import pytest

import jgcut
from experiments.yardstick.modes import GRID, WEIGHT, dips_right, two_modes
from jgcut.sampling.mcmc.tempered_transitions import Transitions

pytestmark = pytest.mark.usefixtures("no_pictures")


def inverted(sigma, **options):
    picks, image, _ = two_modes(sigma)
    run = jgcut.invert(picks, image, extent=GRID.extent, field=False, progress=False, **options)
    return dips_right(run["posterior/velocity"].values), jgcut.Diagnostics(run).summary


@pytest.mark.slow
def test_tempered_transitions_carry_chains_between_the_modes():
    right, summary = inverted(2.0, chains=8, steps=200_000)
    assert np.diff(right, axis=1).sum(1).min() > 3
    assert right.mean() == pytest.approx(WEIGHT, abs=0.11)  # Four standard errors.
    assert summary["jumps"] > 100


@pytest.mark.slow
def test_a_population_ends_its_annealing_with_the_weights_of_the_modes(tune):
    tune(transition_steps=(0, 0, 0))
    right, summary = inverted(1.0, chains=512, steps=2048)
    assert (summary["learning"], summary["jumps"]) == (False, None)
    assert right.mean() == pytest.approx(WEIGHT, abs=0.1)  # Three standard errors.


@pytest.mark.slow
def test_modes_that_cannot_be_weighed_keep_the_run_from_converging():
    right, summary = inverted(0.4, steps=30_000)
    assert 0 < right.mean() < 1
    assert (summary["learning"], summary["converged"]) == (False, False)


@pytest.mark.parametrize("length", [2, 77, 128])
def test_the_powers_of_a_transition_are_the_same_backwards(length):
    transitions = Transitions(np.int32(length), 2, np.int32(0), 0, np.float32(0.01), None)
    powers = np.asarray(transitions.powers())[:length]
    np.testing.assert_array_equal(powers, powers[::-1])
    assert 0.0099 <= powers.min() <= 0.01 ** (1 - 1 / length) * 1.001


@pytest.mark.parametrize(
    ("loss", "learning", "length"),
    [(2.5, 0, 1024), (20, 0, 4096), (50, 0, 0), (50, 1, 2048), (500, 1, 0)],
)
def test_transitions_last_as_long_as_they_must_unless_that_is_hopeless(loss, learning, length):
    transitions = Transitions(*(np.full(4, each) for each in (1024, 2, 9, 0, 0.1)), np.ones((4, 2)))
    needed = transitions.needed(np.full(4, -loss), 400)
    np.testing.assert_array_equal(
        transitions.learnt(needed, learning, 0, np.ones(2)).length, length
    )

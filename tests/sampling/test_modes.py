"""Two modes far apart, with weights of 3 to 1, under the eikonal solver and its stand-in."""

import numpy as np
import pytest

import jgcut
from experiments.yardstick.modes import GRID, WEIGHT, dips_right, two_modes
from jgcut.sampling.metropolis import excursions

pytestmark = pytest.mark.usefixtures("no_pictures")


def inverted(sigma, **options):
    picks, image, _ = two_modes(sigma)
    run = jgcut.invert(picks, image, extent=GRID.extent, field=False, progress=False, **options)
    return dips_right(run["posterior/velocity"].values), jgcut.Diagnostics(run).summary


@pytest.mark.slow
def test_excursions_carry_chains_between_the_modes():
    right, summary = inverted(1.0, steps=150_000)
    assert np.diff(right, axis=1).sum() > 5
    assert right.mean() == pytest.approx(WEIGHT, abs=0.25)  # Three standard errors.
    assert summary["jumps"] > 20


@pytest.mark.slow
def test_a_population_ends_its_annealing_with_the_weights_of_the_modes(tune):
    tune(spells=(0, 0, 0))
    right, summary = inverted(1.0, chains=512, steps=2048)
    assert (summary["learning"], summary["jumps"]) == (False, None)
    assert right.mean() == pytest.approx(WEIGHT, abs=0.1)  # Three standard errors.


@pytest.mark.slow
def test_modes_that_cannot_be_weighed_keep_the_run_from_converging():
    right, summary = inverted(0.4, steps=30_000)
    assert 0 < right.mean() < 1
    assert (summary["learning"], summary["converged"]) == (False, False)


@pytest.mark.parametrize("spell", [2, 77, 128])
def test_the_powers_of_an_excursion_are_the_same_backwards(spell):
    memory = {"clock": np.int32(0), "spell": np.int32(spell), "lowest": np.float32(0.01)}
    powers = np.asarray(excursions.powers(memory))[:spell]
    np.testing.assert_array_equal(powers, powers[::-1])
    assert 0.0099 <= powers.min() <= 0.01 ** (1 - 1 / spell) * 1.001


@pytest.mark.parametrize(
    ("loss", "learning", "spell"),
    [(2.5, 0, 1024), (20, 0, 4096), (50, 0, 0), (50, 1, 2048), (500, 1, 0)],
)
def test_excursions_last_as_long_as_they_must_unless_that_is_hopeless(loss, learning, spell):
    memory = {"spell": 1024, "clock": 9, "lowest": 0.1, "ratio": -loss, "learning": learning}
    memory |= {"period": 2, "mean": 0, "variance": 1}
    memory = {name: np.full(4, value) for name, value in memory.items()}
    np.testing.assert_array_equal(excursions.learnt(memory, np.ones((4, 2)), 400)["spell"], spell)

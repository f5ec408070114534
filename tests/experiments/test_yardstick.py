"""The yardstick on small cases. These are also the statistical tests of `auto` and `smc`."""

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import ndimage

import jgcut
from experiments.yardstick import continuous, facies
from experiments.yardstick.__main__ import main
from experiments.yardstick.gaussian import Gaussian
from experiments.yardstick.sampler import Sampler, broken
from jgcut.synthetic.known import small_cases
from tests.helpers import GRID, small_case

pytestmark = pytest.mark.usefixtures("few_draws")


@pytest.fixture(scope="module")
def gaussian():
    return Gaussian(GRID, small_case(sensors=12)[0], size=1000, lags=(1, 5))


def missed(scores):
    return {score.name: score.value for score in scores if not score.passed}


@pytest.mark.slow
def test_auto_matches_the_closed_form(gaussian):
    assert not missed(gaussian.score(Sampler("auto", steps=3000, chains=16)))


@pytest.mark.slow
def test_smc_matches_the_closed_form_and_its_evidence(gaussian):
    scores = {score.name: score for score in gaussian.score(Sampler("smc", steps=1600, chains=128))}
    assert not missed(scores.values())
    assert abs(scores["Log evidence less the exact one"].value) < 1
    assert 0 < scores["Its stated error"].value < 1


@pytest.mark.parametrize("method", ["paper", broken])
@pytest.mark.slow
def test_seams_show_as_roughness(gaussian, method):
    faults = missed(gaussian.score(Sampler(method, steps=2000)))
    assert faults["Variogram over the exact one, x, lag 1"] > 1.1


@pytest.mark.slow
def test_facies_probabilities_by_the_solver_and_its_surrogate_against_importance_sampling():
    cases = list(small_cases(jgcut.make_image("channels"), 1, 300_000, "eikonal"))
    samplers = Sampler("auto", steps=30_000), Sampler(broken, steps=8000)
    sound, faulty = (next(facies.windows(each, cases, "eikonal")) for each in samplers)
    assert sound.passed
    assert not faulty.passed


@pytest.mark.slow
def test_a_continuous_image_that_is_not_gaussian_against_all_its_windows(monkeypatch):
    monkeypatch.setattr(continuous, "TRUTHS", 1)
    values = ndimage.gaussian_filter(jgcut.make_image("lenses", 400, length=(0.5, 1)), 1.5)
    error, ignoring, spread, _ = continuous.windows(Sampler("auto", steps=16_000), values)
    assert error.value < 0.4 * ignoring.value
    assert spread.passed


@pytest.mark.slow
def test_boxes_keep_the_share_of_channel_only_once_they_are_tilted(monkeypatch):
    values, name = jgcut.make_image("channels"), "Share of 0.06 over the image's"
    monkeypatch.setattr(facies, "SIZES_ALONE", 0)
    assert not missed(facies.boxes(Sampler("auto"), values))
    monkeypatch.setattr(
        "jgcut.proposals.matched.find_tilts", lambda cut, _: np.zeros((len(cut.boxes), 4))
    )
    assert missed(facies.boxes(Sampler("auto", steps=2000), values))[name] < 0.93


def test_reliability_tells_honest_probabilities_from_bold_ones():
    random = np.random.default_rng(0)
    chances = random.random(20_000)
    true = random.random(20_000) < chances
    assert not missed(facies.reliability(chances, true))
    assert len(missed(facies.reliability(chances.round(), true))) == 2


@pytest.mark.slow
def test_the_command_scores_a_proposal_of_ones_own(tmp_path):
    method = "experiments.yardstick.sampler:broken"
    arguments = ["prior", "--method", method, "--steps", "1000", "--out", tmp_path]
    first, again = (CliRunner().invoke(main, arguments, catch_exceptions=False) for _ in range(2))
    assert first.exit_code == 1
    assert "| 0.85 to 1.15 | **" in first.output
    assert again.output == first.output

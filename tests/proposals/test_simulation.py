"""`prior` as a simulator: new pictures of any size, in which hard data lie in bodies."""

import jax
import numpy as np
import pytest
from scipy import ndimage, signal

import jgcut
from experiments.yardstick import agreement
from experiments.yardstick.sampler import Sampler
from jgcut.priors.windows import Mosaic
from tests.helpers import all_draws, cli

pytestmark = pytest.mark.usefixtures("no_pictures")
CHANNELS = jgcut.make_image("channels", 600, cell=0.2) < 0.07
IMAGE = jgcut.TrainingImage(CHANNELS, 1, {0: 0.08, 1: 0.06})


@pytest.mark.parametrize("shape", [(4, 5), (13, 5), (30, 41)])
def test_a_mosaic_is_made_of_the_largest_windows_that_fit(shape):
    image = jgcut.TrainingImage(1 + np.arange(120).reshape(10, 12), 1)
    mosaic = Mosaic(image, shape)
    model, (rows, columns) = np.asarray(mosaic(jax.random.key(0))), mosaic.windows.shape
    assert (model.shape, (rows, columns)) == (shape, tuple(np.minimum(shape, (5, 6))))
    assert (np.delete(np.diff(model, axis=0), np.s_[rows - 1 :: rows], 0) == 12).all()
    assert (np.delete(np.diff(model, axis=1), np.s_[columns - 1 :: columns], 1) == 1).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["lenses", "gaussian"])
def test_a_bare_picture_gives_models_larger_than_itself_and_repeats(tmp_path, kind):
    values = jgcut.make_image(kind, 60, cell=0.4)
    np.save(tmp_path / "ti.npy", 1.0 * (values > 0.07) if kind == "lenses" else values - 0.07)
    flags = "--ti", tmp_path / "ti.npy", "--shape=70,90", "--steps=4096", "--chains=2"
    assert cli("prior", *flags, "--out", tmp_path / "a") == 0
    draws = all_draws(jgcut.open_run(tmp_path / "a"))
    assert draws.shape[2:] == (70, 90)
    assert draws[:, -1].std() == pytest.approx(np.load(tmp_path / "ti.npy").std(), rel=0.2)
    assert cli("prior", "--config", tmp_path / "a/settings.toml", "--out", tmp_path / "b") == 0
    np.testing.assert_array_equal(draws, all_draws(jgcut.open_run(tmp_path / "b")))


@pytest.mark.slow
def test_draws_are_new_and_a_datum_lies_in_a_body_as_in_the_windows_that_honour_it():
    shape, (z, x) = (60, 40), (30, 20)
    hard = jgcut.Logs([(x + 0.5, z + 0.5)], [1])
    run = jgcut.prior(IMAGE, shape, hard=hard, steps=40_000, progress=False)
    draws = jgcut.Diagnostics(run).sample(400, "facies").values > 0
    bodies = [np.sum((labels := ndimage.label(each)[0]) == labels[z, x]) for each in draws]
    assert np.quantile(bodies, 0.05) > 50
    windows = IMAGE.sample_windows(shape, 20_000) > 0
    exact = windows[windows[:, z, x]].mean(0)
    near = np.s_[z - 5 : z + 6, x - 10 : x + 11]
    assert np.sqrt(np.mean((draws.mean(0) - exact)[near] ** 2)) < 0.1

    def overlap(draw):
        """With the likest window, as a share of the two's channels together."""
        both, theirs = (
            signal.correlate(1.0 * CHANNELS, each, "valid") for each in (1.0 * draw, 1.0 + 0 * draw)
        )
        return np.max(both / (theirs + draw.sum() - both))

    assert np.median([overlap(each) for each in draws[::20]]) < 0.7


@pytest.mark.slow
def test_the_prior_and_both_methods_keep_the_image_alike():
    image = jgcut.TrainingImage(jgcut.make_image("lenses", 500, cell=0.2), 0.2)
    scores = agreement.agreement(
        Sampler("auto", steps=12_000), image, (40, 30), ("prior", "auto", "smc")
    )
    assert [score for score in scores if not score.passed] == []

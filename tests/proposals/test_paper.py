import jax
import numpy as np
import pytest
from scipy import stats

import jgcut
from experiments import plain
from jgcut.diagnostics import variogram
from jgcut.priors.windows import Windows
from jgcut.proposals.graphcut import find_patch, frame
from jgcut.synthetic.images import gaussian_field
from tests.helpers import GRID, small_case


def patch_of(difference, choice=0.0):
    return find_patch(np.asarray(frame(np.float32(difference))), np.array([choice, 0.0]))


def propose_many(image, model, count):
    proposal = jax.vmap(jgcut.GraphCut(image, model.shape), (0, None))
    return np.asarray(jax.jit(proposal)(jax.random.split(jax.random.key(0), count), model)[0])


def test_frames():
    framed = np.asarray(frame(np.array([[1.0, 3.0]])))
    np.testing.assert_array_equal(framed[2], [30, 1, 1, 3, 1, 30])
    np.testing.assert_array_equal(framed[:, 2], [30, 1, 1, 1, 30])


def test_the_sink_is_the_component_nearest_in_area():
    difference = np.zeros((20, 20))
    difference[2:6, 2:6] = difference[10:13, 2:7] = difference[12:18, 12:18] = 1
    assert patch_of(difference)[10:13, 2:7].all()
    assert (patch_of(difference) * difference).sum() == 15
    assert (patch_of(difference, 0.9) * difference).sum() == 16


@pytest.mark.parametrize("cells", [[], [(2, 2), (5, 5)], [(3, x) for x in range(12)]])
def test_without_two_terminals_the_patch_is_the_window(cells):
    difference = np.zeros((12, 12))
    for cell in cells:
        difference[cell] = 1
    assert patch_of(difference).all()


@pytest.mark.parametrize("kind", ["lenses", "gaussian"])
def test_proposals_are_distributed_like_the_plain_implementation(kind):
    _, image, truth = small_case(kind)
    random = np.random.default_rng(0)
    theirs = np.array([plain.propose(truth, image.values, random) for _ in range(1500)])
    ours = propose_many(image, truth, 1500)
    sizes = [(each != truth).sum((1, 2)) for each in (ours, theirs)]
    assert sizes[0].min() > 0
    assert stats.ks_2samp(*sizes).pvalue > 0.001
    np.testing.assert_allclose((ours != truth).mean(0), (theirs != truth).mean(0), atol=0.08)


def test_facies_are_cut_on_categories_not_velocities():
    codes = np.digitize(small_case("gaussian")[1].values, [0.068, 0.072])
    tables = {0: 0.06, 1: 0.0600001, 2: 0.08}, {0: 0.06, 1: 0.08, 2: 0.07}
    near, far = (
        propose_many(jgcut.TrainingImage(codes, 1, t), np.float32(codes[:24, :12]), 20)
        for t in tables
    )
    np.testing.assert_array_equal(near, far)


def test_windows_are_uniform_and_avoid_no_data():
    values = np.arange(1.0, 43).reshape(6, 7)
    values[1, 4] = np.nan
    windows = Windows(jgcut.TrainingImage(values, 1), (2, 3))
    drawn = np.asarray(jax.vmap(windows)(jax.random.split(jax.random.key(0), 4000)))
    counts = np.unique(drawn[:, 0, 0], return_counts=True)[1]
    assert not np.isnan(drawn).any()
    assert len(counts) == 25 - 6
    assert stats.chisquare(counts).pvalue > 0.001


def test_a_prior_run_keeps_mean_and_variogram():
    image = jgcut.TrainingImage(jgcut.make_image("channels", 1000, cell=0.2), 0.2)
    run = jgcut.prior(image, (55, 25), method="paper", steps=1500, thin=20, progress=False)
    draws = run["prior/velocity"].values.reshape(-1, 55, 25)
    assert run.attrs["acceptance_rate"] == 1
    assert run["moments/std"].min() > 0.004
    assert draws.mean() == pytest.approx(image.values.mean(), abs=8e-4)
    for axis in (0, 1):
        np.testing.assert_allclose(
            variogram(draws, axis, 8).mean(0), variogram(image.values[None], axis, 8)[0], rtol=0.15
        )


@pytest.mark.usefixtures("quick_compiles")
@pytest.mark.slow
def test_a_prior_run_in_three_dimensions(tmp_path):
    values = gaussian_field((30, 30, 30), np.full(3, 2.0), np.random.default_rng(0))
    image = jgcut.TrainingImage(values > 0.5, 1, {0: 1, 1: 2})
    run = jgcut.prior(image, (10, 9, 8), method="paper", steps=40, out=tmp_path, progress=False)
    assert run["prior/velocity"].dims == ("chain", "draw", "z", "y", "x")
    assert 0 < run["sample_stats/patch_fraction"].median() < 0.5


@pytest.mark.parametrize("kind", ["channels", "gaussian"])
@pytest.mark.slow
def test_direct_sampling_keeps_cells_and_looks_like_the_image(kind):
    _, image, _ = small_case(kind)
    run = jgcut.prior(
        image, GRID.shape, method="isr", phi=0.05, chains=2, steps=100, progress=False
    )
    draws = run["prior/velocity"].values
    assert run["sample_stats/patch_fraction"].mean() == pytest.approx(0.95, abs=0.01)
    assert 0.05 <= np.mean(draws[:, 1:] == draws[:, :-1]) < 0.95
    assert np.isin(draws, image.values).all()
    for axis in (0, 1):
        ours = variogram(draws.reshape(-1, *GRID.shape), axis, 3).mean(0)
        np.testing.assert_allclose(ours, variogram(image.values[None], axis, 3)[0], rtol=0.35)


def test_a_model_of_another_shape_is_refused():
    image = jgcut.TrainingImage(jgcut.make_image("lenses", 100), 0.1)
    with pytest.raises(jgcut.InputError, match="extent"):
        jgcut.GraphCut(image, (12, 10))(jax.random.key(0), image.values[:10, :10])

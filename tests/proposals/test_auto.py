import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import ndimage

import jgcut
from jgcut.diagnostics import variogram
from jgcut.priors.scores import is_gaussian
from jgcut.proposals.library import Library
from jgcut.proposals.mincut import cut_around
from jgcut.synthetic.images import gaussian_field

RANDOM = np.random.default_rng(0)
FIELD = gaussian_field((400, 400), np.array([3.0, 8.0]), RANDOM)
SOFT_CHANNELS = ndimage.gaussian_filter(jgcut.make_image("channels", 400, cell=0.2), 1)


@pytest.mark.parametrize("corner", [(9, 8), (-2, 0), (20, 17)])
@pytest.mark.parametrize("classes", [2, 5])
def test_a_match_is_the_best_by_brute_force_and_ignores_the_box(corner, classes):
    values = np.digitize(FIELD[:60, :60], np.linspace(-1, 1, classes + 1)[1:-1]) + 1
    image, box = jgcut.TrainingImage(values, 1), np.array([4, 6])
    library = Library(image, box[None], np.array([5]))
    model = np.float32(values[30:52, 10:30])
    other = model.copy()
    other[max(corner[0], 0) : corner[0] + 4, corner[1] : corner[1] + 6] = 1
    match = jax.jit(lambda key, model: library.match(key, model, 0, jnp.array(corner)))
    cells = corner + library.offsets[0]
    known = ((cells >= 0) & (cells < model.shape)).all(1)

    def distance(place):
        pair = model[tuple(cells[known].T)], values[tuple((place + library.offsets[0][known]).T)]
        ours, theirs = (library.answers[known] >> np.uint32(each - 1) & 1 for each in pair)
        return np.sum(ours != theirs)

    everywhere = np.array([distance(place) for place in library.places[0]]) * library.hubness
    for key in jax.random.split(jax.random.key(0), 10):
        place = np.asarray(match(key, model))
        np.testing.assert_array_equal(place, match(key, other))
        stretches = np.lib.stride_tricks.sliding_window_view(everywhere, library.count // 8)
        assert everywhere[(library.places[0] == place).all(1)].min() in stretches.min(1)


def test_the_cut_holds_the_box_and_takes_a_free_seam():
    difference = np.ones((20, 20), np.uint8)
    difference[3:16, :14] = 0
    difference[5:14, :12] = 1
    patch = cut_around(difference, np.array([7, -3, 12, 10, 4]))
    assert patch[5:14, :12].all()
    assert (patch & (difference > 0)).sum() == 9 * 12
    assert cut_around(np.ones((20, 20), np.uint8), np.array([7, 7, 12, 10, 4])).sum() == 5 * 3


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (np.exp(FIELD / 2), True),
        (np.round(20 * FIELD) + 200, True),
        (np.abs(FIELD) + 1, False),
        (SOFT_CHANNELS, False),
        ((FIELD > 0) + 1, False),
    ],
)
def test_only_rising_functions_of_a_gaussian_field_count_as_gaussian(values, expected):
    assert is_gaussian(jgcut.TrainingImage(values, 1), (30, 20)) == expected


@pytest.mark.parametrize(
    "values",
    [
        jgcut.make_image("lenses", 400, cell=0.2),
        SOFT_CHANNELS + 0.001 * FIELD,
        np.where(np.arange(400) % 90, np.exp(FIELD / 2), np.nan),
        (gaussian_field((50, 50, 50), np.full(3, 3.0), RANDOM) > 0) + 1,
    ],
    ids=["facies", "continuous", "lognormal with gaps", "3-D"],
)
@pytest.mark.slow
def test_boxes_alone_keep_the_mean_and_the_variograms(values):
    image, shape = jgcut.TrainingImage(values, 1), (30, 20) if values.ndim == 2 else (10, 9, 8)
    run = jgcut.prior(image, shape, steps=3000, thin=40, progress=False)
    draws, windows = (
        run["prior/velocity"].values.reshape(-1, *shape),
        image.sample_windows(shape, 2000),
    )
    assert run.attrs["acceptance_rate"] > 0.2
    assert abs(draws.mean() - windows.mean()) < 0.15 * windows.std()
    for axis in range(len(shape)):
        ours, theirs = (variogram(each, axis, 4).mean(0) for each in (draws, windows))
        np.testing.assert_allclose(ours, theirs, rtol=0.2)


def test_an_image_barely_larger_than_the_model_still_runs():
    image = jgcut.TrainingImage((FIELD[:9, :8] > np.median(FIELD[:9, :8])) + 1, 1)
    assert jgcut.prior(image, (8, 7), steps=100, progress=False).attrs["acceptance_rate"] > 0

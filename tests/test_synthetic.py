import numpy as np
import pytest

import jgcut
from jgcut.diagnostics import connectivity, variogram
from jgcut.synthetic.cases import make_case
from jgcut.synthetic.images import crosshole_survey


@pytest.mark.parametrize(
    ("kind", "mean", "std"), [("channels", 74.8, 8.8), ("lenses", 71.5, 9.9), ("gaussian", 70, 4)]
)
def test_table_1(kind, mean, std):
    image = 1e3 * jgcut.make_image(kind, 1000)
    assert (image.mean(), image.std()) == pytest.approx((mean, std), abs=0.06)


def test_the_gaussian_field_has_its_covariance():
    field = jgcut.make_image("gaussian", 1500, mean=10, std=1, length=(0.4, 1.2))
    for axis, cells in enumerate((4, 12)):
        np.testing.assert_allclose(
            variogram(field[None], axis, 15)[0], 1 - np.exp(-np.arange(1, 16) / cells), rtol=0.03
        )


def test_channels_connect_and_lenses_do_not():
    masks = np.stack([jgcut.make_image(kind, 600) < 0.07 for kind in ("channels", "lenses")])
    channels, lenses = connectivity(masks, 1, 300)[:, -1]
    assert channels > 0.9
    assert lenses < 0.3


def test_the_survey_has_the_papers_picks():
    assert len(crosshole_survey()) == 566


def test_the_truth_is_not_in_its_image():
    numbered = 0.07 + np.arange(500 * 200).reshape(500, 200) * 1e-7
    _, image, truth = make_case(numbered)
    assert truth.min() > image.values.max()

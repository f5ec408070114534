import jax
import numpy as np
import pytest
from scipy import ndimage

from jgcut.forward.medium import blurred


@pytest.mark.parametrize("shape", [(20, 9), (7, 8, 9)])
@pytest.mark.parametrize("cells", [0.1, 0.7, 4.0])
def test_slowness_is_blurred_as_scipy_does(shape, cells):
    velocity = np.random.default_rng(0).uniform(0.06, 0.08, shape).astype("f4")
    expected = 1 / ndimage.gaussian_filter(1 / velocity, cells, mode="reflect", truncate=2.5)
    np.testing.assert_allclose(
        jax.jit(blurred, static_argnums=1)(velocity, cells), expected, rtol=1e-5
    )

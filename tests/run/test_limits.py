import numpy as np
import pytest

from jgcut.run.limits import Thinning


@pytest.mark.parametrize("chains", [1, 1024])
def test_the_number_of_draws_is_bounded(chains):
    thinning = Thinning(thin=None, chains=chains, cells=110 * 50)
    counts = [len(thinning.kept(int(step))) for step in np.geomspace(600, 1e9, 200)]
    assert max(counts) == pytest.approx(2 * min(counts), rel=0.1)
    assert max(counts) <= (512 if chains == 1 else 32)

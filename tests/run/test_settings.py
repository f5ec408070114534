import numpy as np
import pytest

import jgcut
from jgcut.run.settings import Settings


@pytest.mark.parametrize("chains", [1, 1024])
def test_the_number_of_draws_is_bounded(chains):
    settings = Settings(jgcut.Grid((110, 50), 1), "paper", None, None, chains, 1, None, None, 0)
    counts = [len(settings.draw_steps(int(step))) for step in np.geomspace(600, 1e9, 200)]
    assert max(counts) == pytest.approx(2 * min(counts), rel=0.1)
    assert max(counts) <= (512 if chains == 1 else 32)

import re
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jgcut
from jgcut.run.folder import Folder
from jgcut.sampling import moves
from jgcut.sampling.move import move_key
from tests.helpers import pairs

MANUAL = Path(__file__).parents[2] / "docs/architecture.md"


def test_every_move_has_a_stream_of_its_own():
    key, names = jax.random.key(0), ("errors", "mispicks", "strengths", "unknowns", "mirror")
    keys = [part for name in names for part in jax.random.split(move_key(key, name))]
    assert len({jax.random.key_data(each).tobytes() for each in keys}) == len(keys)


@pytest.mark.usefixtures("no_pictures", "quick_compiles")
@pytest.mark.slow
def test_the_manuals_new_move_is_one_file(tmp_path, monkeypatch):
    """The model step stands still, so a chain only ever holds its first window or the mirror."""
    code = re.search("```python\n(.*?)```", MANUAL.read_text(), re.S)[1]
    assert len(code.splitlines()) < 40
    (tmp_path / "mirror.py").write_text(code)
    monkeypatch.setattr(moves, "__path__", [*moves.__path__, str(tmp_path)])
    survey = pairs([(0.5, 0)], [(0.5, 2)])
    picks = jgcut.Picks(survey.sources, survey.receivers, [2.5], 1.0)
    image = jgcut.TrainingImage(np.tile([1, 0.5], (20, 11))[:, :-1], 1)
    own = {"method": lambda _, model: (model, 0.0, {}), "progress": False}
    options = {"extent": (0, 2, 0, 2), "forward": "straight", "chains": 500, "thin": 50}
    jgcut.invert(picks, image, steps=100, out=tmp_path / "run", **own, **options)
    run = jgcut.resume(tmp_path / "run", steps=200, **own)
    sys.modules.pop(f"{moves.__name__}.mirror")
    exact = 1 / (1 + np.exp((0.5**2 - 1.5**2) / 2))
    fast_on_the_left = run["posterior/velocity"][:, -1, 0, 0] == 1
    assert abs(fast_on_the_left.mean() - exact) < 4 * np.sqrt(exact * (1 - exact) / 500)
    # A tenth of the steps try it, and all from the less likely side pass, as many as go there.
    flips = Folder(tmp_path / "run").load_latest()["memory/mirror"].mean()
    assert flips == pytest.approx(200 * 0.1 * 2 * (1 - exact), rel=0.1)
    assert run["sample_stats/flipped"].any()

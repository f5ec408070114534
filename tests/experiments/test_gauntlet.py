import functools

import numpy as np
import pytest
from click.testing import CliRunner

import jgcut
from experiments.gauntlet import cases
from experiments.gauntlet.__main__ import main
from jgcut.run.solvers import FORWARDS
from jgcut.synthetic.cases import make_case
from tests.helpers import GRID, SHARED, needs_shared, small_case


def test_a_fork_is_one_body_that_splits():
    channel = np.zeros((12, 12), bool)
    channel[[3, 4, 8, 9]] = True
    assert not cases.has_fork(channel)
    channel[3:10, :2] = True
    assert cases.has_fork(channel)


@pytest.mark.slow
def test_ten_different_channel_truths_begin_with_the_demos():
    truths = np.array([case.truth for case in cases.channel_cases()])
    assert len(np.unique(truths, axis=0)) == 10
    np.testing.assert_array_equal(truths[0], make_case(jgcut.make_image("channels")).truth)


@needs_shared
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The file says ms")  # That header is wrong.
@pytest.mark.parametrize("name", cases.PUBLIC)
def test_public_cases_load(name):
    picks, image = cases.PUBLIC[name](SHARED)[:2]
    assert image.velocity_range[0] < picks.apparent_velocity < image.velocity_range[1]


@pytest.mark.slow
@pytest.mark.usefixtures("few_draws")
def test_the_command_prints_a_row_and_resumes(tmp_path, monkeypatch):
    monkeypatch.setitem(cases.OWN, "lenses", lambda: cases.Problem(*small_case()[:2], GRID.extent))
    monkeypatch.setitem(FORWARDS, "eikonal", jgcut.StraightRays)
    # A count of steps, so that the row does not depend on the speed of the machine.
    monkeypatch.setattr(jgcut, "invert", functools.partial(jgcut.invert, steps=4096))
    arguments = ["lenses", "herten", "--quick", "--method=paper", "--out", tmp_path]
    first = CliRunner().invoke(main, arguments, catch_exceptions=False).output
    numbers = [float(cell) for cell in first.splitlines()[2].split("|")[4:-1]]
    assert numbers[0] >= numbers[1] > 0
    assert 0 < numbers[2] < 0.5
    assert "herten | Skipped" in first
    monkeypatch.setattr(jgcut, "invert", None)
    assert CliRunner().invoke(main, arguments, catch_exceptions=False).output == first

import pytest
from click.testing import CliRunner

import jgcut
from experiments.paper.__main__ import main
from jgcut.run.solvers import FORWARDS


@pytest.mark.usefixtures("few_draws", "quick_compiles")
@pytest.mark.slow
def test_every_figure_and_table_of_the_paper_in_quick_form(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "jgcut.api.running.describe", lambda *_: None
    )  # Fifteen reports that go unread.
    monkeypatch.setitem(FORWARDS, "eikonal", jgcut.StraightRays)  # And thirty slow compiles.
    result = CliRunner().invoke(main, ["all", "--quick", "--out", tmp_path], catch_exceptions=False)
    assert {path.stem for path in tmp_path.glob("*.png")} == {f"fig{n}" for n in (1, *range(3, 11))}
    assert "| III | 70.0, 4.0 |" in result.output
    assert "times faster" in result.output
    again = CliRunner().invoke(main, ["fig1", "--out", tmp_path])
    assert "Use another --out" in again.output

"""The manual's notebooks and examples run, in a quick form, and its references are whole."""

import inspect
import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import jgcut
from jgcut import cli
from jgcut.run.solvers import FORWARDS
from tests.helpers import all_draws

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


@pytest.fixture
def quickly(tmp_path, monkeypatch, few_draws, quick_compiles, tune):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(FORWARDS, "eikonal", jgcut.StraightRays)
    monkeypatch.setattr(jgcut, "Eikonal", jgcut.StraightRays)
    tune(most_places=4096)
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))


def notebook(name, **parameters):
    names = {}
    for cell in json.loads((DOCS / f"{name}.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]).replace('SOURCE = ".."', f"SOURCE = {str(ROOT)!r}"), names)
        if "parameters" in cell["metadata"].get("tags", ()):
            assert set(parameters) <= set(names)
            names |= parameters
    return names


@pytest.mark.usefixtures("quickly", "no_pictures")
class TestNotebooks:
    @pytest.mark.slow
    def test_first_inversion(self):
        names = notebook("first-inversion", STEPS=200)
        assert (names["out"] / "report.html").exists()
        assert names["run"].attrs["acceptance_rate"] > 0

    @pytest.mark.slow
    def test_thousand_chains(self):
        assert notebook("thousand-chains", CHAINS=8, STEPS=80)["joined"].draws.shape[0] == 8

    @pytest.mark.slow
    def test_own_proposal(self):
        names = notebook("own-proposal", STEPS=40, TRUTHS=1, WINDOWS=20_000, RIVALS=[])
        assert all(0 < names["scores"][name][0].value < 0.5 for name in ("ours", "several"))
        assert "Effective draws a second" in names["table"]("windows", names["scores"])


@pytest.mark.usefixtures("quickly", "no_pictures")
@pytest.mark.slow
def test_own_physics_and_proposal_through_checkpoint_and_resume():
    blocks, names = re.findall("```python\n(.*?)```", (DOCS / "extending.md").read_text(), re.S), {}
    for block in blocks[:5]:
        exec(re.sub(r"steps=(\d)000", r"steps=\g<1>0", block), names)
    grid, own, resumed = names["grid"], names["own"], jgcut.open_run("own")
    straight = jgcut.invert(names["heads"], names["image"], extent=grid.extent, steps=20, **own)
    np.testing.assert_array_equal(all_draws(resumed), all_draws(straight))
    assert resumed["sample_stats/seam"].any()
    assert (np.diff(all_draws(resumed), axis=1) != 0).any()
    assert np.ptp(names["run"]["posterior/stretch"].values) > 0
    assert np.isfinite(names["slope"]["velocity"]).all()
    linear = 1 - (names["wells"] % 30 + 0.5) / 30
    np.testing.assert_allclose(names["flow"](np.ones(grid.shape)), linear)


def test_the_references_name_every_flag_and_argument():
    text = (DOCS / "cli.md").read_text()
    commands = cli.jgcut.commands
    flags = {flag for each in commands.values() for p in each.params for flag in p.opts}
    assert {f for f in flags if f.startswith("--")} == set(re.findall("`(--[a-z-]+)", text))
    assert all(f"`jgcut {name}" in text for name in commands)
    text = (DOCS / "python.md").read_text()
    for name in jgcut.__all__:
        assert re.search(rf"`(jgcut\.)?{name}\b", text), name
        if line := re.search(rf"`{name}(\(.*?\))`", text):
            expected = list(inspect.signature(getattr(jgcut, name)).parameters)
            assert re.findall(r"\w+", line[1]) == expected


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *DOCS.glob("*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                titles = re.findall("^#+ (.*)", target.read_text().lower(), re.M)
                slugs = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
                assert anchor in slugs, (page.name, path, anchor)

"""The manual's notebooks and examples run, in a quick form, and its references are whole."""

import dataclasses
import inspect
import json
import re
import shlex
from importlib import import_module
from pathlib import Path

import click
import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image

import jgcut
from jgcut import cli
from jgcut.io.picks import format_picks
from tests.helpers import all_draws, pairs, small_case, write_case
from tests.helpers import cli as run_command

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
BRIEF_SCORE = {"seconds": 1, "truths": 1, "windows": 100_000}


@pytest.fixture
def quickly(tmp_path, monkeypatch, few_draws, quick_compiles, tune):
    monkeypatch.chdir(tmp_path)
    tune(most_places=4096)
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))


def fenced(page, language):
    return re.findall(f"```{language}\n(.*?)```", page.read_text(), re.S)


def shortened(block):
    return re.sub(r"steps=(\d)000", r"steps=\g<1>0", block).replace("402", "42")


def notebook(name, **parameters):
    names = {}
    for cell in json.loads((DOCS / f"{name}.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
        if "parameters" in cell["metadata"].get("tags", ()):
            assert set(parameters) <= set(names)
            names |= parameters
    return names


@pytest.mark.usefixtures("quickly", "no_pictures")
class TestNotebooks:
    @pytest.mark.slow
    def test_first_inversion(self):
        names = notebook("first-inversion", STEPS=200, CHAINS=8, BENCHMARK=["benchmark", "--help"])
        assert (names["out"] / "report.html").exists()
        assert names["run"].attrs["acceptance_rate"] > 0
        assert names["joined"].draws.shape[0] == 8
        assert "Check the kernels" in names["done"].stdout

    @pytest.mark.slow
    def test_own_proposal(self):
        table = notebook("own-proposal", SCORING=BRIEF_SCORE)["table"]
        assert len(table) == 3 and (table["bias"] < 0.1).all() and (table["for a second"] > 0).all()

    @pytest.mark.slow
    def test_own_loop(self):
        names = notebook("own-loop", RUNGS=3, DRAWS=100)
        assert names["swaps"].any() and names["found"].summary["wrmse"] < 1.3


@pytest.mark.usefixtures("quickly", "no_pictures")
@pytest.mark.slow
def test_own_physics_and_proposal_through_checkpoint_and_resume():
    blocks, names, runs = fenced(DOCS / "extending.md", "python"), {}, []
    for block in (each for each in blocks if "jgcut.score" not in each):  # The notebook has that.
        exec(shortened(block), names)
        runs.append(names["run"])
    grid, own, resumed = names["grid"], names["own"], jgcut.open_run("own")
    straight = jgcut.invert(names["heads"], names["image"], extent=grid.extent, steps=20, **own)
    np.testing.assert_array_equal(all_draws(resumed), all_draws(straight))
    assert resumed["sample_stats/seam"].any()
    assert (np.diff(all_draws(resumed), axis=1) != 0).any()
    assert (
        np.ptp(
            next(run for run in runs if "stretch" in run["posterior"])["posterior/stretch"].values
        )
        > 0
    )
    assert np.isfinite(names["slope"]["velocity"]).all()
    linear = 1 - (names["wells"] % 30 + 0.5) / 30
    np.testing.assert_allclose(names["flow"](np.ones(grid.shape)), linear)


@pytest.mark.usefixtures("quickly", "no_pictures")
@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/sampler.md"])
def test_examples_in_python(page):
    names = {}
    for block in fenced(ROOT / page, "python"):
        exec(shortened(block), names)
    if page == "docs/python.md":
        assert names["run"].attrs["acceptance_rate"] > 0 and Path("first.png").exists()
    else:
        assert np.ptp(names["draws"].model if "draws" in names else names["models"], 0).any()


def write_a_users_files():
    """Under the names that the manual gives them."""
    write_case(Path())
    picks, image, truth = small_case()
    east = dataclasses.replace(picks, sources=picks.sources + np.array([6, 0]))
    for name, each in {"layout": picks, "later": picks, "west": picks, "east": east}.items():
        Path(f"{name}.csv").write_text(format_picks(each))
    np.save("model.npy", truth)
    np.save("other.npy", np.load("ti.npy").T)
    Image.fromarray(255 * np.uint8(image.values < image.values.max())).save("ti.png")
    Path("cores.csv").write_text(f"x,z,velocity\n0.1,1.1,{truth[4, 0]:.3g}\n")
    Path("probes.csv").write_text("x,z,velocity,sigma\n1.1,3.1,0.07,0.01\n")
    wide = pairs(*([(x, z) for z in range(1, 9)] for x in (0, 5)))
    table = np.c_[wide.sources, wide.receivers, wide.distances / 0.145, wide.sigma]
    np.savetxt("AM13_data.eas", table, header="Picks\n6\na\nb\nc\nd\ne\nf", comments="")


def commands(page):
    for line in "".join(fenced(page, "sh")).splitlines():
        if found := re.search(r"\bjgcut (.*?)( &)?$", line):
            yield shlex.split(found[1])


@pytest.mark.usefixtures("quickly", "no_pictures")
@pytest.mark.slow
@pytest.mark.parametrize("name", ["README.md", "docs/tutorial.md", "docs/campaign.md"])
def test_commands_run_as_typed_but_for_their_length(name):
    write_a_users_files()
    limits = dict.fromkeys(("demo", "invert", "prior"), "--steps=64")
    limits |= {"resume": "--steps=96", "validate": "--minutes=0.002"}
    for words in commands(ROOT / name):
        if words[0] in limits:
            typed = re.sub(r" --(minutes|steps) \S+", "", shlex.join(words))
            words = [*shlex.split(typed), "--steps=2000" if "smc" in words else limits[words[0]]]
        words += ["--no-field"] * ("smc" in words)  # Its many steps would take minutes.
        if words[0] == "make-ti":
            Path("ti.png").unlink()
        assert run_command(*words) == 0, words
        for flag in {"--out", "--plot", "--figure"} & set(words):
            assert Path(words[words.index(flag) + 1]).exists()


def test_commands_for_clusters_and_experiments_are_understood():
    """They are too long to run as typed. Their own tests run small ones."""
    text = "".join(page.read_text() for page in DOCS.glob("*.md"))
    found = [(cli.jgcut, words) for words in commands(DOCS / "parallel.md")]
    for name, rest in re.findall(r"python -m (experiments[\w.]*)([^`\n]*)", text):
        module = import_module(name)
        module = import_module(f"{name}.__main__") if hasattr(module, "__path__") else module
        found.append((module.main, shlex.split(re.sub("DATA|CHECKOUT", ".", rest))))
    assert len(found) > 15
    for command, words in found:
        if isinstance(command, click.Group):
            command, words = command.commands[words[0]], words[1:]
        command.make_context("typed", [re.sub(r".*\.(csv|npy)", __file__, word) for word in words])


def test_the_references_name_every_flag_and_argument():
    text = (DOCS / "cli.md").read_text()
    commands = cli.jgcut.commands
    flags = {
        flag
        for each in commands.values()
        for p in each.params
        for flag in p.opts + p.secondary_opts
    }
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

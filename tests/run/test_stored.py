"""Runs that a release wrote keep opening. The archives are never written again."""

import contextlib
import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import jgcut
from jgcut.run.folder import Folder
from tests.helpers import all_draws, small_run


@pytest.mark.usefixtures("no_pictures", "quick_compiles")
@pytest.mark.parametrize(
    ("name", "own"), [("picks", {}), ("joint", {"forward": {"core": lambda v: v[0, :2]}})]
)
def test_format_1_opens_whole_and_goes_on(tmp_path, name, own):
    shutil.unpack_archive(Path(__file__).with_name("format-1.zip"), tmp_path)
    stored = jgcut.open_run(tmp_path / name)
    assert jgcut.Diagnostics(stored).summary["steps"] == 40
    assert len(jgcut.export(stored, tmp_path / "export")) == 2
    longer = jgcut.resume(tmp_path / name, steps=100, progress=False, **own)
    draws = all_draws(longer)
    np.testing.assert_array_equal(draws[:, :4], all_draws(stored))
    assert (draws[:, -1] != draws[:, 3]).any()
    for group in ("observed_data", "constant_data"):
        for variable in set(stored[group].data_vars) - {"image_windows"}:
            assert stored[group][variable].equals(longer[group][variable])


@pytest.mark.usefixtures("no_pictures", "quick_compiles")
@pytest.mark.parametrize("name", ["paper", "auto", "kriged", "smc", "isr"])
@pytest.mark.slow
def test_every_method_of_format_1_goes_on(tmp_path, name):
    shutil.unpack_archive(Path(__file__).with_name("format-1-methods.zip"), tmp_path)
    then = json.loads((tmp_path / name / "summary.json").read_text())
    now = jgcut.Diagnostics(jgcut.open_run(tmp_path / name)).summary
    assert {key: now[key] for key in then} == pytest.approx(then)
    told = pytest.warns(jgcut.InputWarning, match="slightly different posterior")
    with told if name in ("paper", "auto", "smc") else contextlib.nullcontext():
        longer = jgcut.resume(tmp_path / name, steps=150, progress=False)
    expected = np.load(tmp_path / "at-150-steps.npz")[name]
    # Only `isr` draws as its release did. Of the others, the stored draws agree.
    draws, same = all_draws(longer), slice(None if name == "isr" else 4)
    np.testing.assert_allclose(draws[:, same], expected[:, same], rtol=1e-4)
    assert (draws[:, -1] != draws[:, 3]).any()


@pytest.mark.usefixtures("no_pictures", "quick_compiles")
@pytest.mark.parametrize(
    ("version", "name"),
    [(2, "site"), (2, "inferred"), (3, "campaign"), (3, "facies"), (4, "textured"), (4, "alone")],
)
@pytest.mark.slow
def test_later_formats_open_whole_and_go_on(tmp_path, version, name):
    """`site` has rounds, --field, logs, soft data, air and a frame; `inferred` has no image.
    `campaign` has a fence, a repeat, time zeros, anisotropy and drift; `facies` has tilts.
    `textured` has facies under inferred errors, and `alone` has those errors and no image."""
    shutil.unpack_archive(Path(__file__).with_name(f"format-{version}.zip"), tmp_path)
    stored = jgcut.open_run(tmp_path / name)
    then = json.loads((tmp_path / name / "summary.json").read_text())
    assert jgcut.Diagnostics(stored).summary["wrmse"] == pytest.approx(then["wrmse"])
    assert (
        len(jgcut.export(stored, tmp_path / "export", on_map=version == 2 or name == "campaign"))
        == 2
    )
    before = all_draws(stored)
    told = pytest.warns(jgcut.InputWarning, match="slightly different posterior")
    with told if name in ("site", "campaign", "facies") else contextlib.nullcontext():
        longer = jgcut.resume(tmp_path / name, steps=2 * then["steps"], progress=False)
    np.testing.assert_allclose(all_draws(longer)[:, : before.shape[1]], before, rtol=1e-6)
    assert (all_draws(longer)[:, -1] != before[:, -1]).any()
    for group in ("posterior", "sample_stats", "constant_data"):
        assert set(stored[group].data_vars) <= set(longer[group].data_vars)


@pytest.mark.usefixtures("no_pictures", "quick_compiles")
@pytest.mark.slow
def test_a_solid_run_of_format_1_goes_on_under_the_present_solver(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format-1-solid.zip"), tmp_path)
    folder = Folder(tmp_path / "solid")
    (settings, inputs), before = folder.load(), folder.load_latest()
    solver = jax.jit(jax.vmap(jgcut.Eikonal(settings.grid, inputs.picks)))
    assert np.abs(before["state/predicted"] - solver(before["state/model"])).max() > 0.05
    stored = all_draws(jgcut.open_run(folder.path))
    longer = jgcut.resume(folder.path, steps=41, progress=False)
    np.testing.assert_array_equal(all_draws(longer)[:, : stored.shape[1]], stored)
    after = folder.load_latest()
    assert (after["accepted"] == before["accepted"]).any()  # Nothing else has solved that chain.
    np.testing.assert_allclose(after["state/predicted"], solver(after["state/model"]), 1e-5)


@pytest.mark.usefixtures("no_pictures", "quick_compiles")
@pytest.mark.slow
def test_many_chains_that_annealed_each_on_its_own_go_on_as_a_population(tmp_path, tune):
    """The state is made as format 2 had it: no weights, and a power for each."""
    tune(transition_steps=(0, 0, 0))
    small_run(method="auto", chains=64, steps=128, out=tmp_path)
    old = {n: a for n, a in Folder(tmp_path).load_latest().items() if "tempering/log" not in n}
    old["tempering/power"] = np.geomspace(1, 0.1, 64, dtype=np.float32)
    np.savez(tmp_path / "checkpoint/state.npz", **old)
    for path in (tmp_path / "checkpoint/draws").iterdir():
        np.savez(path, **{n: a for n, a in np.load(path).items() if "tempering/log" not in n})
    run = jgcut.resume(tmp_path, steps=2000, progress=False)
    assert not run["sample_stats/learning"].any()
    assert np.diff(run["posterior/velocity"], axis=1).any((1, 2, 3)).all()

"""The kernels against their JAX reference, and what happens without them."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from click.testing import CliRunner
from scipy import ndimage

import jgcut
from jgcut.api.checks import CHECKS
from jgcut.cli import tools
from jgcut.kernels import calls, checking, cpu
from jgcut.proposals import graphcut
from tests.helpers import GRID, pairs, small_case, small_run, solve

pytestmark = pytest.mark.usefixtures("no_pictures", "quick_compiles")


def test_the_install_has_built_the_kernels():
    assert calls.obstacle() is None


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.name)
def test_each_kernel_passes_its_check_with_vectors_of_every_width(check, monkeypatch):
    for width in [each for each in (4, 8, 16) if each <= cpu.width()]:
        monkeypatch.setattr(cpu, "width", lambda width=width: width)
        assert check.gap() <= check.tolerance


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.name)
def test_the_stored_answers_are_those_of_the_references(check):
    with np.load(checking.ANSWERS) as answers:
        gap = checking.gap_between(check.reference(), answers[check.name])
    assert gap <= check.tolerance / 2, "Run: python -m jgcut.api.checks"


@pytest.mark.parametrize("shape", [(2, 2), (300, 4), (4, 300)])
def test_tiny_tall_and_wide_grids_with_sensors_anywhere(shape):
    random, grid = np.random.default_rng(0), jgcut.Grid(shape, 1.0)
    survey = pairs(*(random.random((2, 5, 2)) * shape[::-1]))
    velocity = random.uniform(1, 1.5, shape)
    expected = solve(grid, survey, velocity, native=False)
    np.testing.assert_allclose(solve(grid, survey, velocity), expected, rtol=3e-3)


def test_the_solver_is_the_same_under_vmap_and_scan_and_a_bad_model_spoils_no_other():
    picks, image, _ = small_case()
    solver = jgcut.Eikonal(GRID, picks)
    models = np.array(image.to_velocity(image.sample_windows(GRID.shape, 4)), np.float32)
    models[1, 3, 3], models[2, 3, 3] = np.nan, 0
    in_turn = np.asarray(jax.lax.map(solver, models))
    nested = jax.jit(jax.vmap(jax.vmap(solver)))(models.reshape(2, 2, *GRID.shape))
    np.testing.assert_array_equal(nested.reshape(4, -1), in_turn)
    assert np.isfinite(in_turn[[0, 3]]).all()
    assert np.isnan(in_turn[1]).any()


def test_a_wrong_shape_never_reaches_a_kernel():
    with pytest.raises((ValueError, TypeError, jgcut.InputError)):
        jgcut.Eikonal(GRID, small_case()[0])(jnp.ones((5, 5)))


@pytest.mark.parametrize("is_wrong", [False, True])
def test_a_run_goes_on_in_jax_if_a_kernel_is_wrong(is_wrong, monkeypatch, recwarn, tmp_path):
    real = cpu.call
    monkeypatch.setattr(checking, "_gaps", {})
    monkeypatch.setattr(calls, "refusals", {})
    if is_wrong:
        monkeypatch.setattr(cpu, "call", lambda *given: [2 * each for each in real(*given)])
    small_run(forward="eikonal", steps=20, out=tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["kernel"] == ("jax" if is_wrong else "native")
    assert any("off its reference" in str(each.message) for each in recwarn) == is_wrong


@pytest.mark.slow
def test_the_benchmark_checks_times_and_keeps_its_figures(monkeypatch, tmp_path):
    monkeypatch.setattr("jgcut.api.benchmark.BURN_IN_SECONDS", 0)
    monkeypatch.setattr("jgcut.api.benchmark.TIMED_SECONDS", 0.1)
    monkeypatch.setattr("jgcut.run.limits.DEFAULT_MINUTES", 0.01)
    out = tmp_path / "figures.json"
    done = CliRunner().invoke(tools.benchmark, ["--chains", "1", "--out", str(out)])
    assert done.exit_code == 0, done.exception
    found = json.loads(out.read_text())
    assert [row["passed"] for row in found["checks"]] == [True] * len(CHECKS)
    assert [row["job"] for row in found["timings"]] == ["solver", "demo", "paper"]
    assert all(row["steps_a_second"] > 0 for row in found["timings"])
    assert [(row["device"], row["converged"]) for row in found["reports"]] == [("cpu", False)]


@pytest.mark.parametrize("is_facies", [True, False])
@pytest.mark.parametrize(
    ("shape", "blur"), [((40, 30), 0), ((60, 50), 1), ((60, 9), 2), ((9, 8, 7), 1)]
)
def test_the_kernel_cuts_the_patches_of_pymaxflow(shape, blur, is_facies):
    noise = np.random.default_rng(0).normal(size=2 * np.array(shape))
    noise = ndimage.gaussian_filter(noise, blur)
    image = jgcut.TrainingImage(noise > 0.8 * noise.std(), 1.0, {0: 1, 1: 0.5})
    image = image if is_facies else jgcut.TrainingImage(np.exp(noise), 1.0)
    keys, models = jax.random.split(jax.random.key(0), 400), image.sample_windows(shape, 400)
    framed = jax.vmap(graphcut.difference, (0, 0, None))(models, models[::-1], is_facies)
    ours, theirs = (
        jax.vmap(graphcut.patch_of, (0, 0, None))(keys, framed, on_host)
        for on_host in (False, True)
    )
    # Continuous cuts whose costs agree to six digits may be taken for each other.
    assert (ours != theirs).reshape(400, -1).any(1).sum() <= (0 if is_facies else 1)
    assert len(np.unique(ours.reshape(400, -1).sum(1))) > 20

"""Data of other kinds, alone and beside picks."""

import dataclasses
import itertools

import jax
import numpy as np
import pytest
from scipy import stats

import jgcut
from jgcut.api.inputs import named_surveys
from jgcut.base import host
from jgcut.likelihood.choices import choices
from jgcut.report.verdict import findings
from tests.helpers import GRID, all_draws, cli, pairs, small_case, small_run

pytestmark = pytest.mark.usefixtures("few_draws", "quick_compiles")
CORE = jgcut.Data("core", [0.07, 0.07], 0.01)


def core(velocity):
    return velocity[0, :2]


def test_a_joint_posterior_is_the_enumerated_one():
    grid, survey = jgcut.Grid((2, 2), 1.0), pairs([(0, 0.5), (0, 1.5)], [(2, 0.5)])
    picks = dataclasses.replace(survey, times=[2.6, 3.9], sigma=0.7)
    values = np.random.default_rng(0).integers(2, size=(20, 20))
    image, sums = jgcut.TrainingImage(values, 1, {0: 1, 1: 0.5}), jgcut.Data("sums", [1, 2], 0.4)

    def spoiling(velocity):
        found = np.sum(velocity, 0)
        velocity[:] = 0  # Host code gets a copy.
        return found

    def flip(key, model):
        cell = tuple(jax.random.randint(key, (2,), 0, 2))
        return model.at[cell].set(1 - model[cell]), 0.0, {}

    forward = {"picks": "straight", "sums": jgcut.on_host(spoiling, 2)}
    options = {"method": flip, "chains": 20, "steps": 1500, "thin": 15, "progress": False}
    run = jgcut.invert([sums, picks], image, extent=grid.extent, forward=forward, **options)
    models = np.array(list(itertools.product([0, 1], repeat=4)))
    velocities = 1 - 0.5 * models.reshape(-1, 2, 2)
    times = np.array([jgcut.StraightRays(grid, picks)(each) for each in velocities])
    alone = stats.norm(times, 0.7).pdf(picks.times).prod(1)
    both = alone * stats.norm(velocities.sum(1), 0.4).pdf(sums.values).prod(1)
    ours = run["posterior/facies"].mean(["chain", "draw"]).values.ravel()
    assert np.abs(ours - both @ models / both.sum()).max() < 4 * np.sqrt(0.25 / 1500)
    assert np.abs(ours - alone @ models / alone.sum()).max() > 0.2


def test_delays_and_covariance_touch_the_picks_alone():
    picks = dataclasses.replace(small_case()[0], covariance=np.ones((64, 64)))
    predicted = np.r_[picks.times + np.linspace(-1, 1, 64), 0.06, 0.09]
    models = choices(named_surveys([picks, CORE]), jgcut.Errors(2), field=False).values()
    pairs = zip(models, np.split(predicted, [64]), strict=True)
    ours = sum(each.model(samples_delays=True)(part, {"time_zero": 0.5}) for each, part in pairs)
    expected = stats.multivariate_normal(predicted[:64] + 0.5, np.eye(64) + 1).logpdf(picks.times)
    expected += stats.norm(predicted[64:], 0.01).logpdf(CORE.values).sum()
    assert float(ours) == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_a_small_set_that_does_not_fit_shows_in_the_report(tmp_path, capsys):
    picks, image, _ = small_case()
    wrong, forward = jgcut.Data("core", [0.12, 0.12], 0.01), {"picks": "straight", "core": core}
    options = {"extent": GRID.extent, "method": "paper", "steps": 600, "progress": False}
    errors = jgcut.Errors(1, 0.5)
    run = jgcut.invert(
        [picks, wrong], image, forward=forward, errors=errors, out=tmp_path, **options
    )
    assert (
        run["sample_stats/wrmse_picks"].median() < 1.5 < 4 <= run["sample_stats/wrmse_core"].min()
    )
    assert "The data are not fitted." in [each.title for each in findings(jgcut.Diagnostics(run))]
    assert "Residuals of core" in (tmp_path / "report.html").read_text()
    assert cli("resume", tmp_path, "--steps", 700) == 2
    assert "forward={'core': function}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (CORE, {"forward": "eikonal"}, "forward model of your own"),
        (CORE, {"extent": None}, "Give its `extent`"),
        (CORE, {"forward": lambda v: np.asarray(v)[0, :2]}, "on_host"),
        (CORE, {"forward": lambda v: v[0]}, "must give 2 values"),
        (CORE, {"forward": {"cores": core}}, "no data named 'cores'"),
        (CORE, {"errors": jgcut.Errors(time_zero=1)}, "errors of picks"),
        ([CORE, CORE], {}, "name of its own"),
        ([CORE, jgcut.Data("more", [1], 1)], {}, "which data"),
        (np.ones(2), {}, "jgcut.Data"),
    ],
)
def test_mistakes_leave_no_folder(tmp_path, data, options, message):
    options = {"extent": GRID.extent, "forward": core, "method": "paper"} | options
    with pytest.raises(jgcut.InputError, match=message):
        jgcut.invert(data, small_case()[1], out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        ("a/b", [1], 1),
        ("time", [1], 1),
        ("a", [[1]], 1),
        ("a", [np.nan], 1),
        ("a", [1], 0),
        ("a", [980123.456], 0.01),
    ],
)
def test_bad_data_are_refused(arguments):
    with pytest.raises(jgcut.InputError):
        jgcut.Data(*arguments)


def test_host_code_that_gives_the_wrong_shape_says_so():
    with pytest.raises(jgcut.InputError, match=r"returned \(288,\)"):
        small_run(forward=jgcut.on_host(np.ravel, 64))


def test_a_proposal_in_numpy_gets_a_fresh_seed_in_each_step():
    draw = jgcut.on_host(
        lambda seed, model: np.random.default_rng(seed).permuted(model), GRID.shape
    )
    run = small_run(
        "gaussian", method=lambda k, m: (draw(k, m), 0.0, {}), likelihood=lambda _: 0.0, steps=8
    )
    draws = all_draws(run)
    assert len(np.unique(draws.reshape(32, -1), axis=0)) == 32
    np.testing.assert_array_equal(*np.sort(draws[0, [0, -1]].reshape(2, -1)))


def test_host_code_that_fails_outside_a_run_says_so_and_leaves_no_trace():
    with pytest.raises(Exception, match="was told to expect"):
        jax.jit(jgcut.on_host(np.negative, 2))(np.ones(3)).block_until_ready()
    assert jax.jit(jgcut.on_host(np.sum, ()))(np.ones(3)) == 3


def test_an_interrupted_run_leaves_no_error_of_host_code_to_the_next():
    def interrupted():
        with host.deferred_errors():
            jax.jit(jgcut.on_host(np.negative, 2))(np.ones(3)).block_until_ready()
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert jax.jit(jgcut.on_host(np.sum, ()))(np.ones(3)) == 3


def test_helpers_serve_several_host_functions():
    first, second = jgcut.on_host(np.cumsum, 3), jgcut.on_host(np.negative, 3)
    both, rows = jax.jit(jax.vmap(lambda x: second(first(x)))), np.arange(12.0).reshape(4, 3)
    with host.spread_over_cores(2):
        for _ in range(2):
            np.testing.assert_array_equal(both(rows), -rows.cumsum(1))

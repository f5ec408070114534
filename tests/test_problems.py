"""Lists of surveys, and a user's own parts, against closed forms."""

import dataclasses
import functools
import itertools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import optimize
from scipy.spatial.distance import cdist

import jgcut
from jgcut.api.inputs import posed
from jgcut.api.methods import build_sampler
from jgcut.api.problem import Own
from jgcut.run.folder import Folder
from jgcut.run.settings import Settings
from jgcut.synthetic.images import gaussian_field
from jgcut.values.rays import ray_lengths
from tests import helpers
from tests.helpers import all_draws, cli, pairs, small_case, small_run

pytestmark = pytest.mark.usefixtures("no_pictures")
GRID, MEAN, STD, LENGTHS = jgcut.Grid((12, 8), 0.5), 14.0, 0.8, np.array([3.0, 5.0])
OPTIONS = {"extent": GRID.extent, "progress": False}
PLACES = np.argwhere(np.ones(GRID.shape)) / LENGTHS
PRIOR = STD**2 * np.exp(-cdist(PLACES, PLACES))  # Of slowness.
TRUTH = np.random.default_rng(1).multivariate_normal(np.full(GRID.size, MEAN), PRIOR)


@functools.cache
def image():
    scores = gaussian_field((700, 700), LENGTHS, np.random.default_rng(0))
    return jgcut.TrainingImage(1 / (MEAN + STD * scores), GRID.cell)


def closed_form(design, values, sigma):
    """Mean and covariance of the slownesses, and then of unknowns that have a flat prior."""
    precision = np.pad(np.linalg.inv(PRIOR), (0, design.shape[1] - GRID.size))
    covariance = np.linalg.inv(precision + design.T @ design / sigma**2)
    pull = precision[:, : GRID.size].sum(1) * MEAN + design.T @ values / sigma**2
    return covariance @ pull, covariance


def assert_exact(run, names, mean, covariance):
    found = run["posterior"]
    slowness = 1 / found["velocity"].values.reshape(-1, GRID.size)
    draws = np.c_[slowness, *(found[n].values.reshape(len(slowness), -1) for n in names)]
    spread = np.sqrt(np.diag(covariance))
    errors, ratios = (draws.mean(0) - mean) / spread, draws.std(0) / spread
    assert json.loads(run.attrs["settings"])["guided"]
    assert np.sqrt(np.mean(errors**2)) < 0.15
    assert np.abs(errors[GRID.size :]).max() < 0.3
    assert np.median(ratios) == pytest.approx(1, abs=0.06)
    np.testing.assert_allclose(ratios[GRID.size :], 1, atol=0.2)


@functools.cache
def two_sets():
    """Picks that are late by 3 and by -2, and their closed form."""
    sets, rows, random = [], [], np.random.default_rng(2)
    depths = np.linspace(0.3, 5.7, 5)
    for index, (width, late) in enumerate([(4, 3), (1.5, -2)]):
        survey = pairs([(0, z) for z in depths], [(width, z) for z in depths])
        rays = GRID.cell * ray_lengths(*GRID.ends(survey), GRID.shape).toarray()
        times = rays @ TRUTH + late + random.normal(size=len(survey))
        sets.append(dataclasses.replace(survey, times=times))
        rows.append(np.c_[rays, np.tile(np.eye(2)[index], (len(survey), 1))])
    return sets, closed_form(np.vstack(rows), np.concatenate([each.times for each in sets]), 1)


@pytest.mark.slow
def test_two_sets_of_picks_have_their_own_time_zeros(tmp_path):
    (sets, exact), errors = two_sets(), jgcut.Errors(time_zero=15)
    options = {"forward": "straight", "errors": errors, "field": False, "out": tmp_path, **OPTIONS}
    first = jgcut.invert(sets, image(), steps=2000, **options)
    assert cli("resume", tmp_path, "--steps", 12_000) == 0
    run = jgcut.open_run(tmp_path)
    assert_exact(run, ["time_zero"], *exact)
    assert exact[0][-2] - exact[0][-1] > 3 * np.sqrt(exact[1][-1, -1])  # No one value would do.
    assert run["constant_data/file_of_pick"].equals(first["constant_data/file_of_pick"])
    assert run["posterior/time_zero"].attrs["units"] == "ns"


def test_the_log_density_has_the_closed_form_as_its_peak():
    (sets, (mean, covariance)), errors = two_sets(), jgcut.Errors(time_zero=15)
    options = {"extent": GRID.extent, "errors": errors, "forward": "straight"}
    density, start, values = jgcut.log_density(list(map(jgcut.Survey, sets)), image(), **options)
    flat, unravel = ravel_pytree(start)
    cost = jax.jit(jax.value_and_grad(lambda x: -density(unravel(x))))
    answer = optimize.minimize(
        lambda x: tuple(np.array(each, float) for each in cost(np.float32(x))),
        flat,
        jac=True,
        method="L-BFGS-B",
    )
    peak = values(unravel(np.float32(answer.x)))
    ours = np.r_[1 / peak["velocity"].ravel(), peak["time_zero"], peak["time_zero_picks_2"]]
    spread = np.sqrt(np.diag(covariance))
    assert np.abs((ours - mean) / spread).max() < 0.3 < np.abs((MEAN - mean) / spread)[:-2].max()
    with pytest.raises(jgcut.InputError, match="Gaussian image"):
        jgcut.log_density(*small_case()[:2])


@pytest.mark.slow
def test_a_plain_function_gets_guided_moves_an_unknown_and_validation(tmp_path):
    random, sigma = np.random.default_rng(3), 0.1
    centres = random.random((160, 2)) * GRID.shape / LENGTHS
    kernel = np.exp(-4 * cdist(centres, PLACES) ** 2)
    design = np.c_[kernel / kernel.sum(1, keepdims=True), np.resize([1, -1, 0], 160)]
    values = design @ np.r_[TRUTH, 0.2] + random.normal(0, sigma, 160)

    def gravity(velocity, drift):
        return np.float32(design) @ jnp.append(1 / velocity, drift)

    survey = jgcut.Survey(jgcut.Data("pull", values, sigma), gravity, unknowns={"drift": (-1, 1)})
    run = jgcut.invert(survey, image(), steps=2000, out=tmp_path, **OPTIONS)
    assert_exact(run, ["drift"], *closed_form(design, values, sigma))

    with pytest.raises(jgcut.InputError, match="forward model of your own"):
        jgcut.validate(tmp_path)
    result = jgcut.validate(tmp_path, minutes=0.01, forward=gravity, progress=False)
    misses, widths = [], []
    for left in np.arange(160) % 4 == np.arange(4)[:, None]:
        mean, covariance = closed_form(design[~left], values[~left], sigma)
        misses += [design[left] @ mean - values[left]]
        widths += [np.sqrt(np.diag(design[left] @ covariance @ design[left].T) + sigma**2)]
    assert result["rmse"] == pytest.approx(np.sqrt(np.mean(np.square(misses))), rel=0.05)
    assert result["interval_width"] == pytest.approx(2 * 1.645 * np.mean(widths), rel=0.05)


@pytest.mark.usefixtures("quick_compiles")
@pytest.mark.slow
def test_each_survey_infers_its_own_noise_unless_all_take_that_of_the_run():
    random, own = np.random.default_rng(0), jgcut.Errors(noise_scale=True)
    quiet, loud = (jgcut.Data(n, random.normal(0, s, 300), 1) for n, s in [("a", 0.5), ("b", 3)])
    options = {"method": "paper", "steps": 400, "extent": helpers.GRID.extent, "progress": False}
    options["forward"] = dict.fromkeys("ab", lambda _: jnp.zeros(300))
    surveys = [jgcut.Survey(quiet, errors=own), loud]
    apart = jgcut.invert(surveys, small_case()[1], errors=own, **options)
    shared = jgcut.invert([quiet, loud], small_case()[1], errors=own, **options)
    expected = {"a": quiet.values.std(), "b": loud.values.std()}
    assert jgcut.Diagnostics(apart).noise_scales == pytest.approx(expected, rel=0.03)
    pooled = dict.fromkeys("ab", np.r_[quiet.values, loud.values].std())
    assert jgcut.Diagnostics(shared).noise_scales == pytest.approx(pooled, rel=0.03)
    replicates = apart["posterior_predictive/b"].values
    assert replicates.std() == pytest.approx(expected["b"], rel=0.03)


@pytest.mark.parametrize("hastings_is_right", [True, False])
@pytest.mark.slow
def test_a_proposal_of_your_own_is_annealed_and_stays_exact_in_rounds(hastings_is_right):
    facies = jgcut.TrainingImage(np.eye(9), 1, {0: 1, 1: 0.5})
    data = jgcut.Data("cells", [0.6, 0.9, 0.7, 1], [0.2, 0.3, 0.2, 0.25])

    def biased(key, model):
        where, what = jax.random.split(key)
        cell = tuple(jax.random.randint(where, (2,), 0, 2))
        new = jnp.float32(jax.random.bernoulli(what, 0.8))
        log_hastings = hastings_is_right * np.log(4) * (model[cell] - new)
        return model.at[cell].set(new), log_hastings, {"offered": new}

    options = {"extent": (0, 2, 0, 2), "chains": 32, "steps": 16_000, "progress": False}
    run = jgcut.invert(data, facies, proposal=biased, forward=jnp.ravel, **options)
    models = np.array(list(itertools.product([0, 1], repeat=4)))
    exact = np.exp(-0.5 * (((1 - models / 2 - data.values) / data.sigma) ** 2).sum(1))
    states = (run["posterior/facies"].values.reshape(-1, 4) @ [8, 4, 2, 1]).astype(int)
    expected = len(states) * exact / exact.sum()
    gaps = (np.bincount(states, minlength=16) - expected) / np.sqrt(expected + 1)
    assert (np.abs(gaps).max() < 4.5) == hastings_is_right
    assert run["warmup_sample_stats/learning"][:, 0].all()
    assert run["sample_stats/offered"].mean() == pytest.approx(0.8, abs=0.04)


def test_a_survey_without_a_surrogate_does_not_cost_the_picks_theirs():
    picks, facies, truth = small_case()
    surveys = [jgcut.Survey(jgcut.Data("core", [0.07, 0.07], 0.01), lambda v: v[0, :2]), picks]
    grid, inputs, forwards = posed(surveys, facies, None, helpers.GRID.extent, "eikonal")
    settings = Settings(grid=grid, method="auto", chains=1)
    target = build_sampler(settings, inputs, Own(forward=forwards)).target
    (rays, core), (cheap, same) = target.terms, target.surrogate().terms
    assert same.forward is core.forward
    assert cheap.forward is not rays.forward
    np.testing.assert_allclose(cheap.forward(truth), rays.forward(truth), rtol=0.01)


@pytest.mark.parametrize(
    ("forward", "why"),
    [
        (jgcut.on_host(lambda v: v[0, :2], 2), "need the gradient of the core"),
        (lambda v: jnp.where(v[0, :2] > 0.07, 0.08, 0.06), "not all zero"),
    ],
)
def test_physics_without_a_gradient_gets_boxes_and_says_so(forward, why):
    survey = jgcut.Survey(jgcut.Data("core", [0.07, 0.07], 0.01), forward)
    grid, inputs, forwards = posed(survey, image(), None, GRID.extent, "eikonal")
    settings = Settings(grid=grid, method="auto", chains=1)
    with pytest.warns(jgcut.InputWarning, match=why):
        assert not build_sampler(settings, inputs, Own(forward=forwards)).is_hamiltonian


@pytest.mark.usefixtures("quick_compiles")
@pytest.mark.parametrize(
    ("kind", "changes"), [("channels", {"first_cost": 99.0}), ("gaussian", {"arc": 0.9})]
)
@pytest.mark.slow
def test_a_resumed_run_keeps_its_tuning_and_its_guide(tmp_path, kind, changes, tune, monkeypatch):
    whole = all_draws(small_run(kind, method="auto", steps=128, thin=16))
    small_run(kind, method="auto", steps=32, thin=16, out=tmp_path)
    tune(**changes, matched_sides=(4, 9), most_draws=4, agreement=0.6)
    assert (all_draws(small_run(kind, method="auto", steps=128, thin=16)) != whole).any()
    monkeypatch.setattr("jgcut.api.hamiltonian.linearised", None)
    resumed = jgcut.resume(tmp_path, steps=128, progress=False)
    np.testing.assert_array_equal(all_draws(resumed), whole)


def test_a_folder_gives_back_what_was_said_of_each_survey(tmp_path):
    picks, facies, _ = small_case()
    core = jgcut.Survey(jgcut.Data("core", [1], 1), abs, jgcut.Errors(), {"gain": (0, 2)})
    given = [core, picks, jgcut.Survey(picks, "straight", jgcut.Errors(time_zero=3))]
    grid, inputs, _ = posed(given, facies, None, None, "eikonal")
    Folder(tmp_path).create(Settings(grid=grid, method="auto", chains=1), inputs)
    stored = Folder(tmp_path).load()[1].surveys
    assert [(n, len(s.data), s.forward, s.errors, s.unknowns) for n, s in stored.items()] == [
        ("picks", 64, "eikonal", None, {}),
        ("picks_2", 64, "straight", jgcut.Errors(time_zero=3), {}),
        ("core", 1, "custom", jgcut.Errors(), {"gain": (0, 2)}),
    ]


def _with(picks, **changes):
    return [picks, dataclasses.replace(picks, **changes)]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (lambda p: _with(p, time_unit="us"), {}, "unit of time"),
        (lambda p: _with(p, datum=12.0), {}, "frame"),
        (lambda p: [p, jgcut.Survey(p)], {"field": True}, "one set"),
        (lambda p: [p, jgcut.Survey(p)], {"repeat": "later.csv"}, "is jgcut.Picks"),
        (lambda p: p, {"errors": jgcut.Errors(drift=40)}, "in metres"),
        (lambda p: jgcut.Survey(p, unknowns={"a": (0, 1)}), {}, "forward model of your own"),
        (lambda p: jgcut.Survey(p, unknowns={"a": (1, 0)}), {}, "the lower first"),
        (lambda p: jgcut.Survey(p, unknowns={"a": 1}), {}, "two bounds"),
        (lambda p: jgcut.Survey(p, unknowns={"time_zero": (0, 1)}), {}, "may be called"),
        (lambda p: jgcut.Survey(p, jnp.ravel, unknowns={"a": (0, 1)}), {}, "as keywords"),
        (lambda p: [jgcut.Survey(p, abs, None, {"a": (0, b)}) for b in (1, 2)], {}, "its bounds"),
        (lambda p: jgcut.Survey(p, "straight"), {"forward": {"picks": abs}}, "two forward"),
        (lambda p: p, {"method": "paper", "proposal": abs}, "as the `method`"),
        (lambda p: p, {"proposal": "paper"}, "is a function"),
    ],
)
def test_mistakes_have_their_cause_and_leave_no_folder(tmp_path, data, options, message):
    picks, facies, _ = small_case()
    with pytest.raises(jgcut.InputError, match=message):
        jgcut.invert(data(picks), facies, out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()

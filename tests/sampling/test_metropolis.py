import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jgcut
from jgcut.api.problem import build_sampler
from jgcut.forward.protocols import Attempt
from jgcut.likelihood.stated import ErrorModel
from jgcut.proposals.paper import GraphCut
from jgcut.proposals.windows import Windows
from jgcut.run.engine import Engine, advance, begin
from jgcut.run.settings import Inputs, Settings
from jgcut.sampling.assembly import assemble
from jgcut.sampling.sampler import Sampler
from jgcut.sampling.target import Target
from tests.helpers import GRID, all_draws, as_on_a_gpu, pairs, small_case, small_run


def sampler_for(kind="channels", errors=None, method="paper", **more):
    picks, image, _ = small_case(kind, 22)
    errors = errors or jgcut.Errors()
    settings = Settings(
        grid=GRID, method=method, forward="eikonal", chains=4, errors=errors, **more
    )
    return build_sampler(settings, Inputs(image, picks), {})


@pytest.mark.parametrize("hastings_is_right", [True, False])
def test_an_enumerable_posterior_is_sampled_exactly(hastings_is_right):
    """Four cells of two facies under a flat prior, with a proposal that favours one facies."""
    grid, survey = jgcut.Grid((2, 2), 1.0), pairs([(0, 0.5), (0, 1.5)], [(2, 0.5), (2, 1.8)])
    picks = jgcut.Picks(survey.sources, survey.receivers, [2.6, 3.2, 3.6, 3.9], [0.5, 1, 0.4, 0.6])
    image = jgcut.TrainingImage(
        np.random.default_rng(0).integers(2, size=(20, 20)), 1, {0: 1, 1: 0.5}
    )

    def redraw_one(key, model):
        where, what = jax.random.split(key)
        cell = tuple(jax.random.randint(where, (2,), 0, 2))
        new = jnp.float32(jax.random.bernoulli(what, 0.8))
        return model.at[cell].set(new), hastings_is_right * np.log(4) * (model[cell] - new), {}

    run = jgcut.invert(
        picks,
        image,
        extent=grid.extent,
        method=redraw_one,
        forward="straight",
        chains=100,
        steps=2000,
        thin=20,
        progress=False,
    )
    models = np.array(list(itertools.product([0, 1], repeat=4)))
    times = np.array([jgcut.StraightRays(grid, picks)(1 - 0.5 * model) for model in models])
    exact = np.exp(-0.5 * np.sum(((times - picks.times) / picks.sigma) ** 2, 1))
    states = run["posterior/facies"].values.reshape(-1, 4) @ [8, 4, 2, 1]
    error = np.abs(
        np.bincount(states.astype(int), minlength=16) / len(states) - exact / exact.sum()
    ).max()
    assert (error < 4 * np.sqrt(0.25 / (len(states) / 2))) == hastings_is_right
    # Between two models a cell apart, moves flow both ways as fast as the slower way proposes.
    flows = [
        min(0.8 * exact[state], 0.2 * exact[state | bit]) / 4
        for state, bit in itertools.product(range(16), (1, 2, 4, 8))
        if not state & bit
    ]
    moves = pytest.approx(2 * sum(flows) / exact.sum(), rel=0.05)
    assert (run.attrs["acceptance_rate"] == moves) == hastings_is_right


@pytest.mark.parametrize(
    ("kind", "errors"), [("channels", None), ("gaussian", jgcut.Errors(3, 1, True, 4))]
)
@pytest.mark.slow
def test_early_rejection_decides_like_full_solves(kind, errors):
    quick = sampler_for(kind, errors)
    plain = dataclasses.replace(quick.target, forward=lambda v: quick.target.forward(v))
    full = dataclasses.replace(quick, moves=assemble(plain, GraphCut(plain.image, GRID.shape)))
    ours, theirs = (Engine(each, 0, np.arange(4), None)(0, range(1, 251)) for each in (quick, full))
    decisions = [[segment.info.accepted for segment in each] for each in (ours, theirs)]
    np.testing.assert_array_equal(*decisions)
    np.testing.assert_array_equal(ours[-1].state.point.model, theirs[-1].state.point.model)
    assert 0.02 < np.mean(decisions[0]) < 0.7
    assert not any(segment.failed.any() for segment in ours)


def test_a_hopeless_model_is_not_solved_to_the_end():
    target = sampler_for().target
    attempt, hopeless = target.forward.unless_hopeless(
        jnp.full(GRID.shape, 0.03),
        jnp.ones(GRID.shape, bool),
        lambda attempt: (
            target.likelihood.at_most(jnp.nan_to_num(attempt.times), attempt.latest, {}) < -2000
        ),
    )
    assert hopeless
    assert np.isfinite(attempt.times).sum() == 16 * 22


def test_a_sketch_is_the_first_pass_whichever_sources_come_first():
    solver, truth = sampler_for().target.forward, small_case()[2]
    attempt = jax.jit(lambda changed: solver.unless_hopeless(truth, changed, lambda _: False)[0])
    top, bottom = (attempt(np.indices(GRID.shape)[0] == row) for row in (0, 23))
    np.testing.assert_array_equal(top.sketch, bottom.sketch)
    # Another program may round its last bit differently, as on JAX 0.12.
    np.testing.assert_array_max_ulp(top.sketch, jax.jit(solver.sketch)(truth), 2)
    np.testing.assert_allclose(top.sketch, top.times, atol=0.5)
    assert (top.near[0], top.near[-1], bottom.near[0], bottom.near[-1]) == (1, 0, 0, 1)


@pytest.mark.parametrize("screened_back", [True, False])
def test_a_screen_keeps_the_posterior_however_poor_its_sketch(screened_back, monkeypatch):
    """Each of four cells is one pick. Without a screen of the move back, the balance is lost."""
    monkeypatch.setattr("jgcut.sampling.wrappers.screening.MARGIN", 0.2)
    picks = dataclasses.replace(pairs([(0, 0), (0, 1)], [(2, 0), (2, 1)]), times=[1.9, 1, 1.5, 2.4])
    image = jgcut.TrainingImage(np.random.default_rng(0).integers(1, 3, size=(20, 20)), 1)

    class Crude:
        def __call__(self, velocity):
            return velocity.ravel()

        def sketch(self, velocity):
            return -2 * velocity.ravel() + velocity.prod() / 4

        def unless_hopeless(self, velocity, changed, hopeless):
            times, sketch = self(velocity), self.sketch(velocity)
            rough = Attempt(times * np.nan, times + np.inf, sketch, np.arange(4) < 3)
            return rough._replace(times=times, near=rough.near & screened_back), hopeless(rough)

    def flip(key, model):
        cell = tuple(jax.random.randint(key, (2,), 0, 2))
        return model.at[cell].set(3 - model[cell]), 0.0, {}

    target = Target(image=image, forward=Crude(), likelihood=ErrorModel(picks, jgcut.Errors()))
    moves = assemble(target, flip, screens=True)
    sampler = Sampler(target=target, start=Windows(image, (2, 2)), moves=moves)
    (end,) = Engine(sampler, 0, np.arange(4000), None)(0, [150])
    odds = np.exp(((picks.times - 1) ** 2 - (picks.times - 2) ** 2) / 2)
    error = np.abs((end.state.point.model.reshape(-1, 4) == 2).mean(0) - odds / (1 + odds)).max()
    assert (error < 4 * np.sqrt(0.25 / 4000)) == screened_back
    assert 0.1 < end.accepted.mean() / 150 < np.mean(2 * np.minimum(odds, 1) / (1 + odds)) - 0.1


@pytest.mark.usefixtures("quick_compiles")
@pytest.mark.slow
def test_the_screen_follows_what_other_moves_do():
    picks, image, _ = small_case()
    image = jgcut.TrainingImage(image.values, 0.25, {0.06: (0.05, 0.07), 0.08: (0.07, 0.09)})
    solver = jgcut.Eikonal(GRID, picks)
    target = Target(image=image, forward=solver, likelihood=ErrorModel(picks, jgcut.Errors(5)))
    moves = assemble(target, lambda _, model: (model, 0.0, {}), screens=True)
    sampler = Sampler(target=target, start=Windows(image, GRID.shape), moves=moves)
    early, before, after = Engine(sampler, 0, np.arange(1), None)(0, [1, 99, 100])
    velocity = target.velocity(before.state.point)[0]
    assert (velocity != target.velocity(early.state.point)[0]).all()
    sketch = after.state.memories["model"]["sketch"][0]
    np.testing.assert_allclose(sketch, jax.jit(solver.sketch)(velocity), rtol=1e-5)


@pytest.mark.parametrize(
    ("kind", "method", "callbacks"),
    [("channels", "paper", 1), ("channels", "auto", 0), ("gaussian", "auto", 0)],
)
def test_the_accelerator_strategy_lowers_for_cuda(monkeypatch, kind, method, callbacks):
    # JAX lowers a Python callback only with the device present, so a bare call takes its place.
    def opaque(_, result, *arrays, vmap_method):
        return jax.ffi.ffi_call("the_host", result, vmap_method=vmap_method)(*arrays)

    monkeypatch.setattr(jax, "pure_callback", opaque)
    with as_on_a_gpu():
        sampler = sampler_for(kind, method=method, device="gpu")
        chains, seed = jnp.arange(8), jnp.uint32(0)
        state = jax.eval_shape(lambda: begin(sampler, chains, seed))
        traced = jax.jit(lambda state: advance(sampler, chains, state, seed, 0, 10)).trace(state)
    assert sampler.calls_host == bool(callbacks)
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert text.count("@the_host") == callbacks
    assert "cpu_callback" not in text


@pytest.mark.parametrize(
    "options",
    [
        {"forward": "eikonal"},
        {"method": "auto", "forward": "eikonal", "steps": 1200, "thin": 50},
        {"kind": "gaussian", "method": "smc", "chains": 8},
    ],
)
@pytest.mark.usefixtures("quick_compiles")
@pytest.mark.slow
def test_64_bit_mode_gives_the_same_draws(options):
    options = {"steps": 60, "thin": 10} | options
    single = all_draws(small_run(**options))
    with jax.enable_x64():
        double = all_draws(small_run(**options))
    np.testing.assert_array_equal(single, double)


def test_a_forward_model_that_fails_is_counted_and_rejected():
    rays = jgcut.StraightRays(GRID, small_case()[0])
    with pytest.warns(UserWarning, match="gave NaN"):
        run = small_run(forward=lambda v: jnp.where(v[0, 0] < 0.07, jnp.nan, rays(v)))
    assert (run["posterior/velocity"][:, -1, 0, 0] > 0.07).all()


@pytest.mark.parametrize(
    "seam", [{"method": lambda key, model: model}, {"forward": lambda v: v.sum(0)}]
)
def test_a_wrong_function_is_refused_before_a_folder_is_made(seam, tmp_path):
    with pytest.raises(jgcut.InputError, match="must"):
        small_run(out=tmp_path / "run", **seam)
    assert not (tmp_path / "run").exists()

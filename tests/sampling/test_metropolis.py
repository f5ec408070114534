import contextlib
import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jgcut
from jgcut.api.inputs import named_surveys
from jgcut.api.methods import build_sampler
from jgcut.forward.protocols import Bound
from jgcut.kernels.calls import in_jax
from jgcut.proposals.graphcut import GraphCut
from jgcut.run.engine import Engine, advance, begin
from jgcut.run.settings import Inputs, Settings
from jgcut.sampling.assembly import listed
from jgcut.sampling.mcmc.metropolis import plain_step
from jgcut.sampling.target import Target, Term
from tests.helpers import GRID, all_draws, as_on_a_gpu, pairs, small_case, small_run


def sampler_for(kind="channels", errors=None, method="paper", **more):
    picks, image, _ = small_case(kind, 22)
    errors = errors or jgcut.Errors()
    settings = Settings(
        grid=GRID, method=method, forward="eikonal", chains=4, errors=errors, **more
    )
    return build_sampler(settings, Inputs(image, named_surveys([picks])))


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
    (term,), proposal = quick.target.terms, GraphCut(quick.target.prior.image, GRID.shape)
    plain = Target(quick.target.prior, [Term(lambda v: term.forward(v), term.errors)])
    full = dataclasses.replace(quick, moves=listed(plain, plain_step(plain, proposal)))
    ours, theirs = (Engine(each, 0, np.arange(4), None)(0, range(1, 251)) for each in (quick, full))
    decisions = [[segment.info.accepted for segment in each] for each in (ours, theirs)]
    np.testing.assert_array_equal(*decisions)
    np.testing.assert_array_equal(ours[-1].state.point.model, theirs[-1].state.point.model)
    assert 0.02 < np.mean(decisions[0]) < 0.7
    assert not any(segment.state.counts.failed.any() for segment in ours)


@pytest.mark.parametrize(("budget", "given_up"), [(2000, True), (np.inf, False)])
def test_a_hopeless_model_is_not_solved_to_the_end(budget, given_up):
    picks, solver = small_case("channels", 22)[0], sampler_for().target.terms[0].forward
    slow, bound = jnp.full(GRID.shape, 0.03), Bound(picks.times, 1 / picks.sigma, 0, budget)
    times, hopeless = solver.unless_hopeless(slow, jnp.ones(GRID.shape, bool), bound)
    assert hopeless == given_up
    assert np.allclose(times, solver(slow)) != given_up


@pytest.mark.parametrize(
    ("kind", "method", "callbacks"),
    [
        ("channels", "paper", 0),
        ("channels", "paper", 1),
        ("channels", "auto", 0),
        ("gaussian", "auto", 0),
    ],
)
def test_the_accelerator_strategy_lowers_for_cuda(monkeypatch, kind, method, callbacks):
    # JAX lowers a Python callback only with the device present, so a bare call takes its place.
    def opaque(_, result, *arrays, vmap_method):
        return jax.ffi.ffi_call("the_host", result, vmap_method=vmap_method)(*arrays)

    monkeypatch.setattr(jax, "pure_callback", opaque)
    with as_on_a_gpu(), in_jax() if callbacks else contextlib.nullcontext():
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

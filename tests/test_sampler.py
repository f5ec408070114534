"""The sampler in a user's own loop, and its public pieces."""

import dataclasses
import itertools
import os
import subprocess
import sys
import textwrap

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, ndimage
from scipy.spatial.distance import cdist

import jgcut
from jgcut import graphcut
from jgcut.forward import eikonal
from tests.helpers import GRID, small_case

PICKS, IMAGE, TRUTH = small_case()
KEYS = jax.random.split(jax.random.key(0), 4)
MODELS = np.array(list(itertools.product([0, 1], repeat=4)))
CELLS = jgcut.Data("cells", [0.6, 0.9, 0.7, 1], [0.2, 0.3, 0.2, 0.25])
SQUARE = {"extent": (0, 2, 0, 2), "forward": jnp.ravel}
TWO_FACIES = jgcut.TrainingImage(np.eye(9), 1, {0: 1, 1: 0.5})


def chains(step, states, count):
    def draw(state, key):
        state, info = step(key, state)
        return state, (state.draw, info)

    def chain(state, key):
        return jax.lax.scan(draw, state, jax.random.split(key, count))[1]

    return jax.jit(jax.vmap(chain))(states, jax.random.split(KEYS[1], len(states.model)))


def misfit_led(is_corrected):
    """Flips a cell, most often one that fits badly."""

    def chances(state):
        return jax.nn.log_softmax(6 * jnp.abs(state.predicted - CELLS.values))

    def propose(key, model, state):
        cell = jax.random.categorical(key, chances(state))
        flipped = jnp.where(jnp.arange(4).reshape(2, 2) == cell, 1 - model, model)
        return flipped, lambda new: is_corrected * (chances(new) - chances(state))[cell], {}

    return propose


@pytest.mark.parametrize(
    ("tries", "power", "is_corrected"), [(1, 1, 1), (1, 0.4, 1), (3, 1, 1), (1, 1, 0), (3, 1, 0)]
)
def test_an_informed_proposal_keeps_an_enumerated_posterior(tries, power, is_corrected):
    proposal = misfit_led(is_corrected)
    proposal = proposal if tries == 1 else jgcut.MultipleTries(proposal, tries)
    init, step = jgcut.sampler(CELLS, TWO_FACIES, proposal=proposal, **SQUARE)
    states = jax.vmap(init)(jax.random.split(KEYS[0], 2000))
    draws, info = chains(step, states._replace(power=power * states.power), 60)
    exact = np.exp(-power / 2 * (((1 - MODELS / 2 - CELLS.values) / CELLS.sigma) ** 2).sum(1))
    last = (draws.model[:, -1].reshape(-1, 4) @ np.array([8, 4, 2, 1])).astype(int)
    expected = 2000 * exact / exact.sum()
    gaps = (np.bincount(last, minlength=16) - expected) / np.sqrt(expected + 1)
    assert (np.abs(gaps).max() < 4) == is_corrected
    assert info.accepted.mean() > 0.1
    assert (info.solves == (2 * tries if tries > 1 else 1)).all()


def test_solves_are_counted_as_the_forward_model_counts_them():
    calls = []
    forward = jgcut.on_host(lambda v: calls.append(1) or v.ravel(), 4)
    proposal = jgcut.GraphCut(TWO_FACIES, (2, 2))
    init, step = jgcut.sampler(CELLS, TWO_FACIES, method=proposal, **SQUARE | {"forward": forward})
    draws, info = jax.block_until_ready(chains(step, jax.vmap(init)(KEYS), 50))
    assert 40 < len(calls) - 4 == info.solves.sum() == draws.counts.solves[:, -1].sum() < 200


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("channels", {"method": "paper"}),
        pytest.param("channels", {"method": "isr"}, marks=pytest.mark.slow),
        pytest.param("channels", {"field": False}, marks=pytest.mark.slow),
        pytest.param("gaussian", {}, marks=pytest.mark.slow),
    ],
)
def test_a_chain_is_the_same_alone_or_in_a_batch_and_its_state_is_true(kind, options):
    picks, image, _ = small_case(kind)
    sampler = jgcut.sampler(picks, image, extent=GRID.extent, **options)
    states = jax.vmap(sampler.init)(KEYS)
    first, step = states, jax.jit(jax.vmap(sampler.step))
    for keys in jax.random.split(KEYS[0], (30, 4)):
        before, (states, info) = states, step(keys, states)
    alone = sampler.step(keys[2], jax.tree.map(lambda each: each[2], before))[0]
    np.testing.assert_allclose(alone.model, states.model[2], 1e-4)
    assert (states.model != first.model).any() and (states.power == 1).all()
    assert not np.any(info.stats.get("learning", False))
    if kind == "channels":
        times = jax.vmap(jgcut.Eikonal(GRID, picks))(states.model)
        fits = jax.scipy.stats.norm.logpdf(times, picks.times).sum(1)
        np.testing.assert_allclose(states.log_likelihood, fits, 1e-4)


@pytest.mark.slow
def test_a_warmed_loop_agrees_with_invert_and_has_a_report(tmp_path):
    problem = {"extent": GRID.extent, "forward": "straight", "field": False}
    sampler = jgcut.sampler(PICKS, IMAGE, **problem)
    sampler, states = jgcut.warm_up(sampler, KEYS[0], jax.vmap(sampler.init)(KEYS))
    draws, info = chains(sampler.step, states, 400)
    ours = jgcut.Diagnostics(jgcut.as_run(sampler, draws, tmp_path))
    theirs = jgcut.Diagnostics(jgcut.invert(PICKS, IMAGE, steps=70_000, progress=False, **problem))
    assert np.sqrt(np.mean((ours.probabilities - theirs.probabilities) ** 2)) < 0.03
    assert ours.summary["acceptance_rate"] == pytest.approx(
        np.mean(info.accepted / 128).item(), 0.05
    )
    assert ours.summary["wrmse"] == pytest.approx(theirs.summary["wrmse"], 0.02)
    np.testing.assert_allclose(
        ours.moments["mean"], ours.draws["velocity"].astype(float).mean(["chain", "draw"]), 1e-5
    )
    turned = jgcut.as_run(sampler, jax.tree.map(lambda each: each.swapaxes(0, 1), draws))
    assert turned["posterior"].equals(ours.run["posterior"])
    assert "What is in the ground" in jgcut.write_report(tmp_path).read_text()


@pytest.mark.slow
def test_states_go_on_only_with_the_sampler_whose_errors_were_fitted_to_them(tune):
    tune(transition_steps=(0, 0, 0), simulations=(32, 32, 1))
    texture = 1 + 0.08 * (jgcut.make_image("gaussian", 24, cell=0.25)[:, :12] - 0.07) / 0.004
    times = jgcut.Eikonal(GRID, PICKS)(TRUTH * texture)
    picks = dataclasses.replace(PICKS, times=times, sigma=0.2)
    first = jgcut.sampler(picks, IMAGE, extent=GRID.extent)
    sampler, states = jgcut.warm_up(first, KEYS[0], jax.vmap(first.init)(KEYS))
    run = jgcut.as_run(sampler, chains(sampler.step, states, 20)[0])
    assert "scatter" in jgcut.Diagnostics(run).error_parts
    with pytest.raises(jgcut.InputError, match="go on with the sampler"):
        jax.vmap(first.step)(KEYS, states)


def test_mistakes_in_a_loop_are_named():
    with pytest.raises(jgcut.InputError, match="population"):
        jgcut.sampler(CELLS, TWO_FACIES, method="smc", **SQUARE)
    sampler = jgcut.sampler(CELLS, TWO_FACIES, proposal=misfit_led(1), **SQUARE)
    states = jax.vmap(sampler.init)(KEYS)
    with pytest.raises(jgcut.InputError, match="a batch"):
        jgcut.warm_up(sampler, KEYS[0], sampler.init(KEYS[0]))
    with pytest.raises(jgcut.InputError, match="equally many steps"):
        jgcut.as_run(
            sampler,
            jax.tree.map(lambda each: each[:, [0, 1, 3]], chains(sampler.step, states, 4)[0]),
        )
    with pytest.raises(jgcut.InputError, match="whole number"):
        jgcut.MultipleTries(misfit_led(1), 0)


@pytest.mark.slow
def test_chains_are_the_same_sharded_over_two_devices():
    script = """
        import jax, jgcut, numpy as np
        from tests.helpers import GRID, small_case

        mesh, spec = jax.sharding.Mesh(jax.devices(), ("chain",)), jax.P("chain")
        for method in ("auto", "paper"):
            problem = {"extent": GRID.extent, "field": False, "method": method}
            init, step = jgcut.sampler(*small_case()[:2], **problem)

            @jax.vmap
            def chain(key):
                keys = jax.random.split(key, 9)
                return jax.lax.scan(lambda s, k: step(k, s), init(key), keys)[0].model

            keys = jax.random.split(jax.random.key(0), 4)
            sharded = jax.jit(jax.shard_map(chain, mesh=mesh, in_specs=spec, out_specs=spec))(keys)
            print(len(sharded.devices()), np.array_equal(sharded, jax.jit(chain)(keys)))
    """
    flags = {"XLA_FLAGS": os.environ["XLA_FLAGS"] + " --xla_force_host_platform_device_count=2"}
    command = [sys.executable, "-c", textwrap.dedent(script)]
    done = subprocess.run(command, env=os.environ | flags, capture_output=True, text=True)
    assert done.stdout.split() == ["2", "True"] * 2, done.stderr


@pytest.mark.parametrize("kind", ["channels", "gaussian"])
def test_the_pieces_in_a_row_are_the_published_proposal(kind):
    _, image, model = small_case(kind)

    def pieces(key, image):
        window_key, terminal_key = jax.random.split(key)
        window = graphcut.Windows(image, GRID.shape)(window_key)
        framed = graphcut.difference(model, window, image.is_facies)
        patch = graphcut.cut(framed, graphcut.terminals(terminal_key, framed))
        return graphcut.paste(model, window, patch)

    keys = jax.random.split(KEYS[0], 32)
    whole = jax.jit(jax.vmap(lambda key, propose: propose(key, model)[0], (0, None)))
    expected = whole(keys, jgcut.GraphCut(image, GRID.shape))
    np.testing.assert_array_equal(jax.jit(jax.vmap(pieces, (0, None)))(keys, image), expected)
    assert 0 < np.mean(expected != model) < 0.5


def test_solvers_and_the_matched_cut_are_arguments_of_jit_and_are_traced_once():
    traces, cut = [], jgcut.MatchedCut(IMAGE, GRID.shape)

    @jax.jit
    def times(solver, cut, key):
        traces.append(1)
        return solver(cut.aimed(key, TRUTH, jnp.array([0.9, 0.5, 0.5]))[0])

    for solver in (jgcut.Eikonal(GRID, PICKS), jgcut.StraightRays(GRID, PICKS)):
        found = [times(solver, cut, key) for key in KEYS]
        plain = solver(cut.aimed(KEYS[3], TRUTH, jnp.array([0.9, 0.5, 0.5]))[0])
        np.testing.assert_allclose(found[3], plain, 1e-5)
    assert len(traces) == 2 and np.ptp(found, axis=0).any()


@pytest.mark.parametrize("axes", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_the_solvers_two_derivatives_agree_with_each_other_and_with_differences(axes):
    (solver, rough), random = eikonal.small_case(axes), np.random.default_rng(0)
    velocity = ndimage.gaussian_filter(rough, 1.5)
    changes, seeds = (
        np.float32(0.02 * random.random((2, *rough.shape))),
        np.float32(random.random(40)),
    )
    pushed = jax.jit(jax.vmap(lambda change: jax.jvp(solver, (velocity,), (change,))[1]))(changes)
    (pulled,) = jax.vjp(solver, velocity)[1](seeds)
    np.testing.assert_allclose(pushed @ seeds, np.tensordot(changes, pulled, axes), 2e-3)
    differences = 25 * (solver(velocity + changes[0] / 50) - solver(velocity - changes[0] / 50))
    np.testing.assert_allclose(pushed[0], differences, 0.03)


@pytest.mark.usefixtures("no_pictures", "quick_compiles")
def test_prior_takes_a_proposal_and_a_batch_of_graph_cuts_is_a_set_of_candidates():
    def several(key, model):
        return jax.vmap(jgcut.GraphCut(IMAGE, GRID.shape), (0, None))(
            jax.random.split(key, 3), model
        )

    run = jgcut.prior(IMAGE, GRID.shape, proposal=several, steps=20, progress=False)
    assert run.attrs["acceptance_rate"] > 0.5
    assert np.ptp(run["sample_stats/patch_fraction"].values) > 0


def test_two_surveys_with_soft_data_keep_the_kernel():
    halves = [jgcut.Survey(PICKS.subset(np.arange(64) % 2 == n)) for n in range(2)]
    soft = jgcut.Soft([(1.0, 1.0)], [[0.9]], codes=[0.06])
    init, step = jgcut.sampler(halves, IMAGE, extent=GRID.extent, soft=soft)
    assert "Walk" in str(jax.make_jaxpr(lambda key: step(key, init(key)))(KEYS[0]))


@pytest.mark.slow
@pytest.mark.usefixtures("no_pictures")
def test_a_stated_gaussian_with_logs_and_correlated_data_has_its_closed_form(tmp_path):
    grid, random = jgcut.Grid((6, 5), 1.0), np.random.default_rng(0)
    prior = jgcut.Gaussian(-4, 1.5, (2, 4), "log_conductivity", "log m/s")
    places = np.argwhere(np.ones(grid.shape)) / prior.length
    covariance, rows = prior.std**2 * np.exp(-cdist(places, places)), random.random((7, 30)) / 15
    shared = 0.05 * np.exp(-cdist(*[np.arange(7.0)[:, None]] * 2) / 3)
    data = jgcut.Data("heads", rows.sum(1) * -3 + random.normal(0, 0.1, 7), 0.05, shared)
    logs = jgcut.Logs([(0.5, 0.5)], [-6.0], "log_conductivity")
    own = {"forward": lambda model: jnp.float32(rows) @ model.ravel(), "progress": False}
    jgcut.invert(data, prior, cell=1, extent=grid.extent, hard=logs, steps=500, out=tmp_path, **own)
    run = jgcut.resume(tmp_path, steps=16_000, **own)

    rows = np.r_[rows, np.eye(30)[:1]]
    noise = linalg.block_diag(shared + 0.05**2 * np.eye(7), 0)
    gain = linalg.solve(rows @ covariance @ rows.T + noise, rows @ covariance).T
    mean = -4 + gain @ (np.r_[data.values, -6] + 4 * rows.sum(1))
    std = np.sqrt(np.diag(covariance - gain @ rows @ covariance)[1:])
    draws = run["posterior/log_conductivity"].values.reshape(-1, 30)
    assert (draws[:, 0] == -6).all() and run["posterior/velocity"].attrs["units"] == "log m/s"
    assert np.abs((draws.mean(0) - mean)[1:] / std).max() < 0.15
    np.testing.assert_allclose(draws.std(0)[1:], std, 0.1)


def test_a_quantity_of_any_sign_is_no_velocity():
    image = jgcut.TrainingImage(np.log10(IMAGE.values), 0.25, quantity="log_k")
    with pytest.raises(jgcut.InputError, match="Rays need velocities"):
        jgcut.sampler(PICKS, image, extent=GRID.extent)
    with pytest.raises(jgcut.InputError, match="not 'heads'"):
        jgcut.prior(image, GRID.shape, hard=jgcut.Logs([(1, 1)], [-1.2], "heads"))
    logs = jgcut.Logs([(0.1, 0.1)], [np.log10(0.06)], "log_k")
    init, _ = jgcut.sampler(
        jgcut.Data("mean", [-1.1], 0.1), image, extent=GRID.extent, hard=logs, method="paper",
        forward=lambda model: model.mean()[None],
    )  # fmt: skip
    assert (jax.vmap(init)(KEYS).model[:, 0, 0] == image.codes[0]).all()


@pytest.mark.slow
def test_the_score_tells_a_broken_proposal_from_the_default():
    def sprinkled(picks, image, grid):
        windows = graphcut.Windows(image, grid.shape)

        def propose(key, model):
            chosen = jax.random.bernoulli(jax.random.fold_in(key, 1), 0.01, model.shape)
            return jnp.where(chosen, windows(key), model), 0.0, {}

        return propose

    table = jgcut.score({"broken": sprinkled}, seconds=2, truths=1, windows=200_000)
    assert table["bias"]["default"] < 0.06 < 0.1 < table["bias"]["broken"]
    assert (table.loc["default"].iloc[1:] > 0).all()

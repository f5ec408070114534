"""Rounds of aimed proposals, and the learning that comes before them."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jgcut
from jgcut.api.job import job_of
from jgcut.api.methods import build_sampler
from jgcut.base.tuning import tuning
from jgcut.likelihood.model import ErrorModel
from jgcut.run import driver
from jgcut.run.engine import Engine, begin
from jgcut.sampling.adaptation.learning import replaced
from jgcut.sampling.adaptation.scan import AdaptiveScan, Moments
from jgcut.sampling.mcmc.delayed_acceptance import Rounds
from jgcut.sampling.mcmc.subchains import Walker
from jgcut.sampling.sampler import Sampler
from jgcut.sampling.state import Point
from tests.helpers import GRID, all_draws, pairs, small_case, small_run, target_of

pytestmark = pytest.mark.usefixtures("no_pictures")
MODELS = np.array(list(itertools.product([0, 1], repeat=4)), np.float32)
SQUARE = jgcut.Grid((2, 2), 1.0)


class RedrawOne:
    """Reversible for a flat prior, wherever it is aimed."""

    boxes, whole_share, labels = np.array([[1, 1]]), 0.02, ()

    def aimed(self, key, model, choices, whole):
        fresh = jnp.float32(jax.random.bernoulli(key, 0.5, model.shape))
        cell = tuple((2 * choices[1:]).astype(jnp.int32))
        return jnp.where(whole, fresh, model.at[cell].set(fresh[cell])), 0.0, {}


@pytest.mark.parametrize("kind", ["in turn", "batches", "transitions", "no check"])
@pytest.mark.slow
def test_rounds_keep_an_enumerated_posterior_however_poor_the_surrogate(kind):
    survey = pairs([(0, 0.5), (0, 1.5)], [(2, 0.5), (2, 1.8)])
    picks = jgcut.Picks(survey.sources, survey.receivers, [2.6, 3.2, 3.6, 3.9], [0.9, 1, 0.7, 0.9])
    image = jgcut.TrainingImage(np.eye(5), 1, {0: 1, 1: 0.5})
    solver = jgcut.StraightRays(SQUARE, picks)

    def poor(velocity):
        return solver(velocity) + np.float32([0.9, 0.9, -0.5, -0.9]) * velocity[0, 0]

    errors = ErrorModel(picks, jgcut.Errors())
    true, cheap = (target_of(image, SQUARE, each, errors) for each in (solver, poor))
    target = cheap if kind == "no check" else true
    walker = Walker(target, RedrawOne(), cheap, 4 if kind == "batches" else 1)
    moves = {"model": Rounds(walker, AdaptiveScan(RedrawOne.boxes, (2, 2))).move()}
    sampler = Sampler(target=target, start=lambda _: jnp.zeros((2, 2), jnp.float32), moves=moves)
    chains = np.arange(200)
    state = jax.tree.map(np.array, jax.jit(lambda: begin(sampler, chains, 0))())
    memory = state.memories["model"]
    memory.learning[:], memory.subchain.length[:] = False, 6
    if kind == "transitions":  # Of a round and a half. Every draw is then the end of one.
        memory.transitions.length[:], memory.transitions.lowest[:] = 192, 0.01
    gap = 384 if kind == "transitions" else 128
    stops = range(2**14 + gap + 256 * (gap > 128), 2**14 + gap * 33, gap)
    draws = Engine(sampler, 0, chains, state)(2**14, stops)[2:]

    times = np.array([solver(1 - 0.5 * model) for model in MODELS])
    exact = np.exp(-0.5 * np.sum(((times - picks.times) / picks.sigma) ** 2, 1))
    states = np.ravel([each.state.point.model.reshape(-1, 4) @ [8, 4, 2, 1] for each in draws])
    expected = len(states) * exact / exact.sum()
    counts = np.bincount(states.astype(int), minlength=16)
    assert (np.abs((counts - expected) / np.sqrt(expected + 1)).max() < 4) == (kind != "no check")
    assert np.diff([each.state.counts.accepted.mean() for each in draws]).min() > 5
    assert (draws[-1].state.memories["model"].subchain.jumps.mean() > 10) == (kind == "transitions")


def test_a_uniform_number_of_exactly_zero_lets_no_hopeless_proposal_pass(monkeypatch):
    monkeypatch.setattr(jax.random, "uniform", lambda _, shape, dtype: jnp.zeros(shape, dtype))
    datum, image = jgcut.Data("sum", [4], 0.01), jgcut.TrainingImage(np.eye(5), 1, {0: 1, 1: 0.5})
    target = target_of(image, SQUARE, lambda v: v.sum()[None], ErrorModel(datum, jgcut.Errors()))
    point = target.solved(Point(jnp.zeros((2, 2), jnp.float32), {}, None, None, jnp.float32(1)))
    assert (
        point.log_likelihood - 17 < point.threshold(jax.random.key(0)) < point.log_likelihood - 16
    )
    aim = AdaptiveScan(RedrawOne.boxes, (2, 2))
    move = Rounds(Walker(target, RedrawOne(), None), aim).move()
    after, _, info = jax.jit(move.step)(jax.random.key(0), point, move.start(point), 16)
    assert (after.model.any(), info.accepted) == (False, 0)


def test_slots_are_drawn_by_their_chances_and_choices_stay_within_them():
    aim = AdaptiveScan(np.array([[3, 3], [8, 8]]), (20, 10))
    chances = np.random.default_rng(0).random(aim.slots, np.float32) + 0.1
    memory = aim.start()._replace(chances=chances)
    slots, choices = aim.draw(jax.random.key(0), memory, False, 40_000)
    within = np.ravel_multi_index((np.asarray(choices) * aim.slots).astype(int).T, aim.slots)
    np.testing.assert_array_equal(within, slots)
    expected = 40_000 * chances.ravel() / chances.sum()
    assert np.abs((np.bincount(slots) - expected) / np.sqrt(expected)).max() < 4


def _learnt(*boxes):
    aim = AdaptiveScan(np.array(boxes), (40, 20))
    tally = jax.tree.map(lambda each: np.stack([each + 1] * 4), aim.start())
    tally.need[:], means = 0, np.full((4, 40, 20), 0.5)
    means[:2, 30:35] = 0.9
    cells = Moments(means, means * (1 - means))
    return aim.learnt(tally, np.ones((4, 40, 20)), cells, 1000, 0.5)[0].chances


def test_the_aim_goes_where_chains_disagree_and_leaves_no_place_out():
    chances = _learnt((4, 4))
    assert np.ptp(chances, axis=0).max() == 0
    assert chances[0, 0, 6].min() > 10 * chances[0, 0, :2].max()
    assert chances.min() >= 0.99 * tuning().even_share * chances.mean()


def test_every_size_of_box_keeps_its_chance():
    np.testing.assert_allclose(_learnt((3, 3), (12, 8))[0].mean((1, 2)), 1, rtol=1e-5)


def _replaced(fits, islands, log_evidence=None):
    fit = Moments(np.float32(fits), np.full(len(fits), 4))
    return replaced(fit, fit.mean if log_evidence is None else log_evidence, islands).tolist()


@pytest.fixture(scope="module")
def learner():
    """A sampler, and a function that gives states which end a stage with these fits."""
    picks, image, _ = small_case()
    sampler = build_sampler(*job_of(picks, image, extent=GRID.extent, field=False))
    first = jax.jit(lambda: begin(sampler, np.arange(4), 0))()

    def ending(fits, states=first):
        states = jax.tree.map(np.array, states)
        memory = states.memories["model"]
        states.power[:], states.model[:, 0, 0], memory.spent[:] = 1, range(4), 4096
        memory.fit.mean[:], memory.fit.variance[:] = fits, 25
        return states

    return sampler, ending


@pytest.mark.parametrize(
    ("gaps", "copied"),
    [((11, 11), [0, 1]), ((0, 11, 0), [0, 0, 0]), ((14, 4), [0, 0]), ((9, 9, 9), [0, 0, 1])],
)
def test_a_smaller_lag_counts_once_it_has_lasted(learner, gaps, copied):
    (sampler, ending), found, before = learner, [], []
    for gap in gaps:
        before = [sampler.staged(0, ending([-20, -20 - gap, -20, -20], *before))[0]]
        found.append(before[0].model[1, 0, 0] != 1)
    assert found == copied


def test_after_burn_in_the_aim_alone_is_renewed_and_ever_more_rarely(learner):
    sampler, ending = learner
    states, steps = ending([-20, -90, -20, -20]), [2**14]
    memory = states.memories["model"]
    memory.learning[:], memory.subchain.changes[:], memory.tally.work[:] = False, 1, 1
    memory.cells.variance[:], memory.cells.mean[:2, -4:] = 0.1, 1
    staged = sampler.staged(steps[0], states)[0]
    chances = staged.memories["model"].tally.chances
    assert chances[:, :, -1].mean() > 3 * chances[:, :, 0].mean()
    assert not sampler.is_adapting(staged)
    np.testing.assert_array_equal(staged.model, states.model)
    assert sampler.staged(steps[0] + 128, states)[0] is None
    while steps[-1] < 2**24:
        steps.append(sampler.staged(steps[-1], staged)[1])
    assert 40 <= len(steps) - 1 <= 80


def test_chains_that_lag_become_copies_of_the_others_in_turn():
    assert _replaced([-50, -10, np.nan, -14], 4) == [1, 1, 3, 3]
    assert _replaced([-12, -10, -15, -14], 4) == [0, 1, 2, 3]
    assert _replaced([np.nan], 1) == [0]


@pytest.mark.parametrize(("fit", "evidence", "kept"), [(-9, -9, 0), (-9, -1, 1), (-1, -9, 1)])
def test_an_island_is_replaced_only_if_both_its_fit_and_its_evidence_lag(fit, evidence, kept):
    second = np.arange(8) // 2 == 1
    rows = _replaced(fit * second, 4, log_evidence=evidence * second)
    assert rows == [0, 1, 2 * kept, 2 * kept + 1, 4, 5, 6, 7]


@pytest.mark.slow
def test_two_modes_far_apart_get_their_weights():
    """A slow layer lies at the top or at the bottom. With both or neither, the fit is hopeless."""
    random, rows = np.random.default_rng(0), np.zeros(3000)
    rows[np.cumsum(random.integers(20, 50, 55))[:, None] + np.arange(4)] = 1
    image = jgcut.TrainingImage(np.tile(rows[:2000, None], 60), 1, {0: 1, 1: 0.5})

    def thickness(velocity):
        top, bottom = ((1 / velocity[each] - 1).mean(1).sum() for each in np.s_[:8, -8:])
        return jnp.stack([top + bottom, top * bottom, top - bottom])

    data = jgcut.Data("layers", [4, 0, 2.2], [0.2, 0.2, 4])
    run = jgcut.invert(
        data,
        image,
        forward=thickness,
        extent=(0, 10, 0, 30),
        steps=40_000,
        chains=8,
        progress=False,
    )
    windows = np.lib.stride_tricks.sliding_window_view(1 - rows[:2000] / 2, 30)[..., None]
    predicted = np.asarray(jax.vmap(thickness)(windows))
    weights = np.exp(-0.5 * np.sum(((predicted - data.values) / data.sigma) ** 2, 1))
    exact = weights @ (predicted[:, 2] > 0) / weights.sum()
    on_top = run["posterior/facies"].values[:, :, :8].mean((2, 3)) > 0.25
    assert 0.7 < exact < 0.8
    assert on_top.mean() == pytest.approx(exact, abs=0.05)
    assert np.diff(on_top, axis=1).sum(1).min() > 4


@pytest.mark.slow
def test_one_sharp_datum_is_annealed_in_time_and_draws_within_a_round_repeat_its_statistics():
    datum, image = jgcut.Data("mean", [0.07], 1e-4), small_case()[1]
    options = {"extent": GRID.extent, "steps": 1200, "thin": 3, "progress": False}
    run = jgcut.invert(datum, image, forward=lambda v: v.mean()[None], **options)
    traces = jgcut.Diagnostics(run).traces
    assert (traces["power"][:, traces["step"] > GRID.size] == 1).all()
    assert run["sample_stats/learning"].all()
    rates = run["sample_stats/acceptance_rate"]
    assert rates.max() <= 1
    assert 0 < rates.mean() == pytest.approx(run.attrs["acceptance_rate"], rel=0.1)


@pytest.mark.slow
def test_learning_ends_and_neither_stops_nor_workers_change_a_draw(tmp_path, monkeypatch, tune):
    options = {"method": "auto", "forward": "eikonal", "errors": jgcut.Errors(time_zero=1)}
    tune(transition_steps=(256,) * 3, probing_stages=4, hopeless=(10**9,) * 2, turning_cost=30)
    monkeypatch.setattr("jgcut.run.settings.Settings.is_brief", lambda *_: True)
    whole = small_run(steps=6000, **options)
    assert whole["warmup_sample_stats/learning"][:, 0].all()
    assert not whole["sample_stats/learning"].any()
    assert "jumps" in whole.attrs
    early = jgcut.Diagnostics(small_run(steps=1500, out=tmp_path, **options)).summary
    assert (early["learning"], early["converged"]) == (True, False)
    monkeypatch.setattr(driver, "CHUNK_SECONDS", 0.003)
    monkeypatch.setattr("jgcut.run.settings.Settings.is_brief", lambda *_: False)
    monkeypatch.setattr("jgcut.api.results.has_tomogram", lambda _: False)
    resumed = jgcut.resume(tmp_path, steps=6000, progress=False)
    np.testing.assert_array_equal(all_draws(resumed), all_draws(whole))
    np.testing.assert_allclose(resumed["moments/mean"], whole["moments/mean"], rtol=1e-6)


@pytest.mark.slow
def test_a_population_reports_to_the_host_only_when_a_round_has_ended(monkeypatch):
    """Every report describes and copies all chains, which costs more than a step."""
    reported, call = [], Engine.__call__

    def noted(engine, start, stops, state=None):
        reported.extend(stops if engine.chains[0] == 0 else [])
        return call(engine, start, stops, state)

    monkeypatch.setattr(Engine, "__call__", noted)
    monkeypatch.setattr(driver, "CHUNK_SECONDS", 0)  # As if every step were slow.
    monkeypatch.setattr("jgcut.run.settings.Settings.is_brief", lambda *_: True)
    traces = jgcut.Diagnostics(small_run(method="auto", chains=64, steps=512)).traces
    assert reported == [1, 2, 4, 8, 16, 32, 64, 128, 256, 384, 512]
    assert traces["step"].values.tolist() == [128, 256, 384, 512]
    assert 0 < traces["acceptance_rate"].min() <= traces["acceptance_rate"].max() <= 1

"""Hamiltonian moves against importance sampling, under physics that is far from linear."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import fft

import jgcut
from jgcut.likelihood.correlated import CorrelatedErrors
from jgcut.likelihood.model import ErrorModel
from jgcut.likelihood.parts import Part
from jgcut.priors.covariance import spectrum_on_torus, torus_lags
from jgcut.priors.gaussian import ImageField, InferredField
from jgcut.priors.prior import Prior
from jgcut.sampling.adaptation.learning import Pooling
from jgcut.sampling.hmc.laplace import Laplace, Tangent
from jgcut.sampling.hmc.linearising import laplace_along
from jgcut.sampling.hmc.move import Hamiltonian, Memory
from jgcut.sampling.state import Point, State
from jgcut.sampling.target import Target, Term
from jgcut.values.image import NoImage

GRID = jgcut.Grid((3, 2), 1.0)
PICKS = jgcut.Picks([(0, 0.5), (0, 1.5), (0, 2.5)], [(2, 0.5), (2, 1.5), (2, 2.5)], [17, 20, 24], 1)
LOGGED_CELL, LOGGED = 5, 0.09
CHAINS, STEPS, BURN_IN = 8, 6000, 500


def physics(velocity):
    """Curved, so that no Laplace approximation is right."""
    slowness = 1 / velocity
    return slowness.sum(-1) - 0.5 * jnp.abs(slowness[..., 0] - slowness[..., 1])


def features(velocity, unknowns):
    logs = np.log(np.c_[velocity.reshape(-1, GRID.size)[:, :LOGGED_CELL], unknowns])
    return np.c_[logs, np.abs(logs[:, 0] - logs[:, 1])]


def errors_of(are_inferred):
    """Two of three directions are held, and the sizes of the noise and of one part are unknown."""
    parts = {"own": Part(np.eye(3), (0.8, 3))}
    shared = CorrelatedErrors(parts, np.asarray, np.zeros(3, "i4"), "noise_scale", directions=2)
    return ErrorModel(PICKS, jgcut.Errors(), correlated=shared if are_inferred else None)


@functools.cache
def brute_force(are_inferred):
    """Means and standard deviations of the features, from dense covariances."""
    field, random, count = InferredField(GRID, PICKS), np.random.default_rng(0), 400_000
    unknowns = np.exp(random.uniform(*np.log(list(field.bounds.values())).T, (count, 3)))
    weights = jax.jit(jax.vmap(field.weights))(dict(zip(field.bounds, unknowns.T, strict=True)))
    places = np.indices(GRID.shape).reshape(2, -1)
    tables = fft.irfftn(field.spectra.astype(float), field.torus)
    dense = np.tensordot(weights, tables[:, *(places[:, :, None] - places[:, None])], 1)
    scores = (np.linalg.cholesky(dense) @ random.normal(size=(count, GRID.size, 1)))[..., 0]
    logged, variance = np.log(LOGGED / field.centre), dense[:, LOGGED_CELL, LOGGED_CELL]
    scores += dense[:, LOGGED_CELL] * ((logged - scores[:, LOGGED_CELL]) / variance)[:, None]
    velocity = field.centre * np.exp(scores).reshape(-1, *GRID.shape)
    white = np.ones(count)
    if are_inferred:
        strengths = np.exp(random.uniform(*np.log([(0.8, 0.1), (3, 10)]), (count, 2)))
        unknowns, white = np.c_[unknowns, strengths], np.sum(strengths**2, 1)
    squares = np.sum((physics(velocity) - PICKS.times) ** 2, 1) / white + logged**2 / variance
    odds, values = np.exp(-squares / 2) / np.sqrt(variance * white**3), features(velocity, unknowns)
    mean = np.average(values, 0, odds)
    return mean, np.sqrt(np.average((values - mean) ** 2, 0, odds))


def skewed(velocity):
    return 1.02 * physics(velocity)


def sampled(are_inferred=False):
    field, likelihood = InferredField(GRID, PICKS), errors_of(are_inferred)
    rows, log = (
        np.kron(np.eye(3), [1, 1]).astype("f4"),
        jgcut.Logs([(1.5, 2.5)], [LOGGED], "velocity"),
    )
    tangent = Tangent(
        rows, -8 * np.eye(3, dtype="f4"), np.full(3, 20, "f4"), np.zeros(GRID.shape, "f4")
    )
    prior = Prior(NoImage(PICKS, 1), GRID, log)
    laplace, target = laplace_along(tangent, field, Target(prior, [Term(physics, likelihood)]))
    rough = Target(prior, [Term(skewed, target.terms[0].errors)])
    move = Hamiltonian(target, laplace, rough).move()

    def step(carry, key):
        point, memory, info = move.step(key, *carry)
        memory = memory._replace(learning=memory.lessons < 24)
        unknowns = jnp.stack([point.parameters[name] for name in laplace.bounds])
        return (point, memory), (point.model, unknowns, info.accepted)

    def chain(key):
        unknowns = field.initial(key) | target.initial(key, False)
        point = Point(laplace.first_model(key), unknowns, None, None, jnp.float32(1))
        point = target.solved(point)
        return jax.lax.scan(step, (point, move.start(point)), jax.random.split(key, STEPS))[1]

    draws = jax.jit(lambda keys: jax.lax.map(chain, keys))(
        jax.random.split(jax.random.key(0), CHAINS)
    )
    models, unknowns, accepted = (np.asarray(each)[:, BURN_IN:] for each in draws)
    assert accepted.mean(1).min() > 0.02
    assert (models.reshape(-1, GRID.size)[:, LOGGED_CELL] == np.float32(LOGGED)).all()
    mean, std = brute_force(are_inferred)
    values = features(models, unknowns.reshape(-1, len(laplace.bounds)))
    return np.abs(values.mean(0) - mean) / std, values.std(0) / std


@pytest.mark.slow
@pytest.mark.parametrize("with_errors", [False, True])
def test_the_field_and_its_scales_have_the_exact_posterior(tune, with_errors):
    tune(least_period=1)  # More draws, sooner.
    errors, spreads = sampled(with_errors)
    assert errors.max() < 0.08
    np.testing.assert_allclose(spreads, 1, atol=0.1)


@pytest.mark.slow
def test_without_the_correction_they_do_not(monkeypatch):
    monkeypatch.setattr(Laplace, "excess", lambda *_: jnp.float32(0))
    assert sampled()[0].max() > 0.2


def test_chains_pool_their_angles_once_all_have_learnt():
    def staged(lessons, share=1):
        angles = share * np.float32([0.1, 0.2, 0.25, 0.3, 0.01])
        model = Memory(
            angles > 0, 0, np.array(lessons), angles, 0 * angles + 1, np.ones((5, 2)), None
        )
        return Pooling().stage(0, State(*[None] * 6, {"model": model}, {}))

    assert staged([10] * 5) is staged([30, 30, 30, 30, 2]) is None
    assert staged([10] * 5, share=0.1)  # Fifty leapfrogs make a long lesson.
    model = staged([20] * 5).memories["model"]
    np.testing.assert_allclose(model.angle, 0.2)
    assert not model.learning.any()


@pytest.mark.parametrize("seed", range(4))
def test_the_torus_has_the_variogram_that_is_wanted(seed):
    random = np.random.default_rng(seed)
    shape = tuple(random.integers(6, 20, 2 + seed % 2).tolist())
    lengths = random.uniform(0.1, 1, len(shape)) * shape
    wanted = np.exp(
        -np.sqrt(sum((a / b) ** 2 for a, b in zip(torus_lags(shape), lengths, strict=True)))
    )
    spectrum = spectrum_on_torus(wanted, shape)
    found, inside = fft.irfftn(spectrum, wanted.shape), tuple(map(slice, shape))
    assert spectrum.min() > 0
    np.testing.assert_allclose((found.flat[0] - found)[inside], (1 - wanted)[inside], 0.03)


def test_a_model_narrower_than_its_correlation_is_no_rougher_than_its_image():
    values = jgcut.make_image("gaussian", 96, cell=0.25, length=(1.5, 6, 6))
    field = ImageField(jgcut.TrainingImage(values, 0.25), (24, 12, 12))
    found, scores = fft.irfftn(field.spectra[0], field.torus), field.scores_of(values)
    for axis, lag in enumerate(np.eye(3, dtype=int)):
        wanted = np.mean(np.diff(scores, axis=axis) ** 2) / 2
        assert found.flat[0] - found[*lag] == pytest.approx(wanted, rel=0.03)

import itertools

import jax
import numpy as np
import pytest

import jgcut
from experiments import plain
from experiments.yardstick.sampler import rms
from jgcut.synthetic.cases import make_case
from tests.helpers import pairs, solve

GRID = jgcut.Grid((40, 36, 38), 0.1)
SURVEY = pairs(
    [(0.13, 0.27, 0.41), (0, 3.6, 2), (3.55, 0.08, 0.02)],
    [(3.71, 3.33, 3.17), (3.8, 3.52, 0.64), (0.36, 0.11, 3.88), (2.9, 2.9, 3.05)],
)


def curved_times(survey, top, slope):
    """Exact, where velocity is `top` at the origin and has this gradient."""
    product = (top + survey.sources @ slope) * (top + survey.receivers @ slope)
    steepness = np.linalg.norm(slope)
    return np.arccosh(1 + (steepness * survey.distances) ** 2 / (2 * product)) / steepness


def test_closed_forms_with_sensors_anywhere():
    solver = jax.jit(jgcut.Eikonal(GRID, SURVEY))
    np.testing.assert_allclose(solver(np.full(GRID.shape, 0.1)), SURVEY.distances / 0.1, 1e-3)
    top, slope = 0.06, np.array([0.002, -0.003, 0.006])
    centres = np.stack(np.meshgrid(*GRID.centres.values(), indexing="ij")[::-1], -1)
    np.testing.assert_allclose(
        solver(top + centres @ slope), curved_times(SURVEY, top, slope), 4e-3
    )


@pytest.mark.parametrize("axis", range(3))
def test_a_head_wave_along_any_axis(axis):
    layers = np.broadcast_to(np.where(np.arange(12) < 8, 0.06, 0.12)[:, None, None], (12, 40, 40))
    ends = [np.roll(end, axis) for end in ((0.3, 0.2, 0.1), (0.3, 3.9, 2.5), (0.3, 0.2, 3.7))]
    velocity = layers.transpose(np.roll(range(3), axis))
    survey = pairs([ends[0][::-1]], [end[::-1] for end in ends[1:]])
    exact = survey.distances / 0.12 + np.sqrt(0.06**-2 - 0.12**-2)
    times = solve(jgcut.Grid(velocity.shape, 0.1), survey, velocity, native=bool(axis))
    np.testing.assert_allclose(times, exact, 0.012)


@pytest.mark.slow
def test_an_extruded_section_has_the_times_of_the_section_in_any_unit():
    section = make_case(jgcut.make_image("channels", 600)).truth[:60, :40]
    depths = np.linspace(0.2, 5.8, 9)
    flat, solid = (
        pairs([(0, *y, z) for z in depths], [(4, *y, z) for z in depths]) for y in ((), (0.23,))
    )
    expected = solve(jgcut.Grid(section.shape, 0.1), flat, section)
    solver = jax.jit(jgcut.Eikonal(jgcut.Grid((60, 4, 40), 0.1), solid))
    assert np.abs(expected - jgcut.StraightRays(jgcut.Grid((60, 40), 0.1), flat)(section)).max() > 2
    for unit in (1, 1e9):
        times = solver(np.repeat(section[:, None], 4, 1) * unit) * unit
        assert np.sqrt(np.mean((times - expected) ** 2)) < 0.3


@pytest.mark.slow
def test_the_gradient_matches_finite_differences():
    grid, random = jgcut.Grid((9, 8, 10), 0.4), np.random.default_rng(0)
    solver = jgcut.Eikonal(grid, pairs([(0.13, 0.27, 0.41)], [(3.7, 3.1, 3.2), (3.9, 0.5, 1.1)]))
    velocity = np.float32(0.07 + 0.001 * np.indices(grid.shape).sum(0))
    total = jax.jit(jax.value_and_grad(lambda v: solver(v).sum()))
    change = np.float32(1e-4 * random.random(grid.shape))
    difference = (total(velocity + change)[0] - total(velocity - change)[0]) / 2
    assert np.sum(total(velocity)[1] * change) == pytest.approx(float(difference), rel=0.02)


def test_straight_rays_against_dense_sampling():
    velocity = np.random.default_rng(0).uniform(0.06, 0.08, GRID.shape)
    corners = list(itertools.product((0.13, 3.54), (0.22, 3.46), (0.31, 3.93)))
    survey, along = pairs(corners[:2], corners[2:]), (np.arange(20_000) + 0.5) / 20_000
    points = survey.sources + along[:, None, None] * (survey.receivers - survey.sources)
    slowness = 1 / velocity[tuple((points / 0.1).astype(int).T[::-1])]
    np.testing.assert_allclose(
        jgcut.StraightRays(GRID, survey)(velocity), slowness.mean(1) * survey.distances, 1e-4
    )


@pytest.mark.slow
def test_the_tomogram_finds_trends_across_the_rays():
    holes, depths = [(0, 0), (3, 0), (3, 3), (0, 3)], np.linspace(0.2, 3.8, 5)
    ends = [[(*hole, z) for hole in some for z in depths] for some in (holes[:2], holes[2:])]
    survey, slope = pairs(*ends), np.array([0.002, -0.002, 0.003])
    times = curved_times(survey, 0.07, slope)
    found = jgcut.tomogram(jgcut.Picks(survey.sources, survey.receivers, times, 0.3), 0.5)
    assert found.dims == ("z", "y", "x")
    assert found.attrs["wrmse"] <= 1
    assert found.diff("x").mean() / 0.5 == pytest.approx(slope[0], rel=0.5)
    assert found.diff("z").mean() / 0.5 == pytest.approx(slope[2], rel=0.5)


def test_fans_from_both_holes_start_from_their_hubs():
    hubs, depths = (0.5, 2.5), np.linspace(0.1, 3.9, 9)
    ends = np.array([(a, a, s, b, b, r) for a, b in ((0, 3), (3, 0)) for s in depths for r in hubs])
    ends[18:] = np.roll(ends[18:], 3, 1)
    survey = jgcut.Picks(ends[:, :3], ends[:, 3:], np.zeros(len(ends)), 1.0)
    shots = jgcut.Eikonal(GRID, survey).shots
    assert len(shots.sources) == 4
    lengths = np.linalg.norm(shots.sources[shots.owner] - shots.stops, axis=1) * GRID.cell
    np.testing.assert_allclose(lengths, survey.distances, 1e-5)


@pytest.mark.slow
def test_sharp_bodies_against_another_solver_on_finer_cells():
    grid, depths = jgcut.Grid((21, 15, 17), 0.2), np.linspace(0.3, 3.9, 4)
    velocity = jgcut.make_image("lenses", 32, cell=0.2, length=(0.6, 1.5, 1.5))[:21, :15, :17]
    survey = pairs(
        [(0.13, 0.17, z) for z in depths], [(3.3, y, z) for y in (0.4, 2.9) for z in depths]
    )
    fine = velocity.repeat(5, 0).repeat(5, 1).repeat(5, 2)
    expected = plain.travel_times(fine, grid.cell / 5, survey.sources, survey.receivers)
    assert rms(jgcut.StraightRays(grid, survey)(velocity) / expected - 1) > 0.02
    theirs = plain.travel_times(velocity, grid.cell, survey.sources, survey.receivers)
    assert rms(solve(grid, survey, velocity) / expected - 1) < rms(theirs / expected - 1)


def test_the_coarse_surrogate_follows_a_gradient_on_an_odd_grid():
    grid, slope = jgcut.Grid((39, 37, 39), 0.1), np.array([0.002, -0.003, 0.006])
    centres = np.stack(np.meshgrid(*grid.centres.values(), indexing="ij")[::-1], -1)
    times = jax.jit(jgcut.Eikonal(grid, SURVEY).surrogate(False))(0.06 + centres @ slope)
    np.testing.assert_allclose(times, curved_times(SURVEY, 0.06, slope), 0.01)


def test_the_coarse_surrogate_lets_rays_dodge_slow_cells():
    grid = jgcut.Grid((39, 37, 39), 0.1)
    slowness = np.where(np.random.default_rng(0).random(grid.shape) < 0.2, 1 / 0.06, 1 / 0.08)
    solver = jgcut.Eikonal(grid, SURVEY)
    true, coarse = (jax.jit(each)(1 / slowness) for each in (solver, solver.surrogate(False)))
    assert rms(coarse - true) < rms(SURVEY.distances * slowness.mean() - true) / 2

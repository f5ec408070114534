import numpy as np
import pytest
from scipy import optimize, special

from jgcut.sampling.adaptation.scan_weights import SLOWEST, Coverage, allotted, skills

BOXES, SHAPE, SLOTS = np.array([[3, 4], [8, 10]]), (20, 10), (2, 4, 2)
COVERAGE = Coverage(BOXES, SHAPE, SLOTS)


@pytest.mark.parametrize("level", [0, 1])
def test_coverage_is_that_of_boxes_placed_at_random_in_a_slot(level):
    random, only, box = np.random.default_rng(0), np.zeros(SLOTS), BOXES[level]
    only[level, 1, 1] = 1
    coverage, counts = Coverage(BOXES, SHAPE, SLOTS), np.zeros(SHAPE)
    for choice in (1 + random.random((4000, 2))) / SLOTS[1:]:
        z, x = (choice * (SHAPE + box - 1)).astype(int) - (box - 1)
        counts[max(z - 1, 0) : z + box[0] + 1, max(x - 1, 0) : x + box[1] + 1] += 1
    np.testing.assert_allclose(coverage.on_cells(only), counts / 4000, atol=0.12)
    assert coverage.on_slots(counts)[level, 1, 1] == pytest.approx(
        np.sum(coverage.on_cells(only) * counts)
    )


def test_a_slot_is_not_called_skilled_for_covering_easy_cells():
    skill, work = np.array([1, 0.2])[:, None, None] + np.zeros(SLOTS), np.full(SLOTS, 100.0)
    ease = np.where(np.arange(20)[:, None] > 14, 30, 1) + np.zeros(SHAPE)
    gain, changes = work * skill * COVERAGE.on_slots(ease), ease * COVERAGE.on_cells(work * skill)
    assert gain[0].max() > 10 * gain[0].min()
    found = skills(COVERAGE, work, gain, changes)
    np.testing.assert_allclose(found, skill / skill.mean(), rtol=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_the_shares_are_as_good_as_a_general_optimisers(seed, monkeypatch):
    random = np.random.default_rng(seed)
    skill, need = random.lognormal(size=SLOTS), random.random(SHAPE) * (np.arange(20) < 9)[:, None]

    def cost(shares):
        power = SLOWEST
        return np.mean((need / COVERAGE.on_cells(skill * shares)) ** power) ** (1 / power)

    def of_logs(logs):
        return cost(0.1 / skill.size + 0.9 * special.softmax(logs).reshape(SLOTS))

    early = allotted(COVERAGE, skill, need, 0.1)
    monkeypatch.setattr("jgcut.sampling.adaptation.scan_weights.TURNS", 60)
    shares, best = allotted(COVERAGE, skill, need, 0.1), optimize.minimize(of_logs, np.zeros(16))
    assert shares.sum() == pytest.approx(1) and shares.min() >= 0.1 / skill.size
    assert cost(shares) < 1.02 * best.fun < 0.8 * of_logs(np.zeros(16))
    assert cost(early) < 0.9 * of_logs(np.zeros(16)) and early.max() < shares.max()


def test_without_any_change_or_need_the_shares_stay_even():
    skill = skills(COVERAGE, np.zeros(SLOTS), np.zeros(SLOTS), np.zeros(SHAPE))
    np.testing.assert_allclose(allotted(COVERAGE, skill, np.zeros(SHAPE), 0.1), 1 / 16)


def test_coverage_in_three_dimensions_is_the_product_of_the_axes():
    slots, random = (2, 4, 3, 2), np.random.default_rng(0)
    coverage = Coverage(np.array([[3, 2, 4], [8, 7, 10]]), (20, 15, 10), slots)
    by_slot, by_cell = random.random(slots), random.random((20, 15, 10))
    whole = np.einsum("laz,lby,lcx->labczyx", *coverage.axes)
    np.testing.assert_allclose(coverage.on_cells(by_slot), np.tensordot(by_slot, whole, 4))
    np.testing.assert_allclose(coverage.on_slots(by_cell), np.tensordot(whole, by_cell, 3))

import itertools

import numpy as np
import pytest
from scipy import ndimage

from experiments.plain import full_cut
from jgcut.proposals.graphcut import choose_terminals, frame
from jgcut.proposals.mincut import SINK, SOURCE, framed_min_cut, min_cut


def cost_of(values, side):
    total = 0
    for axis in range(values.ndim):
        v, s = np.moveaxis(values, axis, 0), np.moveaxis(side, axis, 0)
        total += np.sum((v[1:] + v[:-1]) * (s[1:] != s[:-1]))
    return total


def test_figure_2_of_the_paper():
    """Its capacities are no sums of four node values, so the graph is drawn as a ring of cells.

    Heavy corners are nodes 1 to 4. Between two corners, a pair of cells shares their capacity.
    """
    values, terminals = np.pad(np.zeros((4, 4)), 1, constant_values=100), np.zeros((6, 6), np.int8)
    values[0, 2:4], values[2:4, 0], values[2:4, 5], values[5, 2:4] = np.array([2, 2, 1, 3]) / 2
    terminals[0, 0], terminals[5, 5] = SOURCE, SINK
    cost, sink_side = min_cut(values, terminals)
    assert cost == 3
    assert sink_side[::5, ::5].tolist() == [[False, False], [True, True]]


@pytest.mark.parametrize("shape", [(3, 4), (2, 2, 3), (9,)])
@pytest.mark.parametrize("seed", range(8))
def test_brute_force_finds_the_same_cut(shape, seed):
    random = np.random.default_rng(seed)
    values = random.integers(0, 3, shape).astype(float) if seed % 2 else random.random(shape)
    terminals = np.zeros(shape, np.int8)
    terminals.flat[random.choice(values.size, 3, replace=False)] = SOURCE, SINK, SINK
    sides = []
    for bits in itertools.product([False, True], repeat=values.size - 3):
        sides.append(terminals == SINK)
        sides[-1][terminals == 0] = bits
    best = min(sides, key=lambda side: (round(cost_of(values, side), 9), side.sum()))
    cost, side = min_cut(values, terminals)
    assert cost == pytest.approx(cost_of(values, best))
    np.testing.assert_array_equal(side, best)


@pytest.mark.parametrize(
    ("shape", "facies"),
    [((90, 30), True), ((40, 30), False), ((9, 10, 8), True), ((9, 10, 8), False)],
)
def test_the_reduced_graph_cuts_like_the_full_one(shape, facies):
    random, splits, cuts = np.random.default_rng(0), 0, 0
    for _ in range(60):
        field = ndimage.gaussian_filter(random.normal(size=shape), (12, 4) if shape[0] == 90 else 1)
        difference = (
            (field > 0.3 * field.std()).astype(np.uint8)
            if facies
            else np.float32(np.exp(2 * field / field.std()))
        )
        terminals = choose_terminals(difference, random.random(2))
        if terminals is None:
            continue
        framed, roles = np.asarray(frame(difference)), np.pad(terminals, 2)
        cost, side = framed_min_cut(framed, terminals)
        expected, everywhere = full_cut(framed.astype(float), roles == SOURCE, roles == SINK)
        assert cost == pytest.approx(expected, rel=1e-5)
        np.testing.assert_array_equal(side, everywhere[(slice(2, -2),) * len(shape)])
        splits, cuts = splits + (everywhere[0, 0] != everywhere[:, [0, -1]]).any(), cuts + 1
    assert cuts > 30
    assert splits or shape[0] != 90  # Some cuts must go through the frames.


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1.0])
def test_capacities_that_would_hang_are_refused(bad):
    with pytest.raises(ValueError, match="NaN, infinite or negative"):
        min_cut(np.array([1, bad, bad, 1]), np.array([SOURCE, 0, 0, SINK], np.int8))

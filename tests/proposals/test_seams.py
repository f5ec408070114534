import jax
import numpy as np
from scipy import ndimage

from jgcut.kernels.calls import in_jax
from jgcut.proposals.mincut import cut_around
from jgcut.proposals.seams import Seams

BOXES, BANDS, SHAPE = np.array([[2, 4], [9, 14], [14, 30]]), np.array([2, 4, 5]), (40, 30)


def cost(difference, patch):
    pairs = (difference, patch), (difference.T, patch.T)
    return sum((d[1:] + d[:-1])[p[1:] != p[:-1]].sum() for d, p in pairs)


def test_a_seam_holds_its_box_keeps_to_its_band_and_costs_what_the_minimum_cut_does():
    random, seams = np.random.default_rng(0), jax.jit(Seams(BOXES, BANDS))
    reference = jax.jit(in_jax()(Seams(BOXES, BANDS).__call__))
    ours, least = np.zeros((2, 600))
    for trial in range(600):
        level, smooth = trial % 3, ndimage.gaussian_filter(random.normal(size=SHAPE), 3)
        steps = smooth > 0 if trial % 2 else np.minimum(np.abs(smooth) * 200, 63).round()
        difference, corner = steps.astype(np.float32), random.integers(1 - BOXES[level], SHAPE)
        patch = np.asarray(seams(difference, level, corner))
        np.testing.assert_array_equal(reference(difference, level, corner), patch)
        box = np.zeros(SHAPE, bool)
        box[tuple(map(slice, corner.clip(0), corner + BOXES[level]))] = True
        assert patch[box].all()
        assert not patch[~ndimage.maximum_filter(box, 2 * BANDS[level] + 1)].any()
        best = cut_around(difference, np.r_[corner, corner + BOXES[level], BANDS[level]])
        ours[trial], least[trial] = cost(difference, patch), cost(difference, best)
    assert (ours >= least).all()
    assert np.mean(ours == least) > 0.97  # Only a cut that doubles back is cheaper.
    assert ours.sum() < 1.002 * least.sum()


def test_in_three_dimensions_it_is_the_minimum_cut_of_pymaxflow():
    boxes, shape = np.array([[1, 2, 3], [4, 6, 5], [9, 14, 11]]), (18, 14, 20)
    random, seams, detours = np.random.default_rng(0), jax.jit(Seams(boxes, BANDS)), 0
    for trial in range(300):
        level, noise = trial % 3, random.normal(size=shape)
        smooth = ndimage.gaussian_filter(noise, random.uniform(0, 3))
        steps = smooth > 0 if trial % 2 else np.minimum(np.abs(smooth / smooth.std()) * 30, 63)
        difference, corner = steps.astype(np.uint8), random.integers(1 - boxes[level], shape)
        best = cut_around(difference, np.r_[corner, corner + boxes[level], BANDS[level]])
        np.testing.assert_array_equal(seams(difference, level, corner), best)
        detours += best.sum() > best[tuple(map(slice, corner.clip(0), corner + boxes[level]))].sum()
    assert detours > 100

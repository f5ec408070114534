"""The sizes of the boxes that local proposals redraw."""

import numpy as np

from jgcut.base.tuning import tuning
from jgcut.priors.windows import window_shape
from jgcut.values.image import TrainingImage


def box_sizes(image: TrainingImage, shape: tuple[int, ...], sides: tuple[int, ...]) -> np.ndarray:
    """(level, axis): boxes of these mean sides, stretched along the image's grain.

    None is longer than the model, and none comes twice.
    """
    part = window_shape(image, shape)
    windows = image.sample_windows(part, int(np.clip(10**6 // np.prod(part), 2, 200)))
    change = np.array(
        [np.mean(np.diff(windows, axis=a) ** 2) if n > 1 else 0 for a, n in enumerate(part, 1)]
    )
    lengths = np.maximum(change, 1e-3 * change.max() or 1) ** -0.5
    most = tuning().most_stretch
    stretch = (lengths / np.exp(np.log(lengths).mean())).clip(1 / most, most)
    return np.unique(np.outer(sides, stretch).round().clip(1, shape).astype(np.int32), axis=0)


def sweep_steps(shape: tuple[int, ...], aimed: bool = False) -> int:
    """Steps in which boxes renew a model many times over. In 3-D they hold more cells, above all
    when they are `aimed`."""
    cells = int(np.prod(shape))
    per_step, fewest = tuning().cells_a_step[aimed], tuning().least_sweep
    return cells if len(shape) == 2 else max(cells // per_step, min(cells, fewest))

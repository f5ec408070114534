"""Two crossing panels of the Arrenæs survey see the same ground where they meet."""

from pathlib import Path

import numpy as np

import jgcut

CELL = 0.25


def _middle_column(picks: jgcut.Picks, image: jgcut.TrainingImage, **options: object) -> np.ndarray:
    """Draws (sample, z) of the velocity half way between the boreholes."""
    ends = picks.sources, picks.receivers
    flat = [np.c_[np.full(len(picks), x), end[:, 2]] for x, end in zip((0, 5), ends, strict=True)]
    panel = jgcut.Picks(*flat, picks.times, picks.sigma)
    run = jgcut.invert(panel, image, extent=(0, 5, 0.5, 12.5), progress=False, **options)
    draws = run["posterior/velocity"].sel(x=slice(2.5 - CELL, 2.5 + CELL), z=slice(1, 12)).mean("x")
    return draws.values.reshape(-1, draws.sizes["z"])


def crossing(file: Path, minutes: float) -> None:
    picks = jgcut.read_picks(file, time_unit="ns", project=False)
    values = jgcut.make_image("gaussian", 1500, cell=CELL, mean=0.143, std=0.013, length=(1.5, 6))
    image, first = jgcut.TrainingImage(values, CELL), picks.sources[:, 0] == 0
    one, other = (
        _middle_column(picks.subset(chosen), image, minutes=minutes, seed=seed)
        for seed, chosen in enumerate((first, ~first))
    )
    gaps = (one.mean(0) - other.mean(0)) / np.hypot(one.std(0), other.std(0))
    (low, high), (its_low, its_high) = (np.quantile(d, [0.05, 0.95], 0) for d in (one, other))
    print(
        f"At {len(gaps)} depths: the 90 % intervals overlap at "
        f"{np.sum((low <= its_high) & (its_low <= high))}, and that of the difference holds zero "
        f"at {np.sum(np.abs(gaps) < 1.645)}. The means differ by {np.sqrt(np.mean(gaps**2)):.2f} "
        f"standard deviations rms, and {np.abs(gaps).max():.2f} at most. The intervals are "
        f"{np.mean(high - low):.4f} m/ns wide, and the means vary by {one.mean(0).std():.4f}."
    )

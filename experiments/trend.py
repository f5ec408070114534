"""python -m experiments.trend: do prior draws follow a facies share that changes with depth?"""

from collections.abc import Callable

import click
import numpy as np
from scipy import ndimage, special

import jgcut

SHAPE, BANDS = (100, 50), 10
# The image's rows, and its share of facies 1 by relative depth.
PROFILES: dict[str, tuple[int, Callable]] = {
    "Linear, image as deep as the model": (100, lambda depth: 0.1 + 0.6 * depth),
    "Linear, image six times as deep": (600, lambda depth: 0.1 + 0.6 * depth),
    "A peak in the middle, six times as deep": (600, lambda d: 0.1 + 0.5 * np.sin(np.pi * d) ** 2),
    "A step in the middle, six times as deep": (600, lambda d: np.where(d < 0.5, 0.15, 0.6)),
}


def layered(shape: tuple[int, int], share: Callable) -> jgcut.TrainingImage:
    """Flat bodies some 8 by 25 cells in size: a smooth field, cut at a level that depth sets."""
    field = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=shape), (2, 6), mode="wrap"
    )
    level = special.ndtri(share((np.arange(shape[0]) + 0.5) / shape[0]))
    return jgcut.TrainingImage(field / field.std() < level[:, None], 0.1, {0: 0.08, 1: 0.06})


def worst_gap(image: jgcut.TrainingImage, shape: tuple[int, int], **options: object) -> float:
    """Between the share in draws and in the image, over equal bands of relative depth."""
    run = jgcut.prior(image, shape, progress=False, **options)
    rows = run["prior/facies"].mean(["chain", "draw", "x"]).values, image.values.mean(1)
    ours, theirs = (each.reshape(BANDS, -1).mean(1) for each in rows)
    return float(np.abs(ours - theirs).max())


@click.command()
@click.option("--steps", default=24_000, show_default=True)
def main(steps: int) -> None:
    click.echo("| Profile | With `--trend` | Without |\n| --- | --- | --- |")
    for name, (rows, share) in PROFILES.items():
        image = layered((rows, 1_200_000 // rows), share)
        gaps = [worst_gap(image, SHAPE, trend=trend, steps=steps) for trend in ("depth", None)]
        click.echo(f"| {name} | {gaps[0]:.3f} | {gaps[1]:.3f} |")


if __name__ == "__main__":
    main()

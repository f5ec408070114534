"""python -m experiments.step FILE.png: the picture of one step in docs/method.md."""

import click
import jax
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

import jgcut
from jgcut.proposals.matched import MatchedCut
from jgcut.proposals.mincut import cut_around
from jgcut.report.maps import FACIES, RED

SHAPE, LEVEL = (60, 50), 4


@click.command()
@click.argument("file")
def main(file: str) -> None:
    image = jgcut.TrainingImage(jgcut.make_image("channels", 1500), 0.1)
    cut, corner = MatchedCut(image, SHAPE), np.array([22, 12], np.int32)
    box, trials = cut.boxes[LEVEL], []
    for number, model in enumerate(image.sample_windows(SHAPE, 30)):
        origin = np.array(cut.library.match(jax.random.key(number), model, LEVEL, corner)) - corner
        window = cut.padded[tuple(map(slice, origin + cut.margin, origin + cut.margin + SHAPE))]
        bounds = np.r_[corner, corner + box, cut.bands[LEVEL]]
        patch = cut_around((model != window).astype(np.uint8), bounds)
        trials.append((model, window, np.where(patch, window, model), patch))
    # Most steps change too little to be seen, so this is one of the larger ones.
    *models, patch = sorted(trials, key=lambda each: np.sum(each[0] != each[2]))[-3]
    titles = (
        "1. Choose a box",
        "2. Find like surroundings\nin the image",
        "3. Paste along the\ncheapest seam",
    )
    figure = Figure((8, 3.8), 100, layout="constrained")
    axes = figure.subplots(1, 3)
    for ax, model, title in zip(axes, models, titles, strict=True):
        ax.imshow(model < 0.07, cmap=ListedColormap(FACIES[:2]), interpolation="nearest")
        ax.add_patch(Rectangle(corner[::-1] - 0.5, *box[::-1], fill=False, ls="--"))
        ax.set(title=title, xticks=[], yticks=[])
    axes[2].contour(patch, [0.5], colors=RED)
    figure.savefig(file)


if __name__ == "__main__":
    main()

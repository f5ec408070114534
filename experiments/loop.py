"""python -m experiments.loop: the sampler in a user's own loop. Run it on one core, and alone."""

import re
import time
from pathlib import Path

import click
import jax
import numpy as np

import jgcut
from experiments.data import load_case
from jgcut.synthetic.cases import GRID

README, STEPS = Path(__file__).parents[1] / "README.md", 51_200  # As many as its loop takes.


def readme() -> None:
    """Its program against `invert`, after warm-up. Compiling is left out of both."""
    own: dict = {}
    exec(re.findall("```python\n(.*?)```", README.read_text(), re.S)[0], own)
    began = time.perf_counter()
    draws = jax.block_until_ready(jax.lax.scan(own["advance"], own["states"], own["keys"][2:])[1])
    seconds = time.perf_counter() - began
    ours = jgcut.Diagnostics(jgcut.as_run(own["sampler"], draws)).summary
    image = jgcut.TrainingImage(own["field"][:-200], own["grid"].cell)
    _, short, long = (
        jgcut.Diagnostics(
            jgcut.invert(own["picks"], image, extent=own["grid"].extent, steps=n, progress=False)
        ).summary
        for n in (STEPS // 8, STEPS // 4, STEPS // 4 + STEPS)
    )
    for name, summary, took in (
        ("The loop", ours, seconds),
        ("invert", long, long["seconds"] - short["seconds"]),
    ):
        each = summary["effective_draws_median"] / (summary["steps"] - summary["burn_in"])
        click.echo(
            f"{name}: {STEPS / took:,.0f} steps and {each * STEPS / took:.1f} draws a second"
        )


def surveys() -> None:
    """The demo's picks as one set, and as two with soft data in a tenth of the cells."""
    (picks, image, truth), random = load_case("channels", None), np.random.default_rng(0)
    cells = random.integers(GRID.shape, size=(GRID.size // 10, 2))
    chances = np.where(truth[tuple(cells.T)] == image.codes[0], 0.55, 0.45)[:, None]
    soft = jgcut.Soft((cells[:, ::-1] + 0.5) * GRID.cell, chances, codes=image.codes[:1])
    halves = [jgcut.Survey(picks.subset(np.arange(len(picks)) % 2 == n)) for n in range(2)]
    keys = jax.random.split(jax.random.key(0), (60, 4))
    for name, data, more in (("One set", picks, None), ("Two, with soft data", halves, soft)):
        sampler = jgcut.sampler(data, image, extent=GRID.extent, soft=more, field=False)
        sampler, states = jgcut.warm_up(sampler, keys[0, 0], jax.vmap(sampler.init)(keys[1]))
        step, ticks = jax.jit(jax.vmap(sampler.step)), []
        for each in keys[2:]:
            states = jax.block_until_ready(step(each, states)[0])
            ticks.append(time.perf_counter())
        click.echo(f"{name}: {1 / np.diff(ticks).mean():.1f} rounds a second")


@click.command()
def main() -> None:
    readme()
    surveys()


if __name__ == "__main__":
    main()

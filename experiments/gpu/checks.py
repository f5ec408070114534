"""python -m experiments.gpu.checks COMMAND: a GPU's ways, tried on the CPU."""

import dataclasses
from unittest import mock

import click
import jax
import numpy as np

import jgcut
from experiments.answers import answer, gap
from experiments.data import surveyed
from experiments.gauntlet.cases import BLOCK, between_holes
from experiments.gpu import cards
from experiments.gpu.emulation import Loops, pretended_gpu
from experiments.gpu.programs import compiled, peak_bytes
from experiments.stages import burnt_in
from jgcut.api.choosing import LATE_STEP
from jgcut.api.inputs import named_surveys
from jgcut.api.methods import build_sampler
from jgcut.base.device import using
from jgcut.kernels.calls import in_jax
from jgcut.proposals.matched import MatchedCut
from jgcut.proposals.mincut import cut_around
from jgcut.proposals.seams import Seams
from jgcut.run.engine import Engine
from jgcut.run.resources import gpu_bytes
from jgcut.run.settings import Inputs, Settings
from jgcut.synthetic.cases import GRID, make_case

SMALL = jgcut.Grid((40, 20), 0.15)


@click.group()
def main() -> None:
    jax.config.update("jax_platforms", "cpu")


@main.command()
@click.option("--boxes", default=10_000, show_default=True)
def seams(boxes: int) -> None:
    """The cost of the device's seam against PyMaxflow's, for matched patches that need a cut."""
    image, random = jgcut.TrainingImage(jgcut.make_image("channels"), 0.1), np.random.default_rng(0)
    cut, costs = MatchedCut(image, GRID.shape), []
    seam, match = jax.jit(Seams(cut.boxes, cut.bands)), jax.jit(cut.library.match)
    models, keys = image.sample_windows(GRID.shape, 1000), map(jax.random.key, range(10**9))

    def cost(difference: np.ndarray, patch: np.ndarray) -> int:
        ways = (difference, patch), (difference.T, patch.T)
        return sum(int((d[1:] + d[:-1])[p[1:] != p[:-1]].sum()) for d, p in ways)

    while len(costs) < boxes:
        model, level = random.choice(models), np.int32(random.integers(len(cut.boxes)))
        box = cut.boxes[level]
        corner = random.integers(1 - box, GRID.shape).astype(np.int32)
        origin = np.asarray(match(next(keys), model, level, corner)) - corner + cut.margin
        window = cut.padded[tuple(map(slice, origin, origin + GRID.shape))]
        difference = (model != window).astype(np.uint8)
        if difference[tuple(map(slice, corner.clip(0), corner + box))].any():
            best = cut_around(difference, np.r_[corner, corner + box, cut.bands[level]])
            patches = np.asarray(seam(difference, level, corner)), best
            costs.append([cost(difference, patch) for patch in patches])
    ours, least = np.transpose(costs)
    click.echo(
        f"Equal in {np.sum(ours == least):,} of {boxes:,} boxes, and cheaper in "
        f"{np.sum(ours < least)}. In all it costs {ours.sum() / least.sum():.5f} times as much."
    )


@main.command()
@click.option("--steps", default=1024, show_default=True)
@click.option("--batch", default=16, show_default=True)
def batches(steps: int, batch: int) -> None:
    """Steps for each batch, without kernels, of one chain that starts at the demo's truth."""
    case, loops, late = make_case(jgcut.make_image("channels")), Loops(), LATE_STEP
    point = burnt_in(case, 1)[1].point
    settings = Settings(grid=GRID, method="auto", forward="eikonal", chains=1, batch=batch)
    with pretended_gpu(), using("gpu"), in_jax():
        inputs = Inputs(case.image, named_surveys([case.picks]))
        sampler = build_sampler(dataclasses.replace(settings, device="gpu"), inputs)
        state = jax.tree.map(np.array, jax.vmap(sampler.init)(point)).at(point)
        with loops.named(counting=True):
            engine = Engine(sampler, 0, np.arange(1), state)
        (found,) = engine(late, [late + steps])
    rounds, moves = loops.turns_in("_walk"), found.state.counts.accepted[0]
    click.echo(f"{steps / rounds:.1f} steps a batch, of which {moves / steps:.1%} move.")


@main.command()
@click.option("--chains", default=256, show_default=True)
@click.option("--truth", default=0, show_default=True)
def islands(chains: int, truth: int) -> None:
    """Steps to converge on a small channel case, for 4 chains and for many."""
    values = jgcut.make_image("channels", 1500, cell=SMALL.cell)
    window = jgcut.TrainingImage(values[-150:], SMALL.cell).sample_windows(SMALL.shape, 20, truth)
    model = window[np.abs(window.mean((1, 2)) - values.mean()).argmin()]
    picks, image = (
        surveyed(SMALL, model, 12, 1, truth),
        jgcut.TrainingImage(values[:-200], SMALL.cell),
    )
    answers = []
    for count in (4, chains):
        with mock.patch("jgcut.run.limits.DEFAULT_MINUTES", 30):
            run = jgcut.invert(
                picks, image, extent=SMALL.extent, chains=count, field=False, progress=False
            )
        found = jgcut.Diagnostics(run)
        answers.append(answer(found))
        shown = "chains", "converged", "steps", "burn_in", "effective_draws", "uncertain_cells"
        click.echo({key: found.summary[key] for key in shown})
    errors = np.hypot(*(each.attrs["error"] for each in answers))
    click.echo(f"Probabilities differ by {gap(*answers):.3f} rms, where errors give {errors:.3f}.")


@main.command()
@click.option("--chains", default=64, show_default=True)
def solid(chains: int) -> None:
    """The memory check against the compiler, for four boreholes through lenses in 3-D."""
    image = jgcut.TrainingImage(jgcut.make_image("lenses", length=(0.5, 1.5, 1.5)), BLOCK.cell)
    survey = between_holes(10)
    inputs = Inputs(
        image, named_surveys([dataclasses.replace(survey, times=survey.distances / 0.075)])
    )
    settings = Settings(grid=BLOCK, method="auto", forward="eikonal", chains=chains, device="gpu")
    with pretended_gpu(), using("gpu"):
        sampler = build_sampler(settings, inputs)
        program = compiled(sampler, chains, cards.CARDS["T4"], Loops().named(counting=False))
    found, checked = peak_bytes(program) / 1e6, gpu_bytes(settings, inputs) / 1e6
    click.echo(f"The compiler needs {found:,.0f} MB, and the check expects {checked:,.0f}.")


if __name__ == "__main__":
    main()

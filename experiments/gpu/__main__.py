"""python -m experiments.gpu [--json]: what the demo's step asks of a T4, an A100 and an H100.

A step, which the JSON calls a round, is a proposal for each chain, with its share of what is
done only now and then. Launches are the compiler's. Every time on a GPU is an estimate.
"""

import contextlib
import dataclasses
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import click
import jax
import numpy as np

import jgcut
from experiments.gpu import cards, timing
from experiments.gpu.emulation import Loops, kernels_as_ptx, pretended_gpu
from experiments.gpu.kernels import Program
from experiments.gpu.programs import compiled, peak_bytes
from experiments.gpu.ptx import stretches
from jgcut.api.choosing import LATE_STEP
from jgcut.api.methods import build_sampler
from jgcut.base.device import using
from jgcut.base.tuning import tuned
from jgcut.kernels import cuda
from jgcut.run.engine import Engine
from jgcut.run.folder import Folder
from jgcut.run.resources import gpu_bytes
from jgcut.run.settings import Inputs, Settings
from jgcut.run.snapshot import restored
from jgcut.run.team import team
from jgcut.sampling.move import LONGEST_ROUND
from jgcut.sampling.state import State
from jgcut.synthetic.cases import GRID, make_case

HEADLINE, TIMED_STEPS = ("T4", 256), 32768
SETTLING_ROUNDS, COUNTED_ROUNDS = 24, 16
COLUMNS = {
    "card": "Card",
    "chains": "Chains",
    "launches_per_round": "Launches a step",
    "callbacks_per_round": "Callbacks",
    "waits_per_round": "Waits",
    "megabytes_per_round": "MB moved",
    "peak_megabytes": "Peak MB",
    "checked_megabytes": "By the memory check",
    "estimated_milliseconds": "Estimated ms",
    "estimated_gain": "Estimated gain",
}


def _burnt_in(steps: int) -> tuple[Settings, Inputs, State, float, float]:
    """The demo after so many steps on the CPU. From there on, its accepted moves a second, and the
    share of steps that they are."""
    picks, image, _ = make_case(jgcut.make_image("channels"))
    with tempfile.TemporaryDirectory() as path, mock.patch("jgcut.api.running.describe"):
        options: dict = {"device": "cpu", "field": False, "out": path, "progress": False}
        jgcut.invert(picks, image, extent=GRID.extent, steps=steps, **options)
        (settings, inputs), latest = Folder(path).load(), Folder(path).load_latest()
    assert latest
    with using("cpu"), tuned(trial_steps=(0, 0)):  # Tilts cost a step nothing.
        sampler = build_sampler(settings, inputs)
        state = restored(latest, sampler)
        state.memories["model"].learning[:] = False
        with team(sampler, 0, settings.chains, state) as advance:
            (before,) = advance(LATE_STEP - LONGEST_ROUND, [LATE_STEP])
            began = time.perf_counter()
            (timed,) = advance(LATE_STEP, [LATE_STEP + TIMED_STEPS])
            accepted = timed.state.counts.accepted - before.state.counts.accepted
            moves = accepted.sum() / (time.perf_counter() - began)
            return settings, inputs, state, moves, accepted.mean() / TIMED_STEPS


def _counted(sampler: Any, state: State, chains: int) -> tuple[dict, dict, float]:
    """On the CPU, once its subchains have settled: the turns of loops; the PTX and the work of
    the kernels in one round, by whether chains are many; and the share of steps that move one."""
    state = jax.tree.map(lambda each: np.resize(each, (chains, *each.shape[1:])), state)
    state.memories["model"].learning[:] = True
    loops = Loops()
    with loops.named(counting=True):
        engine = Engine(sampler, 1, np.arange(chains), state)
    settled = LATE_STEP + SETTLING_ROUNDS * LONGEST_ROUND
    engine(LATE_STEP, [settled])
    loops.forget()
    rounds = engine(settled, [settled + LONGEST_ROUND * (n + 1) for n in range(COUNTED_ROUNDS)])
    works, stops = {}, [settled + LONGEST_ROUND]
    for many in (False, True):
        with cuda.crowded() if many else contextlib.nullcontext(), kernels_as_ptx() as launches:
            jax.clear_caches()
            Engine(sampler, 2, np.arange(chains), rounds[-1].state)(settled, stops)
        works[many] = [(ptx, timing.work([*stretches(ptx).values()], v)) for ptx, v in launches]
    accepted = np.diff([each.state.counts.accepted for each in rounds], axis=0)
    return loops.turns, works, accepted.mean() / LONGEST_ROUND


def _row(card: cards.Card, chains: int, sampler: Any, turns: dict, works: dict) -> dict[str, Any]:
    program = compiled(sampler, chains, card, Loops().named(counting=False))
    kernels = list(Program(program.as_text(), turns).kernels(times=1 / LONGEST_ROUND))
    counts = {
        f"{plural}_per_round": sum(each.times for each in kernels if each.kind == kind)
        for kind, plural in (("launch", "launches"), ("callback", "callbacks"), ("wait", "waits"))
    }
    seconds = sum(each.times * card.seconds(each) for each in kernels)
    moved = sum(each.times * each.bytes for each in kernels)
    for ptx, work in works[chains > cuda.FEW_CHAINS]:
        seconds += timing.seconds(work, chains, card, timing.assembled(ptx, card)) / LONGEST_ROUND
        moved += chains * work.bytes.mean() / LONGEST_ROUND
    return {
        "card": card.name,
        "chains": chains,
        **counts,
        "megabytes_per_round": moved / 1e6,
        "peak_megabytes": peak_bytes(program) / 1e6,
        "estimated_milliseconds": 1e3 * seconds,
    }


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Answer in JSON.")
@click.option("--card", "names", multiple=True, type=click.Choice(list(cards.CARDS)))
@click.option("--chains", "counts", multiple=True, type=int, default=(64, 4096))
@click.option("--steps", default=32768, show_default=True, help="On the CPU: past all learning.")
@click.option("--counted", default=16, show_default=True, help="Chains whose loops are counted.")
@click.option(
    "--against", type=click.Path(True, path_type=Path), help="A checkout to run on the CPU."
)
def main(
    as_json: bool, names: tuple, counts: tuple, steps: int, counted: int, against: Path | None
) -> None:
    """The gain is in accepted moves a second, over this machine's cores, with this code or with
    the one that it is `--against`. Run nothing beside it."""
    jax.config.update("jax_platforms", "cpu")
    if obstacle := cards.obstacle():
        raise click.ClickException(obstacle)
    settings, inputs, state, moves_on_cpu, moving_on_cpu = _burnt_in(steps)
    if against:
        script = f"from experiments.gpu.__main__ import _burnt_in; print(*_burnt_in({steps})[3:])"
        said = subprocess.check_output([sys.executable, "-c", script], cwd=against)
        moves_on_cpu, moving_on_cpu = map(float, said.split())
    settings, rows = dataclasses.replace(settings, device="gpu", batch=1), []
    with pretended_gpu(), using("gpu"), tuned(trial_steps=(0, 0)):
        sampler = build_sampler(settings, inputs)
        turns, works, moving = _counted(sampler, state, counted)
        for name in names or cards.CARDS:
            for chains in counts:
                row = _row(cards.CARDS[name], chains, sampler, turns, works)
                checked = gpu_bytes(dataclasses.replace(settings, chains=chains), inputs)
                moves = 1e3 * chains * moving / row["estimated_milliseconds"]
                rows.append(
                    row
                    | {"checked_megabytes": checked / 1e6, "estimated_gain": moves / moves_on_cpu}
                )
    if as_json:
        headline = next((row for row in rows if (row["card"], row["chains"]) == HEADLINE), {})
        click.echo(json.dumps(headline | {"moves_a_second_on_cpu": moves_on_cpu, "rows": rows}))
        return
    click.echo(f"| {' | '.join(COLUMNS.values())} |\n{'| --- ' * len(COLUMNS)}|")
    for row in rows:
        cells = (f"{v:,.2f}" if isinstance(v := row[key], float) else str(v) for key in COLUMNS)
        click.echo(f"| {' | '.join(cells)} |")
    click.echo(
        f"The CPU accepted {moves_on_cpu:.0f} moves a second, in {moving_on_cpu:.1%} of its steps. "
        f"As on a GPU, {moving:.1%} move."
    )


if __name__ == "__main__":
    main()

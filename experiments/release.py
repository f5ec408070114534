"""python -m experiments.release CHECKOUT [PART...]: this code against another checkout's, in turns.

Each turn is a new process. Run nothing beside it. For effective draws, see gauntlet.race.
"""

import dataclasses
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import click
import numpy as np

import jgcut
from experiments.checkouts import CHECKOUT, OURS, invert_with
from experiments.data import DATA_OPTION, load_case
from experiments.gauntlet.cases import between_holes
from experiments.speed import CORES, peak_memory, ratio
from experiments.yardstick.sampler import rms
from jgcut.synthetic.cases import GRID

REFERENCES = "channels", "contrast", "deviated", "gaussian", "lenses"
# Public names only. It solves each model that it is told to, for half a second.
SOLVING = """
import json, os, sys, time
os.sched_setaffinity(0, [int(sys.argv[1])])
import jax, numpy as np, jgcut
for line in sys.stdin:
    case = np.load(line.strip())
    picks = jgcut.Picks(case["sources"], case["receivers"], case["times"], 1.0)
    model, ticks = np.float32(case["model"]), []
    solve = jax.jit(jgcut.Eikonal(jgcut.Grid(model.shape, 0.1), picks))
    while len(ticks) < 4 or ticks[-1] < ticks[0] + 0.5:
        times = np.asarray(solve(model))
        ticks.append(time.perf_counter())
    print(json.dumps([np.median(np.diff(ticks)), times.tolist()]), flush=True)
"""
RUNS = {
    "paper": {"method": "paper", "steps": 4000},
    "smc": {"method": "smc", "steps": 2000, "chains": 16},
}


def _models(data: Path | None) -> dict[str, tuple[np.ndarray, jgcut.Picks]]:
    """Each with picks whose times are right, or else zero."""
    picks, _, truth = load_case("channels", None)
    flat = {"channels": (truth, dataclasses.replace(picks, times=0 * picks.times))}
    for name in REFERENCES if data else ():
        stem = f"{data}/reference/{name}"
        flat[name] = np.load(f"{stem}.npy"), jgcut.read_picks(f"{stem}.csv")
    solid = {
        f"3-D {kind}": (
            jgcut.make_image(kind, 64, length=(0.6, 1.5, 1.5))[:40, :30, :30],
            between_holes(10),
        )
        for kind in ("lenses", "gaussian")
    }
    return flat | solid


def solve(codes: list[Path], rounds: int, data: Path | None) -> None:
    """A full solve on one core."""
    command, pipe = [sys.executable, "-P", "-c", SOLVING, str(CORES[0])], subprocess.PIPE
    solvers = [
        subprocess.Popen(
            command, stdin=pipe, stdout=pipe, text=True, env=os.environ | {"PYTHONPATH": str(code)}
        )
        for code in codes
    ]

    def answer(solver: subprocess.Popen, path: str) -> list:
        print(path, file=solver.stdin, flush=True)
        return json.loads(solver.stdout.readline())

    with solvers[0], solvers[1], tempfile.NamedTemporaryFile(suffix=".npz") as file:
        for name, (model, picks) in _models(data).items():
            ends = {"sources": picks.sources, "receivers": picks.receivers}
            np.savez(file.name, model=model, times=picks.times, **ends)
            answers = [[answer(each, file.name) for each in solvers] for _ in range(rounds)]
            ours, theirs = np.array([[seconds for seconds, _ in pair] for pair in answers]).T
            new, old = (np.array(times) for _, times in answers[0])
            errors = f"; rms error {rms(new - picks.times):.5f} and {rms(old - picks.times):.5f}"
            errors *= bool(picks.times.any())
            click.echo(
                f"{name}: {1e3 * np.median(ours):.2f} ms, {ratio(theirs, ours)} times as fast. "
                f"Times differ by {np.abs(new - old).max():.1g} at most{errors}"
            )


def demo(codes: list[Path], rounds: int, _: Path | None) -> None:
    """From command to report. Each round has its own seed, and begins with an empty cache."""
    for seed in range(rounds):
        with tempfile.TemporaryDirectory() as scratch:
            turns = {"ours": codes[0], "theirs": codes[1], "ours again": codes[0]}
            for name, code in turns.items():
                environment = {"PYTHONPATH": str(code), "XDG_CACHE_HOME": scratch}
                environment["MPLCONFIGDIR"] = str(Path.home() / ".cache/matplotlib")
                out = Path(scratch) / name
                peak, seconds = peak_memory("demo", f"--seed={seed}", f"--out={out}", **environment)
                summary = json.loads((out / "summary.json").read_text())
                click.echo(
                    f"Seed {seed}, {name}: {seconds:.1f} s, {seconds - summary['seconds']:.1f} of "
                    f"them before and after the chains, {peak:.2f} GB, {summary['steps']} steps, "
                    f"{'converged' if summary['converged'] else 'NOT converged'}"
                )


def runs(codes: list[Path], rounds: int, _: Path | None) -> None:
    """Whole calls of `jgcut.invert` on channels, on all cores."""
    case = load_case("channels", None)[:2]
    for name, options in RUNS.items():
        pairs = [
            [invert_with(code, *case, extent=GRID.extent, **options) for code in codes]
            for _ in range(rounds)
        ]
        ours, theirs = np.array([[seconds for seconds, _ in pair] for pair in pairs]).T
        same = np.array_equal(*(run["posterior/velocity"] for _, run in pairs[0]))
        click.echo(
            f"{name}: {'the same' if same else 'other'} draws in {np.median(ours):.0f} s, "
            f"{ratio(theirs, ours)} times as fast"
        )


PARTS = {part.__name__: part for part in (solve, demo, runs)}


@click.command()
@CHECKOUT
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--rounds", default=3, show_default=True)
@DATA_OPTION
def main(checkout: Path, parts: tuple[str, ...], rounds: int, data: Path | None) -> None:
    for name in parts or PARTS:
        PARTS[name]([OURS, checkout], rounds, data)


if __name__ == "__main__":
    main()

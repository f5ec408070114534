"""python -m experiments.release CHECKOUT: this code against another checkout's, on the same seeds.

Each run is a whole call of `jgcut.invert` in a new process, on all cores. Run nothing beside it.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import click
import numpy as np

from experiments.data import load_case

# Public names only, so that any release can run it.
SCRIPT = """
import hashlib, json, sys, time
import numpy as np, jgcut
arrays, options = np.load(sys.argv[1]), json.loads(sys.argv[2])
picks = jgcut.Picks(arrays["sources"], arrays["receivers"], arrays["times"], 1.0)
unknown = options.pop("unknowns", False)
velocity = {0.06: (0.05, 0.07), 0.08: (0.07, 0.09)} if unknown else None
errors = jgcut.Errors(0, 0.5, True, 4) if unknown else None
image, start = jgcut.TrainingImage(arrays["image"], 0.1, velocity), time.perf_counter()
run = jgcut.invert(picks, image, extent=(0, 5, 0, 11), errors=errors, progress=False, **options)
seconds = time.perf_counter() - start
draws = b"".join(run[g]["velocity"].values.tobytes() for g in run.children if "posterior" in g)
print(json.dumps([seconds, hashlib.sha256(draws).hexdigest()]))
"""
RACES = {
    "paper, channels": ("channels", {"method": "paper", "steps": 4000}),
    "auto, channels": ("channels", {"method": "auto", "steps": 8000}),
    "auto, Gaussian": ("gaussian", {"method": "auto", "steps": 3000}),
    "smc, channels": ("channels", {"method": "smc", "steps": 2000, "chains": 16}),
    "auto, unknown errors and velocities": (
        "channels",
        {"method": "auto", "steps": 4000, "unknowns": True},
    ),
}


def _run(code: Path, arrays: Path, options: dict) -> tuple[float, str]:
    command = [sys.executable, "-P", "-c", SCRIPT, str(arrays), json.dumps(options)]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(code)}))


@click.command()
@click.argument("checkout", type=click.Path(exists=True, resolve_path=True, path_type=Path))
@click.option("--rounds", default=3, show_default=True)
def main(checkout: Path, rounds: int) -> None:
    """The exit status is 1 if any draw differs."""
    if not (checkout / "jgcut/__init__.py").is_file():
        raise click.UsageError(f"{checkout} holds no jgcut package. Give the top of a checkout.")
    codes, all_same = [Path(__file__).parents[1], checkout], True
    for name, (kind, options) in RACES.items():
        picks, image, _ = load_case(kind, None)
        with tempfile.TemporaryDirectory() as scratch:
            arrays = Path(scratch) / "case.npz"
            ends = {"sources": picks.sources, "receivers": picks.receivers}
            np.savez(arrays, **ends, times=picks.times, image=image.values)
            results = [[_run(code, arrays, options) for code in codes] for _ in range(rounds)]
        same = len({draws for pair in results for _, draws in pair}) == 1
        ours, theirs = np.array([[seconds for seconds, _ in pair] for pair in results]).T
        low, middle, high = np.quantile(ours / theirs, [0, 0.5, 1])
        click.echo(
            f"{name}: {'the same' if same else 'OTHER'} draws, in {middle:.2f} ({low:.2f} to "
            f"{high:.2f}) times its {np.median(theirs):.0f} s"
        )
        all_same &= same
    raise SystemExit(0 if all_same else 1)


if __name__ == "__main__":
    main()

"""A whole call of `jgcut.invert` in a new process, with this code or another checkout's."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import click
import numpy as np
import xarray as xr

import jgcut

OURS = Path(__file__).parents[1]
# Public names only, so that any release can run it.
SCRIPT = """
import json, sys, time
import numpy as np, jgcut
arrays, options = np.load(sys.argv[1] + "/case.npz"), json.loads(sys.argv[2])
picks = jgcut.Picks(arrays["sources"], arrays["receivers"], arrays["times"], arrays["sigma"])
image, start = jgcut.TrainingImage(arrays["image"], float(arrays["cell"])), time.perf_counter()
run = jgcut.invert(picks, image, progress=False, **options)
print(time.perf_counter() - start)
run.to_netcdf(sys.argv[1] + "/run.nc", engine="h5netcdf")
"""


def _checked(_: click.Context, __: click.Parameter, checkout: Path) -> Path:
    if not (checkout / "jgcut/__init__.py").is_file():
        raise click.UsageError(f"{checkout} holds no jgcut package. Give the top of a checkout.")
    return checkout


CHECKOUT = click.argument(
    "checkout", type=click.Path(exists=True, resolve_path=True, path_type=Path), callback=_checked
)


def invert_with(
    code: Path, picks: jgcut.Picks, image: jgcut.TrainingImage, **options: object
) -> tuple[float, xr.DataTree]:
    """The seconds of the call, and its run."""
    with tempfile.TemporaryDirectory() as scratch:
        arrays = {name: getattr(picks, name) for name in ("sources", "receivers", "times", "sigma")}
        values = np.where(np.isnan(image.values), np.nan, image.to_velocity(image.values))
        np.savez(Path(scratch) / "case.npz", **arrays, image=values, cell=image.cell)
        command = [sys.executable, "-P", "-c", SCRIPT, scratch, json.dumps(options)]
        seconds = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(code)})
        with jgcut.open_run(scratch) as run:
            return float(seconds), run.load()

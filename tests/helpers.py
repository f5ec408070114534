"""Small problems that the tests share."""

import contextlib
import functools
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jgcut
from experiments.gpu.emulation import pretended_gpu
from jgcut.base.device import using
from jgcut.cli import execute
from jgcut.kernels.calls import in_jax
from jgcut.priors.prior import Prior
from jgcut.sampling.target import Target, Term

SHARED = Path(__file__).parents[2] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason=f"{SHARED} is absent")
GRID = jgcut.Grid((24, 12), 0.25)
JGCUT = [sys.executable, "-m", "jgcut"]


def pairs(sources, receivers):
    """A survey of every source with every receiver."""
    sources, receivers = np.array(sources, float), np.array(receivers, float)
    starts, ends = np.repeat(sources, len(receivers), 0), np.tile(receivers, (len(sources), 1))
    return jgcut.Picks(starts, ends, np.zeros(len(starts)), 1.0)


@contextlib.contextmanager
def as_on_a_gpu():
    with pretended_gpu(), using("gpu"):
        yield


def target_of(image, grid, forward, errors):
    """Of one survey."""
    return Target(Prior(image, grid), [Term(forward, errors)])


def solve(grid, picks, velocity, native=True):
    with contextlib.nullcontext() if native else in_jax():
        return np.asarray(jax.jit(jgcut.Eikonal(grid, picks))(np.float32(velocity)))


@functools.cache
def small_case(kind="channels", sensors=8, rays=jgcut.StraightRays):
    """(picks, image, truth) on GRID, with unit noise."""
    values = jgcut.make_image(kind, 300, cell=0.25, seed=1)
    image = jgcut.TrainingImage(values[:-50], 0.25)
    windows = jgcut.TrainingImage(values[-40:], 0.25).sample_windows(GRID.shape, 10)
    truth = windows[np.abs(windows.mean((1, 2)) - values.mean()).argmin()]
    depths = np.linspace(0.25, 5.75, sensors)
    survey = pairs([(0, z) for z in depths], [(3, z) for z in depths])
    times = np.asarray(jax.jit(rays(GRID, survey))(truth))
    times = times + np.random.default_rng(0).normal(size=len(times))
    return jgcut.Picks(survey.sources, survey.receivers, times, 1.0), image, truth


def small_run(kind="channels", **options):
    """As users run it, but for the errors of real ground, which take long to compile."""
    rays = jgcut.Eikonal if options.get("forward", "eikonal") == "eikonal" else jgcut.StraightRays
    picks, image, _ = small_case(kind, rays=rays)
    defaults = {"extent": GRID.extent, "field": False, "steps": 200, "progress": False}
    return jgcut.invert(picks, image, **defaults | options)


def write_case(folder, kind="channels"):
    """The small case as files, and the arguments that invert it."""
    picks, image, _ = small_case(kind, rays=jgcut.Eikonal)
    table = np.c_[picks.sources, picks.receivers, picks.times, picks.sigma]
    np.savetxt(
        folder / "picks.csv", table, delimiter=",", header="sx,sz,rx,rz,t,sigma", comments=""
    )
    np.save(folder / "ti.npy", image.values)
    return [
        "invert",
        str(folder / "picks.csv"),
        "--ti",
        str(folder / "ti.npy"),
        "--cell",
        "0.25",
        "--extent",
        "0,3,0,6",
    ]


def cli(*arguments):
    return execute([str(argument) for argument in arguments])


def launch(*arguments, **options):
    command = [*JGCUT, *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def all_draws(run):
    groups = [name for name in ("warmup_posterior", "posterior", "prior") if name in run.children]
    return np.concatenate([run[name]["velocity"].values for name in groups], 1)

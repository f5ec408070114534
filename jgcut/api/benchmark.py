"""Checking the kernels on each device of this machine, and timing whole steps there."""

import dataclasses
import functools
import json
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jgcut.api.checks import CHECKS
from jgcut.api.choosing import pace
from jgcut.api.inputs import posed
from jgcut.api.methods import build_sampler
from jgcut.api.runs import invert
from jgcut.base import device
from jgcut.base.machine import core_count
from jgcut.forward.eikonal import Eikonal
from jgcut.kernels import calls
from jgcut.kernels.checking import verify
from jgcut.run.resources import is_out_of_memory
from jgcut.run.settings import Inputs, Settings
from jgcut.run.team import team
from jgcut.sampling.move import LONGEST_ROUND
from jgcut.sampling.sampler import Sampler
from jgcut.sampling.state import State
from jgcut.synthetic.cases import GRID, Case
from jgcut.values.data import Picks
from jgcut.values.grid import Grid

Row = dict[str, Any]
Job = Callable[[int], Row]  # From a number of chains to its rates, on the device in use.
CHAINS = 256, 4096, 4, 32, 1024  # On a GPU. Those that tell most come first, in case time is short.
FEWEST_CHAINS, TIMED_SECONDS, BURN_IN_SECONDS = 4, 2.0, 15.0
CAUTION = 2  # A timing begins only if there is time for so many of the longest so far.


def _devices() -> list[str]:
    return ["cpu"] * device.has_cpu() + ["gpu"] * bool(device.gpus())


def machine() -> Row:
    cards = [each.device_kind for each in device.gpus()]
    return {"cores": core_count(), "gpus": cards, "jax": jax.__version__}


def checked() -> Iterator[Row]:
    """Each kernel against its reference. After a failure, its device goes on in JAX."""
    for name in _devices():
        with device.using(name):
            for check in CHECKS:
                if calls.is_native():
                    gap = verify(check)
                    row = {"device": name, "check": check.name, "passed": calls.is_native()}
                    yield row | {"gap": gap if np.isfinite(gap) else None}


def jobs(case: Case, picks: Picks | None) -> dict[str, Job]:
    """`picks` are inverted as with no image."""
    inputs = posed(case.picks, case.image, None, GRID.extent, "eikonal")[1]
    found: dict[str, Job] = {"solver": _solving(case), "demo": _Sampling(GRID, inputs, "auto")}
    if picks:
        found["picks"] = _Sampling(*posed(picks, None, None, None, "eikonal")[:2], "auto")
    return found | {"paper": _Sampling(GRID, inputs, "paper")}


def timed(jobs: dict[str, Job], chains: Sequence[int], deadline: float) -> Iterator[Row]:
    """On the CPU, and then on the GPU with so many `chains`. Without a GPU, those are the CPU's."""
    cores = core_count()
    on_cpu = () if device.gpus() else chains
    counts = {"cpu": on_cpu or [-(-FEWEST_CHAINS // cores) * cores], "gpu": chains or CHAINS}
    plan = [(name, count, job) for name in _devices() for count in counts[name] for job in jobs]
    longest, rates_on_cpu = 0.0, {}
    for name, count, job in plan:
        if job == "paper" and name == "gpu" and count != counts[name][0]:
            continue  # The host's cuts set its pace.
        row: Row = {"job": job, "device": name, "chains": count}
        began = time.monotonic()
        if began + CAUTION * longest > deadline:
            yield row | {"skipped": "out of time"}
            continue
        try:
            with device.using(name):
                row |= {"kernel": "native" if calls.is_native() else "jax"} | jobs[job](count)
        except (MemoryError, jax.errors.JaxRuntimeError) as error:
            if not is_out_of_memory(error):
                raise
            yield row | {"skipped": "out of memory"}
            continue
        longest = max(longest, time.monotonic() - began)
        rate = row["moves_a_second" if "moves_a_second" in row else "steps_a_second"]
        if name == "cpu":
            rates_on_cpu[job] = rate
        elif rates_on_cpu.get(job):
            row["gain"] = rate / rates_on_cpu[job]
        yield row | {"seconds": time.monotonic() - began}


def reported(case: Case) -> Iterator[Row]:
    """The seconds from a plain call to its report, on each device."""
    for name in _devices():
        with tempfile.TemporaryDirectory() as out:
            began = time.monotonic()
            invert(*case[:2], extent=GRID.extent, device=name, out=out, progress=False).close()
            seconds = time.monotonic() - began
            summary = json.loads(Path(out, "summary.json").read_text())
        yield {n: summary[n] for n in ("device", "chains", "converged")} | {"seconds": seconds}


def _solving(case: Case) -> Job:
    """A step is a full solve through a window of the image. On a CPU, one core takes them all."""

    def rates(chains: int) -> Row:
        windows = case.image.sample_windows(GRID.shape, chains)
        models = jax.device_put(case.image.to_velocity(windows))
        solve, ticks = jax.jit(jax.vmap(Eikonal(GRID, case.picks))), list[float]()
        while len(ticks) < 2 or ticks[-1] < ticks[0] + TIMED_SECONDS:
            solve(models).block_until_ready()
            ticks.append(time.perf_counter())
        return {"steps_a_second": chains / float(np.diff(ticks).mean())}

    return rates


class _Sampling:
    """A few chains burn in on the first device. Every timing goes on from copies of those."""

    def __init__(self, grid: Grid, inputs: Inputs, method: str) -> None:
        self.settings = Settings(grid=grid, method=method, forward="eikonal", chains=FEWEST_CHAINS)
        self.inputs, self.samplers = inputs, dict[str, Sampler]()

    def _sampler(self) -> Sampler:
        name = device.in_use()
        if name not in self.samplers:
            settings = dataclasses.replace(self.settings, device=name)
            self.samplers[name] = build_sampler(settings, self.inputs)
        return self.samplers[name]

    @functools.cached_property
    def _burnt_in(self) -> State | None:
        sampler, step, state = self._sampler(), 0, None
        with team(sampler, 0, FEWEST_CHAINS, None) as advance:
            deadline = time.monotonic() + BURN_IN_SECONDS
            while not state or (sampler.is_adapting(state) and time.monotonic() < deadline):
                staged, stage = sampler.staged(step, state)
                end = stage or step + 8 * LONGEST_ROUND
                state, step = advance(step, [end], staged)[-1].state, end
        return state

    def __call__(self, chains: int) -> Row:
        state = jax.tree.map(lambda x: np.resize(x, (chains, *x.shape[1:])), self._burnt_in)
        with team(self._sampler(), 1, chains, state) as advance:
            steps, moves = pace(advance, self._sampler(), TIMED_SECONDS)
        return {"steps_a_second": chains * steps, "moves_a_second": moves}

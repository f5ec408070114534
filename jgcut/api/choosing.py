"""Which device a run takes, with how many chains, and in what batches."""

import dataclasses
import time

import jax
import numpy as np

from jgcut.api.hamiltonian import may_be_hamiltonian
from jgcut.api.methods import build_sampler
from jgcut.api.problem import Own
from jgcut.base import device
from jgcut.base.exceptions import InputError, note
from jgcut.base.machine import core_count
from jgcut.base.tuning import tuned
from jgcut.kernels.calls import is_native
from jgcut.run import cluster
from jgcut.run.engine import Engine
from jgcut.run.resources import check_memory, is_out_of_memory
from jgcut.run.settings import Inputs, Settings
from jgcut.run.team import Advance
from jgcut.sampling.adaptation.learning import MANY_CHAINS
from jgcut.sampling.move import LONGEST_ROUND
from jgcut.sampling.sampler import Sampler

WIDTH, LARGEST_BATCH = 128, 16  # Proposals at once that keep a GPU busy; the most for one chain.
# A guess at the steps to converge, in sweeps: near the demo's, and fewer for islands.
SWEEPS, SWEEPS_OF_ISLANDS = 12, 3
# Trials of a GPU and its run's start compile for about this many times as long as the CPU's trial
# takes. A run that the CPU would finish in less is not worth them.
NOT_WORTH_A_TRIAL = 8
LATE_STEP = 2**20  # A trial begins where rounds have their full length.


def chosen(settings: Settings, inputs: Inputs, own: Own, chains_are_open: bool) -> Settings:
    """The settings with their `device` and `batch`, and with other chains if those are open."""
    on_cpu = dataclasses.replace(settings, device="cpu")
    if settings.device == "gpu" and not device.gpus():
        raise InputError(
            "--device gpu: JAX finds no GPU. Install jgcut with its extra cuda13 or cuda, and "
            "check nvidia-smi; or use --device cpu."
        )
    stays = settings.device == "cpu" or not device.gpus()
    if (settings.batch or 1) > 1 and (stays or settings.method != "auto"):
        note("Only --method auto on a GPU takes proposals in batches, so --batch changes nothing.")
    if stays:
        return on_cpu
    options = [_on_gpu(settings, settings.chains)]
    if cluster.is_shared() or not device.has_cpu():  # Processes must agree, as timings would not.
        return options[0]
    if chains_are_open and not settings.steps and settings.method == "auto" and inputs.data_size:
        # Hamiltonian chains form no islands, so more of them would converge no sooner.
        options += [] if may_be_hamiltonian(on_cpu, inputs) else [_on_gpu(settings, MANY_CHAINS)]
    if settings.device == "auto":
        options = [on_cpu, *(each for each in options if _may_be_faster(each, inputs))]
        if len(options) == 1:
            return _told(on_cpu, "A GPU would not speed this run.")
    return _fastest(options, inputs, own) if len(options) > 1 else _told(options[0], "")


def kept(settings: Settings) -> Settings:
    """For a run that resumes: on its own device, if this machine has one."""
    if settings.device == "gpu" and not device.gpus():
        note("This run began on a GPU, but JAX finds none here. It goes on with the CPU.")
        return dataclasses.replace(settings, device="cpu")
    return settings


def _on_gpu(settings: Settings, chains: int) -> Settings:
    batch = settings.batch or int(np.clip(WIDTH * len(device.gpus()) // chains, 1, LARGEST_BATCH))
    batch = batch if settings.method == "auto" else 1
    return dataclasses.replace(settings, device="gpu", chains=chains, batch=batch)


def _may_be_faster(on_gpu: Settings, inputs: Inputs) -> bool:
    if on_gpu.steps and on_gpu.is_brief(on_gpu.steps):
        return False
    if may_be_hamiltonian(on_gpu, inputs) or (inputs.picks and on_gpu.forward == "eikonal"):
        # One chain's share of a card is slower than one core.
        with device.using("gpu"):
            return on_gpu.chains >= MANY_CHAINS and is_native()
    return True


def _fastest(options: list[Settings], inputs: Inputs, own: Own) -> Settings:
    seconds: list[float] = []
    for option in options:
        began = time.perf_counter()
        needed = _seconds_needed(option, inputs, own)
        starting = time.perf_counter() - began  # The run will take as long again to start.
        seconds.append(starting + needed)
        if option.device == "cpu" and needed < NOT_WORTH_A_TRIAL * starting:
            break
    guesses = (
        f"{_words(option)}, " + (f"{each:,.0f} s" if np.isfinite(each) else "too large")
        for option, each in zip(options, seconds, strict=False)
    )
    return _told(options[np.argmin(seconds)], f"Guessed from brief trials: {'; '.join(guesses)}.")


def _seconds_needed(settings: Settings, inputs: Inputs, own: Own) -> float:
    """To take its steps, or else to converge. Infinite if it would not fit in memory."""
    with device.using(settings.device), tuned(trial_steps=(0, 0)):
        try:
            check_memory(settings, inputs)
        except InputError:
            return np.inf
        sampler = build_sampler(settings, inputs, own)
        # On a CPU every core takes its share of the chains at once.
        cores = core_count() if settings.device == "cpu" else 1
        try:
            engine = Engine(sampler, 0, np.arange(-(-settings.chains // cores)), None)
            rate, _ = pace(engine, sampler)
        except jax.errors.JaxRuntimeError as error:
            if not is_out_of_memory(error):
                raise
            return np.inf
    sweeps = SWEEPS_OF_ISLANDS if sampler.in_rounds and settings.islands else SWEEPS
    return (settings.steps or sweeps * settings.limits.sweep) / rate


def pace(advance: Advance, sampler: Sampler, seconds: float = 1.0) -> tuple[float, float]:
    """A chain's steps a second, and all chains' moves, over about these `seconds` once compiled."""
    length = LONGEST_ROUND if sampler.in_rounds else LARGEST_BATCH
    step = LATE_STEP + length
    (segment,) = advance(LATE_STEP, [step])
    while True:
        began, before = time.perf_counter(), segment.state.counts.accepted
        (segment,) = advance(step, [step + length])
        took = time.perf_counter() - began
        if took > seconds / 2:
            return length / took, float(np.sum(segment.state.counts.accepted - before)) / took
        step, length = step + length, 2 * length


def _words(settings: Settings) -> str:
    batches = f" in batches of {settings.batch}" * (settings.device == "gpu")
    return f"the {settings.device.upper()} with {settings.chains} chains{batches}"


def _told(settings: Settings, why: str) -> Settings:
    note(f"Running on {_words(settings)}. {why}".strip())
    return settings

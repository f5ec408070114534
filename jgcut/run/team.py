"""Sharing chains among engines so that every core works."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import jax
import numpy as np

from jgcut.base import host
from jgcut.base.device import helpers
from jgcut.base.machine import core_count
from jgcut.base.tuning import tuned, tuning
from jgcut.base.workers import Workers
from jgcut.kernels.calls import in_jax, is_native
from jgcut.run.engine import Engine, Segment, working
from jgcut.sampling.sampler import Sampler
from jgcut.sampling.state import State

Advance = Callable[..., list[Segment]]
ENGINES_A_CORE = 4  # So that cores end together. A program for one chain also compiles fastest.


@contextlib.contextmanager
def team(
    sampler: Sampler, seed: int, chains: int, state: State | None, brief: bool = False
) -> Iterator[Advance]:
    """Yield a function that advances all chains, like an `Engine`.

    Threads share one compiled program. But host code such as PyMaxflow holds the GIL, and so takes
    processes, unless the run is so `brief` as to be over before they would have started.
    """
    cores = core_count()
    helped = sampler.calls_host and cores > 1 and chains > 1 and not brief and _can_send(sampler)

    def split(state: State | None, count: int) -> list[tuple]:
        groups = np.array_split(np.arange(chains), count)
        return [(group, jax.tree.map(lambda x, rows=group: x[rows], state)) for group in groups]

    def shared(call: Callable[[list[tuple]], list], count: int) -> Advance:
        return lambda start, stops, state=None: _join(
            call([(start, stops, part) for _, part in split(state, count)])
        )

    def threaded(count: int, threads: int) -> Advance:
        first, *others = split(state, count)
        engines = [Engine(sampler, seed, *first)]
        engines += [Engine(sampler, seed, rows, part, engines[0]) for rows, part in others]
        pool = stack.enter_context(ThreadPoolExecutor(threads))

        def call(calls: list[tuple]) -> list:
            with working(sampler):  # Or one thread would lift the limits while another works.
                return list(pool.map(lambda engine, given: engine(*given), engines, calls))

        return shared(call, count)

    with contextlib.ExitStack() as stack:
        if helpers() == "chains" and not sampler.calls_host:
            width = -(-chains // (ENGINES_A_CORE * cores))
            yield threaded(-(-chains // width), cores)
        elif not helped:
            yield Engine(sampler, seed, np.arange(chains), state)
        elif helpers() == "chains":
            workers = stack.enter_context(contextlib.closing(Workers(min(cores, chains))))
            common = jax.config.read("jax_enable_x64"), is_native(), vars(tuning()), sampler, seed
            workers.install(_worker_engine, [common + part for part in split(state, len(workers))])
            yield shared(workers.call, len(workers))
        elif helpers() == "cuts":
            stack.enter_context(host.spread_over_cores(-(-chains // jax.process_count())))
            yield Engine(sampler, seed, np.arange(chains), state)
        else:
            stack.enter_context(host.spread_over_cores(chains))
            yield threaded(2, 2)


def _worker_engine(x64: bool, native: bool, constants: dict, *arguments: object) -> Advance:
    jax.config.update("jax_enable_x64", x64)  # A worker is our own process, and mirrors its parent.
    with tuned(**constants), contextlib.nullcontext() if native else in_jax():
        return Engine(*arguments)  # type: ignore[arg-type]


def _join(answers: list[list[Segment]]) -> list[Segment]:
    return [Segment.join(parts) for parts in zip(*answers, strict=True)]


def _can_send(sampler: Sampler) -> bool:
    try:
        cloudpickle.dumps(sampler, protocol=5, buffer_callback=lambda _: None)
    except Exception as error:
        warnings.warn(
            f"Running on one core, because a function cannot be sent to other processes: {error}",
            stacklevel=2,
        )
        return False
    return True

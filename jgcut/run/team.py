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
from jgcut.run.engine import Engine, Segment
from jgcut.sampling.sampler import Sampler
from jgcut.sampling.state import State

Advance = Callable[..., list[Segment]]


def early_workers(chains: int, brief: bool) -> contextlib.AbstractContextManager[Workers | None]:
    """Those that would take whole chains, to start up while the sampler is still being built."""
    count = min(core_count(), chains)
    if brief or count < 2 or helpers() != "chains":
        return contextlib.nullcontext()
    return contextlib.closing(Workers(count, __name__))


@contextlib.contextmanager
def team(
    sampler: Sampler,
    seed: int,
    chains: int,
    state: State | None,
    brief: bool = False,
    early: Workers | None = None,
) -> Iterator[Advance]:
    """Yield a function that advances all chains, like an `Engine`.

    PyMaxflow holds the GIL, so using cores takes processes. A `brief` run is over before they
    would have started.
    """
    cores = core_count()
    has_work = sampler.calls_host or helpers() == "chains"
    helped = has_work and cores > 1 and chains > 1 and not brief and _can_send(sampler)

    def split(state: State | None, count: int) -> list[tuple]:
        groups = np.array_split(np.arange(chains), count)
        return [(group, jax.tree.map(lambda x, rows=group: x[rows], state)) for group in groups]

    def shared(call: Callable[[list[tuple]], list], count: int) -> Advance:
        return lambda start, stops, state=None: _join(
            call([(start, stops, part) for _, part in split(state, count)])
        )

    with contextlib.ExitStack() as stack:
        if not helped:
            yield Engine(sampler, seed, np.arange(chains), state)
        elif helpers() == "chains":
            workers = stack.enter_context(contextlib.closing(early or Workers(min(cores, chains))))
            common = jax.config.read("jax_enable_x64"), is_native(), vars(tuning()), sampler, seed
            workers.install(_worker_engine, [common + part for part in split(state, len(workers))])
            yield shared(workers.call, len(workers))
        elif helpers() == "cuts":
            stack.enter_context(host.spread_over_cores(-(-chains // jax.process_count())))
            yield Engine(sampler, seed, np.arange(chains), state)
        else:
            stack.enter_context(host.spread_over_cores(chains))
            engines = [Engine(sampler, seed, *part) for part in split(state, 2)]
            threads = stack.enter_context(ThreadPoolExecutor(2))
            yield shared(lambda calls: list(threads.map(lambda f, a: f(*a), engines, calls)), 2)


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

"""Running a GPU's programs on the CPU, and counting the turns of their loops."""

import collections
import contextlib
import functools
import inspect
import itertools
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import jax
import numpy as np

from experiments.gpu.ptx import Machine
from jgcut.kernels import cuda
from jgcut.kernels.declarations import Sizes, having

_machine = functools.cache(Machine)


@contextlib.contextmanager
def pretended_gpu() -> Iterator[None]:
    """Within this block, `device="gpu"` lays the work out for a GPU, and the CPU does it."""
    with mock.patch("jgcut.base.device.gpus", lambda: jax.devices("cpu")[-1:]):
        yield


@contextlib.contextmanager
def kernels_as_ptx(backwards: bool = False) -> Iterator[list[tuple]]:
    """What is traced within this block runs a card's kernels. Each launch adds its PTX and the
    visits to that to the list."""
    launches: list[tuple] = []

    def on_device(kernel: str, sizes: Sizes, chains: int, *arrays: Any) -> list:
        shapes, count = cuda.results(kernel, sizes, chains), len(having(kernel, "OUT"))
        code = cuda.ptx(kernel, sizes, cuda.warps(kernel, chains))

        def run(*inputs: Any) -> list[np.ndarray]:
            # A card's buffers begin with whatever was there.
            results = [np.full(each.shape, 123, each.dtype) for each in shapes]
            buffers = [*map(np.array, inputs), *results]
            launches.append((code, _machine(code)(buffers, len(inputs), chains, backwards)))
            return results[:count]

        return jax.pure_callback(run, shapes[:count], *arrays)

    with mock.patch("jgcut.kernels.calls.on_device", on_device):
        yield launches


class Loops:
    """Names every loop by its place in the order of tracing, which is the same for any device."""

    def __init__(self) -> None:
        self.entries: collections.Counter = collections.Counter()
        self.bodies: collections.Counter = collections.Counter()
        self.callers: dict[str, str] = {}

    def turns_in(self, function: str) -> int:
        """In all, of the loops that this function begins."""
        return sum(n for name, n in self.bodies.items() if self.callers[name] == function)

    def forget(self) -> None:
        self.entries.clear()
        self.bodies.clear()

    @property
    def turns(self) -> dict[str, float]:
        """On average. In lockstep, a loop turns as long as any chain needs it."""
        means = {name: self.bodies[name] / count for name, count in self.entries.items()}
        return collections.defaultdict(float, means)

    @contextlib.contextmanager
    def named(self, counting: bool) -> Iterator[None]:
        numbers, plain, fixed = itertools.count(), jax.lax.while_loop, jax.lax.fori_loop

        def count(counter: collections.Counter, name: str) -> None:
            if counting:
                jax.debug.callback(lambda: counter.update([name]))

        def while_loop(goes_on: Callable, body: Callable, start: Any) -> Any:
            name = f"loop_{next(numbers)}"
            self.callers[name] = inspect.stack(0)[1].function

            def counted(carry: Any) -> Any:
                count(self.bodies, name)
                return body(carry)

            count(self.entries, name)
            with jax.named_scope(name):
                return plain(goes_on, counted, start)

        def fori_loop(low: Any, high: Any, body: Callable, start: Any, **options: Any) -> Any:
            if not any(isinstance(end, jax.core.Tracer) for end in (low, high)):
                return fixed(low, high, body, start, **options)
            return while_loop(lambda c: c[0] < high, lambda c: (c[0] + 1, body(*c)), (low, start))[
                1
            ]

        jax.clear_caches()
        with mock.patch.multiple(jax.lax, while_loop=while_loop, fori_loop=fori_loop):
            yield

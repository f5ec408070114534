"""Running a GPU's programs on the CPU, and counting the turns of their loops."""

import collections
import contextlib
import inspect
import itertools
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import jax


@contextlib.contextmanager
def pretended_gpu() -> Iterator[None]:
    """Within this block, `device="gpu"` lays the work out for a GPU, and the CPU does it."""
    with mock.patch("jgcut.base.device.gpus", lambda: jax.devices("cpu")[-1:]):
        yield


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

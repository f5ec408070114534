"""Which device is at hand, and how programs are compiled for it."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, Literal

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

# These halve the time to compile a program of many small loops, and slow it by a few per cent.
QUICK_OPTIONS: dict = {"xla_backend_optimization_level": 1}
if jax.__version_info__ < (0, 11):  # Later ones have dropped the older emitters.
    QUICK_OPTIONS["xla_cpu_use_fusion_emitters"] = False
WIDE_OPTIONS: dict = {"xla_cpu_prefer_vector_width": 512}  # 16 sources, where the CPU has AVX-512.

_in_use: list[str] = []


def helpers() -> Literal["chains", "cuts", "halves"]:
    """What the host's other cores do: whole "chains"; only the "cuts"; or the cuts of two "halves"
    of the chains in turn, so that the device solves one while the host cuts the other."""
    if jax.process_count() > 1:
        return "cuts"
    return "halves" if in_use() == "gpu" or len(devices()) > 1 else "chains"


@functools.cache
def hasty_compiling() -> dict:
    """For a program that runs once, on a small case."""
    return _known(QUICK_OPTIONS | {"xla_backend_optimization_level": 0})


def quick_compiling() -> dict | None:
    return _for_a_cpu(True) if in_use() == "cpu" else None


def wide_vectors() -> dict | None:
    return _for_a_cpu(False) if in_use() == "cpu" else None


@functools.cache
def _for_a_cpu(quickly: bool) -> dict:
    return _known(QUICK_OPTIONS if quickly else WIDE_OPTIONS)


def _known(options: dict) -> dict:
    """Those that this version of XLA takes."""
    known: dict = {}
    for name, value in options.items():
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: 0).lower().compile({name: value})
            known[name] = value
    return known


def hoisted(
    function: Callable, *example: Any, options: dict | None, place: Callable | None = None
) -> Callable:
    """Compile `function` now, for all threads. The arrays that it captures become arguments, where
    `place` puts them: left inside, a training image would be copied and constant-folded."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*example)
    place = place or functools.partial(jax.device_put, device=first_device())
    constants = [place(np.asarray(value)) for value in closed.consts]

    @functools.partial(jax.jit, compiler_options=options)
    def run(constants: list, *arguments: Any) -> Any:
        flat = jaxpr_as_fun(ClosedJaxpr(closed.jaxpr, constants))(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), flat)

    return functools.partial(run.lower(constants, *example).compile(), constants)


def gpus() -> list[jax.Device]:
    return [] if jax.default_backend() == "cpu" else jax.devices()


def has_cpu() -> bool:
    """JAX_PLATFORMS may have left it out."""
    return "cpu" in (jax.config.values["jax_platforms"] or "cpu")


def in_use() -> str:
    """Its name. Outside a run, it is whichever JAX would take."""
    return _in_use[-1] if _in_use else "gpu" if gpus() else "cpu"


def devices() -> list[jax.Device]:
    return gpus() if in_use() == "gpu" else jax.devices("cpu")


def first_device() -> jax.Device:
    """Of this process."""
    return next(each for each in devices() if each.process_index == jax.process_index())


@contextlib.contextmanager
def using(name: str) -> Iterator[None]:
    """Within this block, programs are laid out for the "cpu" or the "gpu", and run there."""
    _in_use.append(name)
    try:
        with jax.default_device(first_device()):
            yield
    finally:
        _in_use.pop()

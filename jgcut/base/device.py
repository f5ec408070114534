"""The one place that decides how work is laid out on the device at hand."""

import contextlib
import functools
from typing import Literal, NamedTuple

import jax

# These halve the time to compile a program of many small loops, and slow it by a few per cent.
QUICK_OPTIONS: dict = {"xla_backend_optimization_level": 1, "xla_cpu_use_fusion_emitters": False}


class Strategy(NamedTuple):
    """In `lockstep`, all chains and sources run as one wide batch, which suits a GPU. Otherwise
    they take turns, which suits a CPU's cache and lets each skip what it does not need.

    `helpers` says what the host's other cores do: whole "chains"; only the "cuts"; or the cuts of
    two "halves" of the chains in turn, so that the device solves one while the host cuts the other.
    """

    lockstep: bool
    helpers: Literal["chains", "cuts", "halves"]


def strategy() -> Strategy:
    lockstep = not _on_cpu()
    if jax.process_count() > 1:
        return Strategy(lockstep, "cuts")
    return Strategy(lockstep, "halves" if lockstep or jax.device_count() > 1 else "chains")


@functools.cache
def quick_compiling() -> dict:
    """Those of `QUICK_OPTIONS` that this version of XLA knows."""
    known: dict = {}
    for name, value in QUICK_OPTIONS.items():
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: 0).lower().compile({name: value})
            known[name] = value
    return known


def _on_cpu() -> bool:
    return jax.default_backend() == "cpu"

"""Keeping the processes of a `jax.distributed` run in step. Alone, a process leads itself."""

from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils

from jgcut.errors import InputError

Result = TypeVar("Result")


def is_shared() -> bool:
    return jax.process_count() > 1


def is_leader() -> bool:
    """Only the leader writes files and shows progress."""
    return jax.process_index() == 0


def least(*values: int) -> list[int]:
    """The smallest of each value over all processes. It waits for them all."""
    if not is_shared():
        return list(values)
    return multihost_utils.process_allgather(np.array(values, np.int32)).min(0).tolist()


def agreed(action: Callable[[], Result]) -> Result:
    """Do `action` in every process. If one refuses its input, all stop."""
    try:
        result = action()
    except InputError:
        least(0)
        raise
    if least(1) == [0]:
        raise InputError("Another process of this run refused its input; see its message.")
    return result


def is_lost_peer(error: Exception) -> bool:
    words = ("gloo", "nccl", "connection", "unavailable")
    return is_shared() and any(word in str(error).lower() for word in words)

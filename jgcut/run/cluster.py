"""Keeping the processes of a `jax.distributed` run in step. Alone, a process leads itself."""

import functools
import os
import socket
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils

from jgcut.base.exceptions import InputError

Result = TypeVar("Result")
HEARTBEAT_SECONDS = 30


def join(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    """Start `jax.distributed`: from the scheduler's environment, or at a given address."""
    if (coordinator, processes, process_id) == (None, None, None):
        try:
            jax.distributed.initialize(heartbeat_timeout_seconds=HEARTBEAT_SECONDS)
        except ValueError:
            raise InputError(
                "--distributed found no SLURM or Open MPI job. Start it with srun or mpirun, or "
                "give --coordinator, --processes and --process-id."
            ) from None
        # JAX has given each task the one GPU of its rank, even a task that is alone on its host.
        if "JAX_LOCAL_DEVICE_IDS" not in os.environ:
            jax.config.update("jax_cuda_visible_devices", "all")
        state = _state()
        _share_gpus(state.num_processes, state.process_id)
        return
    host, _, port = (coordinator or "").rpartition(":")
    if not (host and port.isdigit() and process_id in range(processes or 0)):
        raise InputError(
            "Give all of --coordinator HOST:PORT, --processes N and --process-id, from 0 to N - 1."
        )
    is_local = host in ("127.0.0.1", "localhost")
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        cluster_detection_method="deactivate",
        coordinator_bind_address=coordinator if is_local else None,
        heartbeat_timeout_seconds=HEARTBEAT_SECONDS,
    )
    _share_gpus(processes or 1, process_id or 0)
    if is_local:
        _keep_collectives_on_loopback()


def _state() -> Any:
    from jax._src import distributed

    return distributed.global_state


def _share_gpus(processes: int, process_id: int) -> None:
    """Processes that see the same GPUs take one each. One on its own takes them all."""
    client, visible = _state().client, os.environ.get("CUDA_VISIBLE_DEVICES")
    seen = f"{socket.gethostname()} {visible}"
    client.key_value_set(f"jgcut/gpus/{process_id}", seen)
    wait = 1000 * HEARTBEAT_SECONDS
    others = [client.blocking_key_value_get(f"jgcut/gpus/{n}", wait) for n in range(processes)]
    if others.count(seen) > 1 and "JAX_LOCAL_DEVICE_IDS" not in os.environ:
        # Tasks that a scheduler has bound to a GPU each may all call theirs number 0.
        rank = others[:process_id].count(seen) % (len(visible.split(",")) if visible else processes)
        jax.config.update("jax_cuda_visible_devices", str(rank))


def _keep_collectives_on_loopback() -> None:
    # Gloo listens at the address of the host's name, and JAX has no public setting for it.
    from jax._src import xla_bridge
    from jax._src.lib import _jax

    collectives = _jax.make_gloo_tcp_collectives(_state().client, hostname="127.0.0.1")
    factory = functools.partial(xla_bridge.make_cpu_client, collectives)
    xla_bridge.register_backend_factory("cpu", factory, fail_quietly=False)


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
    words = ("gloo", "remote process exited", "connection", "unavailable")
    return is_shared() and any(word in str(error).lower() for word in words)

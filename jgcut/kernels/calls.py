"""A kernel as an operation of JAX, and whether kernels are used at all."""

import contextlib
import contextvars
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.base.device import first_device
from jgcut.kernels import cpu, cuda
from jgcut.kernels.declarations import Sizes, having

refusals: dict[str, str] = {}  # By platform, why its kernels are not to be trusted.
_in_jax = contextvars.ContextVar("in_jax", default=False)


def platform() -> str:
    return first_device().platform


@functools.cache
def _missing(name: str) -> str | None:
    if name not in ("cpu", "gpu"):
        return f"There are none for a {name.upper()}."
    try:
        cpu.width() if name == "cpu" else cuda.nvrtc()
    except (OSError, jax.errors.JaxRuntimeError) as error:
        return str(error)
    return None


def obstacle() -> str | None:
    """Why the device in use has no kernels, if so."""
    return refusals.get(platform()) or _missing(platform())


def is_native() -> bool:
    """Code asks as it is traced, and takes its JAX reference if not."""
    return not (_in_jax.get() or obstacle())


@contextlib.contextmanager
def in_jax() -> Iterator[None]:
    """What is traced within this block takes no kernel."""
    before = _in_jax.set(True)
    try:
        yield
    finally:
        _in_jax.reset(before)


def launch(kernel: str, **given: Any) -> dict[str, jax.Array]:
    """The outputs by name, from the sizes, tables and inputs of one chain. Under `vmap`, all chains
    share one launch."""
    sizes = tuple((each.name, int(given[each.name])) for each in having(kernel, "SIZE"))
    for each in having(kernel, "TABLE", "IN"):
        found, wanted = np.shape(given[each.name]), each.shape(sizes)
        if math.prod(found) != math.prod(wanted):
            raise ValueError(f"The kernel {kernel} takes {each.name} of {wanted}, not {found}.")

    @jax.custom_batching.custom_vmap
    def by_chain(tables: list, inputs: list) -> Sequence[jax.Array]:
        return on_device(kernel, sizes, len(inputs[0]), *tables, *inputs)

    @by_chain.def_vmap
    def merged(size: int, batched: list, tables: list, inputs: list) -> tuple:
        def for_all(x: jax.Array, is_batched: bool) -> jax.Array:
            x = x if is_batched else jnp.broadcast_to(x, (size, *x.shape))
            return x.reshape(-1, *x.shape[2:])

        # A batched `cond` hands every chain its own copy of all that it reads.
        tables = jax.tree.map(lambda x, is_batched: x[0] if is_batched else x, tables, batched[0])
        outputs = by_chain(tables, jax.tree.map(for_all, inputs, batched[1]))
        return [x.reshape(size, -1, *x.shape[1:]) for x in outputs], [True] * len(outputs)

    outputs = by_chain(
        [_as_array(given[each.name], each.dtype) for each in having(kernel, "TABLE")],
        [jnp.asarray(given[each.name], each.dtype)[None] for each in having(kernel, "IN")],
    )
    return {a.name: x[0] for a, x in zip(having(kernel, "OUT"), outputs, strict=True)}


def _as_array(table: Any, dtype: np.dtype) -> Any:
    return table.astype(dtype) if isinstance(table, jax.Array) else np.asarray(table, dtype)


def on_device(kernel: str, sizes: Sizes, chains: int, *arrays: Any) -> Sequence[jax.Array]:
    on_cpu, on_card = (functools.partial(each.call, kernel, sizes, chains) for each in (cpu, cuda))
    if platform() == "cpu":
        return on_cpu(*arrays)
    if _missing("cpu"):
        return on_card(*arrays)
    # Beside a card, a user may still place arrays on the CPU.
    return jax.lax.platform_dependent(*arrays, cpu=on_cpu, cuda=on_card)

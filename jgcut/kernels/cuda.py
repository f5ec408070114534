"""Calling a kernel on an NVIDIA card. NVRTC, which comes with JAX's CUDA packages, turns the source
into PTX for the sizes at hand, and XLA launches that."""

import contextlib
import contextvars
import ctypes
import ctypes.util
import functools
import importlib.util
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax

from jgcut.kernels.declarations import Sizes, arguments, having, headers

LANES = 32
LAUNCH = "__gpu$xla.gpu.ptx"  # It is not public, so a run checks that it works.
# The T4 is the oldest card, and newer ones take its code. Roots and quotients are good to 2 ulp.
OPTIONS = "-arch=compute_75", "-std=c++17", "-default-device", "-use_fast_math"
PTX_VERSION = "7.8"  # The kernels need nothing newer, and older assemblers refuse a higher number.
# With few chains, these kernels give each one so many warps. More chains fill a card with one each.
WARPS, FEW_CHAINS = {"Walk": 8, "Roam": 8}, 128
_is_crowded = contextvars.ContextVar("is_crowded", default=False)


def warps(kernel: str, chains: int) -> int:
    return 1 if chains > FEW_CHAINS or _is_crowded.get() else WARPS.get(kernel, 1)


@contextlib.contextmanager
def crowded() -> Iterator[None]:
    """What is traced within this block takes the kernels for many chains."""
    before = _is_crowded.set(True)
    try:
        yield
    finally:
        _is_crowded.reset(before)


@functools.cache
def nvrtc() -> ctypes.CDLL:
    """Raises OSError if there is none."""
    packages = importlib.util.find_spec("nvidia")
    folders = map(Path, (packages.submodule_search_locations or []) if packages else [])
    for path in sorted(each for folder in folders for each in folder.glob("*/lib/libnvrtc.so.*")):
        for builtins in path.parent.glob("libnvrtc-builtins.so.*"):  # It would not find them.
            ctypes.CDLL(str(builtins))
        return ctypes.CDLL(str(path))
    if name := ctypes.util.find_library("nvrtc"):
        return ctypes.CDLL(name)
    raise OSError("NVIDIA's NVRTC is missing. Install jgcut with its extra cuda13 or cuda.")


def _program(kernel: str, sizes: Sizes, warps: int) -> str:
    """A block takes a chain. The sizes are constants, which spares registers."""
    buffers, lines = having(kernel, "TABLE", "IN", "OUT", "WORK"), []
    for each in arguments(kernel):
        stride = 0 if each.role == "TABLE" else math.prod(each.shape(sizes, LANES))
        value = dict(sizes).get(each.name, f"{each.name} + blockIdx.x * {stride}LL")
        lines.append(f"a.{each.name} = {value};")
    return (
        f"#define WARPS {warps}\n"
        + "".join(f'#include "{name}"\n' for name in headers())
        + f'extern "C" __global__ void __launch_bounds__(THREADS, 1) {kernel.lower()}_kernel('
        + ", ".join(f"{each.type}* {each.name}" for each in buffers)
        + f") {{ {kernel} a; {' '.join(lines)} run(a); }}"
    )


@functools.cache
def ptx(kernel: str, sizes: Sizes, warps: int) -> str:
    library, program, size = nvrtc(), ctypes.c_void_p(), ctypes.c_size_t()

    def texts(strings: Any) -> ctypes.Array:
        return (ctypes.c_char_p * len(strings))(*(each.encode() for each in strings))

    def fetched(what: str) -> str:
        getattr(library, f"nvrtcGet{what}Size")(program, ctypes.byref(size))
        text = ctypes.create_string_buffer(size.value)
        getattr(library, f"nvrtcGet{what}")(program, text)
        return text.value.decode()

    included = len(headers()), texts(headers().values()), texts(headers())
    library.nvrtcCreateProgram(
        ctypes.byref(program), _program(kernel, sizes, warps).encode(), b"jgcut.cu", *included
    )
    try:
        if library.nvrtcCompileProgram(program, len(OPTIONS), texts(OPTIONS)):
            raise OSError(f"NVRTC could not compile the kernel {kernel}: {fetched('ProgramLog')}")
        return re.sub(r"\.version \S+", f".version {PTX_VERSION}", fetched("PTX"))
    finally:
        library.nvrtcDestroyProgram(ctypes.byref(program))


def results(kernel: str, sizes: Sizes, chains: int) -> list[jax.ShapeDtypeStruct]:
    """The outputs, and then each chain's workspace."""
    return [
        jax.ShapeDtypeStruct((chains, *each.shape(sizes, LANES)), each.dtype)
        for each in having(kernel, "OUT", "WORK")
    ]


def call(kernel: str, sizes: Sizes, chains: int, *arrays: Any) -> Sequence[jax.Array]:
    """From the tables and inputs to the outputs."""
    return jax.ffi.ffi_call(LAUNCH, results(kernel, sizes, chains))(
        *arrays,
        name=f"{kernel.lower()}_kernel",
        kernel_type="ptx",
        kernel_data=ptx(kernel, sizes, warps(kernel, chains)),
        **{"grid_x": chains, "grid_y": 1, "grid_z": 1},
        **{"block_x": LANES * warps(kernel, chains), "block_y": 1, "block_z": 1},
        shared_mem_bytes=0,
    )[: len(having(kernel, "OUT"))]

"""Compiling the kernels for CPUs. The install runs this, and so does an editor of their source:

python -m jgcut.kernels.building
"""

import hashlib
import importlib.util
import os
import platform
import shlex
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

SOURCE, LIBRARY = Path(__file__).with_name("source"), Path(__file__).with_name("libjgcut.so")
FLAGS = "-std=c++17 -O3 -fPIC -fvisibility=hidden -fno-math-errno -fno-strict-aliasing"
VARIANTS = {
    "plain": "-DWIDTH=4 -DPREFIX=_mm_",
    "avx2": "-DWIDTH=8 -DPREFIX=_mm256_ -mavx2 -mfma -mpopcnt",
    "avx512": "-DWIDTH=16 -DPREFIX=_mm512_ -mavx512vl -mavx512vpopcntdq -mfma -mpopcnt",
}


def digest() -> str:
    texts = (path.read_bytes() for path in sorted(SOURCE.iterdir()))
    return hashlib.sha256(b"".join(texts)).hexdigest()[:16]


def build(library: Path = LIBRARY) -> None:
    """Raises OSError if there is no compiler, and CalledProcessError if it fails."""
    compiler = [*shlex.split(os.environ.get("CXX", "c++")), *FLAGS.split()]
    jaxlib = importlib.util.find_spec("jaxlib")
    assert jaxlib and jaxlib.origin
    headers = Path(jaxlib.origin).with_name("include")
    is_x86 = platform.machine().lower() in ("x86_64", "amd64")
    parts = {"handler": ["handler.cc", "-O1", "-w", f"-I{headers}", f'-DDIGEST="{digest()}"']}
    for name in VARIANTS if is_x86 else ["plain"]:
        parts[name] = ["variant.cc", f"-DVARIANT={name}", *VARIANTS[name].split()]
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(os.cpu_count()) as threads:

        def compiled(name: str) -> str:
            made = f"{scratch}/{name}.o"
            subprocess.run([*compiler, "-c", *parts[name], "-o", made], cwd=SOURCE, check=True)
            return made

        objects = list(threads.map(compiled, parts))
        subprocess.run([*compiler, "-shared", *objects, "-o", library], check=True)


if __name__ == "__main__":
    build()

"""Arrays that take seconds to work out, kept on disk for as long as the code is the same."""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np

from jgcut.base.paths import cache_folder
from jgcut.base.writing import replacing


def remembered(name: str, work: Callable[[], np.ndarray], *inputs: np.ndarray) -> np.ndarray:
    """What `work` gives, which depends on its `name` and those `inputs` alone."""
    digest = hashlib.sha256(_code())
    for each in inputs:
        digest.update(repr(each.shape).encode())
        digest.update(np.ascontiguousarray(each).data)
    path = cache_folder() / "arrays" / f"{name}-{digest.hexdigest()[:32]}.npy"
    with contextlib.suppress(OSError, ValueError, EOFError):
        return np.load(path)
    answer = work()
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as scratch, scratch.open("wb") as file:
            np.save(file, answer)
    return answer


@functools.cache
def _code() -> bytes:
    texts = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return b"".join([jax.__version__.encode(), *texts])

"""Linear algebra whose rounding does not depend on the number of cores."""

import functools
from contextlib import AbstractContextManager

import scipy.linalg  # noqa: F401  JAX uses its LAPACK, which must be loaded to be limited.
from threadpoolctl import ThreadpoolController

_controller = functools.cache(ThreadpoolController)


def one_thread() -> AbstractContextManager:
    return _controller().limit(limits=1, user_api="blas")

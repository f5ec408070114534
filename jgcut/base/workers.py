"""Helper processes, each serving calls to one function.

`multiprocessing` either forks, which JAX's threads do not survive, or imports the user's script
again, which needs a `__main__` guard. These are plain child interpreters on a pair of pipes.
They end when their pipe closes, so none outlives its parent, as loky's do if that is killed.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import traceback
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle

from jgcut.base.exceptions import RunError
from jgcut.base.machine import OBJECTS_TO_COLLECT, ONE_THREAD, allowed_cores
from jgcut.base.paths import compilation_cache, forgot_damaged_program

# Pinning comes before any import, because XLA and BLAS size their thread pools from the affinity.
_START = f"""
import gc, os, pickle, sys
gc.set_threshold({OBJECTS_TO_COLLECT})
sys.path[:], cores = pickle.loads(pickle.load(sys.stdin.buffer))
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, cores)
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
from jgcut.base.workers import serve
serve(answers)
"""
# Or glibc would hand XLA's workspace back after every call, and fault it in again for the next.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**28), "MALLOC_TRIM_THRESHOLD_": str(2**29)}


class Workers:
    """`count` processes that share out the cores this process may use."""

    def __init__(self, count: int) -> None:
        cores, defaults = allowed_cores(), _KEEP_MEMORY | ONE_THREAD | compilation_cache()
        self.processes = [
            subprocess.Popen(
                [sys.executable, "-P", "-c", _START],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**defaults, **os.environ, "JAX_PLATFORMS": "cpu"},
                # Ctrl-C is for the parent, which then stops in order.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            for _ in range(count)
        ]
        for index, process in enumerate(self.processes):
            self._send(process, (sys.path, cores[index::count] or cores))

    def __len__(self) -> int:
        return len(self.processes)

    def install(self, factory: Callable[..., Callable], arguments: Sequence[tuple]) -> None:
        """Have worker i serve `factory(*arguments[i])` from now on."""
        self._exchange([(factory, each) for each in arguments])

    def call(self, arguments: Sequence[tuple]) -> list[Any]:
        """Run the served functions side by side, worker i on `arguments[i]`."""
        return self._exchange([(None, each) for each in arguments])

    def close(self) -> None:
        for process in self.processes:
            process.kill()
            with contextlib.suppress(OSError):
                process.__exit__(None, None, None)

    def _exchange(self, messages: list[tuple]) -> list[Any]:
        busy = self.processes[: len(messages)]
        for process, message in zip(busy, messages, strict=True):
            self._send(process, message)
        answers = [self._receive(process) for process in busy]
        for error, _ in answers:
            if error is not None:
                raise error
        return [result for _, result in answers]

    def _send(self, process: subprocess.Popen, message: tuple) -> None:
        assert process.stdin
        try:
            # Wrapped twice, it is read whole before its imports begin, and the next need not wait.
            pickle.dump(cloudpickle.dumps(message), process.stdin)
            process.stdin.flush()
        except OSError:
            raise _death(process) from None

    def _receive(self, process: subprocess.Popen) -> tuple:
        assert process.stdout
        try:
            return pickle.load(process.stdout)
        except (EOFError, pickle.UnpicklingError):
            raise _death(process) from None


def _death(process: subprocess.Popen) -> RunError:
    status = process.wait()
    how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
    return RunError(f"Worker process {process.pid} {how}; the system may be short of memory.")


def serve(answers: Any) -> None:
    """The life of a worker: answer messages until the parent's pipe closes."""
    served: Any = None
    show = warnings.showwarning
    warnings.showwarning = lambda *said: forgot_damaged_program(said[0]) or show(*said)  # type: ignore[assignment]
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            factory, arguments = pickle.loads(pickle.load(sys.stdin.buffer))
            error, result = None, None
            try:
                if factory is None:
                    result = served(*arguments)
                else:
                    served = factory(*arguments)
            except Exception as caught:
                error = caught
                error.add_note(f"In a worker process:\n{traceback.format_exc()}")
            answers.write(cloudpickle.dumps((error, result)))
            answers.flush()
    os._exit(0)

"""Writing files so that a crash leaves the old one or the new one, never half of either."""

import contextlib
import errno
import io
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jgcut.base.exceptions import InputError

REPLACING_TRIES = 20


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once it is safely on disk."""
    scratch = path.with_name(f".partial-{path.name}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        _replace(scratch, path)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise InputError(
            f"There is no room on the disk for {path}. Free some, and give the command again, or "
            "jgcut resume: what was saved is kept."
        ) from None
    finally:
        scratch.unlink(missing_ok=True)


class Forbearing(io.FileIO):
    """A file that tells of a failed write only once it is closed, since HDF5 crashes after one."""

    fault: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        try:
            while left and not self.fault:
                left = left[super().write(left) :]
        except OSError as error:
            self.fault = error
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.fault = error
            return 0

    def __exit__(self, *_: object) -> None:
        self.close()
        if self.fault:
            raise self.fault


def _replace(scratch: Path, path: Path) -> None:
    for _ in range(REPLACING_TRIES):  # Windows refuses while a virus scanner has the file open.
        with contextlib.suppress(PermissionError):
            scratch.replace(path)
            return
        time.sleep(0.1)
    raise InputError(
        f"{path} is open in another program, or protected. Close it, and give the command again, "
        "or jgcut resume: no draw is lost."
    )


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")

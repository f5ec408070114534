"""Writing so that a crash or a full disk leaves the old file or the new one, never half of one."""

import contextlib
import errno
import io
import os
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from jgcut.base.exceptions import InputError

REPLACING_TRIES = 20
FULL = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


class NoRoom(InputError, OSError):
    """The disk is full."""


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once it is safely on disk.

    It may be made a folder, if `path` is new. After a failure, nothing of it is left.
    """
    scratch = path.with_name(f".partial-{path.name}")
    made = [parent for parent in path.parents if not parent.exists()]
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _remove(scratch)  # That of a process which was killed.
        yield scratch
        for each in filter(Path.is_file, [scratch, *scratch.glob("*")]):
            with each.open("rb+") as file:
                os.fsync(file.fileno())
        _replace(scratch, path)
    except OSError as error:
        if not (isinstance(error, NoRoom) or error.errno in FULL):
            raise
        raise NoRoom(
            f"There is no room on the disk for {path}. Free some, and give the command again; or "
            "for a run that has begun, jgcut resume. What was saved is kept."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            _remove(scratch)
            for parent in made:
                parent.rmdir()  # It fails unless that is empty.


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    elif path.exists():
        path.unlink()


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


def write_with(path: Path, save: Callable[[io.BytesIO], object]) -> None:
    """Through memory, since libraries that meet a full disk crash, or do not say what they met."""
    save(content := io.BytesIO())
    with replacing(path) as scratch:
        scratch.write_bytes(content.getbuffer())

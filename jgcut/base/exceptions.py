"""The failures that jgcut reports in its own words, and its notes on what it assumed."""

import contextlib
import functools
import os
import shlex
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable)
_file: ContextVar[str] = ContextVar("file", default="")
_lists: ContextVar[tuple[list[str], ...]] = ContextVar("lists", default=())


class InputError(ValueError):
    """A file or a setting cannot be used. The message gives the cause and the remedy."""

    file: os.PathLike | None = None

    def __str__(self) -> str:
        return f"{self.file}: " * bool(self.file) + super().__str__()


class RunError(RuntimeError):
    """A run could not go on. Its folder holds the last checkpoint."""


class InputWarning(UserWarning):
    """Something about an input was assumed or changed, and the user should know."""


def quoted(path: str | os.PathLike) -> str:
    """For a command that the user will paste into this system's shell."""
    return subprocess.list2cmdline([path]) if sys.platform == "win32" else shlex.quote(str(path))


def note(message: str) -> None:
    message = message if _file.get() in message else f"{message} ({_file.get()})"
    _keep(message)
    warnings.warn(message, InputWarning, stacklevel=3)


def _keep(*messages: str) -> None:
    for each in _lists.get():
        each += [message for message in messages if message not in each]


@contextlib.contextmanager
def _having(variable: ContextVar, value: Any) -> Iterator[Any]:
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


def about(file: str) -> contextlib.AbstractContextManager:
    """Notes within this block name the file."""
    return _having(_file, file)


@contextlib.contextmanager
def noting() -> Iterator[list[str]]:
    """Gathers the notes within this block."""
    with _having(_lists, (*_lists.get(), [])) as lists:
        yield lists[-1]


def noted(*inputs: Any) -> tuple[str, ...]:
    """All that the outermost `noting` has gathered, which from now on has the inputs' too."""
    _keep(*(message for each in inputs for message in getattr(each, "notes", ())))
    return tuple(next(iter(_lists.get()), ()))


def keeps_notes(read: Function) -> Function:
    """What it returns has its notes, as `notes`."""

    @functools.wraps(read)
    def reading(*arguments: Any, **options: Any) -> Any:
        with noting() as notes:
            found = read(*arguments, **options)
        object.__setattr__(found, "notes", tuple(notes))
        return found

    return cast(Function, reading)

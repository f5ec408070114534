"""The failures that jgcut reports in its own words."""

import os
import shlex
import subprocess
import sys
import warnings


class InputError(ValueError):
    """A file or a setting cannot be used. The message gives the cause and the remedy."""


class RunError(RuntimeError):
    """A run could not go on. Its folder holds the last checkpoint."""


class InputWarning(UserWarning):
    """Something about an input was assumed or changed, and the user should know."""


def quoted(path: str | os.PathLike) -> str:
    """For a command that the user will paste into this system's shell."""
    return subprocess.list2cmdline([path]) if sys.platform == "win32" else shlex.quote(str(path))


def note(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)

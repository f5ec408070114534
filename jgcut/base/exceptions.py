"""The failures that jgcut reports in its own words."""

import warnings


class InputError(ValueError):
    """A file or a setting cannot be used. The message gives the cause and the remedy."""


class RunError(RuntimeError):
    """A run could not go on. Its folder holds the last checkpoint."""


class InputWarning(UserWarning):
    """Something about an input was assumed or changed, and the user should know."""


def note(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)

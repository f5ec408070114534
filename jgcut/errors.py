"""The failures that jgcut reports in its own words."""


class InputError(ValueError):
    """A file or a setting cannot be used. The message gives the cause and the remedy."""


class RunError(RuntimeError):
    """A run could not go on. Its folder holds the last checkpoint."""

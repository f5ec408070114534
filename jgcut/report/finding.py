"""One part of a verdict."""

from typing import NamedTuple


class Finding(NamedTuple):
    good: bool
    title: str
    text: str
    advice: str = ""

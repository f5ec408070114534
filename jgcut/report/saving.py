"""Figures as files, which take the place of none but jgcut's own."""

from pathlib import Path

from matplotlib.figure import Figure

from jgcut.base.exceptions import InputError
from jgcut.base.writing import write_with

CREATOR = "A figure by jgcut"
MOST_BYTES = 10**8


def check_figure(path: Path, flag: str) -> None:
    if path.suffix.lower() not in (".pdf", ".svg", ".png"):
        raise InputError(f"{flag} writes a .pdf, .svg or .png file, not {path}.")
    could_be_own = path.is_file() and path.stat().st_size < MOST_BYTES
    if path.exists() and not (could_be_own and CREATOR.encode() in path.read_bytes()):
        raise InputError(
            f"{path} already exists, and {flag} replaces only a figure of jgcut's own. Remove it, "
            "or choose another name."
        )


def write_figure(path: Path, figure: Figure, dpi: float | None = None) -> None:
    options: dict = {"format": path.suffix[1:].lower(), "metadata": {"Creator": CREATOR}}
    write_with(path, lambda file: figure.savefig(file, dpi=dpi, **options))

"""How users name a run."""

import os
from pathlib import Path


def folder_of(run: str | os.PathLike) -> Path:
    """Of a run that is given by its folder, or by its run.nc."""
    return Path(run).parent if Path(run).is_file() else Path(run)

"""How users name a run, and where jgcut keeps what it can make again."""

import os
import re
from pathlib import Path

import platformdirs

CACHE_BYTES = 2**28


def folder_of(run: str | os.PathLike) -> Path:
    """Of a run that is given by its folder, or by its run.nc."""
    return Path(run).parent if Path(run).is_file() else Path(run)


def cache_folder() -> Path:
    """It may be deleted at any time."""
    return platformdirs.user_cache_path("jgcut", appauthor=False)


def compilation_cache() -> dict[str, str]:
    """The environment in which JAX keeps what it has compiled. It is for jgcut's own processes."""
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return {}
    folder = cache_folder() / "programs"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return {}
    return {
        "JAX_COMPILATION_CACHE_DIR": str(folder),
        "JAX_COMPILATION_CACHE_MAX_SIZE": str(CACHE_BYTES),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0.1",
    }


def forgot_damaged_program(warning: object) -> bool:
    """Whether it was about one in jgcut's cache. JAX then stores it anew, once it is gone."""
    found = re.match(
        r"Error reading persistent compilation cache entry for '([\w-]+)'", str(warning)
    )
    paths = list((cache_folder() / "programs").glob(f"{found[1]}-*")) if found else []
    for path in paths:
        path.unlink(missing_ok=True)
    return bool(paths)

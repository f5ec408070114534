"""Refusing a run that cannot fit, before it starts."""

import shutil
from pathlib import Path

import psutil

from jgcut.base.exceptions import InputError
from jgcut.run.limits import MOST_DRAWS, Thinning

# Copies of every chain's model in flight: state, window, candidate, sums, and their host copies.
WORKING_COPIES = 40


def check_resources(
    path: Path,
    *,
    thinning: Thinning,
    steps: int | None,
    data_size: int,
    factor_size: int = 0,
    in_memory: bool,
) -> None:
    """`in_memory` says that the draws will be loaded whole, since the folder is temporary.

    `factor_size` counts the numbers in each chain's factor of a covariance.
    """
    draws = MOST_DRAWS if thinning.thin and not steps else len(thinning.kept(steps or 2**30))
    stored = draws * (thinning.draw_bytes + 12 * thinning.chains * data_size)
    memory = WORKING_COPIES * 4 * thinning.chains * (thinning.cells + data_size + factor_size)
    memory += stored * in_memory
    if memory > (available := available_memory()):
        raise InputError(
            f"This run needs about {memory / 1e9:,.1f} GB of memory, but {available / 1e9:,.1f} GB "
            "are free. Use fewer --chains or a larger --cell"
            + (", or give a folder as `out`." if in_memory else ".")
        )
    existing = next(
        folder for folder in (path.resolve(), *path.resolve().parents) if folder.exists()
    )
    free = shutil.disk_usage(existing).free
    free += sum(file.stat().st_size for file in path.glob("checkpoint/draws/*"))
    if 2 * stored > free:  # Once in the checkpoint and once in run.nc.
        raise InputError(
            f"This run's draws need about {2 * stored / 1e9:,.1f} GB of disk, but "
            f"{free / 1e9:,.1f} GB are free. Raise --thin or leave it out, or use fewer --chains."
        )


def available_memory() -> float:
    available = psutil.virtual_memory().available
    container = Path("/sys/fs/cgroup/memory.max")
    if container.is_file() and (limit := container.read_text().strip()).isdigit():
        return min(available, int(limit))
    return available

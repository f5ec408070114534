"""Refusing a run that cannot fit, before it starts."""

import math
import shutil
from pathlib import Path

from jgcut.base import device
from jgcut.base.exceptions import InputError
from jgcut.base.machine import available_memory, core_count
from jgcut.base.tuning import tuning
from jgcut.kernels.cuda import LANES
from jgcut.likelihood.directions import directions
from jgcut.likelihood.parts import MOST_DENSE
from jgcut.likelihood.texture import LADDER
from jgcut.run.settings import Inputs, Settings

# Copies of every chain's model in flight: state, window, candidate, sums, and their host copies.
WORKING_COPIES, TABLE_COPIES = 40, 2
WORKER_BYTES, WORKER_IMAGES = 4e8, 3  # What JAX takes in a process; its copies of the image.
# What XLA's buffers for a GPU come to, by number of axes. Each proposal of a batch has so many
# fields of times, and so many arrays like the model.
TIME_FIELDS, MODEL_FIELDS = {2: 2, 3: 1}, {2: 6, 3: 40}
CUT_FIELDS = 14  # The paper's cut works in so many arrays like the model in its frames.
SHARED_BYTES, SHARED_IMAGES = 3.5e7, 2  # On each GPU: the library of patches; copies of the image.


def check_memory(settings: Settings, inputs: Inputs, held: float = 0) -> None:
    """On the device in use, and on the host, where `held` bytes of draws are loaded as well."""
    factor = directions(inputs.data_size) ** 2 if settings.field else 0
    needed = WORKING_COPIES * 4 * settings.chains * (settings.grid.size + inputs.data_size + factor)
    tables, remedy = _field_bytes(settings, inputs), "Use fewer --chains or a larger --cell"
    needed += tables
    if settings.device == "gpu":
        share = gpu_bytes(settings, inputs, len(device.devices()))
        limit = (device.first_device().memory_stats() or {}).get("bytes_limit", math.inf)
        _check(share, limit, "GPU memory", f"{remedy}, or a smaller --batch.")
    elif (workers := min(settings.chains, core_count())) > 1:
        needed += workers * int(WORKER_BYTES + WORKER_IMAGES * inputs.image.values.nbytes + tables)
        remedy += ", or fewer cores with taskset"
    remedy += ", or give a folder as `out`." if held else "."
    _check(needed + held, available_memory(), "memory", remedy)


def _field_bytes(settings: Settings, inputs: Inputs) -> int:
    """What the whole error model holds in each process: designs, covariances and rays."""
    picks, count = inputs.data_size, directions(inputs.data_size)
    rays = 3 * picks * sum(settings.grid.shape)
    values = picks * (2 * min(picks, MOST_DENSE) + 3 * count) + LADDER**2 * count**2 + rays
    return TABLE_COPIES * 4 * values * settings.field


def gpu_bytes(settings: Settings, inputs: Inputs, devices: int = 1) -> float:
    """Of the buffers on each of so many devices."""
    grid = settings.grid
    sources = -(-inputs.shots // LANES) * LANES if settings.forward == "eikonal" else 0
    times = sources * math.prod(n + 3 for n in grid.shape)
    each = TIME_FIELDS[grid.ndim] * times + MODEL_FIELDS[grid.ndim] * grid.size
    each += CUT_FIELDS * math.prod(n + 6 for n in grid.shape) * (settings.method == "paper")
    factors = 6 * directions(inputs.data_size) ** 2 if settings.field else 0
    chains = 4 * -(-settings.chains // devices) * ((settings.batch or 1) * each + factors)
    return chains + SHARED_BYTES + SHARED_IMAGES * inputs.image.values.nbytes


def _check(needed: float, free: float, kind: str, remedy: str) -> None:
    if needed > free:
        raise InputError(
            f"This run needs about {needed / 1e9:,.1f} GB of {kind}, but {free / 1e9:,.1f} GB "
            f"are free. {remedy}"
        )


def check_resources(path: Path, settings: Settings, inputs: Inputs, in_memory: bool) -> None:
    """`in_memory` says that the draws will be loaded whole, since the folder is temporary."""
    thinning, steps = settings.thinning, settings.steps
    is_open = thinning.thin and not steps
    draws = tuning().most_draws if is_open else len(thinning.kept(steps or 2**30))
    stored = draws * (thinning.draw_bytes + 12 * thinning.chains * inputs.data_size)
    check_memory(settings, inputs, stored * in_memory)
    existing = next(
        folder for folder in (path.resolve(), *path.resolve().parents) if folder.exists()
    )
    free = shutil.disk_usage(existing).free
    free += sum(file.stat().st_size for file in path.glob("checkpoint/draws/*"))
    if 2 * stored > free:  # Once in the checkpoint and once in run.nc.
        raise InputError(
            f"This run's draws need about {2 * stored / 1e6:,.1f} MB of disk, but "
            f"{free / 1e6:,.1f} MB are free. Make room, raise --thin, or use fewer --chains."
        )


def is_out_of_memory(error: Exception) -> bool:
    words = "resource_exhausted", "out of memory"
    return isinstance(error, MemoryError) or any(word in str(error).lower() for word in words)

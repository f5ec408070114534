"""jgcut's own forward models, as a run sets them up."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from jgcut.base.exceptions import InputError
from jgcut.forward.eikonal import SOLVER_CHECKS, Eikonal
from jgcut.forward.protocols import Rays
from jgcut.forward.straight import StraightRays
from jgcut.kernels.checking import verify
from jgcut.priors.scores import is_gaussian
from jgcut.run.settings import Inputs, Settings
from jgcut.values.data import Picks
from jgcut.values.surface import air, air_speed

# The blur of the ground, as a standard deviation in wavelengths, from `python -m experiments.field
# learn`. Where the frequency is not known, a typical ray has so many wavelengths; but none is under
# so many cells, since on a coarser grid the solver's times ripple.
WAVE_BLUR, WAVELENGTHS_PER_RAY, SHORTEST_WAVE = 0.2, 7, 3
FORWARDS: dict[str, Callable] = {"eikonal": Eikonal, "straight": StraightRays}


def solver_for(picks: Picks, settings: Settings, inputs: Inputs, kind: str | None = None) -> Any:
    """By default, of the `kind` that the first picks have."""
    grid, kind = settings.grid, str(kind or settings.forward)
    solver = FORWARDS[kind](grid, picks)
    if kind == "straight":
        if inputs.surface is not None:
            raise InputError("Straight rays cannot pass through the air. Leave out --forward.")
        return solver
    verify(SOLVER_CHECKS[grid.ndim])
    if inputs.surface is not None:
        solver = solver.through(air=air(inputs.surface, grid), air_speed=air_speed(picks))
    # Among sharp bodies a blur matters too much to be assumed. There the picks must show it.
    if settings.frequency or (settings.field and is_gaussian(inputs.image, grid.shape)):
        solver = solver.through(blur=wave_blur(picks, settings))
    return solver


def wave_blur(picks: Picks, settings: Settings) -> float:
    """In cells."""
    return WAVE_BLUR * wavelength(picks, settings) / settings.grid.cell


def wavelength(picks: Picks, settings: Settings) -> float:
    """In metres. Where the frequency is not known, it is that of a usual survey."""
    if settings.frequency:
        return picks.wavelength(settings.frequency)
    usual = float(np.median(picks.distances)) / WAVELENGTHS_PER_RAY
    return max(usual, SHORTEST_WAVE * settings.grid.cell)


def slopes(rays: Rays, slowness: np.ndarray) -> sparse.csr_array:
    """(pick, cell): of the times, by a relative change of this `slowness` of the ground."""
    seen = ndimage.gaussian_filter(slowness, rays.width) * rays.ground
    return sparse.csr_array(rays.lengths * seen.ravel())

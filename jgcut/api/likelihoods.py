"""From what a user says of the errors to a likelihood."""

from collections.abc import Callable, Sequence

import numpy as np

from jgcut.base.exceptions import InputError
from jgcut.base.threads import one_thread
from jgcut.forward.straight import ray_lengths
from jgcut.likelihood.correlated import CorrelatedErrors
from jgcut.likelihood.errors import Errors
from jgcut.likelihood.mispicks import Mispicks
from jgcut.likelihood.parts import field_parts, stated_parts
from jgcut.likelihood.stated import ErrorModel
from jgcut.likelihood.texture import Texture
from jgcut.values.grid import Grid
from jgcut.values.survey import MAX_CORRELATED_PICKS, SECONDS, Data, Picks

FIELD_DOF, FIELD_LATE = 4.0, 0.9  # A first arrival that is too weak to see is picked late.
# First arrivals run along the edges of slow bodies, where texture looks just like a shifted edge.
# Straight rays miss that, so edges are 1.4 times as far off as the likelihood claims
# (`python -m experiments.field edges`). This power of it makes up the difference.
TRUST_AT_EDGES = 0.5
MOST_WAVELENGTHS = 2000  # Along a typical ray.


def wavelength(picks: Picks, megahertz: float) -> float:
    """In metres."""
    length = picks.apparent_velocity / (SECONDS[picks.time_unit] * 1e6 * megahertz)
    distance = np.median(picks.distances)
    if not distance / MOST_WAVELENGTHS <= length <= distance:
        raise InputError(
            f"--frequency {megahertz:g} gives a wavelength of {length:.3g} m, but a typical ray is "
            f"{distance:.3g} m long. Give it in MHz, as in 100 for radar or 0.001 for 1 kHz."
        )
    return length


def build_likelihood(
    picks: Picks | None,
    others: Sequence[Data] = (),
    *,
    grid: Grid,
    errors: Errors,
    own: Callable | None = None,
    field: bool = False,
    frequency: float | None = None,
    fixed: np.ndarray | None = None,
    trust: float = 1.0,
    textured: bool = True,
) -> ErrorModel | CorrelatedErrors:
    """For `field`: cells that are `fixed` hold logged velocities, and `trust` is a power."""
    if own or others or not picks:
        if field:
            raise InputError(
                "`field` is for picks alone, under jgcut's likelihood. Leave it out, or leave out "
                "the other data or the likelihood of your own."
            )
        return ErrorModel(picks, errors, own, others)
    with one_thread():
        if field:
            _check_for_field(picks)
            return _field(
                picks, errors, frequency, trust, _texture(picks, grid, fixed) if textured else None
            )
        if errors.heavy_tails and picks.covariance is not None:
            parts, tails = stated_parts(picks, errors), Mispicks(errors.heavy_tails, late=0.5)
            return CorrelatedErrors(picks, parts, tails, noise_scale=errors.noise_scale)
    return ErrorModel(picks, errors)


def _check_for_field(picks: Picks) -> None:
    if len(picks) > MAX_CORRELATED_PICKS:
        raise InputError(
            f"--field takes at most {MAX_CORRELATED_PICKS:,} picks, not {len(picks):,}. Thin them."
        )
    picks.check_timed()


def _texture(picks: Picks, grid: Grid, fixed: np.ndarray | None) -> Texture:
    rays = ray_lengths(*grid.ends(picks), grid.shape)
    return Texture(grid, picks, rays * grid.cell, fixed)


def _field(
    picks: Picks, errors: Errors, frequency: float | None, trust: float, texture: Texture | None
) -> CorrelatedErrors:
    parts = field_parts(picks, wavelength(picks, frequency) if frequency else None)
    return CorrelatedErrors(
        picks,
        parts | stated_parts(picks, errors),
        Mispicks(errors.heavy_tails or FIELD_DOF, FIELD_LATE),
        noise_scale=True,
        texture=texture,
        trust=trust,
    )

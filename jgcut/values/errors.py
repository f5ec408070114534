"""What a user says of the errors."""

import math
from dataclasses import dataclass

import numpy as np

from jgcut.base.exceptions import InputError

NOISE_SCALE_BOUNDS = 0.1, 10.0
MOST_ANISOTROPY = 0.5


@dataclass(frozen=True)
class Errors:
    """What is known of the errors beyond independent Gaussian ones, in the picks' time unit.

    `time_zero`: a delay of each file's picks is unknown, within about plus or minus this.
    `static`: each source and each receiver has an unknown delay, with this standard deviation.
    `noise_scale`: a factor on sigma is unknown, log-uniformly from 0.1 to 10.
    `heavy_tails`: mispicks follow Student's t with this many degrees of freedom.
    `anisotropy`: the standard deviation of the log of horizontal over vertical velocity; or True.
    `drift`: each hole leaves its stated path, with this standard deviation in metres at its bottom.

    Zero or False says that there is no such error. One that is left out is inferred, unless the
    run has `field=False`. Given to a run, `noise_scale` and `heavy_tails` apply to all its surveys,
    and the rest to picks.
    """

    time_zero: float | None = None
    static: float | None = None
    noise_scale: bool | None = None
    heavy_tails: float | None = None
    anisotropy: bool | float | None = None
    drift: float | None = None

    @property
    def has_shifts(self) -> bool:
        """Whether an unknown shifts the times of many picks at once."""
        return bool(self.time_zero or self.static or self.anisotropy or self.drift)

    def __post_init__(self) -> None:
        for name in ("time_zero", "static"):
            if not 0 <= (getattr(self, name) or 0) < math.inf:
                raise InputError(f"--{name.replace('_', '-')} is a time of 0 or more.")
        if not 0 <= (self.drift or 0) < math.inf:
            raise InputError("--drift is a distance of 0 or more, in metres.")
        if not 0 <= (self.heavy_tails or 0) < math.inf:
            raise InputError("--heavy-tails takes positive degrees of freedom, or 0; 4 is usual.")
        if isinstance(self.anisotropy, bool | np.bool_):
            object.__setattr__(self, "anisotropy", bool(self.anisotropy))
        elif not 0 <= (self.anisotropy or 0) <= MOST_ANISOTROPY:
            raise InputError(
                "--anisotropy is how far horizontal over vertical velocity may be from 1, from 0 "
                f"to {MOST_ANISOTROPY}. For a ratio of about 0.95 to 1.05, give 0.05."
            )
        if self.noise_scale not in (None, 0, 1):
            raise InputError("--noise-scale is 1 to infer a factor on sigma, or 0 to trust sigma.")
        if self.noise_scale is not None:
            object.__setattr__(self, "noise_scale", bool(self.noise_scale))

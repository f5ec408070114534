"""What a user says of the errors."""

import math
from dataclasses import dataclass

from jgcut.base.exceptions import InputError

NOISE_SCALE_BOUNDS = 0.1, 10.0


@dataclass(frozen=True)
class Errors:
    """What errors the picks have beyond independent Gaussian ones, in their time unit.

    `time_zero`: a delay of all picks is unknown, uniformly within plus or minus this.
    `static`: each source and each receiver has an unknown delay, with this standard deviation.
    `noise_scale`: a factor on sigma is unknown, log-uniformly from 0.1 to 10.
    `heavy_tails`: errors follow Student's t with this many degrees of freedom.
    `anisotropy`: horizontal over vertical velocity is unknown.
    `drift`: each hole leaves its stated path, with this standard deviation in metres at its bottom.

    Given to a run, `noise_scale` and `heavy_tails` apply to all its surveys, and the rest to picks.
    """

    time_zero: float = 0.0
    static: float = 0.0
    noise_scale: bool = False
    heavy_tails: float | None = None
    anisotropy: bool = False
    drift: float = 0.0

    @property
    def has_shifts(self) -> bool:
        """Whether an unknown shifts the times of many picks at once."""
        return bool(self.time_zero or self.static or self.anisotropy or self.drift)

    def __post_init__(self) -> None:
        for name in ("time_zero", "static"):
            if not 0 <= getattr(self, name) < math.inf:
                raise InputError(f"--{name.replace('_', '-')} is a time of 0 or more.")
        if not 0 <= self.drift < math.inf:
            raise InputError("--drift is a distance of 0 or more, in metres.")
        if self.heavy_tails is not None and not 0 < self.heavy_tails < math.inf:
            raise InputError("--heavy-tails takes positive degrees of freedom; 4 is usual.")

"""What a run was asked to do, and which draws it keeps."""

import math
from dataclasses import dataclass
from numbers import Integral

from jgcut.errors import InputError
from jgcut.grid import Grid

DEFAULT_STEPS = 50_000
MAX_STEPS = 2**31 - 2
# Without --thin a run keeps as many draws a chain as fit these limits.
DRAW_BYTES, FEWEST_DRAWS, MOST_DRAWS = 2**29, 32, 512


@dataclass(frozen=True)
class Settings:
    """`method`, `forward` and `likelihood` are names; "custom" stands for a user's function."""

    grid: Grid
    method: str
    forward: str | None
    likelihood: str | None
    chains: int
    steps: int | None
    minutes: float | None
    thin: int | None
    seed: int

    def __post_init__(self) -> None:
        if self.steps is None and self.minutes is None:
            object.__setattr__(self, "steps", DEFAULT_STEPS)
        for name in ("chains", "steps", "thin", "seed"):
            value = getattr(self, name)
            low, high = (0, 2**32 - 1) if name == "seed" else (1, MAX_STEPS)
            if value is None and name in ("steps", "thin"):
                continue
            if not (isinstance(value, Integral) and low <= int(value) <= high):
                raise InputError(f"--{name} is a whole number from {low} to {high}, not {value}.")
            object.__setattr__(self, name, int(value))
        if self.minutes is not None and not 0 < self.minutes < math.inf:
            raise InputError(f"--minutes must be a positive number, not {self.minutes}.")
        if self.thin and self.steps and self.thin > self.steps:
            raise InputError(
                f"--thin {self.thin} would keep no draw of {self.steps} steps. Lower it, or leave "
                "it out."
            )

    @property
    def draw_bytes(self) -> int:
        """The size of one draw of all chains, with its running moments."""
        return (4 * self.chains + 16) * self.grid.size

    def thinning(self, step: int) -> int:
        """The spacing of the draws kept by a run that has reached `step`.

        It doubles whenever the store is full. Since it depends on `step` alone, a run that was
        extended or interrupted keeps the same draws as one that ran straight through.
        """
        if self.thin:
            return self.thin
        room = min(max(DRAW_BYTES // self.draw_bytes, FEWEST_DRAWS), MOST_DRAWS)
        return 1 << (max(step - 1, 0) // room).bit_length()

    def draw_steps(self, step: int) -> range:
        return range(self.thinning(step), step + 1, self.thinning(step))

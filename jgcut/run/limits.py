"""How long a run goes on, and which of its steps it keeps."""

from dataclasses import dataclass

from jgcut.base.tuning import tuning
from jgcut.sampling.move import SINGLE_STEPS, round_after

DEFAULT_MINUTES = 10.0  # For a run without limits that does not converge.
MAX_STEPS = 2**31 - 2
FIRST_CHECK = 2048
LONGEST_WAIT = 1.5  # From one check to the next, as a factor on the steps.


@dataclass(frozen=True, kw_only=True)
class Limits:
    steps: int | None
    minutes: float | None
    sweep: int  # Steps in which the model is renewed many times over.
    first_check: int = FIRST_CHECK

    @property
    def is_open(self) -> bool:
        """Whether the run goes on until it has converged, or `DEFAULT_MINUTES` are up."""
        return self.steps is None and self.minutes is None

    @property
    def time_limit(self) -> float | None:
        return DEFAULT_MINUTES if self.is_open else self.minutes

    def next_check(self, step: int) -> int:
        """Checks fall on fixed steps, ever farther apart, so the seed decides where a run stops."""
        if not self.is_open:
            return MAX_STEPS
        spacing = 1 << max(step // 16, self.sweep, self.first_check - 1).bit_length()
        return (step // spacing + 1) * spacing

    def worth_a_check(self, step: int, shortfall: float) -> int:
        """A check costs thousands of steps. A run's shortfall is noisy, so this trusts its root."""
        return (
            int(min(step * min(shortfall**0.5, LONGEST_WAIT), MAX_STEPS)) if shortfall > 1 else step
        )


@dataclass(frozen=True)
class Thinning:
    thin: int | None
    chains: int
    cells: int
    rest: int = 1  # Late in a run, so many steps may pass in which nothing happens.
    single_steps: int = SINGLE_STEPS

    @property
    def draw_bytes(self) -> int:
        """The size of one draw of all chains, with its running moments."""
        return (4 * self.chains + 16) * self.cells

    def spacing(self, step: int) -> int:
        """Of the draws kept by a run that has reached `step`.

        It doubles whenever the store is full. Since it depends on `step` alone, a run that was
        extended or interrupted keeps the same draws as one that ran straight through.
        """
        if self.thin:
            return self.thin
        tuned = tuning()
        room = min(max(tuned.draw_bytes // self.draw_bytes, tuned.fewest_draws), tuned.most_draws)
        spacing = 1 << (max(step - 1, 0) // room).bit_length()
        return max(spacing, min(round_after(step - 1, self.single_steps), self.rest))

    def kept(self, step: int) -> range:
        return range(self.spacing(step), step + 1, self.spacing(step))

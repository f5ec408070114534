"""What a run was asked to do, and what it assumed."""

import dataclasses
import itertools
import math
from dataclasses import asdict, dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from jgcut.base.exceptions import InputError
from jgcut.base.tuning import tuning
from jgcut.proposals.boxes import sweep_steps
from jgcut.run.limits import MAX_STEPS, Limits, Thinning
from jgcut.sampling.adaptation.learning import islands
from jgcut.sampling.adaptation.tempering import ISLANDS
from jgcut.sampling.move import LONGEST_ROUND, SINGLE_STEPS
from jgcut.sampling.sampler import Sampler
from jgcut.values.data import PICKS, SECONDS, Logs, Picks
from jgcut.values.errors import Errors
from jgcut.values.grid import Grid
from jgcut.values.image import TrainingImage
from jgcut.values.petrophysics import Relation
from jgcut.values.soft import Soft
from jgcut.values.survey import Survey

CUSTOM, DEPTH = "custom", "depth"
METHODS = "auto", "smc", "paper", "isr"
DEVICES = "auto", "cpu", "gpu"
NO_ERRORS = Errors()
DEFAULT_PHI = 0.0, 0.2
DEFAULT_CHAINS, DEFAULT_PARTICLES = 4, 32
# In steps of Hamiltonian moves: they are judged after every 256, and kept no closer than 8.
HMC_SWEEP, HMC_REST = 255, 8


class Inputs(NamedTuple):
    image: TrainingImage
    surveys: dict[str, Survey]  # By name. Their `forward` is a name too.
    logs: Logs | None = None
    trend: tuple[np.ndarray, np.ndarray] | None = None  # On the image and on the model.
    soft: Soft | None = None
    surface: np.ndarray | None = None  # Points on the ground.
    repeats: Picks | None = None  # Of the first picks, by their dates.

    @property
    def picks(self) -> Picks | None:
        """The first set, which gives the frame and the unit of time."""
        return self.surveys[PICKS].picks if PICKS in self.surveys else None

    @property
    def spans(self) -> dict[str, slice]:
        """Where each survey lies among all data."""
        ends = itertools.accumulate((len(each.data) for each in self.surveys.values()), initial=0)
        return dict(
            zip(self.surveys, itertools.starmap(slice, itertools.pairwise(ends)), strict=True)
        )

    @property
    def data_size(self) -> int:
        return sum(len(each.data) for each in self.surveys.values())

    @property
    def shots(self) -> int:
        return sum(each.picks.fewest_shots for each in self.surveys.values() if each.picks)

    def has_own_functions(self, settings: "Settings") -> bool:
        forwards = (each.forward for each in self.surveys.values())
        return CUSTOM in (settings.method, settings.proposal, settings.likelihood, *forwards)

    def relation(self, name: str) -> Relation:
        """For velocities in the picks' unit."""
        return Relation.named(name, SECONDS[self.picks.time_unit if self.picks else "ns"])


def default_chains(method: object) -> int:
    return DEFAULT_PARTICLES if method == "smc" else DEFAULT_CHAINS


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Choices are names, and "custom" stands for a user's own. `forward` is the first picks'."""

    grid: Grid
    method: str
    forward: str | None = None
    likelihood: str | None = None
    proposal: str | None = None  # In place of that which the method would choose.
    chains: int
    steps: int | None = None
    minutes: float | None = None
    thin: int | None = None
    seed: int = 0
    phi: Any = None  # For isr, a share or (low, high). It is stored as the pair.
    errors: Errors = NO_ERRORS
    trend: str | None = None
    field: bool = False
    frequency: float | None = None  # In MHz.
    # These four record what the sampler turned out to be.
    adaptive: bool = True  # Whether it works in rounds.
    guided: bool | None = None  # Whether it has Hamiltonian moves. A run goes on as it began.
    rest: int = 1  # See `Thinning`,
    single_steps: int | None = None  # and `round_after`.
    device: str = "auto"  # A stored run has the one that it took.
    batch: int | None = None
    petrophysics: str | None = None
    notes: tuple[str, ...] = ()  # What was assumed of the inputs.
    tuning: dict = dataclasses.field(default_factory=lambda: asdict(tuning()))

    def __post_init__(self) -> None:
        for name in ("chains", "steps", "thin", "seed", "batch"):
            value = getattr(self, name)
            low, high = {"seed": (0, 2**32 - 1), "batch": (1, LONGEST_ROUND)}.get(
                name, (1, MAX_STEPS)
            )
            if value is None and name in ("steps", "thin", "batch"):
                continue
            if not (isinstance(value, Integral) and low <= int(value) <= high):
                raise InputError(f"--{name} is a whole number from {low} to {high}, not {value}.")
            object.__setattr__(self, name, int(value))
        if self.device not in DEVICES:
            raise InputError(f"--device is one of {', '.join(DEVICES)}, not {self.device!r}.")
        if self.minutes is not None and not 0 < self.minutes < math.inf:
            raise InputError(f"--minutes must be a positive number, not {self.minutes}.")
        if self.method == "smc" and (self.chains % ISLANDS or self.chains == ISLANDS):
            raise InputError(
                f"--method smc shares its chains among {ISLANDS} islands, so --chains is a "
                f"multiple of {ISLANDS} from {2 * ISLANDS} on, not {self.chains}."
            )
        if self.method == "smc" and self.forward is None:
            raise InputError("--method smc needs data to weigh its chains. Use --method auto.")
        if self.trend and self.method not in ("auto", "smc"):
            raise InputError("Only --method auto and smc follow a trend. Choose one of those.")
        if self.proposal and (self.trend or self.method not in ("auto", "smc")):
            raise InputError(
                'A `proposal` goes with method "auto" or "smc", and no trend. For plain steps, '
                "give it as the `method`."
            )
        if self.frequency is not None:
            if not self.field:
                raise InputError(
                    "--frequency is for the errors of real ground. Leave it out, or add --field."
                )
            if not 0 < self.frequency < math.inf:
                raise InputError(f"--frequency is a positive number of MHz, not {self.frequency}.")
            object.__setattr__(self, "frequency", float(self.frequency))
        if self.method == "isr":
            phi = tuple(np.resize(DEFAULT_PHI if self.phi is None else self.phi, 2).tolist())
            if not 0 <= phi[0] <= phi[1] <= 1 or phi[0] == 1:
                raise InputError(f"--phi is a share below 1, as in 0.1 or 0..0.2, not {self.phi}.")
            object.__setattr__(self, "phi", phi)
        elif self.phi is not None:
            raise InputError("--phi belongs to --method isr. Leave it out, or choose that method.")
        if self.thin and self.steps and self.thin > self.steps:
            raise InputError(
                f"--thin {self.thin} would keep no draw of {self.steps} steps. Lower it, or leave "
                "it out."
            )

    @classmethod
    def from_dict(cls, content: dict) -> "Settings":
        """The inverse of `asdict`, for any constants. Those that it lacks are today's."""
        stored = content.get("tuning", {})
        parts: dict = {
            "grid": Grid(**content["grid"]),
            "errors": Errors(**content.get("errors", {})),
            "single_steps": content.get("single_steps", SINGLE_STEPS),
            "notes": tuple(content.get("notes", ())),
            "tuning": {name: stored.get(name, now) for name, now in asdict(tuning()).items()},
        }
        return cls(**content | parts)

    def recording(self, sampler: Sampler, notes: tuple[str, ...] | None = None) -> "Settings":
        """With what the sampler is. Without `notes`, the run has begun, and thins as it did."""
        in_rounds, is_hamiltonian = sampler.in_rounds, sampler.is_hamiltonian
        known = replace(self, adaptive=in_rounds, guided=is_hamiltonian)
        if notes is None:
            return known
        rest = HMC_REST if is_hamiltonian else LONGEST_ROUND if in_rounds else 1
        batch = self.batch if in_rounds else None
        known = replace(known, rest=rest, single_steps=sampler.single_steps)
        return replace(known, notes=notes, batch=batch)

    @property
    def is_plain(self) -> bool:
        """Whether the prior alone may choose the moves."""
        return self.method == "auto" and not (self.trend or self.likelihood or self.proposal)

    @property
    def islands(self) -> int | None:
        """Into how many runs of chains with common ancestors the chains fall, if they do."""
        if self.method == "smc":
            return ISLANDS
        return islands(self.chains) if self.adaptive and self.forward else None

    @property
    def limits(self) -> Limits:
        limits = Limits(steps=self.steps, minutes=self.minutes, sweep=sweep_steps(self.grid.shape))
        if self.guided:
            return replace(limits, sweep=HMC_SWEEP, first_check=HMC_SWEEP)
        return limits

    @property
    def thinning(self) -> Thinning:
        single_steps = self.single_steps or SINGLE_STEPS
        return Thinning(self.thin, self.chains, self.grid.size, self.rest, single_steps)

    def is_brief(self, steps: int) -> bool:
        """Whether this many steps are only a few seconds of work."""
        return steps * self.chains * self.grid.size * (20 if self.phi or self.guided else 1) < 2e7

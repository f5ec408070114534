"""From names and inputs to a sampler, with the checks that need several inputs at once."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jgcut.errors import InputError
from jgcut.forward.eikonal import Eikonal
from jgcut.forward.straight import StraightRays
from jgcut.image import TrainingImage
from jgcut.likelihood import Gaussian
from jgcut.proposals.paper import GraphCut
from jgcut.proposals.windows import Windows
from jgcut.run.settings import Settings
from jgcut.samplers.metropolis import Metropolis
from jgcut.survey import SECONDS, Picks

METHODS: dict[str, Callable] = {"paper": GraphCut}
FORWARDS: dict[str, Callable] = {"eikonal": Eikonal, "straight": StraightRays}
CUSTOM = "custom"
# How far the median apparent velocity may lie outside the image's range, as a factor.
VELOCITY_SLACK = 1.5


def name_of(choice: Any, known: dict, flag: str) -> str:
    if callable(choice):
        return CUSTOM
    if choice not in known:
        raise InputError(f"--{flag} is one of {', '.join(known)}, not {choice!r}.")
    return choice


def build_sampler(
    settings: Settings, image: TrainingImage, picks: Picks | None, own: dict[str, Any]
) -> Metropolis:
    """`own` holds the user's functions, under "method", "forward" and "likelihood"."""
    for seam in ("method", "forward", "likelihood"):
        if (getattr(settings, seam) == CUSTOM) != callable(own.get(seam)):
            raise InputError(
                f"This run's {seam} is {getattr(settings, seam)}. A run resumes with the functions "
                f"that it began with: pass jgcut.resume(..., {seam}=...) if, and only if, that "
                "was your own."
            )
    grid = settings.grid
    start = Windows(image, grid.shape)
    proposal = own.get("method") or METHODS[settings.method](image, grid.shape)
    forward = likelihood = None
    if picks:
        grid.locate(picks.sensors)
        forward = own.get("forward") or FORWARDS[str(settings.forward)](grid, picks)
        likelihood = own.get("likelihood") or Gaussian(picks)
        if settings.forward != CUSTOM:
            check_velocities(picks, image)
    sampler = Metropolis(
        start, proposal, image.to_velocity, forward, likelihood, jax.default_backend() != "cpu"
    )
    if any(own.values()):
        _try_out(sampler, grid.shape, picks)
    return sampler


def _try_out(sampler: Metropolis, shape: tuple[int, ...], picks: Picks | None) -> None:
    """Trace a user's functions once, so that a mistake in them leaves no run folder behind."""
    if picks and sampler.forward:
        found = jax.eval_shape(sampler.forward, jax.ShapeDtypeStruct(shape, np.float32)).shape
        if found != (len(picks),):
            raise InputError(f"The forward model must give {len(picks)} values, not shape {found}.")
    keys = jax.random.split(jax.random.key(0), 1)
    jax.eval_shape(lambda: sampler.step(keys, sampler.init(keys)))


def check_velocities(picks: Picks, image: TrainingImage) -> None:
    low, high = image.velocity_range
    apparent = picks.apparent_velocity

    def plausible(velocity: float) -> bool:
        return low / VELOCITY_SLACK <= velocity <= high * VELOCITY_SLACK

    if plausible(apparent):
        return
    remedy = "Check the order of the columns (--columns), and the image's --velocity."
    if any(plausible(apparent * SECONDS[picks.time_unit] / s) for s in SECONDS.values()) or any(
        plausible(apparent * 1e3**power) for power in (-3, -2, -1, 1, 2, 3)
    ):
        remedy = (
            "The two look like different units: give the image's velocities (--velocity) in "
            "metres per the picks' time unit (--time-unit), or rescale the times."
        )
    raise InputError(
        f"The picks' median apparent velocity is {apparent:.4g} m/{picks.time_unit}, but the "
        f"training image holds {low:.4g} to {high:.4g}. {remedy}"
    )

"""From the keywords that pose a problem and choose its method, to what a sampler is built of."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax

from jgcut.api.inputs import (
    Forwards,
    Repeats,
    Surface,
    Surveys,
    TrendChoice,
    name_of,
    posed,
    sorted_trend,
    suits_field,
)
from jgcut.api.problem import Own
from jgcut.base.exceptions import InputError
from jgcut.proposals.protocols import Proposal
from jgcut.run.settings import CUSTOM, METHODS, Inputs, Settings, default_chains
from jgcut.values.data import Logs
from jgcut.values.errors import Errors
from jgcut.values.image import Gaussian, TrainingImage
from jgcut.values.soft import Soft

Likelihood = Callable[[jax.Array], jax.Array]


class Job(NamedTuple):
    settings: Settings
    inputs: Inputs
    own: Own


def job_of(
    data: Surveys,
    image: TrainingImage | Gaussian | None,
    *,
    repeat: Repeats = None,
    cell: float | None = None,
    extent: Sequence[float] | None = None,
    hard: Logs | None = None,
    soft: Soft | None = None,
    trend: TrendChoice = None,
    petrophysics: str | None = None,
    surface: Surface = None,
    max_angle: float | None = None,
    errors: Errors | None = None,
    field: bool | None = None,
    frequency: float | None = None,
    method: str | Proposal = "auto",
    proposal: Proposal | None = None,
    phi: float | tuple[float, float] | None = None,
    forward: Forwards = "eikonal",
    likelihood: Likelihood | None = None,
    batch: int | None = None,
) -> Job:
    grid, inputs, forwards = posed(
        data, image, cell, extent, forward, hard, soft, petrophysics, surface, max_angle, repeat
    )
    trend_name, fields = sorted_trend(trend)
    settings = Settings(
        grid=grid,
        method=name_of(method, METHODS, "method"),
        forward=str(next(iter(inputs.surveys.values())).forward),
        likelihood=CUSTOM if likelihood else None,
        proposal=name_of_proposal(proposal),
        chains=default_chains(method),
        batch=batch,
        phi=phi,
        errors=errors or Errors(),
        field=bool(suits_field(inputs, method, likelihood) if field is None else field),
        frequency=frequency,
        trend=trend_name,
        petrophysics=petrophysics,
    )
    return Job(settings, inputs._replace(trend=fields), Own(method, proposal, likelihood, forwards))


def name_of_proposal(proposal: Proposal | None) -> str | None:
    if proposal is not None and not callable(proposal):
        raise InputError("A `proposal` is a function of your own. Give a name as the `method`.")
    return CUSTOM if proposal else None

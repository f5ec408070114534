"""A problem with a Gaussian prior, as a plain function for any sampler."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp

from jgcut.api.inputs import Forwards, Surveys, posed
from jgcut.api.problem import Own, build_target
from jgcut.base.exceptions import InputError
from jgcut.likelihood.unknowns import Unknown
from jgcut.run.settings import NO_ERRORS, Settings
from jgcut.sampling.state import Point
from jgcut.values.errors import Errors
from jgcut.values.image import Gaussian, TrainingImage


def log_density(
    data: Surveys,
    image: TrainingImage | Gaussian | None = None,
    *,
    cell: float | None = None,
    extent: Sequence[float] | None = None,
    errors: Errors | None = None,
    forward: Forwards = "eikonal",
) -> tuple[Callable, dict, Callable]:
    """The log density of a position, but for a constant; a first position; and a function that
    gives a position's `velocity` and other unknowns.

    A position is a dict of arrays that are standard normal under the prior.
    """
    grid, inputs, forwards = posed(data, image, cell, extent, forward)
    settings = Settings(grid=grid, method="auto", chains=1, errors=errors or NO_ERRORS)
    target = build_target(settings, inputs, Own(forward=forwards), samples_delays=True)
    has_mispicks = target.terms[0].errors.has_mispicks
    if not target.prior.is_gaussian or has_mispicks or inputs.logs:
        raise InputError(
            "A log density needs a Gaussian image or none, no soft data that are certain, and not "
            "both a covariance and heavy tails. Use jgcut.invert for those."
        )
    field = target.prior.field()
    priors = {name: Unknown(*ends, "log-uniform") for name, ends in field.bounds.items()}
    priors |= target.unknowns | {n: u for t in target.terms for n, u in t.errors.unknowns.items()}

    def values(position: dict) -> dict:
        found = {name: prior.at(position[name]) for name, prior in priors.items()}
        scores = field.filtered(jnp.sqrt(field.spectrum(found)), position["velocity"])
        return found | {"velocity": field.velocity(field.inside(scores))}

    def density(position: dict) -> jax.Array:
        found = values(position)
        point = Point(found["velocity"], target.prepared(found), None, None, 1)
        fit = target.solved(point).log_likelihood
        return fit - sum(jnp.sum(each**2) for each in position.values()) / 2

    shapes = {name: prior.middle.shape for name, prior in priors.items()}
    shapes["velocity"] = field.torus
    return density, {name: jnp.zeros(shape, jnp.float32) for name, shape in shapes.items()}, values

"""From settings and inputs to the posterior, with the checks that need several inputs at once."""

import contextlib
import functools
import inspect
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.api.texturing import TEXTURED, WAVES, simulated
from jgcut.base.exceptions import InputError, note
from jgcut.likelihood.choices import Field, choices
from jgcut.likelihood.soft import SoftData
from jgcut.likelihood.texture import Texture
from jgcut.likelihood.unknowns import Unknown
from jgcut.priors.prior import Prior
from jgcut.priors.trend import Trend
from jgcut.run.settings import CUSTOM, Inputs, Settings
from jgcut.run.solvers import solver_for, wave_blur, wavelength
from jgcut.sampling.target import Target, Term
from jgcut.values.data import Picks
from jgcut.values.grid import Grid
from jgcut.values.image import TrainingImage

# How far the median apparent velocity may lie outside the image's range, as a factor.
VELOCITY_SLACK = 1.5
FEWEST_SEPARATE_WINDOWS = 10


class Own(NamedTuple):
    """The user's functions, which no checkpoint holds. `forward` is by survey."""

    method: Any = None
    proposal: Any = None
    likelihood: Any = None
    forward: Mapping[str, Any] | None = None


NONE = Own()


def check_own(settings: Settings, inputs: Inputs, own: Own) -> None:
    """A run has just those functions that its settings call custom."""
    for name, survey in inputs.surveys.items():
        if survey.forward == CUSTOM and not callable((own.forward or {}).get(name)):
            raise InputError(
                f"The data {name!r} need a forward model of your own. In Python, pass "
                f"forward={{{name!r}: function}} to invert, and again to resume or validate."
            )
    seams = [(s, getattr(settings, s), getattr(own, s)) for s in Own._fields[:-1]]
    seams += [("forward", inputs.surveys[n].forward, f) for n, f in (own.forward or {}).items()]
    for seam, name, given in seams:
        if (name == CUSTOM) != callable(given):
            raise InputError(
                f"This run's {seam} is {name or 'built in'}. A run goes on with the functions that "
                f"it began with: pass {seam}=... if, and only if, that was your own."
            )


def build_target(
    settings: Settings,
    inputs: Inputs,
    own: Own = NONE,
    samples_delays: bool = False,
    fitted: dict | None = None,
) -> Target:
    """The arrays that were `fitted` for a run may say how texture acts."""
    image, grid, surveys = inputs.image, settings.grid, inputs.surveys
    check_own(settings, inputs, own)
    forwards = {name: _forward(settings, inputs, name, own) for name in surveys}
    has_errors = any(vars(settings.errors).values()) or any(s.errors for s in surveys.values())
    if own.likelihood and (settings.field or has_errors):
        raise InputError("Give either a likelihood of your own, or `errors` and `field`; not both.")
    if not image.inferred_from:
        if surveys or settings.method != "auto":  # Boxes alone need no whole window.
            _check_size(image, grid, bool(settings.trend))
    elif not settings.is_plain:
        raise InputError(
            "Without a training image, jgcut takes --method auto, with no trend, and no proposal "
            "or likelihood of your own. Give an image with --ti, or leave those out."
        )
    trend = Trend(image, grid.shape, inputs.trend) if settings.trend else None
    prior = Prior(image, grid, inputs.logs, trend)
    terms = []
    for name, choice in choices(surveys, settings.errors, settings.field).items():
        field = None
        if settings.field and choice.is_correlated:
            if (fitted or {}).get(WAVES):
                forwards[name] = forwards[name].through(blur=wave_blur(choice.data, settings))
            field = _field(settings, choice.data, prior, forwards[name], fitted or {})
        errors = choice.model(field, samples_delays)
        unknowns = {label: Unknown(*ends) for label, ends in surveys[name].unknowns.items()}
        terms.append(Term(forwards[name], errors, name, inputs.spans[name], unknowns))
    soft = SoftData(inputs.soft, grid, image) if inputs.soft else None
    if soft and len(prior.cells) and (soft.table is not None or not np.ptp(image.bounds, 1).any()):
        soft.check_against(prior.cells, prior.logged, image.to_velocity(prior.logged))
    return Target(prior, terms, soft, own.likelihood)


def _field(settings: Settings, picks: Picks, prior: Prior, solver: Any, fitted: dict) -> Field:
    picks.check_timed()
    if prior.image.inferred_from:  # An inferred field is all texture already.
        return Field(wavelength(picks, settings))
    fixed = None if prior.image.is_facies else prior.mask
    straight = Texture(prior.grid, picks, fixed)
    if TEXTURED not in fitted:
        return Field(wavelength(picks, settings), straight)
    bent = functools.partial(Texture, prior.grid, picks, fixed)
    return Field(wavelength(picks, settings), *simulated(fitted, straight, bent, solver, picks))


def _forward(settings: Settings, inputs: Inputs, name: str, own: Own) -> Any:
    survey, grid = inputs.surveys[name], settings.grid
    if callable(forward := (own.forward or {}).get(name)):
        if survey.picks and inputs.surface is not None:
            raise InputError("A surface needs jgcut's rays. Put the air into your forward model.")
        model = jax.ShapeDtypeStruct(grid.shape, np.float32)
        unknowns = {label: np.float32(low) for label, (low, _) in survey.unknowns.items()}
        try:
            if unknowns:
                inspect.signature(forward).bind(model, **unknowns)
        except TypeError:
            raise InputError(
                f"The forward model of the {name} must take {', '.join(unknowns)} as keywords."
            ) from None
        with tracing():
            found = jax.eval_shape(lambda v, u: jnp.asarray(forward(v, **u)), model, unknowns).shape
        if found != (size := len(survey.data),):
            raise InputError(
                f"The forward model of the {name} must give {size} values, not shape {found}."
            )
        return forward
    picks = survey.picks
    assert picks
    _check_velocities(picks, inputs.image)
    return solver_for(picks, settings, inputs, str(survey.forward or settings.forward))


@contextlib.contextmanager
def tracing() -> Iterator[None]:
    try:
        yield
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            "JAX cannot trace a function of yours, as with NumPy code or an `if` on a value. Write "
            "it in jax.numpy, or wrap it with jgcut.on_host(function, shape_of_its_result)."
        ) from error


def _check_size(image: TrainingImage, grid: Grid, has_trend: bool) -> None:
    image.window_corners(grid.shape)
    separate = np.count_nonzero(~np.isnan(image.values)) / grid.size
    if separate < FEWEST_SEPARATE_WINDOWS:
        note(
            f"The training image is small, only {separate:.1f} times the model, so the draws will "
            f"vary too little. Use a larger image, or --mirror{' x' * has_trend}."
        )


def _check_velocities(picks: Picks, image: TrainingImage) -> None:
    low, high = image.velocity_range
    if low <= 0:
        raise InputError(f"Rays need velocities, not a {image.quantity}. Give a forward model.")
    apparent = picks.apparent_velocity
    powers = range(-9, 10, 3)
    fitting = [
        p for p in powers if low / VELOCITY_SLACK <= apparent * 10.0**p <= high * VELOCITY_SLACK
    ]
    if 0 in fitting:
        return
    remedy = "Check the order of the columns (--columns), and the image's --velocity."
    if fitting:
        remedy = (
            f"They are a factor of {10 ** abs(fitting[0]):,} apart, so their units differ: give "
            "--velocity in metres per the unit of the times (--time-unit), or rescale the times."
        )
    raise InputError(
        f"The picks' median apparent velocity is {apparent:.4g} m/{picks.time_unit}, but the "
        f"training image holds {low:.4g} to {high:.4g}. {remedy}"
    )

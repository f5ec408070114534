"""Finding how texture and waves change the times, once in burn-in.

First arrivals run along the edges of slow bodies, where texture looks just like a shifted edge, and
they seek out its fast paths. Straight rays miss both. So once the chains have found the bodies,
textures are laid on their own models and solved for (Hansen et al., 2014; Cui, Fox and O'Sullivan,
2011). The delays are then a linear part, along the mean rays, and a *scatter* about that.

Sharp edges also tell waves from rays, so the same models show whether rays should see them blurred.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.base.device import quick_compiling
from jgcut.base.tuning import tuning
from jgcut.forward.eikonal import Eikonal
from jgcut.forward.medium import blurred
from jgcut.likelihood.parts import Part
from jgcut.likelihood.texture import Texture
from jgcut.run.solvers import slopes
from jgcut.sampling.adaptation.learning import Learning
from jgcut.sampling.sampler import Sampler
from jgcut.sampling.state import Point, State
from jgcut.values.data import Picks

FAINT_TEXTURE = 0.5  # With delays below this share of the noise, straight rays serve.
WAVES_SHOWN = 0.1  # The share of a blur's delays in the residuals that calls for it.
TEXTURED_MODELS = 32  # Through which rays are traced.
# Among a sampler's stored arrays: those models, and whether the picks are of waves.
TEXTURED, WAVES = "textured", "waves"


def textured_models(sampler: Sampler, step: int, state: State, blur: float) -> dict | None:
    """If they are due: some chains' velocities, the unknowns of their textures, and whether the
    picks ask for the `blur`. Rays through faint texture never make them due."""
    errors, stages = sampler.target.correlated, sampler.stages
    if not (errors and (texture := errors.texture) and isinstance(stages, Learning)):
        return None
    term = sampler.target.terms[0]
    is_open = isinstance(term.forward, Eikonal) and TEXTURED not in sampler.fitted
    if not (is_open and stages.is_ending(step, state)):
        return None
    count = len(state.point.model)
    chains = np.unique(np.linspace(0, count - 1, TEXTURED_MODELS).astype(int))
    points = jax.tree.map(lambda each: each[chains], state.point)
    found = {name: points.parameters[name] for name in texture.bounds}
    found[TEXTURED] = np.asarray(sampler.target.velocity(points))
    found[WAVES] = _share_of_blur(term, points, found[TEXTURED], blur) > WAVES_SHOWN
    typical = {name: np.median(found[name]) for name in texture.bounds}
    whites = np.random.default_rng(0).standard_normal((8, *texture.shape), np.float32)
    field = jax.jit(texture.field, compiler_options=quick_compiling())
    delays = [texture.rays @ np.ravel(field(white, typical)) for white in whites]
    faint = FAINT_TEXTURE * np.median(points.parameters.get("noise_scale", 1))
    return found if found[WAVES] or np.std(delays, 1).mean() > faint else None


def _share_of_blur(term: Any, points: Point, velocities: np.ndarray, blur: float) -> float:
    """How much of the delays that a `blur` would make is in the residuals and mispicks, less two
    standard errors. For waves it is far below 1, since the models have bent to fit them."""
    if term.forward.medium.blur:
        return 0

    @functools.partial(jax.jit, compiler_options=quick_compiling())
    def sums(point: Point, velocity: jax.Array) -> tuple:
        predicted, unknowns = point.predicted[term.span], point.parameters
        delays = (term.forward(blurred(velocity, blur)) - predicted) / term.errors.sigma
        weights = term.errors.correlated.precision_times(delays, unknowns)
        left = term.errors.weighted(predicted - unknowns.get("mispick", 0), unknowns)
        return jnp.sum(weights * left), jnp.sum(weights * delays)

    each = (
        jax.tree.map(operator.itemgetter(n), (points, velocities)) for n in range(len(velocities))
    )
    pulls, information = np.transpose([sums(*one) for one in each])
    information = information.clip(1e-9)
    # A chain that still lacks a body would spoil a mean.
    return float(np.median(np.nan_to_num(pulls / information - 2 / np.sqrt(information))))


def simulated(
    found: dict, straight: Texture, bent: Callable[..., Texture], solver: Eikonal, picks: Picks
) -> tuple[Texture, Part]:
    """From what was `found`: the texture, `bent` along the mean rays, and the scatter."""
    models, (fewest, most, nodes) = found[TEXTURED], tuning().simulations
    count = int(np.clip(nodes / (models[0].size * picks.fewest_shots), fewest, most))
    random = np.random.default_rng(0)

    def solved(white: jax.Array, model: jax.Array, unknowns: dict) -> tuple:
        field = straight.field(white, unknowns)
        velocity = model * jnp.exp(straight.weight * field)
        return field, velocity, solver(velocity)

    def sample(number: int, share: float = 1) -> list[np.ndarray]:
        white, chain = random.standard_normal(straight.shape, np.float32), number % len(models)
        unknowns = {name: found[name][chain] for name in straight.bounds}
        return list(map(np.asarray, compiled(share * white, models[chain], unknowns)))

    compiled = jax.jit(solved, compiler_options=quick_compiling())
    velocities = np.array([sample(number)[1] for number in range(TEXTURED_MODELS)])
    rays = solver.tracer()(list(velocities))
    texture = bent(slopes(rays, np.mean(1 / velocities, 0)), rays.width)
    plain, left = [sample(chain, 0)[2] for chain in range(len(models))], []
    linear = jax.jit(texture.misfits, compiler_options=quick_compiling())
    for number in range(count):
        field, _, times = sample(number)
        left.append(times - plain[number % len(models)] - picks.sigma * np.asarray(linear(field)))
    solves = np.array([each for each in left if np.isfinite(each).all()])
    design = (solves - solves.mean(0)).T / np.sqrt(len(solves) - 1)
    return texture, Part(design.astype("f4"), (1, 1), offset=solves.mean(0))

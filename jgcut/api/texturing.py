"""Finding how texture changes the times, once in burn-in.

First arrivals run along the edges of slow bodies, where texture looks just like a shifted edge, and
they seek out its fast paths. Straight rays miss both. So once the chains have found the bodies,
textures are laid on their own models and solved for (Hansen et al., 2014; Cui, Fox and O'Sullivan,
2011). The delays are then a linear part, along the mean rays, and a *scatter* about that.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.base.device import quick_compiling
from jgcut.base.tuning import tuning
from jgcut.forward.eikonal import Eikonal
from jgcut.likelihood.parts import Part
from jgcut.likelihood.texture import Texture
from jgcut.run.solvers import slopes
from jgcut.sampling.burnin.learning import Learning
from jgcut.sampling.sampler import Sampler, State
from jgcut.values.data import Picks

TEXTURED = "textured"  # The name of those models among a sampler's stored arrays.


def textured_models(sampler: Sampler, step: int, state: State) -> dict | None:
    """If they are due: some chains' velocities, and the unknowns of their textures. They are never
    due for a texture that is too faint to matter."""
    errors, stages, points = sampler.target.correlated, sampler.stages, state.point
    if not (errors and (texture := errors.texture) and isinstance(stages, Learning)):
        return None
    is_open = sampler.target.terms[0].offer("stand_in") and TEXTURED not in (sampler.guide or {})
    if not (is_open and stages.is_ending(step, state)):
        return None
    chains = np.unique(np.linspace(0, len(points.model) - 1, tuning().textured_models).astype(int))
    found = {name: points.parameters[name][chains] for name in texture.bounds}
    typical = {name: np.median(values) for name, values in found.items()}
    whites = np.random.default_rng(0).standard_normal((8, *texture.shape), np.float32)
    delays = [texture.rays @ np.ravel(texture.field(white, typical)) for white in whites]
    noise = np.median(points.parameters.get("noise_scale", 1))
    if np.std(delays, 1).mean() < tuning().faint_texture * noise:
        return None
    return found | {TEXTURED: np.asarray(sampler.target.velocity(points))[chains]}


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
    velocities = np.array([sample(number)[1] for number in range(tuning().textured_models)])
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

"""The sampler for a Gaussian prior, and the choice of when to use it."""

import time

import jax
import numpy as np

from jgcut.base.exceptions import InputError, note
from jgcut.base.machine import available_memory, core_count
from jgcut.base.threads import one_thread
from jgcut.base.tuning import tuning
from jgcut.forward.eikonal import GRADIENT_CHECKS
from jgcut.forward.protocols import HasRays, HasSurrogate
from jgcut.kernels.checking import verify
from jgcut.priors.covariance import TORUS
from jgcut.priors.gaussian import RUNGS
from jgcut.priors.scores import is_gaussian
from jgcut.run.settings import Inputs, Settings
from jgcut.sampling.adaptation.learning import Pooling
from jgcut.sampling.adaptation.tempering import Annealing
from jgcut.sampling.assembly import listed
from jgcut.sampling.hmc.laplace import Tangent
from jgcut.sampling.hmc.linearising import laplace_along, linearised
from jgcut.sampling.hmc.move import Hamiltonian
from jgcut.sampling.sampler import Sampler
from jgcut.sampling.target import Target, Term

MOST_LOGGED = 1500  # Cells.
KEPT_TIMES = {2: 4, 3: 16}  # Fields for each source, which the adjoint needs.
SLOPE_COPIES = 6  # Of a forward model's gradients, where it offers no rays.


def may_be_hamiltonian(settings: Settings, inputs: Inputs) -> bool:
    """As far as the settings and the prior go."""
    image, shape = inputs.image, settings.grid.shape
    if not (settings.is_plain and inputs.surveys) or settings.guided is False:
        return False
    return is_gaussian(image, shape)


def hamiltonian_sampler(
    settings: Settings, inputs: Inputs, target: Target, found: dict | None
) -> Sampler | None:
    """None where boxes serve. What an earlier search has `found` spares another."""
    if not may_be_hamiltonian(settings, inputs):
        return None
    began, inferred = time.monotonic(), bool(inputs.image.inferred_from)
    in_doubt = inferred or any(t.errors.factor in t.errors.unknowns for t in target.terms)
    is_bound = inferred or settings.guided  # Then boxes are no choice.
    try:
        _check_possible(settings, inputs, target)
        if any(term.offer(HasSurrogate) for term in target.terms):
            verify(GRADIENT_CHECKS[settings.grid.ndim])
        with one_thread():
            field, faintest = target.prior.field(), tuning().faintest
            found = found or linearised(
                field, target, faintest[in_doubt or bool(target.correlated)]
            )
            if found["scatter"] > tuning().most_scatter and not is_bound:
                raise InputError(
                    "For data this precise, the image's contrasts are too strong for Hamiltonian "
                    f"moves: they stray {found['scatter']:.1f} sigma from linear."
                )
            tangent = Tangent(*(found[name] for name in Tangent._fields))
            laplace, target = laplace_along(tangent, field, target)
    except InputError as obstacle:
        if is_bound:
            raise
        note(f"{obstacle} Boxes are redrawn instead, which is far slower.")
        return None
    hardness = np.clip(2 * found["scatter"], 1, tuning().most_hardness)  # For gentler annealing.
    first, steps = tuning().first_hmc_power / hardness**2, tuning().hmc_annealing * hardness
    move = Hamiltonian(target, laplace, target.surrogate(smooth=True) or target).move()
    return Sampler(
        target=target,
        start=laplace.first_model,
        start_field=field.initial,
        moves=listed(target, move),
        schedule=Annealing(float(first), int(steps)),
        stages=Pooling(),
        fitted=found,
        seconds=time.monotonic() - began,
        calls_host=False,
    )


def has_gradient(term: Term, shape: tuple[int, ...]) -> bool:
    middle = {name: unknown.middle for name, unknown in term.unknowns.items()}
    try:
        jax.eval_shape(jax.grad(lambda v: term.predicted(v, middle).sum()), np.ones(shape, "f4"))
    except (ValueError, TypeError, NotImplementedError):  # Host code, or a loop of unknown length.
        return False
    return True


def _check_possible(settings: Settings, inputs: Inputs, target: Target) -> None:
    grid, logged = settings.grid, len(target.prior.cells)
    if logged > MOST_LOGGED:
        raise InputError(
            f"Hamiltonian moves take logs in {MOST_LOGGED:,} cells at most, not {logged:,}. "
            "Thin them, or use a larger --cell."
        )
    plain = [term for term in target.terms if not term.offer(HasRays)]
    if rough := [term.name for term in plain if not has_gradient(term, grid.shape)]:
        raise InputError(f"Hamiltonian moves need the gradient of the {rough[0]}. Write it in JAX.")
    # In models: the approximation's rows, the sources' times, and fields on the torus.
    rows = min(tuning().laplace_directions[1], inputs.data_size) + logged
    spectra = RUNGS**2 if inputs.image.inferred_from else 1
    each = 3 * rows + KEPT_TIMES[grid.ndim] * inputs.shots + TORUS**grid.ndim * (3 * spectra + 16)
    fields = (1 + min(settings.chains, core_count())) * each
    fields += 8 * settings.chains * TORUS**grid.ndim
    fields += SLOPE_COPIES * sum(len(term.errors.sigma) for term in plain)
    if (needed := 4 * grid.size * fields) > (free := available_memory()):
        raise InputError(
            f"Hamiltonian moves on {grid.size:,} cells need about {needed / 1e9:,.1f} GB of "
            f"memory, but {free / 1e9:,.1f} GB are free. Use a larger --cell, or fewer --chains."
        )

"""From the name of a method to a sampler, by what its problem offers."""

import functools
import time
from typing import Any

import jax

from jgcut.api.checks import GRAPH_CHECK, PATCH_CHECK, STRIDE_CHECK
from jgcut.api.guiding import guided_sampler
from jgcut.api.problem import NONE, Own, build_target, tracing
from jgcut.base.device import in_use
from jgcut.base.tuning import tuning
from jgcut.kernels.checking import verify
from jgcut.proposals.boxes import cover
from jgcut.proposals.isr import SpatialResampling
from jgcut.proposals.kriged import KrigedBox
from jgcut.proposals.matched import MatchedCut
from jgcut.proposals.paper import GraphCut
from jgcut.proposals.protocols import Proposal, Unaimed, candidates, checked
from jgcut.proposals.tilting import find_tilts
from jgcut.run.settings import Inputs, Settings
from jgcut.sampling.assembly import in_rounds, in_steps
from jgcut.sampling.burnin.aiming import Aim
from jgcut.sampling.burnin.learning import Learning, islands, population
from jgcut.sampling.burnin.tempering import SMC, Annealing
from jgcut.sampling.metropolis.step import plain_step
from jgcut.sampling.metropolis.tries import multiple_try
from jgcut.sampling.sampler import Sampler
from jgcut.sampling.target import Target

METHODS = ("auto", "smc", "paper", "isr")


def build_sampler(
    settings: Settings, inputs: Inputs, own: Own = NONE, guide: dict | None = None
) -> Sampler:
    """A run that resumes brings the `guide` that it stored."""
    target = build_target(settings, inputs, own, guide=guide)
    if sampler := guided_sampler(settings, inputs, target, guide):
        return sampler
    if not inputs.has_own_functions(settings):
        return _by_proposals(settings, target, None, False, guide)
    with tracing():  # Once, so that a mistake in the user's functions leaves no run folder behind.
        proposal, key = own.method if callable(own.method) else own.proposal, jax.random.key(0)
        sampler = _by_proposals(settings, target, proposal, True, guide)
        jax.eval_shape(lambda: sampler.step(key, sampler.init(sampler.first_point(key))))
    return sampler


def _by_proposals(
    settings: Settings,
    target: Target,
    own: Proposal | None,
    may_call_host: bool,
    guide: dict | None,
) -> Sampler:
    shape, steps = settings.grid.shape, cover(settings.grid.shape)
    # Starting windows are draws of the prior only once they have taken on its trend.
    waits = steps if settings.trend else 0
    anneals = settings.method == "auto" and bool(target.terms)
    learns = anneals and settings.adaptive
    proposal = own or _proposal(settings, target, learns)
    tries = candidates(own, shape) if own else None
    sampler = functools.partial(
        Sampler,
        target=target,
        start=target.prior.windows,
        calls_host=may_call_host or not getattr(proposal, "stays_on_device", False),
    )
    aimable: Any = Unaimed(own, shape) if own and learns and not tries else proposal
    if learns and hasattr(aimable, "aimed"):
        steps, aim = cover(shape, aimed=not own), Aim(aimable.boxes, shape)
        count, began = islands(settings.chains), time.monotonic()
        many = population(settings.chains, count, steps, settings.seed, waits) if count else None
        if not own and aimable.can_be_tilted and tuning().trial_steps[1]:
            # Field runs before format 4 had more sizes of box.
            if len((guide := guide or {}).get("tilts", ())) != len(aimable.boxes):
                guide = guide | {"tilts": find_tilts(aimable, target.prior.image)}
            aimable.tilts = guide["tilts"]
        return sampler(
            moves=in_rounds(target, aimable, aim, settings.batch or 1),
            schedule=many or Annealing(1 / len(target.observed), steps),
            stages=Learning(aim, steps, many),
            scouts=True,
            guide=guide,
            seconds=time.monotonic() - began,
        )
    step = multiple_try(target, checked(proposal, tries)) if tries else plain_step(target, proposal)
    if settings.method == "smc":
        every = max(steps // tuning().stages_per_cover, 10)
        smc = SMC(every, settings.seed, tuning().stage_loss, waits)
        return sampler(moves=in_steps(target, step), schedule=smc, stages=smc)
    schedule = Annealing(1 / len(target.observed), steps) if anneals else None
    return sampler(moves=in_steps(target, step), schedule=schedule)


def _proposal(settings: Settings, target: Target, learns: bool) -> Proposal:
    prior, image, shape = target.prior, target.prior.image, settings.grid.shape
    if settings.method == "isr":
        return SpatialResampling(image, shape, settings.phi, prior.mask)
    if settings.method == "paper":
        if image.is_facies:
            verify(GRAPH_CHECK)
        proposal = GraphCut(image, shape)
        proposal.draw_window = prior.windows
        return proposal
    if prior.is_gaussian:
        return KrigedBox(image, shape, prior.mask)
    is_flat = len(shape) == 2
    has_solver = any(term.offer("stand_in") for term in target.terms)
    verify(STRIDE_CHECK if learns and is_flat and has_solver else PATCH_CHECK)  # Both cut patches.
    # Facies that break a log can simply be rejected.
    adjust = None if image.is_facies or not prior.conditioning else prior.conditioning.shift
    return MatchedCut(
        image,
        shape,
        prior.trend,
        adjust,
        on_device=is_flat and (learns or in_use() == "gpu"),
    )

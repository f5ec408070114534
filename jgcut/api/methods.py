"""From the name of a method to a sampler, by what its problem offers."""

import functools
import time
from typing import Any

import jax

from jgcut.api.checks import GRAPH_CHECK, PATCH_CHECK, STRIDE_CHECK
from jgcut.api.guiding import guided_sampler
from jgcut.api.problem import NONE, Own, build_target, tracing
from jgcut.base.tuning import tuning
from jgcut.kernels.checking import verify
from jgcut.priors.windows import window_shape
from jgcut.proposals.boxes import cover
from jgcut.proposals.isr import SpatialResampling
from jgcut.proposals.kriged import KrigedBox
from jgcut.proposals.matched import MatchedCut
from jgcut.proposals.paper import GraphCut
from jgcut.proposals.protocols import Proposal, Unaimed, candidates, checked
from jgcut.proposals.tilting import find_tilts
from jgcut.run.settings import Inputs, Settings
from jgcut.sampling.assembly import in_rounds, in_steps, taking_turns
from jgcut.sampling.burnin.aiming import Aim
from jgcut.sampling.burnin.learning import Learning, islands, population
from jgcut.sampling.burnin.tempering import SMC, Annealing
from jgcut.sampling.metropolis.roaming import roaming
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
    proposal: Any = own or _proposal(settings, target)
    began, is_matched = time.monotonic(), isinstance(proposal, MatchedCut)
    if is_matched and proposal.is_facies and tuning().trial_steps[1]:
        # Field runs before format 4 had more sizes of box.
        if len((guide := guide or {}).get("tilts", ())) != len(proposal.boxes):
            guide = guide | {"tilts": find_tilts(proposal, target.prior.image)}
        proposal.tilts = guide["tilts"]
    tries = candidates(own, shape) if own else None
    sampler = functools.partial(
        Sampler,
        target=target,
        start=target.prior.windows,
        guide=guide,
        seconds=time.monotonic() - began,
        calls_host=may_call_host or not getattr(proposal, "stays_on_device", False),
    )
    aimable: Any = Unaimed(own, shape) if own and learns and not tries else proposal
    if learns and hasattr(aimable, "aimed"):
        steps, aim = cover(shape, aimed=not own), Aim(aimable.boxes, shape)
        count = islands(settings.chains)
        many = population(settings.chains, count, steps, settings.seed, waits) if count else None
        return sampler(
            moves=in_rounds(target, aimable, aim, settings.batch or 1),
            schedule=many or Annealing(1 / len(target.observed), steps),
            stages=Learning(aim, steps, many),
        )
    if is_matched and settings.adaptive and not (target.terms or target.soft):
        return sampler(moves=in_steps(target, taking_turns(roaming(proposal))))
    step = multiple_try(target, checked(proposal, tries)) if tries else plain_step(target, proposal)
    if settings.method == "smc":
        every = max(steps // tuning().stages_per_cover, 10)
        smc = SMC(every, settings.seed, tuning().stage_loss, waits)
        return sampler(moves=in_steps(target, step), schedule=smc, stages=smc)
    schedule = Annealing(1 / len(target.observed), steps) if anneals else None
    return sampler(moves=in_steps(target, step), schedule=schedule)


def _proposal(settings: Settings, target: Target) -> Proposal:
    prior, image, shape = target.prior, target.prior.image, settings.grid.shape
    if settings.method == "isr":
        return SpatialResampling(image, shape, settings.phi, prior.mask)
    if settings.method == "paper":
        if image.is_facies:
            verify(GRAPH_CHECK)
        proposal = GraphCut(image, shape)
        proposal.draw_window = prior.windows
        return proposal
    if prior.is_gaussian and window_shape(image, shape) == shape:
        return KrigedBox(image, shape, prior.mask)
    verify(STRIDE_CHECK if len(shape) == 2 else PATCH_CHECK)
    logs, whole = prior.conditioning, bool(target.terms)
    if logs and not image.is_facies:
        return MatchedCut(image, shape, prior.trend, adjust=logs.shift, whole=whole)
    nearest = prior.nearest_logs if logs else None
    return MatchedCut(image, shape, prior.trend, nearest_logs=nearest, whole=whole)

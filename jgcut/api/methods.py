"""From the name of a method to a sampler, by what its problem offers."""

import dataclasses
import time
from typing import Any

import jax

from jgcut.api.checks import CUT_CHECK, WALK_CHECKS
from jgcut.api.hamiltonian import hamiltonian_sampler
from jgcut.api.problem import NONE, Own, build_target, tracing
from jgcut.api.texturing import textured_models
from jgcut.base.batching import at_once
from jgcut.base.tuning import tuning
from jgcut.kernels.checking import verify
from jgcut.priors.windows import window_shape
from jgcut.proposals.boxes import sweep_steps
from jgcut.proposals.graphcut import GraphCut
from jgcut.proposals.isr import SpatialResampling
from jgcut.proposals.kriged import KrigedBox
from jgcut.proposals.matched import MatchedCut
from jgcut.proposals.protocols import (
    Aimable,
    MultipleTries,
    Proposal,
    Unaimed,
    calls_host,
    candidates,
    is_informed,
)
from jgcut.run.settings import Inputs, Settings
from jgcut.run.solvers import wave_blur
from jgcut.sampling.adaptation.learning import Learning, population
from jgcut.sampling.adaptation.scan import AdaptiveScan
from jgcut.sampling.adaptation.tempering import SMC, Annealing
from jgcut.sampling.assembly import listed
from jgcut.sampling.mcmc.delayed_acceptance import Rounds
from jgcut.sampling.mcmc.metropolis import plain_step
from jgcut.sampling.mcmc.multiple_try import multiple_try
from jgcut.sampling.mcmc.roaming import roaming
from jgcut.sampling.mcmc.subchains import Walker
from jgcut.sampling.sampler import Sampler
from jgcut.sampling.state import State
from jgcut.sampling.target import Target


def build_sampler(
    settings: Settings, inputs: Inputs, own: Own = NONE, fitted: dict | None = None
) -> Sampler:
    """A run that resumes brings the arrays that were `fitted` for it."""
    target = build_target(settings, inputs, own, fitted=fitted)
    if sampler := hamiltonian_sampler(settings, inputs, target, fitted):
        return sampler
    if not inputs.has_own_functions(settings):
        return for_chains(_by_proposals(settings, target, None, fitted or {}), settings)
    with tracing():  # Once, so that a mistake in the user's functions leaves no run folder behind.
        proposal, key = own.method if callable(own.method) else own.proposal, jax.random.key(0)
        sampler = for_chains(_by_proposals(settings, target, proposal, fitted or {}), settings)
        jax.eval_shape(lambda: sampler.step(key, sampler.init(sampler.first_point(key))))
    return dataclasses.replace(sampler, calls_host=True)


def revised(
    settings: Settings, inputs: Inputs, own: Own, sampler: Sampler, step: int, states: State
) -> Sampler | None:
    """With the texture simulated on the chains' models, if that is due."""
    blur = wave_blur(inputs.picks, settings) if inputs.picks else 0
    found = textured_models(sampler, step, states, blur)
    return build_sampler(settings, inputs, own, sampler.fitted | found) if found else None


def for_chains(sampler: Sampler, settings: Settings) -> Sampler:
    """With the warm-up that suits the number of chains."""
    steps, stages = sweep_steps(settings.grid.shape), sampler.stages
    # Starting windows are draws of the prior only once they have taken on its trend.
    waits = steps if settings.trend else 0
    if settings.method == "smc":
        every = max(steps // tuning().stages_per_sweep, 10)
        smc = SMC(0.0, waits, every, settings.seed, tuning().stage_loss)
        return dataclasses.replace(sampler, schedule=smc, stages=smc)
    if isinstance(stages, Learning):
        steps, many = stages.sweep, population(settings.chains, stages.sweep, settings.seed, waits)
        stages = dataclasses.replace(stages, population=many)
        single_steps = settings.single_steps or stages.single_steps
        sampler = dataclasses.replace(sampler, single_steps=single_steps)
        if many:
            return dataclasses.replace(sampler, schedule=many, stages=stages)
    if settings.method != "auto" or not sampler.target.terms or sampler.is_hamiltonian:
        return sampler
    schedule = Annealing(1 / len(sampler.target.observed), steps)
    return dataclasses.replace(sampler, schedule=schedule, stages=stages)


def _by_proposals(
    settings: Settings, target: Target, own: Proposal | None, fitted: dict
) -> Sampler:
    began, shape, stages = time.monotonic(), settings.grid.shape, None
    proposal: Any = own or _proposal(settings, target, fitted.get("tilts"))
    # The kernels trust a cut to know the logs.
    is_matched = isinstance(proposal, MatchedCut) and not (own and len(target.prior.cells))
    if is_matched:
        verify(WALK_CHECKS[len(shape)])
        fitted = fitted if proposal.tilts is None else fitted | {"tilts": proposal.tilts}
    if own and (is_informed(own) or isinstance(own, MultipleTries) or candidates(own, shape)):
        move = multiple_try(target, own)
    elif settings.method == "auto" and target.terms and (own or is_matched):
        aimable: Aimable = proposal if is_matched else Unaimed(proposal, shape)
        scan, batch = AdaptiveScan(aimable.boxes, shape), at_once(settings.batch or 1)
        move = Rounds(Walker(target, aimable, target.surrogate(), batch), scan).move()
        stages = Learning(scan, sweep_steps(shape, aimed=is_matched))
    elif is_matched and not (target.terms or target.soft):
        move = roaming(proposal)
    else:
        move = plain_step(target, proposal)
    return Sampler(
        target=target,
        start=target.prior.windows,
        moves=listed(target, move),
        stages=stages,
        fitted=fitted,
        seconds=time.monotonic() - began,
        calls_host=calls_host(proposal),
    )


def _proposal(settings: Settings, target: Target, tilts: Any) -> Proposal:
    prior, image, shape = target.prior, target.prior.image, settings.grid.shape
    if settings.method == "isr":
        return SpatialResampling(image, shape, settings.phi, prior.mask)
    if settings.method == "paper":
        verify(CUT_CHECK)
        proposal = GraphCut(image, shape)
        proposal.draw_window = prior.windows
        return proposal
    if prior.is_gaussian and window_shape(image, shape) == shape:
        return KrigedBox(image, shape, prior.mask)
    verify(WALK_CHECKS[len(shape)])  # Before its kernels find the tilts.
    logs: dict = {}
    if bent := prior.conditioning:
        logs = {"nearest_logs": prior.nearest_logs} if image.is_facies else {"adjust": bent.shift}
    return MatchedCut(
        image, shape, trend=prior.trend, whole=bool(target.terms), tilts=tilts, **logs
    )

"""Timing the steps of the paper's method, stage by stage."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jgcut.api.inputs import named_surveys
from jgcut.api.methods import build_sampler
from jgcut.base.batching import in_turn
from jgcut.forward.eikonal import Eikonal
from jgcut.priors.prior import Prior
from jgcut.proposals.graphcut import GraphCut, find_patch, frame
from jgcut.run.engine import Engine, begin
from jgcut.run.settings import Inputs, Settings
from jgcut.run.team import Advance
from jgcut.sampling.assembly import listed
from jgcut.sampling.mcmc.metropolis import plain_step
from jgcut.sampling.sampler import Sampler
from jgcut.sampling.state import State
from jgcut.sampling.target import Target
from jgcut.synthetic.cases import Case
from jgcut.values.grid import Grid

Job = tuple[Callable[[], Any], int]  # A function, and how many chain-steps or solves a call does.
SETTLING_STEPS = 30


def burnt_in(case: Case, chains: int) -> tuple[Sampler, State]:
    """The sampler, with all chains at the truth: a draw of the posterior, so past burn-in."""
    image, grid = case.image, Grid(case.truth.shape, case.image.cell)
    settings = Settings(grid=grid, method="paper", forward="eikonal", chains=chains)
    sampler = build_sampler(settings, Inputs(image, named_surveys([case.picks])))
    model = case.truth
    if image.is_facies:
        model = image.codes[np.abs(model[..., None] - image.velocities).argmin(-1)]
    at_truth = dataclasses.replace(sampler, start=lambda _: jnp.asarray(model))
    state = jax.jit(lambda: begin(at_truth, jnp.arange(1), jnp.uint32(0)))()
    return sampler, jax.tree.map(lambda leaf: np.repeat(np.asarray(leaf), chains, 0), state)


def stepping(advance: Advance, chains: int, steps: int) -> Job:
    """Each call takes the chains `steps` further."""
    advance(0, [SETTLING_STEPS])
    done = SETTLING_STEPS

    def job() -> None:
        nonlocal done
        advance(done, [done + steps])
        done += steps

    return job, chains * steps


def stages(case: Case, chains: int, work: int) -> dict[str, Job]:
    """Jobs of about `work` chain-steps: the whole step, and the parts that can run alone."""
    sampler, state = burnt_in(case, chains)
    grid = Grid(case.truth.shape, case.image.cell)
    numbers, steps = np.arange(chains), max(work // chains, 1)
    # The proposal alone must meet the same models, so nothing is accepted.
    barred = Target(Prior(case.image, grid))
    barred.prior.cells, barred.prior.logged = np.zeros(1, "i4"), np.full(1, np.nan, "f4")
    moves = listed(barred, plain_step(barred, GraphCut(case.image, grid.shape)))
    proposing = dataclasses.replace(sampler, target=barred, moves=moves)
    without_data = state._replace(predicted=np.zeros((chains, 0), "f4"))
    windows, model = case.image.sample_windows(case.truth.shape, work), state.point.model[0]
    gaps = (windows != model).astype(np.uint8) if case.image.is_facies else np.abs(windows - model)
    cuts = list(
        zip(
            np.asarray(jax.vmap(frame)(gaps)),
            np.random.default_rng(0).random((work, 2)),
            strict=True,
        )
    )
    solver, velocities = Eikonal(grid, case.picks), sampler.target.velocity(state.point)
    solve = jax.jit(jax.vmap(in_turn(solver)))
    solve(velocities).block_until_ready()
    return {
        "step": stepping(Engine(sampler, 0, numbers, state), chains, steps),
        "proposal": stepping(Engine(proposing, 0, numbers, without_data), chains, steps),
        "cut": (lambda: [find_patch(*cut) for cut in cuts], work),
        "solve": (
            lambda: [solve(velocities).block_until_ready() for _ in range(-(-steps // 4))],
            chains * -(-steps // 4),
        ),
    }


def race(jobs: dict[str, Job], rounds: int) -> dict[str, np.ndarray]:
    """Seconds for each unit of work, by round. Jobs take turns, so all meet the same noise."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, (job, units) in jobs.items():
            start = time.perf_counter()
            job()
            seconds[name].append((time.perf_counter() - start) / units)
    return {name: np.array(each) for name, each in seconds.items()}


def profile(seconds: dict[str, np.ndarray]) -> dict[str, float]:
    """Where a step's time goes, from a race of `stages`."""
    step, proposal, cut = seconds["step"], seconds["proposal"], seconds["cut"]
    parts = {
        "window, labels, cut and state": proposal,
        "forward model and likelihood": step - proposal,
        "whole step": step,
        "for comparison, a full solve": seconds["solve"],
        "the same, a cut by PyMaxflow": cut,
    }
    return {name: max(float(np.median(each)), 0) for name, each in parts.items()}

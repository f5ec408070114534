"""The constants that tune a run's sampler. Each run stores them, and resumes with its own.

The priors of errors, published settings, and what sets the layout of a checkpoint or a kernel stand
beside their code. A pair *by axes* is for 2-D and for 3-D.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

Pair = tuple[Any, Any]


@dataclass(frozen=True)
class Tuning:
    # Draws. Without --thin a chain keeps as many as fit these limits.
    draw_bytes: int = 2**29
    fewest_draws: int = 32
    most_draws: int = 512

    # Boxes, in cells.
    matched_sides: tuple = 3, 6, 8, 11, 15, 28, 42
    kriged_sides: Pair = (4, 8, 16, 32), (4, 7)  # By axes.
    kriged_steps: Pair = 3.0, 30.0  # Over a box's side: the share of its residual that is renewed.
    most_stretch: float = 2.0  # Along the image's grain.
    whole_windows: float = 0.01  # With data, this share of the steps offers one, which is exact.

    # Matching.
    reach: int = 10  # How far around a box the match looks, in cells.
    most_places: int = 2**17
    hubness_slack: int = 24
    trial_steps: Pair = 66, 360_000  # That find the boxes' tilts: in sweeps, and at most.
    trend_slack: float = 0.04  # How far a patch may come from, as a share of the trend's range.
    trend_span: float = 0.3  # How much of that range a box may span.

    # Where there is no image, for log velocity: the bounds of its standard deviation, and those of
    # its lengths down and across, over a typical ray.
    spreads: Pair = 0.002, 0.5
    lengths: Pair = (1 / 20, 1), (1 / 10, 4)

    # The error model.
    error_directions: Pair = 192, 512  # The fewest and the most.
    simulations: tuple = 64, 1024, 10**9  # Of textures: the fewest, the most, and nodes in all.

    # The share of steps that makes each move: for facies, whose steps are cheap, and for fields.
    physics_share: Pair = 0.1, 0.5
    strengths_share: Pair = 1 / 64, 0.25
    mispicks_share: Pair = 1 / 64, 0.16
    steps_to_other_moves: int = 2  # In rounds. A model step costs less than any of those.

    # Tempering.
    first_cost: float = 10.0  # Of a new chain's misfit, in log likelihood.
    cells_a_step: Pair = 8, 24  # That a 3-D step renews, and an aimed one. In 2-D it is one.
    least_sweep: int = 2000  # Steps, unless the model has fewer cells.
    stages_per_sweep: int = 64  # Of a population.
    stage_loss: float = 0.01  # The share of its effective particles that a stage costs.
    thinning_exponent: float = 0.25  # In rounds, it leaves their number to the power of minus this.
    resample_below: float = 0.6

    # By axes, the factors on a subchain's length after a check has passed or failed. A quarter
    # then fail in 2-D, and over half in 3-D, where each costs as much as twenty proposals.
    subchain_factors: Pair = (1.2, 0.6), (1.1, 0.93)

    # Tempered transitions. Costs, losses and margins are in log likelihood.
    transition_steps: tuple = 1024, 2048, 4096  # At first; the most in burn-in, and after it.
    periods: Pair = 2, 8  # In lengths: where burn-in has left the chains apart, and elsewhere.
    turning_cost: float = 3.0  # Of a new chain's misfit, at the lowest power.
    aimed_loss: float = 2.5
    probe_margin: float = 3.0
    hopeless: Pair = 32_768, 12_288  # The steps that they would need, in burn-in and after it.
    probing_stages: int = 8

    # Learning.
    stages: Pair = 3, 12  # The fewest and the most.
    pooled_stages: int = 3  # Over which fits are compared. Their spread counts less by its root.
    behind: float = 3.0  # A mean log likelihood lags so many standard deviations below the best,
    outweighed: float = 5.0  # and a log evidence by so much.
    need_kept: Pair = 0.5, 0.9  # From one stage to the next: in burn-in, and after it.
    aims_a_doubling: int = 8  # After burn-in, the most stages while the steps double.
    even_share: float = 0.1  # Of the proposals, which go anywhere: what looks settled may not be.

    # Hamiltonian moves. The Laplace approximation holds the directions in which the prior has at
    # least this share of the noise's variance: where both are known, and where one may be far off.
    faintest: Pair = 0.2, 0.04
    laplace_directions: Pair = 96, 384  # At first, and at most.
    most_scatter: float = 25.0  # About the linear part, in sigma. Far beyond, boxes do better.
    hmc_annealing: int = 96  # Steps, and so many times as long at most:
    most_hardness: float = 20
    first_hmc_power: float = 0.25
    arc: float = 1.8  # The most that is aimed at. A quarter circle would give a fresh draw.
    most_leapfrogs_while_hot: int = 8
    least_period: int = 4  # In steps. However few its leapfrogs, a trajectory costs about so many.
    acceptance: float = 0.75  # Aimed at for the rough times,
    agreement: float = 0.7  # for the true ones given those,
    scale_acceptance: float = 0.3  # and for a step of the scales.
    # Trajectories at full power: of the mean chain, unless they are longer than so many
    # leapfrogs, and of any chain.
    lessons: tuple = 14, 256, 6


_in_use = [Tuning()]


def tuning() -> Tuning:
    return _in_use[-1]


@contextlib.contextmanager
def tuned(**changes: Any) -> Iterator[None]:
    """For what is built or traced within this block."""
    _in_use.append(replace(tuning(), **changes))
    try:
        yield
    finally:
        _in_use.pop()

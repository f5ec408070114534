"""The constants that shape a run. Each run stores them, and resumes with its own.

Those that set the layout of a checkpoint or a kernel are not tuned, and stand beside their code.
A pair *by axes* is for 2-D and for 3-D.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

Pair = tuple[Any, Any]


@dataclass(frozen=True)
class Tuning:
    # Draws. Without --thin a chain keeps as many as fit these limits.
    draw_bytes: int = 2**29
    fewest_draws: int = 32
    most_draws: int = 512

    # Boxes, in cells.
    matched_sides: tuple = 3, 5, 8, 12, 18, 28, 42
    kriged_sides: Pair = (4, 8, 16, 32), (4, 7)  # By axes.
    kriged_steps: Pair = 3.0, 30.0  # Over a box's side: the share of its residual that is renewed.
    most_stretch: float = 2.0  # Along the image's grain.
    whole_windows: float = 0.01  # This share of the steps offers a whole window, which is exact.

    # Matching.
    reach: int = 10  # How far around a box the match looks, in cells.
    most_places: int = 2**17
    handicap_slack: int = 24
    # Steps without data, which show how each size of box is off: for each cell, and at most.
    trial_steps: Pair = 44, 240_000
    trend_slack: float = 0.04  # How far a patch may come from, as a share of the trend's range.
    trend_span: float = 0.3  # How much of that range a box may span.

    # Logs.
    candidates: int = 32  # Of so many facies windows, the one that needs least bending is used.
    blur_cells: int = 5
    full_blur: float = 0.3  # The correction at which a window is wholly blurred.

    # Direct sampling, with its usual settings. Thresholds are the share of neighbours of another
    # facies, and the mean absolute difference over the image's range.
    neighbours: int = 30
    neighbour_radius: int = 40
    thresholds: Pair = 0.02, 0.02
    most_scanned: Pair = 20_000, 0.5  # Places, and as a share of the image.

    # A Gaussian prior. An image has one if its steps are this near normal, and this symmetric.
    most_kurtosis: float = 0.5
    most_asymmetry: float = 0.1
    # Where there is no image, for log velocity: the bounds of its standard deviation; those of its
    # lengths down and across, over a typical ray; and how far its mean may be from the picks' own.
    spreads: Pair = 0.002, 0.5
    lengths: Pair = (1 / 20, 1), (1 / 10, 4)
    mean_doubt: float = 0.2

    # A repeat's relative change of slowness: the bounds of its spread, of its body's height, and of
    # its lengths down and across, over a typical ray.
    change_spreads: Pair = 0.0005, 0.2
    change_bodies: Pair = 0.005, 0.3
    change_lengths: Pair = (1 / 20, 1), (1 / 12, 2)
    change_clock: float = 0.1  # The spread of its time zero, over a typical ray's time.
    change_flatness: Pair = 2, 0.7  # The median of width over height, and the spread of its log.

    # The error model. Bounds of strengths, most as shares of a typical ray's time or length.
    time_zeros: Pair = 0.001, 0.08
    statics: Pair = 0.0005, 0.05
    anisotropies: Pair = 0.002, 0.15
    layering: float = 0.8  # Its mean over its spread: layers are always faster along than across.
    drifts: Pair = 0.0005, 0.05
    wave_errors: Pair = 0.0005, 0.05
    angle_trend: Pair = 0.01, 20  # Its size as a share of the time, and its width in degrees.
    texture_strengths: Pair = 0.002, 0.12
    texture_lengths: Pair = (1 / 40, 1 / 3), (1 / 10, 2)  # Down and across.
    mispick_shares: Pair = 0.002, 0.25
    mispick_scales: Pair = 2.0, 20.0  # In sigma.
    mispick_tails: float = 4.0
    late_mispicks: float = 0.9  # A first arrival that is too weak to see is picked late.
    # Where a strength starts, as a share of the way up its bounds; by default, half way. Small
    # errors make a chain explain the picks with bodies first.
    first_strengths: dict = field(
        default_factory=lambda: dict.fromkeys(
            ("texture_strength", "static_spread", "wave_spread"), 0.2
        )
    )
    error_directions: Pair = 192, 512  # The fewest and the most.
    # A first arrival wanders about the straight ray, and so misses the finest texture. This is the
    # standard deviation of the blur that stands for it.
    wander: float = 1 / 40
    faint_texture: float = 0.5  # With delays below this share of the noise, straight rays serve.
    waves_shown: float = 0.1  # The share of a blur's delays in the residuals that calls for it.
    textured_models: int = 32  # Through which its rays are traced.
    simulations: tuple = 64, 1024, 10**9  # Of textures: the fewest, the most, and nodes in all.
    texture_fading: float = 3  # Cells over which it fades towards a logged velocity.
    # `python -m experiments.field learn` finds the next two.
    wave_blur: float = 0.2  # Of the ground, as a standard deviation in wavelengths.
    wave_reach: float = 0.45  # Of the error of rays, in Fresnel widths.
    wavelengths_per_ray: float = 7  # Taken for that where the frequency is not known.

    # The moves of unknowns, and the share of steps that makes each.
    physics_share: Pair = 0.1, 0.5  # For facies, whose steps are cheap, and for fields.
    strengths_share: Pair = 0.032, 0.25
    strength_steps: Pair = 0.15, 2.5  # In the log.
    noise_steps: Pair = 0.8, 3.0  # The same, times the root of the number of picks.
    mispicks_share: Pair = 0.016, 0.16
    mispick_sweeps: int = 6

    # Tempering.
    first_cost: float = 10.0  # Of a new chain's misfit, in log likelihood.
    cells_a_step: Pair = 8, 24  # That a 3-D step renews, and an aimed one. In 2-D it is one.
    least_cover: int = 2000  # Steps, unless the model has fewer cells.
    stages_per_cover: int = 64  # Of a population.
    stage_loss: float = 0.01  # The share of its effective particles that a stage costs.
    thinning_exponent: float = 0.25  # In rounds, it leaves their number to the power of minus this.
    resample_below: float = 0.6
    outweighed: float = 5.0  # An island whose log evidence lies so far below another's.

    # Rounds.
    steps_to_other_moves: int = 2  # A model step costs less than any of those.
    # By axes, the factors on the stride after a check has passed or failed. A quarter of checks
    # then fail in 2-D, and over half in 3-D, where each costs as much as fifteen proposals.
    stride_factors: Pair = (1.2, 0.6), (1.1, 0.93)
    screen_margin: float = 1.5  # The benefit of the doubt that the nearest picks give.

    # Excursions. Costs, losses and margins are in log likelihood.
    spells: tuple = 1024, 2048, 4096  # Their steps: at first; the most in burn-in, and after it.
    turning_cost: float = 3.0  # Of a new chain's misfit, at the lowest power.
    aimed_loss: float = 2.5
    probe_margin: float = 3.0
    hopeless: Pair = 32_768, 12_288  # The steps that they would need, in burn-in and after it.
    probing_stages: int = 8

    # Learning.
    stages: Pair = 3, 12  # The fewest and the most.
    looks_in_a_stage: int = 4
    looks_in_a_cover: int = 7
    # How far a chain's mean log likelihood lies below the best, in standard deviations of a
    # chain's. A half that is only behind may still be climbing, and is given one more stage.
    behind: float = 2.0
    far_behind: float = 6.0
    best: float = 0.75  # A quantile: among many chains the very best is only lucky.
    even_share: float = 0.1  # Of the proposals, which go anywhere: what looks settled may not be.
    lately: int = 1500  # A chain that anneals picks sizes by what about so many steps have yielded.
    proposing: float = 0.3  # The work of a proposal, where tracing every ray is 1.
    need_kept: float = 0.5  # From one stage to the next.
    totals_kept: float = 0.7
    nearby: int = 3  # Cells over which variances are pooled.
    slight: float = 0.05  # A variance, over the largest.
    slowest_seen: int = 3  # In stages. Longer times cannot be told apart.
    slowest: int = 3  # The sum of the cells' times to this power is minimised.
    # Towards the best shares. More would heap the work on a few boxes, and so let the seed choose
    # whose small errors the posterior has.
    allotting_turns: int = 8
    slot_overlap: Pair = 0.2, 0.5  # Slots are pooled over this share of a box, or so many slots.
    skill_doubt: float = 3  # A slot's skill is drawn towards its size's by so much ordinary work.

    # Guided moves. The guide holds the directions in which the prior's variance is at least this
    # share of the noise's: where sigma and the prior are both known, and where one may be far off.
    faintest: Pair = 0.2, 0.04
    guide_directions: Pair = 96, 384  # At first, and at most.
    most_scatter: float = 25.0  # About the linear part, in sigma. Far beyond, boxes do better.
    guided_annealing: int = 96  # Steps, and so many times as long at most:
    most_hardness: float = 20
    first_guided_power: float = 0.25
    arc: float = 1.8  # The most that is aimed at. A quarter circle gives a fresh draw of the guide.
    first_turns: int = 4
    most_turns_while_hot: int = 8
    least_period: int = 4  # In steps. However few its turns, a trajectory costs about so many.
    jitter: Pair = 0.85, 1.15  # Factors on the angle.
    acceptance: float = 0.75  # Aimed at for the rough times,
    agreement: float = 0.7  # and for the true ones given those.
    fewest_walks: int = 2  # Of the scales, after each trajectory.
    first_scale_step: float = 0.5  # In the log.
    scale_acceptance: float = 0.35  # Aimed at, on the evidence.
    # Trajectories at full power: of the mean chain, unless they are longer than so many turns in
    # all, and of any chain.
    lessons: tuple = 14, 256, 6
    straggling: float = 3  # A chain that needs an angle so much smaller than the others' keeps it.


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

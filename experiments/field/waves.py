"""Picks from the 2-D scalar wave equation, by finite differences of fourth order in space."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

import jgcut

POINTS_PER_WAVELENGTH = 12  # At the peak frequency, in the slowest ground.
COURANT = 0.4
DELAY = 1.2  # Of the wavelet's peak, in periods.
MARGIN = 3.0  # Around the model, in wavelengths. Its outer two thirds absorb.
Rule = Callable[[np.ndarray], np.ndarray]  # From traces (pick, sample) to fractional samples.


def ricker(time: np.ndarray, frequency: float) -> np.ndarray:
    phase = (np.pi * (frequency * time - DELAY)) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def traces(
    grid: jgcut.Grid, survey: jgcut.Picks, velocity: np.ndarray, megahertz: float
) -> tuple[np.ndarray, float]:
    """Solutions (pick, sample) of p'' = v^2 (Laplacian of p + source), and the ns between samples.

    Sensors are moved to the nearest node of a finer grid.
    """
    frequency, slowest, fastest = megahertz / 1000, float(velocity.min()), float(velocity.max())
    finer = math.ceil(grid.cell * POINTS_PER_WAVELENGTH * frequency / slowest - 0.1)
    side = grid.cell / finer
    # Rounded, so that like models share one compiled program.
    pad = 10 * math.ceil(MARGIN * velocity.mean() / frequency / side / 10)
    interval = COURANT * side / fastest
    count = 100 * math.ceil((survey.distances.max() / slowest + 3 / frequency) / interval / 100)
    cells = np.pad(velocity.repeat(finer, 0).repeat(finer, 1) ** -2.0, pad + 1, "edge")
    nodes = (cells[1:, 1:] + cells[1:, :-1] + cells[:-1, 1:] + cells[:-1, :-1]) / 4
    inward = [np.minimum(np.arange(n), np.arange(n)[::-1]) for n in nodes.shape]
    depth = [np.maximum(1 - 1.5 * each / pad, 0) for each in inward]
    damping = 0.1 * (depth[0][:, None] ** 2 + depth[1] ** 2)
    starts, ends = (
        np.round(grid.locate(points) * finer).astype(np.int32) + pad
        for points in (survey.sources, survey.receivers)
    )
    sources, owner = np.unique(starts, axis=0, return_inverse=True)
    receivers, place = np.unique(ends, axis=0, return_inverse=True)
    wavelet = ricker(np.arange(count) * interval, frequency)
    arrays = map(np.float32, ((interval / side) ** 2 / nodes, damping, wavelet))
    recorded = np.asarray(_shoot(*arrays, sources, receivers))
    return recorded[owner.ravel(), :, place.ravel()], interval


@jax.jit
def _shoot(
    courant: jax.Array, damping: jax.Array, wavelet: jax.Array, sources: jax.Array, ends: jax.Array
) -> jax.Array:
    """(source, sample, receiver). `courant` is the Courant number of each node, squared."""

    def laplacian(field: jax.Array) -> jax.Array:
        wide, (rows, columns) = jnp.pad(field, 2), field.shape

        def ring(by: int) -> jax.Array:
            shifts = (by, 0), (-by, 0), (0, by), (0, -by)
            return sum(wide[2 + z : 2 + z + rows, 2 + x : 2 + x + columns] for z, x in shifts)

        return -5 * field + 4 / 3 * ring(1) - ring(2) / 12

    def shot(source: jax.Array) -> jax.Array:
        def step(fields: tuple, amplitude: jax.Array) -> tuple:
            before, now = fields
            after = (2 * now - (1 - damping) * before + courant * laplacian(now)) / (1 + damping)
            after = after.at[*source].add(courant[*source] * amplitude)
            return (now, after), now[*ends.T]

        return jax.lax.scan(step, (jnp.zeros_like(courant),) * 2, wavelet)[1]

    return jax.lax.map(shot, sources)


def threshold(share: float) -> Rule:
    """Where a trace first reaches this share of its peak."""

    def rule(traces: np.ndarray) -> np.ndarray:
        excess = np.abs(traces) / np.abs(traces).max(1, keepdims=True) - share
        rows, after = np.arange(len(traces)), (excess >= 0).argmax(1)
        return after - excess[rows, after] / (excess[rows, after] - excess[rows, after - 1])

    return rule


def first_trough(traces: np.ndarray) -> np.ndarray:
    """The first minimum that is a tenth as deep as the trace's peak is high."""
    before, now, after = traces[:, :-2], traces[:, 1:-1], traces[:, 2:]
    deep = now < -0.1 * np.abs(traces).max(1, keepdims=True)
    at = np.arange(len(traces)), (deep & (now <= before) & (now < after)).argmax(1)
    return at[1] + 1 + (before[at] - after[at]) / (2 * (before[at] - 2 * now[at] + after[at]))


RULES: dict[str, Rule] = {"3 %": threshold(0.03), "10 %": threshold(0.1), "trough": first_trough}


def picked(
    grid: jgcut.Grid, survey: jgcut.Picks, velocity: np.ndarray, megahertz: float
) -> dict[str, np.ndarray]:
    """Times by each rule, with time zero set by the first pick in uniform ground."""
    found, interval = traces(grid, survey, velocity, megahertz)
    one = jgcut.Picks(survey.sources[:1], survey.receivers[:1], [0], 1.0)
    uniform, its_interval = traces(grid, one, np.full(grid.shape, velocity.mean()), megahertz)
    return {
        name: rule(found) * interval
        - rule(uniform) * its_interval
        + one.distances / velocity.mean()
        for name, rule in RULES.items()
    }

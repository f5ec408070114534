"""What repeat surveys add to run.nc: for each draw and date, the change from the baseline."""

from collections.abc import Callable

import h5netcdf
import numpy as np
from scipy import sparse, spatial

from jgcut.forward.protocols import Rays
from jgcut.likelihood.change import Change
from jgcut.run.fields import BLOCK_VALUES
from jgcut.run.settings import Inputs, Settings
from jgcut.run.solvers import slopes, solver_for
from jgcut.run.units import unit_of
from jgcut.values.data import Picks, numbered
from jgcut.values.layout import joined
from jgcut.values.rays import angle_shapes, ray_ends
from jgcut.values.repeats import ray_numbers

NEAREST = 3  # Rays of the baseline, which stand in for one that it lacks.
FASTEST = -0.8  # No relative change of slowness is taken as less.


CHANGE_CLOCK = 0.1  # The spread of a repeat's time zero, over a typical ray's time.


def _posterior(
    repeat: Picks, models: np.ndarray, anisotropy: float, settings: Settings, inputs: Inputs
) -> tuple[Change, float]:
    """Of one date's change, and the time that its `delay` counts in."""
    base, grid = inputs.picks, settings.grid
    assert base
    both, count = joined([base, repeat]), len(base)
    trace: Callable = solver_for(both, settings, inputs).tracer()
    rays, numbers = trace(list(models)), ray_numbers(both)
    # A ray that the baseline shot more than once counts with its weighted mean.
    weights, sums = (
        np.bincount(numbers[:count], each / base.sigma**2, numbers.max() + 1)[numbers[count:]]
        for each in (1, base.times)
    )
    ends, predicted = ray_ends(both.sources, both.receivers), rays.predicted.mean(0)
    nearest = spatial.KDTree(ends[:count]).query(ends[count:], range(1, min(NEAREST, count) + 1))[1]
    guess = predicted[count:] + np.median((base.times - predicted[:count])[nearest], 1)
    doubt = rays.predicted[:, count:].var(0) + 2 * base.sigma[nearest[:, 0]] ** 2
    shot, weights = weights > 0, weights.clip(1e-300)
    sigma = np.sqrt(repeat.sigma**2 + np.where(shot, 1 / weights, doubt))[:, None]
    differences = (repeat.times - np.where(shot, sums / weights, guess)) / sigma[:, 0]

    ray = float(np.median(repeat.distances))
    time = CHANGE_CLOCK * ray / base.apparent_velocity
    files = np.c_[repeat.file_numbers, base.file_numbers[nearest[:, 0]]]
    owner = np.unique(files, axis=0, return_inverse=True)[1].ravel()
    time_zeros = time * np.eye(owner.max() + 1)[owner] / sigma
    steep = angle_shapes(repeat.sources, repeat.receivers)[:, :1]
    scale = np.sqrt(1 + (anisotropy**2 - 1) * steep) / sigma

    def along(rays: Rays) -> Change:
        seen = sparse.csr_array(slopes(rays, np.mean(1 / models, 0))[count:] * scale)
        return Change(differences, seen, time_zeros, grid.shape, rays.width, ray / grid.cell)

    # The rays half way through the change give its times to second order.
    first, random = along(rays), np.random.default_rng(0)
    halves = [model / (1 + first.drawn(random)[0].clip(FASTEST) / 2) for model in models]
    return along(trace(list(np.array(halves, np.float32)))), time


def write(file: h5netcdf.File, models: np.ndarray, settings: Settings, inputs: Inputs) -> None:
    """To a run.nc that has its velocities, of which `models` are a few."""
    assert inputs.repeats
    group, (dates, owner), grid = file["posterior"], numbered(inputs.repeats.dates), settings.grid
    chains, draws = group["velocity"].shape[:2]
    anisotropy = float(np.median(group["anisotropy"])) if "anisotropy" in group.variables else 1
    axes, unit = ("chain", "draw", "date", *grid.centres), unit_of("velocity", inputs)["units"]
    packing = {"chunks": (1, 1, 1, *grid.shape), "compression": "gzip", "compression_opts": 1}
    stored = group.create_variable("change", axes, "f4", shuffle=True, **packing)
    stored.attrs["units"], count = unit, max(BLOCK_VALUES // grid.size, 1)
    scalars, sums = dict[str, np.ndarray](), np.zeros((3, len(dates), *grid.shape))
    for date in range(len(dates)):
        change, time = _posterior(
            inputs.repeats.subset(owner == date), models, anisotropy, settings, inputs
        )
        factors = {"length_z": grid.cell, "length_x": grid.cell, "delay": time}
        for chain in range(chains):
            random = np.random.default_rng([settings.seed, date, chain, 2])
            for first in range(0, draws, count):
                velocity = group["velocity"][chain, first : first + count]
                for index, model in enumerate(velocity):
                    slower, others = change.drawn(random)
                    velocity[index] = model / (1 + slower.clip(FASTEST)) - model
                    for name, value in others.items():
                        table = scalars.setdefault(
                            name, np.zeros((chains, draws, len(dates)), "f4")
                        )
                        table[chain, first + index, date] = value * factors.get(name, 1)
                stored[chain, first : first + len(velocity), date] = velocity
                sums[:, date] += np.sum([velocity, velocity**2, velocity > 0], 1, float)
    for name, table in scalars.items():
        name = "change_" + name.replace("delay", "time_zero")
        group.create_variable(name, axes[:3], data=table).attrs.update(unit_of(name, inputs))
    mean, square, faster = sums / (chains * draws)
    moments = {"mean": mean, "std": np.sqrt((square - mean**2).clip(0))}
    moments["probability"] = np.where(mean > 0, faster, 1 - faster)
    for name, values in moments.items():
        variable = file["moments"].create_variable(f"change_{name}", axes[2:], data=values)
        variable.attrs.update({} if name == "probability" else {"units": unit})

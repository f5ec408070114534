"""python -m experiments.volumes solver|boreholes: the 3-D solver's race, and a 3-D inversion."""

import dataclasses
import itertools
import os
from pathlib import Path

import click
import jax
import numpy as np

import jgcut
from experiments import plain
from experiments.speed import ratio
from experiments.yardstick.sampler import rms
from jgcut.api.benchmark import race

GRID = jgcut.Grid((40, 30, 30), 0.1)
HOLES = (0.13, 0.17), (2.87, 0.12), (2.83, 2.86), (0.16, 2.88)
TOP, SLOPE = 0.06, 0.005  # Of velocity, in the closed forms.


def survey(depths: int) -> jgcut.Picks:
    """Every pair of sensors in two different holes, with times of zero and a sigma of 1 ns."""
    levels = np.linspace(0.23, 3.57, depths)
    ends = np.array(
        [
            (*a, s, *b, r)
            for a, b in itertools.combinations(HOLES, 2)
            for s in levels
            for r in levels
        ]
    )
    return jgcut.Picks(ends[:, :3], ends[:, 3:], np.zeros(len(ends)), 1.0)


def closed_forms(picks: jgcut.Picks) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Models, and their exact times."""
    depth = np.broadcast_to(GRID.centres["z"][:, None, None], GRID.shape)
    product = (TOP + SLOPE * picks.sources[:, 2]) * (TOP + SLOPE * picks.receivers[:, 2])
    curved = np.arccosh(1 + (SLOPE * picks.distances) ** 2 / (2 * product)) / SLOPE
    return {
        "Uniform": (np.full(GRID.shape, TOP), picks.distances / TOP),
        "Linear gradient": (TOP + SLOPE * depth, curved),
    }


@click.group()
def main() -> None:
    pass


@main.command()
@click.option("--rounds", default=7, show_default=True)
def solver(rounds: int) -> None:
    """Errors and speed beside fteikpy's. Pin it to one core, and run nothing beside it."""
    if len(os.sched_getaffinity(0)) > 1:
        raise click.UsageError(
            "Pin it to one core: taskset -c 0 python -m experiments.volumes solver"
        )
    picks = survey(8)
    solve, far = jax.jit(jgcut.Eikonal(GRID, picks)), picks.distances >= 3
    lenses = jgcut.make_image("lenses", 64, length=(0.6, 1.5, 1.5))[:40, :30, :30]
    click.echo(f"JAX {jax.__version__}; sensors 3 to {picks.distances.max():.1f} m apart")
    for name, (model, exact) in (closed_forms(picks) | {"Lenses": (lenses, None)}).items():

        def theirs(sweeps: int, model: np.ndarray = model) -> np.ndarray:
            return plain.travel_times(model, GRID.cell, picks.sources, picks.receivers, sweeps)

        jobs = {
            "jgcut": lambda model=model: np.asarray(solve(np.float32(model))),
            "fteikpy, 1 sweep": lambda: theirs(1),
            "fteikpy, 2 sweeps": lambda: theirs(2),
        }
        if exact is None:  # No closed form: fteikpy on cells a third the size stands in.
            fine = model.repeat(3, 0).repeat(3, 1).repeat(3, 2)
            exact = plain.travel_times(fine, GRID.cell / 3, picks.sources, picks.receivers)
        errors = {n: rms((job() / exact - 1)[far]) for n, job in jobs.items()}
        took = race({n: (job, 1) for n, job in jobs.items()}, rounds)
        for n, seconds in took.items():
            click.echo(
                f"{name}, {n}: {100 * errors[n]:.3f} % rms, {1e3 * np.median(seconds):.0f} ms, "
                f"{ratio(seconds, took['jgcut'])} times ours"
            )


@main.command()
@click.argument("image", type=click.Path(exists=True, path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), required=True)
@click.option("--minutes", default=10.0, show_default=True)
@click.option("--chains", default=2, show_default=True)
def boreholes(image: Path, out: Path, minutes: float, chains: int) -> None:
    """Invert four boreholes through a block held out of IMAGE, which has the codes 1, 2 and 3."""
    velocity = {1: 0.08, 2: 0.07, 3: 0.06}
    whole = jgcut.read_image(image, GRID.cell, velocity)
    block = (slice(-GRID.shape[0], None), slice(-GRID.shape[1], None), slice(-GRID.shape[2], None))
    truth, values = whole.to_velocity(whole.values[block]), whole.values.copy()
    values[block] = np.nan
    picks = survey(10)
    times = jax.jit(jgcut.Eikonal(GRID, picks))(truth) + np.random.default_rng(0).normal(
        0, picks.sigma
    )
    run = jgcut.invert(
        dataclasses.replace(picks, times=times),
        jgcut.TrainingImage(values, GRID.cell, velocity),
        extent=GRID.extent,
        chains=chains,
        minutes=minutes,
        out=out,
    )
    np.save(out / "truth.npy", truth)
    found = jgcut.Diagnostics(run)
    worst = found.traces["wrmse"].max("chain")
    fitted = worst["step"].values[worst <= 1.1]
    click.echo(
        f"WRMSE starts at {float(found.traces['wrmse'][:, 0].median()):.2f}, and is at most 1.1 in "
        f"all chains at step {fitted[0] if fitted.size else None}.\n{found.summary}\nThe mean is "
        f"{rms(found.moments['mean'].values - truth):.4f} rms from the truth, which varies by "
        f"{truth.std():.4f}."
    )


if __name__ == "__main__":
    main()

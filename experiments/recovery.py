"""python -m experiments.recovery [--data FOLDER] [PART...]

Plant an error in a synthetic channel survey, invert, and see whether it is found.
"""

import dataclasses
from pathlib import Path

import click
import numpy as np
import xarray as xr

import jgcut
from experiments.data import DATA_OPTION, load_case
from jgcut.synthetic.cases import GRID, Case


def _invert(case: Case, steps: int, **options: object) -> xr.DataTree:
    run = jgcut.invert(
        case.picks,
        case.image,
        extent=GRID.extent,
        steps=steps,
        progress=False,
        method="paper",
        **options,
    )
    found = jgcut.Diagnostics(run)
    slow_share = found.probabilities.values[case.image.velocities.argmin()]
    right = np.mean((slow_share > 0.5) == (case.truth < case.truth.mean()))
    print(f"  WRMSE {found.summary['wrmse']:.3f}, {right:.1%} of cells right")
    for name, draws in found.parameters.items():
        print("  {}: {:.4g} to {:.4g} (95 %)".format(name, *np.quantile(draws, [0.025, 0.975])))
    return run


def unknowns(case: Case, steps: int) -> None:
    print("Time zero 2 ns, noise 2 times sigma, velocities 0.06 and 0.08, all unknown at once")
    picks = dataclasses.replace(case.picks, times=case.picks.times + 2, sigma=0.5)
    velocities = np.asarray(case.image.to_velocity(case.image.values))
    image = jgcut.TrainingImage(velocities, 0.1, {0.06: (0.05, 0.068), 0.08: (0.072, 0.095)})
    _invert(
        Case(picks, image, case.truth), steps, errors=jgcut.Errors(time_zero=5, noise_scale=True)
    )


def mispicks(case: Case, steps: int) -> None:
    random, times = np.random.default_rng(1), case.picks.times.copy()
    wrong = random.choice(len(times), round(0.03 * len(times)), replace=False)
    times[wrong] += random.uniform(10, 30, len(wrong))
    spoilt = case._replace(picks=dataclasses.replace(case.picks, times=times))
    for name, tails in (("heavy tails", 4), ("Gaussian", None)):
        print(f"3 % of picks 10 to 30 ns late, {name}")
        _invert(spoilt, steps, errors=jgcut.Errors(heavy_tails=tails))


PARTS = {part.__name__: part for part in (unknowns, mispicks)}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--steps", default=12_000, show_default=True)
@DATA_OPTION
def main(parts: tuple[str, ...], steps: int, data: Path | None) -> None:
    case = load_case("channels", data)
    for name in parts or PARTS:
        PARTS[name](case, steps)


if __name__ == "__main__":
    main()

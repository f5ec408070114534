"""python -m experiments.gauntlet.race CHECKOUT [CASE...]: effective draws, against other code.

Both sample each case for the same time, in turn, with the stated errors alone, and this code
judges both. Run nothing beside it.
"""

from pathlib import Path

import click
import numpy as np

import jgcut
from experiments.checkouts import CHECKOUT, OURS, invert_with
from experiments.data import DATA_OPTION
from experiments.gauntlet.cases import OWN, PUBLIC

CASES = [name for name in (*OWN, *PUBLIC) if not name.startswith(("rays", "unseen"))]
OTHERS = "gaussian", "panel", "arrenaes", "arrenaes-3d", "boreholes"
FACIES = [name for name in CASES if name not in OTHERS]
HEADER = (
    "| Case | Effective draws: fifth percentile | Theirs | Ratio a second | Median | Theirs "
    "| Ratio a second | WRMSE | Theirs | Converged |\n" + "| --- " * 10 + "|"
)


@click.command()
@CHECKOUT
@click.argument("cases", nargs=-1, type=click.Choice(CASES))
@click.option("--minutes", type=float, default=1, show_default=True, help="For each run.")
@click.option("--seed", default=0, show_default=True)
@DATA_OPTION
def main(
    checkout: Path, cases: tuple[str, ...], minutes: float, seed: int, data: Path | None
) -> None:
    """By default, the 2-D facies cases. Seconds are those of all sampling, with burn-in."""
    cases = cases or tuple(name for name in FACIES if data or name in OWN)
    if not data and set(cases) & set(PUBLIC):
        raise click.UsageError(f"The cases {', '.join(PUBLIC)} need --data.")
    click.echo(HEADER)
    ratios: dict[str, list[float]] = {"effective_draws": [], "effective_draws_median": []}
    for name in cases:
        picks, image, extent, _ = OWN[name]() if name in OWN else PUBLIC[name](data)
        runs = (
            invert_with(code, picks, image, extent=extent, field=False, minutes=minutes, seed=seed)[
                1
            ]
            for code in (OURS, checkout)
        )
        ours, theirs = (jgcut.Diagnostics(run).summary for run in runs)
        cells = [name]
        for key, found in ratios.items():
            # A run that is still annealing has no draw of the posterior.
            new, old = (summary[key] or 0 for summary in (ours, theirs))
            found.append(new / ours["seconds"] / (old / theirs["seconds"]) if new * old else np.nan)
            cells += [f"{new:.0f}", f"{old:.0f}", f"{found[-1]:.1f}"]
        cells += [f"{summary['wrmse']:.2f}" for summary in (ours, theirs)]
        click.echo(f"| {' | '.join(cells)} | {'Yes' if ours['converged'] else 'No'} |")
    low, median = (np.exp(np.mean(np.log(found))) for found in ratios.values())
    click.echo(f"| Geometric mean | | | {low:.1f} | | | {median:.1f} | | | |")


if __name__ == "__main__":
    main()

"""Whether picks are possible: times follow distances, at a speed that some wave has."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import stats

from jgcut.base.exceptions import InputError, note
from jgcut.io.tables import MOST_COLUMNS
from jgcut.values.data import SECONDS, Picks

# In m/s. Radar runs from below water's speed to a little over light's, for noise.
RADAR, SEISMIC = (2e7, 3.3e8), (30, 9000)
ODD_FACTOR = 10
LARGE_SIGMA, ABSURD_SIGMA = 0.2, 0.5  # Over the time.
# Rank correlations of time with distance: below the first is a doubt, and a guess needs the second.
DOUBTFUL, CONVINCING = 0.1, 0.5
FEWEST_JUDGED = 8
MOST_SCATTER = 0.5  # Of the log of the apparent velocity, under an order that is suggested.


def possible_units(apparent: float) -> list[str]:
    """Those in which this many metres to each is the speed of radar or of sound."""
    speeds = {unit: apparent / seconds for unit, seconds in SECONDS.items()}
    return [u for u, speed in speeds.items() if any(a <= speed <= b for a, b in (RADAR, SEISMIC))]


def time_unit(stated: str | None, asked: str | None, apparent: float) -> tuple[str, float]:
    """The unit to work in, and the factor that takes the file's times to it."""
    possible = possible_units(apparent)
    unit = asked or stated or (possible[0] if len(possible) == 1 or "ns" in possible else "ns")
    flags = " or ".join(f"--time-unit {each}" for each in possible)
    if asked and stated and stated != asked:
        note(f"The file says {stated}; its times are read as {asked}, as --time-unit asks.")
    if apparent > 0 and unit not in possible:
        too_fast = apparent / SECONDS[unit] > RADAR[1]
        cause = "faster than light" if too_fast else "the speed of neither radar nor sound"
        remedy = f"Check the units; or if the lengths are right, pass {flags or '--time-unit'}"
        if not asked:
            raise InputError(f"{apparent:.4g} m/{unit} is {cause}. {remedy}.")
        note(f"{apparent:.4g} m/{unit} is {cause}. Check the units of the lengths and the times.")
    if asked or unit == "ns":
        return unit, 1.0
    if stated and apparent / SECONDS[unit] >= RADAR[0]:
        note(
            f"Times are converted from {stated} to ns, so give velocities in m/ns and all other "
            f"times in ns. To keep them, pass --time-unit {stated}."
        )
        return "ns", round(SECONDS[unit] / SECONDS["ns"])
    why = "as the file says" if stated else "not ns, which is faster than light or too slow"
    note(f"Times are in {unit}, {why}; velocities are in m/{unit}. To settle it: {flags}.")
    return unit, 1.0


def check_times(picks: Picks) -> None:
    unpicked = (picks.times < 0) | ((picks.times == 0) & (picks.distances > 0))
    if unpicked.any():
        cause = f"pick {np.argmax(unpicked) + 1} has a zero or negative time"
        raise InputError(f"{cause}. Remove the rows that were not picked, or check --columns.")
    if not picks.apparent_velocity > 0:
        raise InputError("most sources lie on their receivers. Check the order of the columns.")
    usual = picks.distances / picks.apparent_velocity
    odd = (picks.times > ODD_FACTOR * usual) | (picks.times < usual / ODD_FACTOR)
    cause = f"{ODD_FACTOR} times off the median velocity. Remove any that stand for no pick."
    # Beside a source, that may be the soil or the clock. Past all other times, it is no arrival.
    if (wild := picks.times > np.maximum(ODD_FACTOR * usual, 3 * usual.max())).any():
        raise InputError(f"a time of {picks.times[wild][0]:g} is over {cause}")
    if odd.any():
        note(f"{odd.sum()} picks, the first of them pick {np.argmax(odd) + 1}, are over {cause}")


def check_sigma(picks: Picks, by_flag: bool) -> None:
    sigma, time, unit = np.median(picks.sigma), np.median(picks.times), picks.time_unit
    cause = f"errors of {sigma:.3g} {unit} on times of {time:.3g} {unit} let almost any model fit"
    if sigma > ABSURD_SIGMA * time and not by_flag:
        raise InputError(f"{cause}. Name their unit in the header, as in err (%), or use --sigma.")
    if sigma > LARGE_SIGMA * time:
        note(f"{cause.capitalize()}. Check that both are in the same unit.")


def following(distances: np.ndarray, times: np.ndarray) -> float:
    """Their rank correlation; NaN if the distances are too few or too alike to tell."""
    if len(times) < FEWEST_JUDGED or distances.std() <= 0.02 * distances.mean():
        return np.nan
    return float(stats.spearmanr(distances, times).statistic) if np.ptp(times) else 0.0


def likely_order(table: np.ndarray) -> str | None:
    """Names for the columns (row, column), under which times follow distances most closely.

    Distances cannot tell the axes apart, so those are taken in their usual order.
    """
    best, least = None, MOST_SCATTER
    for names in _layouts(table.shape[1]) if table.shape[1] <= MOST_COLUMNS else ():
        sources, receivers = (table[:, [n[0] == end for n in names]] for end in "sr")
        distances = np.linalg.norm(sources - receivers, axis=1)
        for index in (i for i, name in enumerate(names) if name == "_"):
            times = table[:, index]
            if not ((times > 0) & (distances > 0)).all() or np.allclose(times, distances, 1e-3):
                continue
            scatter = stats.iqr(np.log(distances / times), rng=(10, 90))
            if scatter < least - 1e-9 and following(distances, times) >= CONVINCING:
                best, least = ",".join([*names[:index], "t", *names[index + 1 :]]), scatter
    return best


def _layouts(width: int) -> Iterator[list[str]]:
    """Every place of a source and a receiver: one after the other, or axis by axis."""
    for axes in ("xyz", "xz"):
        source, receiver = ([end + axis for axis in axes] for end in "sr")
        paired = list(itertools.chain(*zip(source, receiver, strict=True)))
        for block in (source + receiver, [*source, "_", *receiver], paired):
            for before in range(width - len(block) + 1):
                yield ["_"] * before + block + ["_"] * (width - before - len(block))

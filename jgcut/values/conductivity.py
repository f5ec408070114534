"""Hydraulic conductivity, in m/s, from a model's facies, velocity or water content."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jgcut.base.exceptions import InputError

WATER = 7.5e6  # Gravity over its kinematic viscosity at 10 degrees Celsius, in 1 / (m s).
LARGEST_GRAIN = 0.1  # In metres.
LEAST, MOST = 1e-20, 10  # In m/s: below rock salt, and above open gravel.
Conductivity = str | Mapping[float, float]


def conductivity(rule: Conductivity, draws: Mapping[str, np.ndarray], codes: Any) -> np.ndarray:
    """`rule` is {code: value}, "kozeny-carman:DIAMETER", or "log-linear:A,B" in the velocity."""
    if isinstance(rule, Mapping):
        return _by_facies(rule, draws.get("facies"), np.float32(codes))
    kind, _, text = str(rule).partition(":")
    try:
        numbers = [float(each) for each in text.split(",")]
    except ValueError:
        numbers = []
    if (kind, len(numbers)) == ("log-linear", 2):
        with np.errstate(over="ignore"):
            found = 10 ** (numbers[0] + numbers[1] * draws["velocity"].astype(float))
    elif (kind, len(numbers)) == ("kozeny-carman", 1) and 0 < numbers[0] <= LARGEST_GRAIN:
        if "water_content" not in draws:
            raise InputError("Kozeny-Carman needs the porosity. Add --petrophysics crim or topp.")
        porosity = draws["water_content"].astype(float)
        with np.errstate(divide="ignore"):
            found = WATER * numbers[0] ** 2 / 180 * porosity**3 / (1 - porosity) ** 2
    else:
        raise InputError(
            "--conductivity is a value for each facies, as in 0=1e-6,255=1e-4; or kozeny-carman:D "
            f"for grains of D metres, up to {LARGEST_GRAIN:g}; or log-linear:A,B. Not {rule!r}."
        )
    if not ((found >= LEAST) & (found <= MOST)).all():
        raise InputError(
            f"{rule} gives a conductivity of {np.min(found):.2g} to {np.max(found):.2g} m/s, but "
            f"no ground is beyond {LEAST:g} to {MOST:g}. Check its numbers, which are for "
            "velocities in the run's own unit, and that any petrophysics suits this ground."
        )
    return found


def _by_facies(rule: Mapping[float, float], facies: np.ndarray | None, codes: Any) -> np.ndarray:
    if facies is None:
        raise InputError("This run has no facies. Give --conductivity kozeny-carman or log-linear.")
    table = {np.float32(code): value for code, value in rule.items()}
    if set(table) != set(codes) or not all(LEAST <= value <= MOST for value in table.values()):
        raise InputError(
            f"--conductivity needs a value from {LEAST:g} to {MOST:g} m/s for each of the facies "
            f"{', '.join(f'{code:g}' for code in codes)}, and no others."
        )
    return np.array([table[code] for code in codes])[np.searchsorted(codes, facies)]

"""Holding kernels to their JAX reference on a small case, before they are trusted.

The references take seconds to compile, so their answers come with the package. If a kernel is off
one of those, the case itself may have changed, and the reference has the last word.
"""

import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from jgcut.base import device
from jgcut.base.exceptions import InputWarning
from jgcut.kernels import calls, cuda

ANSWERS = Path(__file__).with_name("answers.npz")
_gaps: dict[tuple[str, str], float] = {}  # By platform and check.


class Check(NamedTuple):
    """`case` sets a small problem up, and gives a function that works it out under `jit`."""

    name: str
    case: Callable[[], Callable[[], jax.Array]]
    tolerance: float  # Of the `gap`.

    def gap(self) -> float:
        """The kernel's largest error, over the reference's largest value."""
        found = self._answer()
        with np.load(ANSWERS) as answers:
            gap = gap_between(found, answers.get(self.name))
        return gap if gap <= self.tolerance else gap_between(found, self.reference())

    def _answer(self) -> np.ndarray:
        options = device.hasty_compiling() if calls.platform() == "cpu" else None
        return np.asarray(jax.jit(self.case(), compiler_options=options)())

    def reference(self) -> np.ndarray:
        with calls.in_jax(), device.using("cpu" if device.has_cpu() else "gpu"):
            return self._answer()


def gap_between(found: np.ndarray, expected: np.ndarray | None) -> float:
    if expected is None or expected.shape != found.shape:
        return np.inf
    return float(np.abs(found - expected).max() / np.abs(expected).max())


def verify(check: Check) -> float:
    """The gap, or NaN. Unless it passes, this device goes on in JAX, with a note that says why."""
    name, key = device.in_use(), (calls.platform(), check.name)

    def failure() -> str | None:
        try:
            with device.using(name):
                gaps = [check.gap()]
                if key[0] == "gpu":
                    with cuda.crowded():
                        gaps.append(check.gap())
                gap = _gaps[key] = float(np.max(gaps))
        except Exception as error:  # Whatever went wrong, JAX can do the work.
            return f"The check of the {check.name} failed: {error}"
        if not gap <= check.tolerance:
            return f"The {check.name} is off its reference by {gap:.2g}. Please report this."
        return None

    if calls.is_native() and key not in _gaps:
        _gaps[key] = np.nan  # First, since a case may ask for its own check.
        with ThreadPoolExecutor(1) as apart:  # From whatever the caller is tracing.
            if why := apart.submit(failure).result():
                calls.refusals[key[0]] = why
    if why := calls.obstacle():
        other = " --device cpu may be faster." if key[0] != "cpu" else ""
        message = f"jgcut runs in JAX, without its kernels, and so more slowly. {why}{other}"
        warnings.warn(message, InputWarning, stacklevel=1)  # From one place, so that it shows once.
    return _gaps.get(key, np.nan)

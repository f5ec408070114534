"""The likeliest scales of a prior and of the noise, for data that are linear in the field.

They only show where to linearise. All is in units of sigma.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from jgcut.likelihood.linear import Regression, allowing_for
from jgcut.sampling.target import Target

SPREADS, NOISES = np.geomspace(0.005, 0.3, 20), 2.0 ** np.arange(-3, 7, 0.25)
MOST_SHARED = 200  # Coefficients of a part of the error.
MISPICK = 5  # In median absolute residuals.


class Fit(NamedTuple):
    ground: int
    spread: float
    noise: float
    data: np.ndarray  # With any mispicks cut back to the fit.


def shared_errors(target: Target) -> np.ndarray:
    """(datum, coefficient): the correlated parts that have few, at their typical strengths."""
    blocks = []
    for term in target.terms:
        parts = term.errors.correlated.parts.values() if term.errors.correlated else ()
        few = (part for part in parts if part.design.shape[1] <= MOST_SHARED)
        designs = [np.zeros((len(term.errors.sigma), 0)), *(p.typical * p.design for p in few)]
        blocks.append(np.hstack(designs) / term.errors.sigma[:, None])
    return linalg.block_diag(*blocks)


def possible_noises(target: Target) -> np.ndarray:
    """Where sigma is too small, draws would be far too rough. So it is never quite trusted."""
    is_inferred = (target.correlated and target.correlated.scale) or target.terms[0].errors.unknowns
    return NOISES if is_inferred else NOISES[NOISES >= 1]


def likeliest(
    data: np.ndarray,
    grounds: list[np.ndarray],
    shared: np.ndarray,
    spreads: np.ndarray,
    noises: np.ndarray,
) -> Fit:
    """Of the `grounds` (datum, mode), their `spreads` and the `noises`, by the evidence."""
    whitened = allowing_for(shared) if shared.size else np.asarray
    fits = [Regression(whitened(ground)) for ground in grounds]
    for _ in range(2):
        white = whitened(data)
        table = np.array([[fit.log_evidence(white, spreads, n) for n in noises] for fit in fits])
        best, row, column = np.unravel_index(table.argmax(), table.shape)
        fit, ratio = fits[best], spreads[column] / noises[row]
        left = white - fit.effects @ fit.fitted(white, ratio, shared[:, :0])[0] * ratio
        most = MISPICK * np.median(np.abs(left))
        data = data - left + left.clip(-most, most)
    return Fit(int(best), spreads[column], noises[row], data)

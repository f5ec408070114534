"""The rule by which a run has converged. docs/method.md gives it in words."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage, stats

from jgcut.diagnostics.chains import by_island, effective_draws
from jgcut.diagnostics.ranks import rank_statistics

MOST_RHAT, FEWEST_EFFECTIVE, SHARE_OF_CELLS = 1.05, 100, 0.95
CERTAIN = 0.95  # A cell that keeps one value in this share of the draws is not uncertain.
# A chain is stuck where its middle 90 % of draws covers less than this share of the others'.
LEAST_COVER = 0.6
READ_VALUES, WORKED_VALUES = 2**27, 2**21  # At a time.
MOST_PLACES = 3
GLANCED_CELLS, FEWEST_GLANCED, FALSE_ALARMS = 400, 60, 1e-4


def cell_statistics(models: Any, islands: int, codes: np.ndarray | None) -> dict[str, np.ndarray]:
    """Maps from `models` (chain, draw, z, ...), which may be a lazy array larger than memory."""
    shape, count = models.shape[2:], models.shape[0] * models.shape[1]
    rows, width = max(READ_VALUES // (models.size // shape[0]), 1), max(WORKED_VALUES // count, 1)
    parts = []
    for top in range(0, shape[0], rows):
        slab = np.asarray(models[:, :, top : top + rows]).reshape(*models.shape[:2], -1)
        for first in range(0, slab.shape[2], width):
            parts.append(
                _of_block(slab[..., first : first + width], islands, codes, np.prod(shape))
            )
    return {name: np.concatenate([p[name] for p in parts]).reshape(shape) for name in parts[0]}


def glanced(models: Any, islands: int, ground: np.ndarray) -> float:
    """The least `shortfall` that a lattice of a few cells of `ground` shows beyond doubt."""
    shape = models.shape[2:]
    stride = round((np.prod(shape) / GLANCED_CELLS) ** (1 / len(shape)))
    if stride < 2:
        return 0
    lattice = tuple(slice(min(stride, n) // 2, None, stride) for n in shape)
    maps = cell_statistics(models[:, :, *lattice], islands, None)
    judged = maps["uncertain"] & ground[lattice]
    worst = -np.sort(-shortfall(maps["rhat"], maps["effective_draws"])[judged])
    by_chance = stats.binom.isf(FALSE_ALARMS, max(len(worst), FEWEST_GLANCED), 1 - SHARE_OF_CELLS)
    return float(worst[int(by_chance)]) if len(worst) > by_chance else 0


def _of_block(
    draws: np.ndarray, islands: int, codes: np.ndarray | None, cells: int
) -> dict[str, np.ndarray]:
    half = draws.shape[1] // 2
    draws = np.concatenate([draws[:, :half], draws[:, -half:]], 1)
    pooled = np.sort(np.ascontiguousarray(draws.reshape(-1, draws.shape[2]).T), 1)
    # A value that most draws hold is their median.
    uncertain = (pooled == pooled[:, pooled.shape[1] // 2, None]).mean(1) < CERTAIN
    rhat, size, error = np.full((3, len(pooled)), np.nan)
    if uncertain.any():
        values = draws[..., uncertain].astype(float)
        rhat[uncertain], size[uncertain] = rank_statistics(values, islands)
        if codes is not None:
            likeliest = codes[np.argmax([(values == code).sum((0, 1)) for code in codes], 0)]
            values = values == likeliest
        error[uncertain] = values.std((0, 1)) / np.sqrt(effective_draws(1.0 * values, islands))
    stuck = np.full(len(pooled), -1)
    moving = np.flatnonzero(pooled[:, 0] != pooled[:, -1])
    stuck[moving] = _stuck_chains(by_island(draws[..., moving], islands), pooled[moving], cells)
    return {
        "uncertain": uncertain,
        "rhat": rhat,
        "effective_draws": size,
        "error": error,
        "stuck_chain": stuck,
    }


def _stuck_chains(draws: np.ndarray, pooled: np.ndarray, cells: int) -> np.ndarray:
    """For each cell the chain that keeps farthest from the others, if it is stuck; else -1."""
    chains, count = draws.shape[:2]
    trim = count // 20
    own = np.sort(np.ascontiguousarray(draws.T.swapaxes(1, 2)))  # (cell, chain, draw)
    low, high = own[..., trim], own[..., -1 - trim]
    inside = np.zeros(low.shape)
    for cell, values in enumerate(pooled):
        inside[cell] = values.searchsorted(high[cell], "right") - values.searchsorted(low[cell])
    inside -= ((own >= low[..., None]) & (own <= high[..., None])).sum(2)
    cover = inside / ((chains - 1) * count)
    # Among many chains of few draws, even independent ones would cover little somewhere.
    by_chance = stats.beta.ppf(0.01 / (chains * cells), count - 2 * trim - 1, 2 * trim + 2)
    return np.where(cover.min(1) < min(LEAST_COVER, by_chance), cover.argmin(1), -1)


def shortfall(rhat: Any, effective: Any) -> np.ndarray:
    """By what factor the draws must grow to pass; 1 or less if they do.

    Both 1 - 1 / R-hat squared and 1 / effective draws fall in proportion to their number.
    """
    return np.maximum((1 - rhat**-2.0) / (1 - MOST_RHAT**-2), FEWEST_EFFECTIVE / effective)


def shortfalls(scalars: dict[str, np.ndarray], islands: int) -> dict[str, float]:
    """Of those that vary, from their draws (chain, draw)."""
    return {
        n: float(shortfall(*rank_statistics(v, islands)))
        for n, v in scalars.items()
        if np.ptp(v) > 0
    }


def judge(
    cells: xr.Dataset, scalars: dict[str, np.ndarray], islands: int
) -> tuple[dict[str, Any], float]:
    """Entries of summary.json, and the `shortfall` of the whole run.

    `cells` holds `cell_statistics`, and `scalars` the draws (chain, draw) of other quantities.
    """
    uncertain, stuck = cells["uncertain"].values, cells["stuck_chain"].values >= 0
    rhat, size, error = (cells[n].values[uncertain] for n in ("rhat", "effective_draws", "error"))
    others = shortfalls(scalars, islands)
    found: dict[str, Any] = {
        "uncertain_cells": int(uncertain.sum()),
        "converged_share": 1.0,
        "unsettled": [name for name, factor in others.items() if factor > 1],
        "disagreements": _places(cells, stuck if stuck.any() else cells["rhat"].values > MOST_RHAT),
    }
    # Nothing says when a stuck chain will come loose, so that asks for as long again.
    factors = [2.0 * stuck.any(), *others.values()]
    if uncertain.any():
        each = shortfall(rhat, size)
        factors.append(np.quantile(each, SHARE_OF_CELLS, method="inverted_cdf"))
        worst = np.quantile(rhat, SHARE_OF_CELLS, method="inverted_cdf")
        found |= {
            "converged_share": float(np.mean(each <= 1)),
            "split_rhat": float(worst) if np.isfinite(worst) else None,
            "effective_draws": float(np.quantile(size, 1 - SHARE_OF_CELLS)),
            "effective_draws_median": float(np.median(size)),
            "monte_carlo_error": float(np.sqrt(np.mean(error**2))),
        }
    return found, float(max(factors))


def _places(cells: xr.Dataset, mask: np.ndarray) -> list[dict[str, Any]]:
    """The largest bodies in `mask`, each with the range of its cells' centres along each axis."""
    labels, _ = ndimage.label(mask, np.ones((3,) * mask.ndim))
    sizes, boxes = np.bincount(labels.ravel())[1:], ndimage.find_objects(labels)
    places = []
    for index in np.argsort(-sizes, kind="stable")[:MOST_PLACES]:
        chain = np.bincount(cells["stuck_chain"].values[labels == index + 1] + 1).argmax() - 1
        spans = zip(map(str, cells["rhat"].dims), boxes[index], strict=True)
        ranges = {axis: cells[axis].values[span][[0, -1]].round(6).tolist() for axis, span in spans}
        stuck = None if chain < 0 else int(chain)
        places.append({"cells": int(sizes[index]), "stuck_chain": stuck, **ranges})
    return places

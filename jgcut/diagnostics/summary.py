"""A run in a few numbers."""

from typing import Any

import numpy as np
import xarray as xr

from jgcut.diagnostics.chains import rhat

RHAT_LIMIT, RHAT_SHARE = 1.2, 0.99
# With fewer draws or moves than this, chains can agree by luck or by standing still.
FEWEST_DRAWS, FEWEST_MOVES = 8, 50


def draws_group(run: xr.DataTree) -> str:
    return "posterior" if "posterior" in run.children else "prior"


def models(run: xr.DataTree, prefix: str = "") -> xr.Variable:
    """The draws (chain, draw, z, x) as facies codes if there are any, otherwise as velocities."""
    group = run[prefix + draws_group(run)]
    return group.variables["facies" if "facies" in group.variables else "velocity"]


def second_half_rhat(run: xr.DataTree) -> np.ndarray | None:
    """R-hat for each cell over the second half of the run; None if there is too little to tell."""
    late = run[draws_group(run)]["step"].values > run.attrs["steps"] / 2
    draws = models(run)[:, int(np.argmax(late)) :]
    return rhat(draws) if min(draws.shape[:2]) >= 2 else None


def summarize(run: xr.DataTree, scale_reduction: np.ndarray | None) -> dict[str, Any]:
    """The content of summary.json, given `second_half_rhat(run)`."""
    chains, draws = models(run).shape[:2]
    steps, burn_in = int(run.attrs["steps"]), int(run.attrs["burn_in"])
    acceptance = float(run.attrs["acceptance_rate"])
    wrmse = run["sample_stats/wrmse"].values if draws_group(run) == "posterior" else np.nan
    summary: dict[str, Any] = {
        "chains": chains,
        "steps": steps,
        "seconds": round(float(run.attrs["seconds"]), 2),
        "acceptance_rate": acceptance,
        "burn_in": burn_in,
        "wrmse": float(np.median(wrmse)) if np.isfinite(np.median(wrmse)) else None,
        "rhat_ok": None,
        "frozen_cells": None,
        "stuck_cells": None,
        "converged": False,
    }
    if scale_reduction is not None:
        frozen = np.isnan(scale_reduction)
        share = float(np.mean(frozen | (scale_reduction <= RHAT_LIMIT)))
        enough = draws >= FEWEST_DRAWS and acceptance * (steps - burn_in) >= FEWEST_MOVES
        summary |= {
            "rhat_ok": share,
            "frozen_cells": int(frozen.sum()),
            "stuck_cells": int(np.isinf(scale_reduction).sum()),
            "converged": bool(share >= RHAT_SHARE and enough and not frozen.all()),
        }
    return summary

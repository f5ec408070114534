"""The entries of summary.json. docs/run-format.md says what each means."""

import json
from typing import Any

import numpy as np
import xarray as xr

from jgcut.diagnostics import convergence

RHAT_LIMIT, RHAT_SHARE = 1.2, 0.99  # The paper's rule, for its figures.
FEWEST_MOVES = 50  # With fewer, chains can agree by standing still.
JUDGED = (
    "uncertain_cells", "converged_share", "split_rhat", "effective_draws", "effective_draws_median",
    "monte_carlo_error", "unsettled", "disagreements", "minutes_needed",
)  # fmt: skip


def facts(run: xr.DataTree, traces: xr.Dataset, rhat: xr.DataArray | None) -> dict[str, Any]:
    """Every entry, as for a run that cannot be judged. `traces` include burn-in."""
    attrs, settings = run.attrs, json.loads(run.attrs["settings"])
    stats = run["sample_stats"].to_dataset()
    wrmse = np.median(stats["wrmse"]) if "wrmse" in stats else np.nan
    found: dict[str, Any] = {
        "chains": stats.sizes["chain"],
        "steps": int(attrs["steps"]),
        "seconds": round(float(attrs["seconds"]), 2),
        "device": settings.get("device"),
        "kernel": str(attrs.get("kernel", "jax")),
        "batch": settings.get("batch") or 1,
        "acceptance_rate": float(attrs["acceptance_rate"]),
        "burn_in": int(attrs["burn_in"]),
        "wrmse": float(wrmse) if np.isfinite(wrmse) else None,
        "rhat_ok": None if rhat is None else rhat_share(rhat.values),
        "frozen_cells": None if rhat is None else int(np.isnan(rhat).sum()),
        "stuck_cells": None if rhat is None else int(np.isinf(rhat).sum()),
        "converged": False,
        **dict.fromkeys(JUDGED),
        "ending": str(attrs["ending"]),
        "power": float(traces["power"][:, -1].min()) if "power" in traces else 1.0,
        "learning": bool(np.any(stats.get("learning", False))),
        "jumps": int(attrs["jumps"]) if "jumps" in attrs else None,
        "weight_of_picks": float(attrs.get("weight_of_picks", 1)),
        **{
            name: int(attrs[name]) if name in attrs else None
            for name in ("solves", "surrogate_solves")
        },
    }
    if settings["method"] == "smc":
        for name in ("log_evidence", "log_evidence_error"):
            found[name] = float(attrs[name]) if name in attrs else None
    return found


def verdict(known: dict[str, Any], judged: dict, shortfall: float, shape: tuple) -> dict[str, Any]:
    """What was `judged`, and the outcome, from the `known` facts and the draws' `shape`."""
    draws, cells = np.prod(shape[:2]), np.prod(shape[2:])
    shortfall = max(shortfall, convergence.FEWEST_EFFECTIVE / draws)
    shortfall = max(shortfall, 2.0 * known["learning"])  # Chains may be fresh copies.
    moves = known["acceptance_rate"] * (known["steps"] - known["burn_in"])
    if moves >= FEWEST_MOVES and known["frozen_cells"] != cells:
        minutes = known["seconds"] / 60 * (1 - known["burn_in"] / known["steps"])
        judged["converged"] = bool(shortfall <= 1)
        judged["minutes_needed"] = round(float(minutes * max(shortfall - 1, 0)), 2)
    return judged


def misfits(run: xr.DataTree) -> dict[str, np.ndarray]:
    """The draws (chain, draw) for each data set, by the name that the verdict gives them."""
    stats = run["sample_stats"].to_dataset()
    return {
        name.replace("wrmse", "misfit", 1).replace("_", " of ", 1): stats[name].values
        for name in map(str, stats)
        if name.startswith(("wrmse", "deviance"))
    }


def rhat_share(values: np.ndarray) -> float:
    """The share of cells in which the chains agree, those frozen at one value included."""
    return float(np.mean(np.isnan(values) | (values <= RHAT_LIMIT)))

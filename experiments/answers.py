"""What a user takes from a run, and how far two runs are apart in it."""

import json

import numpy as np
import xarray as xr

import jgcut


def answer(found: jgcut.Diagnostics) -> xr.Dataset:
    """The `value` (kind, z, x): each facies' probability, or the mean velocity.

    The attribute `error` is the stated Monte Carlo error, in the `unit` that `gap` uses: 1 for
    probabilities, and the typical standard deviation for a mean.
    """
    value, unit = found.probabilities, 1.0
    if value is None:
        value = found.moments["mean"].expand_dims("code")
        unit = float(np.sqrt(np.mean(found.moments["std"] ** 2)))
    judged = found.convergence
    uncertain = xr.ones_like(value[0], bool) if judged is None else judged["uncertain"]
    attrs = {
        "summary": json.dumps(found.summary),
        "error": (found.summary["monte_carlo_error"] or np.nan) / unit,
        "unit": unit,
    }
    arrays = {"value": value, "uncertain": uncertain}
    return xr.Dataset({name: (a.dims, a.values) for name, a in arrays.items()}, attrs=attrs)


def gap(run: xr.Dataset, other: xr.Dataset) -> float:
    """The rms difference over the uncertain cells of `run`, for its likeliest facies in each."""
    difference = (run["value"] - other["value"]).isel(code=run["value"].argmax("code"))
    return float(np.sqrt(np.mean(difference.values[run["uncertain"]] ** 2))) / run.attrs["unit"]

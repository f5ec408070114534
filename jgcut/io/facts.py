"""What was understood of a file, for `jgcut inspect`."""

from typing import Any

import numpy as np

from jgcut.base.exceptions import InputError
from jgcut.values.data import Picks, numbered
from jgcut.values.image import MAX_FACIES
from jgcut.values.layout import by_date
from jgcut.values.rays import stations


def of_picks(picks: Picks, has_sigma: bool) -> dict[str, Any]:
    """Of a file with several dates, they are the baseline's."""
    dates, owner = numbered(picks.dates, len(picks))
    speeds = {date: picks.subset(owner == n).apparent_velocity for n, date in enumerate(dates)}
    picks = by_date(picks)[0]
    sensors, apparent = picks.sensors, picks.apparent_velocity
    ends = np.split(stations(np.r_[picks.sources, picks.receivers], np.median(picks.distances)), 2)
    return {
        "kind": "picks",
        "count": len(picks),
        "dimensions": sensors.shape[1],
        "sources": len(np.unique(ends[0], axis=0)),
        "receivers": len(np.unique(ends[1], axis=0)),
        "repeated_pairs": len(picks) - len(np.unique(np.hstack(ends), axis=0)),
        "extent": np.c_[sensors.min(0), sensors.max(0)].ravel().tolist(),
        "time_unit": picks.time_unit,
        "time_min": float(picks.times.min()),
        "time_max": float(picks.times.max()),
        "apparent_velocity": apparent if np.isfinite(apparent) else None,
        "sigma": float(np.median(picks.sigma)) if has_sigma else None,
        "covariance": picks.covariance is not None,
    } | ({"apparent_velocity_by_date": speeds} if len(dates) > 1 else {})


def of_image(values: np.ndarray) -> dict[str, Any]:
    known = values[np.isfinite(values)]
    if not known.size:
        raise InputError("Every cell of the image is no-data. Check --nodata and --crop.")
    codes, counts = np.unique(known, return_counts=True)
    shares = zip(codes, counts / known.size, strict=True)
    return {
        "kind": "image",
        "shape": list(values.shape),
        "min": float(str(known.min())),
        "max": float(str(known.max())),
        "mean": float(known.mean(dtype=float)),
        "nodata": values.size - known.size,
        "facies": {f"{c:g}": float(s) for c, s in shares} if len(codes) <= MAX_FACIES else None,
    }


def as_text(facts: dict[str, Any]) -> str:
    def show(name: str, value: Any) -> str:
        if name.endswith("by_date"):
            return ", ".join(f"{date}: {speed:.6g}" for date, speed in value.items())
        if isinstance(value, dict):
            return ", ".join(f"{code} ({share:.1%})" for code, share in value.items())
        if name == "shape":
            return " x ".join(map(str, value)) + (" (z, x)" if len(value) == 2 else " (z, y, x)")
        if name == "extent":
            spans = zip("xz" if len(value) == 4 else "xyz", value[::2], value[1::2], strict=True)
            said = (f"{axis} {low:.10g} to {high:.10g}" for axis, low, high in spans)
            return ", ".join(said) + " m, z down"
        if value is None or isinstance(value, bool):
            return "yes" if value else "none: continuous" if name == "facies" else "none"
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    return "\n".join(f"{n.replace('_', ' '):18} {show(n, value)}" for n, value in facts.items())

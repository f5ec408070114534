"""Soft data: what is known of the ground, but not for certain."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from jgcut.base.exceptions import InputError
from jgcut.values.data import Logs, Picks, factor_to
from jgcut.values.grid import Grid


@dataclass(frozen=True, eq=False)
class Soft:
    """Uncertain values at `points` (n, (x, z)), or with None for those, on the model's cells.

    For the `kind` "facies", `values` (..., code) holds the probabilities of the `codes`; what they
    leave goes to the other facies. Otherwise it holds values as `Logs` do, each with a `sigma`.
    NaN says nothing. `depth`, `elevation` and `time_unit` are as for `Logs`.
    """

    points: np.ndarray | None
    values: np.ndarray
    kind: str = "facies"
    codes: np.ndarray | None = None
    sigma: np.ndarray | None = None
    depth: np.ndarray | None = None
    elevation: np.ndarray | None = None
    time_unit: str | None = None
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        for name in ("points", "values", "codes", "sigma"):
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, np.array(given, float))
        values = self.values
        if self.kind == "facies":
            if self.codes is None or values.shape[-1:] != self.codes.shape:
                raise InputError(
                    "Soft facies need `codes`, and a last axis with one value for each."
                )
            if (values < 0).any() or (np.nansum(values, -1) > 1.02).any():
                raise InputError(
                    "Probabilities are from 0 to 1, and add up to 1 at most. Scale them."
                )
        elif self.sigma is None or self.sigma.shape not in ((), values.shape):
            raise InputError(f"A soft {self.kind} needs one sigma, or one for each value.")
        elif not (np.isnan(values) | (self.sigma >= 0)).all():
            raise InputError(f"Each soft {self.kind} needs a sigma of zero or more.")
        elif self.kind == "porosity" and (self.sigma > 0.5).any():
            raise InputError("A porosity's sigma is over 0.5. Give it as a fraction, or name it %.")
        else:
            object.__setattr__(self, "sigma", np.broadcast_to(self.sigma, values.shape))

    def beside(self, picks: Picks | None, grid: Grid) -> "Soft":
        """At points in the frame of the picks, without those that say nothing."""
        shape = self.values.shape[: -1 if self.kind == "facies" else None]
        if shape != (grid.shape if self.points is None else (len(self.points),)):
            wanted = f"the model's {grid.shape}" if self.points is None else "one for each point"
            raise InputError(f"The soft data have the shape {shape}, not {wanted}.")
        rows = np.arange(math.prod(shape))
        if self.points is None:
            axes = np.meshgrid(*grid.centres.values(), indexing="ij")
            points = np.column_stack([axis.ravel() for axis in axes[::-1]])
        else:
            logs = Logs(self.points, rows, "facies", self.depth, self.elevation)
            logs = logs.beside(picks, grid.extent)
            points, rows = logs.points, logs.values.astype(int)
        factor = factor_to(picks, self.values, self.time_unit)
        values = factor * self.values.reshape(-1, *self.values.shape[len(shape) :])[rows]
        sigma = None if self.sigma is None else factor * self.sigma.ravel()[rows]
        placed = Soft(points, values, self.kind, self.codes, sigma)
        return placed.subset(~np.isnan(values.reshape(len(rows), -1)).all(1))

    def subset(self, chosen: np.ndarray) -> "Soft":
        """Of those that are `beside` picks."""
        parts = {n: getattr(self, n) for n in ("points", "values", "sigma")}
        return replace(self, **{n: part[chosen] for n, part in parts.items() if part is not None})

    def split(self) -> tuple[Logs | None, "Soft | None"]:
        """Those that are certain, and the rest."""
        assert self.points is not None
        if self.codes is None:
            sure, known = np.equal(np.asarray(self.sigma), 0), self.values
        else:
            sure = (self.values >= 1).any(1)
            known = self.codes[np.nan_to_num(self.values).argmax(1)]
        logs = Logs(self.points[sure], known[sure], self.kind) if sure.any() else None
        return logs, None if sure.all() else self.subset(~sure)

"""What a run holds, in the forms that its statistics and its pictures take."""

import json
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from jgcut.base.exceptions import InputError
from jgcut.diagnostics.convergence import READ_VALUES
from jgcut.diagnostics.water import with_water
from jgcut.values.data import SECONDS
from jgcut.values.frame import Frame
from jgcut.values.grid import Grid
from jgcut.values.petrophysics import Relation
from jgcut.values.rays import hole_numbers

MOST_DRAWS = 1000  # A chain. A longer store is read with a stride.


class Opened:
    def __init__(self, run: xr.DataTree, petrophysics: str | None = None) -> None:
        self.run = run = with_water(run, petrophysics) if petrophysics else run
        self._name = "posterior" if "posterior" in run.children else "prior"
        self.draws, self.constants = run[self._name].to_dataset(), run["constant_data"].to_dataset()
        self.settings = json.loads(run.attrs["settings"])
        self.moments = run["moments"].to_dataset()
        self._variable = "facies" if "facies" in self.draws else "velocity"
        self._stride = -(-self.draws.sizes["draw"] // MOST_DRAWS)
        self._models = self.draws[self._variable][:, :: self._stride]
        self._axes = [str(axis) for axis in self._models.dims[2:]]
        # Chains on one island may be copies of each other, so only islands can agree.
        self._islands = int(run.attrs.get("islands", len(self._models)))

    @cached_property
    def grid(self) -> Grid:
        return Grid(**self.settings["grid"])

    @cached_property
    def frame(self) -> Frame:
        return Frame.from_json(self.run.attrs["frame"]) if "frame" in self.run.attrs else Frame()

    def _map(self, values: np.ndarray) -> xr.DataArray:
        return xr.DataArray(values, {axis: self.draws[axis] for axis in self._axes})

    @cached_property
    def facies_names(self) -> dict[float, str]:
        """By code."""
        codes: Any = self.constants["code"].values if "code" in self.constants else []
        plain = [f"facies {code:g}" for code in codes]
        names = self.constants["code_name"].values if "code_name" in self.constants else plain
        return dict(zip(map(float, codes), map(str, names), strict=True))

    @cached_property
    def ground(self) -> np.ndarray:
        """The cells that are not air."""
        has_air = "air" in self.constants
        return (
            ~self.constants["air"].values.astype(bool)
            if has_air
            else np.ones(self._models.shape[2:], bool)
        )

    def sample(self, count: int, variable: str = "velocity") -> xr.DataArray:
        """At most `count` draws (sample, z, x), spread over the chains and along them."""
        stored = self.draws[variable]
        number, length = stored.shape[:2]
        count = min(count, number * length)
        turns = -(-count // number)
        order = np.arange(number).reshape(self._islands, -1).T.ravel()
        places = [
            (order[i % number], length - 1 - i // number * length // turns) for i in range(count)
        ]
        values = [stored.variable[place].values for place in places]
        coords = {axis: self.draws[axis] for axis in stored.dims[2:]}
        return xr.DataArray(np.stack(values), coords, ("sample", *coords), name=variable)

    def image_velocities(self, values: np.ndarray) -> np.ndarray:
        """For values of the image, which may be facies codes."""
        if self._variable != "facies":
            return values
        codes, table = self.constants["code"].values, self.constants["code_velocity"].values
        return table.take(np.searchsorted(codes, values), mode="clip")

    @cached_property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The sources and the receivers of the picks."""
        axes = self._axes[::-1]
        sources, receivers = (np.transpose([self.constants[e + a] for a in axes]) for e in "sr")
        return sources, receivers

    @property
    def dates(self) -> list[str]:
        """Of the repeat surveys."""
        return self.draws["date"].values.tolist() if "change" in self.draws else []

    @property
    def has_image(self) -> bool:
        """If not, the prior was inferred, and its draws stand in for the image's windows."""
        return "prior_spread" not in self.draws

    @property
    def has_own_functions(self) -> bool:
        seams = [
            self.settings.get(seam) for seam in ("method", "proposal", "forward", "likelihood")
        ]
        return "custom" in seams or "data_sha256" in self.run.attrs

    @cached_property
    def parameters(self) -> dict[str, np.ndarray]:
        """The draws (chain, draw) of each scalar unknown beside the model."""
        found = {str(name): each.values for name, each in self.draws.items() if each.ndim == 2}
        found = {name: values for name, values in found.items() if not np.isnan(values).any()}
        for name in ("time_zero", "noise_scale"):
            if name in self.draws and "file" in self.draws[name].dims:
                for each in self.draws[name].transpose("file", ...):
                    found[f"{name} of {each['file'].item()}"] = each.values
        if "facies_velocity" in self.draws:
            columns = np.moveaxis(self.draws["facies_velocity"].values, -1, 0)
            for code, column in zip(self.constants["code"].values, columns, strict=True):
                if np.ptp(column):
                    found[f"velocity of facies {code:g}"] = column
        return found

    @cached_property
    def error_parts(self) -> dict[str, np.ndarray]:
        """The draws (chain, draw) of the rms delay that each inferred part of the error makes."""
        stats = self.run["sample_stats"].to_dataset()
        names = [name for name in map(str, stats) if name.startswith("rms_")]
        names = [name for name in names if not stats[name].isnull().any()]
        return {name.removeprefix("rms_"): stats[name].values for name in names}

    @cached_property
    def holes(self) -> dict[str, np.ndarray]:
        """The sensors of each, from the top down. Holes that the picks do not name get letters."""
        if "sx" not in self.constants or (numbers := hole_numbers(*self.ends)) is None:
            return {}
        found, sensors = {}, np.concatenate(self.ends)
        given = [self.constants.get(f"{end}_hole") for end in ("source", "receiver")]
        for number in range(numbers.max() + 1):
            own, name = numbers.ravel() == number, chr(ord("A") + number % 26)
            name = name if given[0] is None else str(np.ravel(np.array(given))[own][0])
            points = np.unique(sensors[own], axis=0)
            found[name + f" ({number + 1})" * (name in found)] = points[points[:, -1].argsort()]
        return found

    @cached_property
    def relation(self) -> Relation | None:
        name, unit = self.settings.get("petrophysics"), self.run.attrs.get("time_unit", "ns")
        return Relation.named(name, SECONDS[unit]) if name else None

    def _read(self, variable: str, date: str | None, **where: Any) -> np.ndarray:
        """A part of the draws of a variable, or of its change by a `date`."""
        if variable not in ("velocity", "water_content", "facies") or variable not in self.draws:
            raise InputError(
                f"This run has no {variable}. Ask for velocity, or for water_content with "
                "--petrophysics."
            )
        part = self.draws.isel(draw=slice(None, None, self._stride), **where)
        if date is None:
            return part[variable].values
        if date not in self.dates:
            raise InputError(
                f"This run's repeats are {', '.join(self.dates) or 'none'}, not {date}."
            )
        change = part["change"].sel(date=date).values
        if variable == "velocity" or not self.relation:
            return change
        before = part["velocity"].values
        return self.relation.water_content(before + change) - self.relation.water_content(before)

    def percentiles(
        self, percents: Sequence[float], variable: str = "velocity", date: str | None = None
    ) -> xr.DataArray:
        """Of each cell's draws, as (percent, z, x); or of their change by a repeat's `date`."""
        rows = max(READ_VALUES // self._models[:, :, 0].size, 1)
        tops = range(0, self.grid.shape[0], rows)
        slabs = (self._read(variable, date, z=slice(top, top + rows)) for top in tops)
        found = np.concatenate([np.percentile(slab, percents, (0, 1)) for slab in slabs], 1)
        return xr.concat(list(map(self._map, found)), xr.DataArray(list(percents), dims="percent"))

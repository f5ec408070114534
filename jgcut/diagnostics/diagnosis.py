"""Every diagnostic of one run."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jgcut.base.exceptions import InputError
from jgcut.diagnostics import chains, convergence, questions, spatial, summary
from jgcut.diagnostics.opened import Opened
from jgcut.diagnostics.residuals import Pattern, angle_trend, neighbour_correlation
from jgcut.values.data import PICKS

FEWEST_DRAWS = 8  # With fewer, chains can agree by luck.
SAMPLE_DRAWS, SAMPLE_CELLS = 100, 4_000_000
REPLICATED_CHAINS, REPLICATED_DRAWS = 16, 128


class Diagnostics(Opened):
    """The statistics of a run, each computed when first used.

    Maps have the model's axes. Where a run has too few chains or draws for a statistic, it is None.
    `petrophysics` adds the water content to a run that was made without it.
    """

    @cached_property
    def traces(self) -> xr.Dataset:
        """The sample statistics (chain, step) from the first draw on, burn-in included."""
        groups = [
            name for name in ("warmup_sample_stats", "sample_stats") if name in self.run.children
        ]
        parts = [self.run[name].to_dataset() for name in groups]
        return xr.concat([part.swap_dims(draw="step").drop_vars("draw") for part in parts], "step")

    @cached_property
    def updated_fraction(self) -> xr.Dataset:
        """For the step at each draw after burn-in: the share of cells `proposed`; `accepted`."""
        late = self.traces.sel(step=self.draws["step"].values)
        share = late["patch_fraction" if "patch_fraction" in late else "changed_fraction"]
        return xr.Dataset({"proposed": share, "accepted": late["accepted"]})

    @cached_property
    def _tempered_until(self) -> int:
        """The step of the last draw that was made under less than the full likelihood."""
        if "power" not in self.traces:
            return 0
        return int(
            self.traces["step"].values[(self.traces["power"] < 1).any("chain")].max(initial=0)
        )

    def _by_island(self, each_chain: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """The draws of each island's chains, end to end."""
        groups = [iter(each_chain)] * (len(self._models) // self._islands)
        return map(np.concatenate, zip(*groups, strict=True))

    def _between(self, first: float, last: float) -> Iterator[np.ndarray]:
        """Each chain's draws after step `first` up to step `last`, burn-in included."""
        parts = []
        for group in (f"warmup_{self._name}", self._name):
            if group in self.run.children:
                start, stop = np.searchsorted(self.run[group]["step"], [first, last], "right")
                parts.append(
                    self.run[group][self._variable].variable[:, start : stop : self._stride]
                )
        for chain in range(self._models.sizes["chain"]):
            yield np.concatenate([part[chain].values for part in parts if part.size])

    def _rhat_at(self, length: int) -> xr.DataArray | None:
        steps = self.traces["step"].values
        first = length / 2
        if self._tempered_until < steps[steps <= length].max(initial=0):
            first = max(first, self._tempered_until)
        draws = np.count_nonzero((steps > first) & (steps <= length)) // self._stride
        if draws < 2 or len(self._models) < 2:
            return None
        return self._map(chains.rhat(self._by_island(self._between(first, length))))

    @cached_property
    def rhat(self) -> xr.DataArray | None:
        """The paper's, over the second half. NaN: frozen at one value; infinity: at several."""
        return self._rhat_at(int(self.run.attrs["steps"]))

    @cached_property
    def rhat_by_length(self) -> xr.DataArray | None:
        """R-hat (step, z, x) as it stood when the run was half, a quarter, ... as long."""
        lengths = [int(self.run.attrs["steps"]) >> halvings for halvings in range(5, -1, -1)]
        maps = {n: self.rhat if n == lengths[-1] else self._rhat_at(n) for n in lengths}
        found = [each.assign_coords(step=n) for n, each in maps.items() if each is not None]
        return xr.concat(found, "step") if found else None

    @cached_property
    def effective_sample_size(self) -> xr.DataArray | None:
        """Of all chains together, after burn-in. NaN in frozen cells."""
        if self._models.sizes["draw"] < FEWEST_DRAWS:
            return None
        return self._map(chains.effective_draws(self._models.variable, self._islands))

    @cached_property
    def convergence(self) -> xr.Dataset | None:
        """The maps that the verdict rests on. Those of numbers are NaN unless `uncertain`."""
        if len(self._models) < 2 or self._models.sizes["draw"] < FEWEST_DRAWS:
            return None
        codes = self.constants["code"].values if self._variable == "facies" else None
        maps = convergence.cell_statistics(self._models.variable, self._islands, codes)
        for name, values in maps.items():
            values[~self.ground] = {"uncertain": False, "stuck_chain": -1}.get(name, np.nan)
        return xr.Dataset({name: self._map(values) for name, values in maps.items()})

    @cached_property
    def autocorrelation(self) -> xr.DataArray:
        """By lag in steps, after burn-in, over the cells that move."""
        steps = self._models["step"].values
        return xr.DataArray(
            chains.autocorrelation(self._models.variable), {"lag": steps - steps[0]}
        )

    @cached_property
    def probabilities(self) -> xr.DataArray | None:
        """Of each facies (code, z, x), after burn-in."""
        if self._variable != "facies":
            return None
        codes = self.constants["code"].values
        total = np.zeros((len(codes), *self._models.shape[2:]))
        for chain in self._models.variable:
            values = chain.values
            total += [np.mean(values == code, 0) for code in codes]
        return xr.concat([self._map(t / len(self._models)) for t in total], self.constants["code"])

    def connection(self, code: float, first: ArrayLike, second: ArrayLike) -> questions.Answer:
        """The chance that one body of a facies touches two places.

        Each is a point (x, [y,] z), an upright hole (x, [y]), or the points along a hole.
        """
        places = (questions.marked(self.grid, each) for each in (first, second))
        return self._asked(code, questions.joins(*places))

    def share(self, code: float, extent: questions.Region = None) -> questions.Answer:
        """Of a facies in the ground, or within (x0, x1, [y0, y1,] z0, z1) or a mask of cells."""
        region = questions.within(self.grid, extent) & self.ground
        return self._asked(code, lambda mask: mask[region].sum() / max(region.sum(), 1))

    def thickness(self, code: float, extent: questions.Region = None) -> questions.Answer:
        """Like `share`, in metres: all that an average column holds of the facies."""
        region = questions.within(self.grid, extent)
        each = self.grid.cell / region.any(0).sum()
        return self._asked(code, lambda mask: each * mask[region].sum())

    def mean(
        self, extent: questions.Region = None, variable: str = "velocity", date: str | None = None
    ) -> questions.Answer:
        """Of the "velocity" or the "water_content", over a region as for `share`. With the `date`
        of a repeat, it is the change since the baseline."""
        if not (region := questions.within(self.grid, extent) & self.ground).any():
            raise InputError("The region is all air. Give one in the ground.")
        chains = (self._read(variable, date, chain=n) for n in range(len(self._models)))
        draws = np.array([chain[:, region].mean(1, float) for chain in chains])
        return questions.answer(draws, self._islands, self.summary["effective_draws"])

    def stored_water(
        self, extent: questions.Region = None, date: str | None = None
    ) -> questions.Answer:
        """In cubic metres; in 2-D, for each metre across the panel. `date` is as for `mean`."""
        cells = np.sum(questions.within(self.grid, extent) & self.ground)
        volume = float(cells * self.grid.cell**self.grid.ndim)
        mean, error, draws = self.mean(extent, "water_content", date)
        return questions.Answer(volume * mean, volume * error, volume * draws)

    def _asked(self, code: float, ask: Callable) -> questions.Answer:
        if float(np.float32(code)) not in self.facies_names:
            have = ", ".join(f"{each:g}" for each in self.facies_names) or "none"
            raise InputError(f"This run has no facies {code:g}. It has {have}.")
        masks = ((each.values == np.float32(code)) & self.ground for each in self._models.variable)
        draws = np.array([[ask(mask) for mask in chain] for chain in masks])
        return questions.answer(draws, self._islands, self.summary["effective_draws"])

    @cached_property
    def _stacks(self) -> dict[str, np.ndarray]:
        count = min(SAMPLE_DRAWS, max(SAMPLE_CELLS // self._models[0, 0].size, 1))
        draws = self.sample(count, self._variable).values
        if self._variable == "velocity" and "texture" in self.draws:  # The image knows of none.
            draws = draws / np.exp(self.sample(count, "texture").values)
        return {"draws": draws, "image": self.constants["image_windows"].values}

    def _by_axis(self, statistic: Any, stacks: dict[str, np.ndarray]) -> xr.Dataset:
        """Variables "draws" and "image", each (axis, its own fields, lag in metres)."""
        shape, cell = self._models.shape[2:], self.settings["grid"]["cell"]
        found = {}
        for name, stack in stacks.items():
            values = np.full((len(shape), len(stack), max(shape) // 2), np.nan)
            for axis, length in enumerate(stack.shape[1:]):
                values[axis, :, : length // 2] = statistic(stack, axis, length // 2)
            found[name] = (("axis", "sample" if name == "draws" else "window", "lag"), values)
        return xr.Dataset(
            found, {"axis": self._axes, "lag": cell * np.arange(1, max(shape) // 2 + 1)}
        )

    @cached_property
    def variograms(self) -> xr.Dataset:
        """Of velocity, for `draws` and for windows of the `image`, by axis and lag in metres."""
        stacks = {name: self.image_velocities(stack) for name, stack in self._stacks.items()}
        return self._by_axis(spatial.variogram, stacks)

    @cached_property
    def connectivity(self) -> xr.Dataset:
        """Like `variograms`, for each `body`: a facies, or the slow or fast half of the cells."""
        tests: dict[str, tuple[Any, Any]]
        if self._variable == "facies":
            tests = {f"facies {c:g}": (np.equal, c) for c in self.constants["code"].values}
        else:
            middle = np.median(self._stacks["image"])
            tests = {"slow half": (np.less, middle), "fast half": (np.greater_equal, middle)}
        parts = [
            self._by_axis(
                spatial.connectivity, {n: test(s, level) for n, s in self._stacks.items()}
            )
            for test, level in tests.values()
        ]
        return xr.concat(parts, xr.DataArray(list(tests), dims="body"))

    @cached_property
    def residuals(self) -> dict[str, np.ndarray]:
        """Mean residuals over sigma after burn-in, for "picks" and for each other data set."""
        return {
            name[len("residual_") :] or PICKS: (
                self.moments[name] / self.constants[name.replace("residual", "sigma", 1)]
            ).values
            for name in map(str, self.moments)
            if name.startswith("residual")
        }

    @cached_property
    def noise_scales(self) -> dict[str, float]:
        """By survey, the rms of the factor on its sigma."""
        return {n: float(np.sqrt(np.mean(self._scales(n) ** 2))) for n in self.residuals}

    def _scales(self, survey: str) -> np.ndarray:
        """One, or one for each pick."""
        sigma = self.constants["sigma" + f"_{survey}" * (survey != PICKS)]
        if (factor := sigma.attrs.get("factor", "noise_scale")) not in self.draws:
            return np.ones(())
        found = np.median(self.draws[factor].values, (0, 1))
        return found[self.constants["file_of_pick"].values] if found.ndim else found

    @cached_property
    def residual_patterns(self) -> dict[str, Pattern]:
        """The tests of the picks' residuals. None is made of residuals that may be correlated."""
        if not self.run.attrs.get("independent_residuals"):
            return {}
        weighted = self.residuals[PICKS] / self._scales(PICKS)
        if not np.isfinite(weighted).all():
            return {}
        # Runs of format 1 have no replicates, and under --field they may scatter too widely.
        replicated = "posterior_predictive" in self.run.children and not self.settings.get("field")
        by_draw = self._less_replicates() if replicated else weighted
        return {
            "correlation": neighbour_correlation(by_draw, *self.ends),
            "trend": angle_trend(weighted, *self.ends),
        }

    def _less_replicates(self) -> np.ndarray:
        """The picks less some of their replicates (chain, draw, pick), over the noise."""
        times = self.run["posterior_predictive"].to_dataset()["time"]
        some = times[:REPLICATED_CHAINS, :: -(-times.sizes["draw"] // REPLICATED_DRAWS)]
        left = self.run["observed_data"].to_dataset()["time"].values - some.values
        return left / self.constants["sigma"].values / self._scales(PICKS)

    @property
    def is_in_burn_in(self) -> bool:
        """At its last draw. Its `burn_in` is then only the first half of what there is."""
        last = self.traces.isel(step=-1)
        return bool(np.min(last.get("power", 1)) < 1 or np.any(last.get("learning", False)))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return self._verdict[0]

    @cached_property
    def _verdict(self) -> tuple[dict[str, Any], float]:
        found = summary.facts(self.run, self.traces, self.rhat)
        if self.convergence is None or found["power"] < 1:
            return found, np.inf
        scalars = summary.misfits(self.run) | self.parameters
        judged, factor = convergence.judge(self.convergence, scalars, self._islands)
        return found | summary.verdict(found, judged, factor, self._models.shape), factor


def shortfall_of(run: xr.DataTree) -> float | None:
    """None if it has converged. If not, about how many times as many draws it needs: where that is
    clearly more, from a glance."""
    found = Diagnostics(run)
    if len(found._models) > 1 and found._models.sizes["draw"] >= FEWEST_DRAWS:
        scalars = convergence.shortfalls(summary.misfits(run) | found.parameters, found._islands)
        cells = convergence.glanced(found._models.variable, found._islands, found.ground)
        if (factor := max([cells, *scalars.values()])) > 1:
            return factor
    return None if found.summary["converged"] else found._verdict[1]

"""ArviZ's `posterior_predictive` and `log_likelihood`, from the residuals of each draw."""

import itertools

import h5netcdf
import numpy as np
from scipy import linalg, stats

from jgcut.likelihood.choices import choices
from jgcut.likelihood.parts import stated_covariance
from jgcut.run.constants import axis_of, variable_of
from jgcut.run.fields import BLOCK_VALUES
from jgcut.run.folder import Arrays, Folder
from jgcut.run.settings import Inputs, Settings
from jgcut.run.units import unit_of

NEEDS = "residual", "parameters/noise_scale"  # Of a stored draw.


class Predictive:
    """Replicates share a draw's delays and mispicks, and have noise of their own.

    Only independent values each have a likelihood.
    """

    def __init__(self, settings: Settings, inputs: Inputs) -> None:
        self.choices = choices(inputs.surveys, settings.errors, settings.field)
        self.seed, self.spans = settings.seed, inputs.spans
        self.roots = {
            name: linalg.cholesky(stated_covariance(each.data, each.errors.static), lower=True)
            for name, each in self.choices.items()
            if each.data.covariance is not None and not each.is_correlated
        }
        independent = not (self.roots or any(each.is_correlated for each in self.choices.values()))
        self.groups = ["posterior_predictive"] + ["log_likelihood"] * independent

    def __call__(self, steps: list[int], draws: list[Arrays]) -> dict[tuple[str, str], np.ndarray]:
        """By group and survey, (chain, draw, value)."""
        randoms, found = [np.random.default_rng([self.seed, step]) for step in steps], {}
        for name, (data, errors, _, factor, is_correlated) in self.choices.items():
            left = np.stack([draw["residual"][:, self.spans[name]] for draw in draws], 1)
            ones, dof = np.ones(len(left)), not is_correlated and errors.heavy_tails
            scales = np.stack([draw.get(f"parameters/{factor}", ones) for draw in draws], 1)
            scales = scales[..., data.file_numbers] if scales.ndim == 3 else scales[..., None]
            law, spread = stats.t(dof) if dof else stats.norm(), scales * data.sigma
            white = np.stack([law.rvs(left[:, 0].shape, each) for each in randoms], 1)
            if name in self.roots:
                white = white @ self.roots[name].T / data.sigma
            found["posterior_predictive", name] = data.values - left + spread * white
            found["log_likelihood", name] = law.logpdf(left / spread) - np.log(spread)
        return found

    def write(self, file: h5netcdf.File, folder: Folder, steps: list[int], inputs: Inputs) -> None:
        variables = {}
        for group, (kind, survey) in itertools.product(self.groups, inputs.surveys.items()):
            file[group].dimensions[axis_of(kind)] = len(survey.data)
            axes = "chain", "draw", axis_of(kind)
            dtype = "f8" if group == "log_likelihood" else "f4"  # ArviZ's weights would underflow.
            variables[group, kind] = file[group].create_variable(variable_of(kind), axes, dtype)
            if group == "posterior_predictive" and survey.picks:
                variables[group, kind].attrs.update(unit_of("time", inputs))
        count = max(BLOCK_VALUES // (len(file["posterior/chain"]) * inputs.data_size), 1)
        for first in range(0, len(steps), count):
            block = steps[first : first + count]
            values = self(block, [folder.load_draw(step, *NEEDS) for step in block])
            for key, variable in variables.items():
                variable[:, first : first + len(block)] = values[key]

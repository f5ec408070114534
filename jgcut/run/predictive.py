"""ArviZ's `posterior_predictive` and `log_likelihood`, from the residuals of each draw."""

import numpy as np
from scipy import linalg, stats

from jgcut.likelihood.choices import choices
from jgcut.likelihood.parts import stated_covariance
from jgcut.run.folder import Arrays
from jgcut.run.settings import Inputs, Settings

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

"""ArviZ's `posterior_predictive` and `log_likelihood`, from the residuals of each draw."""

import numpy as np
from scipy import linalg, stats

from jgcut.likelihood.stated import stated_covariance
from jgcut.run.folder import Arrays
from jgcut.run.settings import Inputs, Settings

NEEDS = "residual", "parameters/noise_scale"  # Of a stored draw.


class Predictive:
    """Replicates share a draw's delays and mispicks, and have noise of their own.

    Only independent values each have a likelihood.
    """

    def __init__(self, settings: Settings, inputs: Inputs) -> None:
        picks, errors = inputs.picks, settings.errors
        sets = [(picks.times, picks.sigma)] if picks else []
        sets += [(each.values, each.sigma) for each in inputs.others]
        self.observed, self.sigma = map(np.concatenate, zip(*sets, strict=True))
        correlated = bool(picks and picks.covariance is not None)
        self.independent = not (correlated or settings.field)
        self.groups = ["posterior_predictive"] + ["log_likelihood"] * self.independent
        dof = errors.heavy_tails if self.independent else None
        self.noise, self.seed, self.root = (
            stats.t(dof) if dof else stats.norm(),
            settings.seed,
            None,
        )
        if picks and correlated and not (settings.field or errors.heavy_tails):
            self.root = linalg.cholesky(stated_covariance(picks, errors.static), lower=True)

    def __call__(self, steps: list[int], draws: list[Arrays]) -> Arrays:
        """By group, (chain, draw, value)."""
        residuals = np.stack([draw["residual"] for draw in draws], 1)
        ones = np.ones(len(residuals))
        scales = np.stack([draw.get("parameters/noise_scale", ones) for draw in draws], 1)[
            ..., None
        ]
        randoms = (np.random.default_rng([self.seed, step]) for step in steps)
        white = np.stack([self.noise.rvs(residuals[:, 0].shape, each) for each in randoms], 1)
        noise = white * self.sigma
        if self.root is not None:
            noise[..., : len(self.root)] = white[..., : len(self.root)] @ self.root.T
        found = {"posterior_predictive": self.observed - residuals + scales * noise}
        if self.independent:
            spread = scales * self.sigma
            found["log_likelihood"] = self.noise.logpdf(residuals / spread) - np.log(spread)
        return found

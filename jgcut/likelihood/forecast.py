"""The errors of picks that an inversion never saw, given one of its draws."""

import jax
import numpy as np
from scipy import linalg

from jgcut.likelihood.correlated import CorrelatedErrors
from jgcut.likelihood.stated import ErrorModel, stated_covariance
from jgcut.values.survey import Picks


class Forecast:
    """`likelihood` is that of all `picks`. The inversion saw those that are `kept`."""

    def __init__(
        self, likelihood: ErrorModel | CorrelatedErrors, picks: Picks, kept: np.ndarray, count: int
    ) -> None:
        self.likelihood, self.picks, self.kept, self.count = likelihood, picks, kept, count
        if isinstance(likelihood, CorrelatedErrors):
            self.shapes = {n: part.design @ part.design.T for n, part in likelihood.parts.items()}

    def __call__(
        self, times: np.ndarray, draw: dict, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """For the other picks: their expected times, and `count` draws of what would be picked.

        `times` are those of all rays through the draw's model, without its texture.
        """
        errors, scale = self.likelihood, draw.get("noise_scale", 1)
        if isinstance(errors, CorrelatedErrors):
            return self._correlated(errors, times, draw, random)
        times = times + draw.get("time_zero", 0)
        if self.picks.covariance is None:
            return self._independent(errors, times, draw, random)
        covariance = scale**2 * stated_covariance(self.picks, errors.errors.static)
        return self._kriged(times, covariance, random)

    def _independent(
        self, errors: ErrorModel, times: np.ndarray, draw: dict, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        shape, dof = (self.count, len(times)), errors.errors.heavy_tails
        noise = random.standard_t(dof, shape) if dof else random.normal(size=shape)
        noise *= draw.get("noise_scale", 1) * self.picks.sigma
        for name, owner in errors.statics.items():  # A sensor that was not seen keeps its prior.
            seen, sensors = np.unique(owner[self.kept]), owner.max() + 1
            known, unknown = np.zeros(sensors), random.normal(size=(self.count, sensors))
            known[seen], unknown[:, seen] = draw[name], 0
            times, noise = times + known[owner], noise + errors.errors.static * unknown[:, owner]
        return times[~self.kept], (times + noise)[:, ~self.kept]

    def _correlated(
        self, errors: CorrelatedErrors, times: np.ndarray, draw: dict, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        times = times.astype(float)
        times[self.kept] += draw["mispick"]
        if errors.texture:
            times += np.asarray(errors.texture.delays(draw["texture"]))
        covariance = np.diag((draw.get("noise_scale", 1) * self.picks.sigma) ** 2)
        for name, shape in self.shapes.items():
            covariance += float(errors.spread(name, draw)) ** 2 * shape
        mean, picked = self._kriged(times, covariance, random)
        mispicks = errors.tails.draw(jax.random.key(random.integers(2**31)), picked.shape, draw)
        return mean, picked + np.asarray(mispicks) * self.picks.sigma[~self.kept]

    def _kriged(
        self, times: np.ndarray, covariance: np.ndarray, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        order, seen = np.argsort(~self.kept, kind="stable"), self.kept.sum()
        root = linalg.cholesky(covariance[np.ix_(order, order)], lower=True)
        misfits = (self.picks.times - times)[self.kept]
        white = linalg.solve_triangular(root[:seen, :seen], misfits, lower=True)
        mean = times[~self.kept] + root[seen:, :seen] @ white
        return mean, mean + random.normal(size=(self.count, len(mean))) @ root[seen:, seen:].T

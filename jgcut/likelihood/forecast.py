"""The errors of data that an inversion never saw, given one of its draws."""

import jax
import numpy as np
from scipy import linalg

from jgcut.likelihood.model import ErrorModel


class Forecast:
    """`errors` are those of a whole survey. The inversion saw the data that are `kept`."""

    def __init__(self, errors: ErrorModel, kept: np.ndarray, count: int) -> None:
        self.errors, self.kept, self.count = errors, kept, count
        parts = errors.correlated.parts if errors.correlated else {}
        self.shapes = {name: part.design @ part.design.T for name, part in parts.items()}

    def __call__(
        self, predicted: np.ndarray, draw: dict, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """For the other data: their expectation, and `count` draws of what would be measured.

        `predicted` is for all data, through the draw's model without its texture.
        """
        errors, kept, correlated = self.errors, self.kept, self.errors.correlated
        mean, noise = predicted.astype(float), np.zeros((self.count, len(kept)))
        for name, owner in errors.owners.items():  # A sensor that was not seen keeps its prior.
            seen, sensors = np.unique(owner[kept]), owner.max() + 1
            known, unseen = np.zeros(sensors), random.normal(size=(self.count, sensors))
            known[seen], unseen[:, seen] = draw[name], 0
            mean += known[owner]
            noise += (errors.unknowns[name].high * unseen)[:, owner]
        if errors.is_independent:
            shape, dof = noise.shape, errors.tails
            white = random.standard_t(dof, shape) if dof else random.normal(size=shape)
            return mean[~kept], (mean + noise + errors.scale(draw) * errors.sigma * white)[:, ~kept]
        scale = draw.get(errors.factor, np.ones(()))
        scale = scale[errors.groups] if np.ndim(scale) else np.full(len(kept), scale)
        root = scale[:, None] * (np.diag(errors.sigma) if errors.root is None else errors.root)
        covariance = np.square(root, dtype=float) if errors.root is None else root @ root.T
        if not correlated:
            return self._kriged(mean, covariance, random)
        for name, shape in self.shapes.items():
            covariance += float(correlated.spread(name, draw)) ** 2 * shape
        mean += sum(correlated.means(draw).values())
        if correlated.texture:
            mean += errors.sigma * np.asarray(correlated.texture.misfits(draw["texture"]))
        if not correlated.tails:
            return self._kriged(mean, covariance, random)
        mean[kept] += draw["mispick"]
        mean, measured = self._kriged(mean, covariance, random)
        sizes = correlated.tails.draw(jax.random.key(random.integers(2**31)), measured.shape, draw)
        return mean, measured + np.asarray(sizes) * errors.sigma[~kept]

    def _kriged(
        self, mean: np.ndarray, covariance: np.ndarray, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        order, seen = np.argsort(~self.kept, kind="stable"), self.kept.sum()
        root = linalg.cholesky(covariance[np.ix_(order, order)], lower=True)
        misfits = (self.errors.observed - mean)[self.kept]
        white = linalg.solve_triangular(root[:seen, :seen], misfits, lower=True)
        mean = (mean + self.errors.offset)[~self.kept] + root[seen:, :seen] @ white
        return mean, mean + random.normal(size=(self.count, len(mean))) @ root[seen:, seen:].T

"""The error model of a survey: data are their prediction, plus delays, plus noise."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from scipy import linalg

from jgcut.likelihood.correlated import CorrelatedErrors
from jgcut.likelihood.normal import product, rms
from jgcut.likelihood.parts import delays, stated_covariance, stated_parts
from jgcut.likelihood.unknowns import Parameters, Unknown
from jgcut.values.data import Picks
from jgcut.values.errors import NOISE_SCALE_BOUNDS, Errors


class Misfit(NamedTuple):
    """Less the log likelihood, but for a constant, in the plain form that kernels take.

    It is a sum over the weighted residuals, of Gaussian terms or, with `tails` degrees of freedom,
    of Student's. To that comes half a quadratic `form` in their products with the model's `basis`.
    """

    expected: Any
    weights: Any
    tails: float
    form: Any


class ErrorModel:
    """Call it for the log likelihood of a prediction.

    Its `unknowns` are sampled. Their names end in the `suffix`, but for the noise's `factor`, which
    surveys may share. Time zero, statics, anisotropy and drift are integrated out, as `correlated`
    errors, but delays are sampled under heavy tails, or if it `samples_delays`. Correlated errors
    that are given stand for all `errors`.
    """

    def __init__(
        self,
        data: Any,
        errors: Errors,
        suffix: str = "",
        factor: str = "noise_scale",
        correlated: CorrelatedErrors | None = None,
        samples_delays: bool = False,
    ) -> None:
        self.sigma, self.suffix = data.sigma.astype("f4"), suffix
        self.factor, errors = factor, Errors() if correlated else errors
        self.tails, scales = errors.heavy_tails or 0, data.sigma
        self.root = self.whiten = None  # Of a stated covariance.
        if data.covariance is not None and not correlated:
            self.root = linalg.cholesky(stated_covariance(data, errors.static), lower=True)
            self.whiten, scales = linalg.inv(self.root).astype(np.float32), np.diag(self.root)
            errors = replace(errors, static=0)
        # For each datum, which value of the factor applies; and by sampled delay, which of its.
        by_file = errors.noise_scale and isinstance(data, Picks)
        self.groups = data.file_numbers if by_file else np.zeros(len(data), np.int32)
        self.owners: dict[str, np.ndarray] = {}
        self.unknowns: dict[str, Unknown] = {}
        self.time_zero: str | None = None
        if self.tails or samples_delays:
            self._sample_delays(data, errors)
            errors = replace(errors, time_zero=0, static=0)
        if errors.noise_scale:
            low, high = (_each(self.groups, end) for end in NOISE_SCALE_BOUNDS)
            self.unknowns[factor] = Unknown(low, high, "log-uniform")
        if parts := stated_parts(data, errors):
            scale = factor if errors.noise_scale else None
            correlated = CorrelatedErrors(parts, self._whitened, self.groups, scale, suffix)
        self.correlated = correlated
        self.has_mispicks = bool(correlated and correlated.tails)
        offsets = (part.offset for part in correlated.parts.values()) if correlated else ()
        self.offset = sum(offsets, np.zeros(len(data)))
        self.observed = (data.values - self.offset).astype("f4")
        constant = -0.5 * math.log(2 * math.pi)
        if dof := self.tails:
            constant = math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2)
            constant -= math.log(dof * math.pi) / 2
        self.constant = np.float32(np.sum(constant - np.log(scales)))

    def _sample_delays(self, picks: Picks, errors: Errors) -> None:
        for name, owner in delays(picks)["static"].items() if errors.static else ():
            spread = np.full(owner.max() + 1, errors.static, np.float32)
            self.owners[name + self.suffix] = owner
            self.unknowns[name + self.suffix] = Unknown(-spread, spread, "normal")
        if errors.time_zero:
            self.time_zero = "time_zero" + self.suffix
            owner = self.owners[self.time_zero] = picks.file_numbers
            bound = _each(owner, errors.time_zero)
            self.unknowns[self.time_zero] = Unknown(-bound, bound)

    def beside(self, ground: np.ndarray) -> "ErrorModel":
        """With its correlated errors held in the directions of the `ground` (mode, datum) too."""
        assert self.correlated
        twin = copy.copy(self)
        twin.correlated = replace(self.correlated, ground=ground / self.sigma)
        return twin

    def _whitened(self, columns: np.ndarray) -> np.ndarray:
        return columns / self.sigma[:, None] if self.whiten is None else self.whiten @ columns

    @property
    def is_independent(self) -> bool:
        """Whether some data alone can rule a model out."""
        return self.whiten is None and not self.correlated

    def initial(self, key: jax.Array, from_prior: bool = False) -> Parameters:
        """Statics start at 0 and the noise scale at 1, unless all are drawn `from_prior`."""
        found = self.correlated.initial(key, from_prior) if self.correlated else {}
        if self.has_mispicks:
            found["mispick"] *= self.sigma
        for index, (name, unknown) in enumerate(self.unknowns.items()):
            if from_prior or name == self.time_zero:
                own_key = key if name == self.time_zero else jax.random.fold_in(key, index)
                found[name] = unknown.draw(own_key)
            else:
                found[name] = jnp.asarray(unknown.middle)
        return self.prepared(found)

    def prepared(self, parameters: Parameters) -> Parameters:
        """With what is cached brought up to date."""
        return self.correlated.prepared(parameters) if self.correlated else parameters

    def scale(self, parameters: Parameters) -> Any:
        """The factor on sigma: one, or one for each datum."""
        factor = self._factor(parameters)
        return factor[self.groups] if np.ndim(factor) else factor

    def _precision(self, parameters: Parameters) -> jax.Array:
        """By group."""
        return jnp.atleast_1d(jnp.asarray(self._factor(parameters), jnp.float32)) ** -2

    def _factor(self, parameters: Parameters) -> Any:
        return parameters[self.factor] if self.factor in self.unknowns else np.float32(1)

    def expected(self, parameters: Parameters) -> jax.Array:
        """The data less their delays and mispicks: what the forward model should give."""
        late = [jnp.atleast_1d(parameters[name])[owner] for name, owner in self.owners.items()]
        late += self.correlated.means(parameters).values() if self.correlated else ()
        wrong = parameters["mispick"] if self.has_mispicks else 0
        return jnp.asarray(self.observed - sum(late, wrong))

    def weighted(self, predicted: jax.Array, parameters: Parameters) -> jax.Array:
        """The residuals in sigma, or whitened by a stated covariance."""
        left = self.expected(parameters) - predicted
        return left * (1 / self.sigma) if self.whiten is None else product(self.whiten, left)

    def terms(self, predicted: jax.Array, parameters: Parameters) -> jax.Array:
        """If it `is_independent`: the log likelihood of each datum, but for a constant."""
        return self._terms(self.weighted(predicted, parameters), parameters)

    def _terms(self, misfits: jax.Array, parameters: Parameters) -> jax.Array:
        scale = self.scale(parameters)
        squares = jnp.square(misfits / scale)
        if dof := self.tails:
            return -(dof + 1) / 2 * jnp.log1p(squares / dof) - jnp.log(scale)
        return -0.5 * squares - jnp.log(scale)

    def __call__(self, predicted: jax.Array, parameters: Parameters) -> jax.Array:
        misfits = self.weighted(predicted, parameters)
        if self.correlated:
            return self.constant + self.correlated.log_density(misfits, parameters)
        return self.constant + self._terms(misfits, parameters).sum()

    def describe(self, key: jax.Array, predicted: jax.Array, parameters: Parameters) -> dict:
        """The `residual` that is left as noise, the same `weighted`, and what else is recorded."""
        weighted = self.weighted(predicted, parameters)
        if not self.correlated:
            return {"residual": self.expected(parameters) - predicted, "weighted": weighted}
        parts, unknowns = self.correlated.drawn(key, weighted, parameters)
        found = {f"drawn/{name}{self.suffix}": value for name, value in unknowns.items()}
        if self.correlated.bounds or self.has_mispicks:
            means = self.correlated.means(parameters)
            times = {name: part * self.sigma + means.get(name, 0) for name, part in parts.items()}
            times |= {"mispick": parameters["mispick"]} if self.has_mispicks else {}
            found |= {f"stats/rms_{name}": rms(each) for name, each in times.items()}
            found["stats/deviance"] = -2 * self(predicted, parameters)
        noise = parts["noise"]
        residual = (
            noise * self.sigma if self.root is None else product(np.float32(self.root), noise)
        )
        return found | {"residual": residual, "weighted": noise}

    def curvature(self, directions: np.ndarray) -> Callable[[Parameters], jax.Array]:
        """The information that the data hold on changes (direction, datum) of their prediction."""
        white = self._whitened(directions.T).T
        if self.correlated:
            return self.correlated.curvature(white)
        share = (self.tails + 1) / (self.tails + 3) if self.tails else 1
        parts = (white[:, self.groups == group] for group in range(self.groups.max() + 1))
        matrices = np.array([part @ part.T * share for part in parts], np.float32)
        return lambda parameters: jnp.tensordot(
            self._precision(parameters), matrices, 1, precision="highest"
        )

    @property
    def basis(self) -> np.ndarray:
        """(direction, datum): see `Misfit`."""
        rows = self.correlated.basis if self.correlated else np.zeros((0, len(self.sigma)), "f4")
        return rows / self.sigma if self.whiten is None else np.r_[self.whiten, rows @ self.whiten]

    def misfit(self, parameters: Parameters) -> Misfit:
        weight, form = 1 / self.scale(parameters), jnp.zeros((0, 0), jnp.float32)
        if self.correlated:
            weight, form = self.correlated.misfit(parameters)
        if self.whiten is not None:
            squares = jnp.broadcast_to(weight**2, self.sigma.shape)
            weight, form = 0 * weight, block_diag(jnp.diag(squares), form)
        return Misfit(self.expected(parameters), weight * (1 / self.sigma), self.tails, form)


def _each(owner: np.ndarray, value: float) -> Any:
    """For each of several owners, or else for the only one."""
    return np.full(owner.max() + 1, value, np.float32) if owner.any() else value

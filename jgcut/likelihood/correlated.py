"""Errors with correlated parts of unknown strength, and mispicks.

The Gaussian parts are integrated out, so they never hold a model back. Their covariance is kept in
full in the few hundred directions where it is largest, and as white noise in all others. Its
Cholesky factor there travels with the parameters, under a name that begins with an underscore.
"""

import functools
import itertools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve, solve_triangular
from scipy import linalg

from jgcut.base.tuning import tuning
from jgcut.likelihood.mispicks import Mispicks
from jgcut.likelihood.parts import MOST_DENSE, Part
from jgcut.likelihood.texture import LADDER, Seen, Texture
from jgcut.likelihood.unknowns import Parameters
from jgcut.values.data import Picks
from jgcut.values.errors import NOISE_SCALE_BOUNDS

PROBES, POWERS = 16, 2


def directions(picks: int) -> int:
    fewest, most = tuning().error_directions
    return min(picks, max(fewest, min(picks // 3, most)))


class CorrelatedErrors:
    """Every unknown strength is log-uniform within its `bounds`.

    *Misfits* are what these parts and the noise must explain, in sigma. `trust` is a power.
    """

    def __init__(
        self,
        picks: Picks,
        parts: dict[str, Part],
        tails: Mispicks,
        *,
        noise_scale: bool,
        texture: Texture | None = None,
        trust: float = 1.0,
    ) -> None:
        self.sigma = picks.sigma.astype("f4")
        self.parts, self.tails, self.texture = parts, tails, texture
        self.trust = np.float32(trust)
        self.bounds = {f"{n}_spread": p.bounds for n, p in parts.items() if np.ptp(p.bounds)}
        self.bounds |= {"noise_scale": NOISE_SCALE_BOUNDS} if noise_scale else {}
        self.bounds |= tails.bounds | (texture.bounds if texture else {})

        # From here on, everything is in units of sigma.
        self.designs = {
            n: np.float32(part.design) / self.sigma[:, None] for n, part in parts.items()
        }
        seen = texture.seen() if texture else None
        count = len(picks) if "covariance" in parts else directions(len(picks))
        basis = _largest(functools.partial(self._typical, seen), len(picks), count)
        self.basis, self.others = basis.astype("f4"), len(picks) - count
        # A few random directions among the others measure the variance that is left there.
        probes = np.random.default_rng(0).normal(size=(PROBES, len(picks)))
        probes = (probes - probes @ basis.T @ basis) / math.sqrt(max(self.others, 1))
        mix = np.r_[basis, probes].astype("f4")

        def block(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            covariance = covariance.astype("f4")
            return covariance[:count, :count], np.diag(covariance)[count:].mean()

        mixed = {name: mix @ design for name, design in self.designs.items()}
        self.blocks = {name: block(each @ each.T) for name, each in mixed.items()}
        if seen:
            ladder, seen = itertools.product(range(LADDER), repeat=2), seen.mixed(mix / self.sigma)
            blocks = [block(seen.covariance(seen, *rungs)) for rungs in ladder]
            self.texture_blocks = tuple(map(np.array, zip(*blocks, strict=True)))

    def _typical(self, seen: Seen | None, rows: np.ndarray) -> np.ndarray:
        """Rows (row, pick) times the covariance with every strength in the middle of its bounds."""
        total, rows = np.zeros(rows.shape), rows.astype("f4")
        for name, design in self.designs.items():
            total += math.prod(self.parts[name].bounds) * (rows @ design @ design.T)
        if seen:
            middle = seen.mixed(rows / self.sigma).covariance(seen, LADDER // 2, LADDER // 2)
            total += math.prod(self.bounds["texture_strength"]) * middle / self.sigma
        return total

    def spread(self, name: str, parameters: Parameters) -> jax.Array:
        return parameters.get(f"{name}_spread", jnp.float32(self.parts[name].bounds[0]))

    def prepared(self, parameters: Parameters) -> Parameters:
        """With the factor, and the variance in the other directions, made for these strengths."""
        terms: list[tuple] = [
            (self.spread(name, parameters), *self.blocks[name]) for name in self.parts
        ]
        if self.texture:
            down, across = self.texture.rungs(parameters)
            chosen = (jnp.asarray(each)[LADDER * down + across] for each in self.texture_blocks)
            terms.append((parameters["texture_strength"], *chosen))
        rest = parameters.get("noise_scale", jnp.float32(1)) ** 2
        covariance = rest * jnp.eye(len(self.basis), dtype=jnp.float32)
        for spread, inside, outside in terms:
            covariance, rest = covariance + spread**2 * inside, rest + spread**2 * outside
        factor = jnp.linalg.cholesky(covariance, symmetrize_input=False)
        log_scale = jnp.log(jnp.diagonal(factor)).sum() + self.others * jnp.log(rest) / 2
        return {**parameters, "_factor": factor, "_rest": rest, "_log_scale": log_scale}

    def initial(self, key: jax.Array, from_prior: bool = False) -> Parameters:
        """Unless all is drawn `from_prior`, strengths are modest and there are no mispicks."""
        strength_key, mispick_key = jax.random.split(key)
        low, high = np.log(np.array(list(self.bounds.values()), "f4")).T
        places = jnp.array(
            [tuning().first_strengths.get(name, 0.5) for name in self.bounds], jnp.float32
        )
        if from_prior:
            places = jax.random.uniform(strength_key, low.shape, jnp.float32)
        parameters = dict(zip(self.bounds, jnp.exp(low + places * (high - low)), strict=True))
        sizes = jnp.zeros_like(self.sigma)
        if from_prior:
            sizes = self.tails.draw(mispick_key, sizes.shape, parameters)
        if self.trust < 1:  # See sampling/moves/strengths.py.
            parameters["_anchor"] = jnp.full_like(sizes, np.nan)
        return self.prepared({**parameters, "mispick": sizes * self.sigma})

    def log_density(self, misfits: jax.Array, parameters: Parameters) -> jax.Array:
        """But for a constant."""
        inside = product(self.basis, misfits)
        white = solve_triangular(parameters["_factor"], inside, lower=True)
        squares = jnp.sum(white**2)
        if self.others:
            squares += (jnp.sum(misfits**2) - jnp.sum(inside**2)) / parameters["_rest"]
        return -squares / 2 - parameters["_log_scale"]

    def misfit(self, parameters: Parameters) -> tuple[jax.Array, jax.Array]:
        """The weight of every misfit, and the `form` of a `Misfit`."""
        white, unit = bool(self.others) / parameters["_rest"], jnp.eye(len(self.basis), dtype="f4")
        form = cho_solve((parameters["_factor"], True), unit) - white * unit
        return jnp.sqrt(self.trust * white), self.trust * form

    def precision_times(self, misfits: jax.Array, parameters: Parameters) -> jax.Array:
        """The inverse of the covariance, in sigma, times a vector."""
        inside, rest = product(self.basis, misfits), parameters["_rest"]
        solved = cho_solve((parameters["_factor"], True), inside)
        return product(solved - inside / rest, self.basis) + misfits / rest

    def curvature(self, white: np.ndarray) -> Callable[[Parameters], jax.Array]:
        """The information that the picks hold on changes (direction, pick) of their misfits."""
        inside = self.basis @ white.T
        left = white - inside.T @ self.basis
        inside, outside = inside.astype("f4"), (left @ left.T).astype("f4")

        def matrix(parameters: Parameters) -> jax.Array:
            solved = solve_triangular(parameters["_factor"], inside, lower=True)
            return self.trust * (product(solved.T, solved) + outside / parameters["_rest"])

        return matrix

    def describe(self, key: jax.Array, misfits: jax.Array, parameters: Parameters) -> dict:
        """One draw of the Gaussian parts, given the model: a draw of their prior, then kriged."""
        shapes: dict = {name: design.shape[1:] for name, design in self.designs.items()}
        shapes |= {"texture": self.texture.shape} if self.texture else {}
        shapes["noise"] = self.sigma.shape
        keys = dict(zip(shapes, jax.random.split(key, len(shapes)), strict=True))
        white = {name: jax.random.normal(keys[name], shapes[name], jnp.float32) for name in shapes}

        def effects(white: dict) -> dict[str, jax.Array]:
            found = {"noise": parameters.get("noise_scale", 1) * white["noise"]}
            for name, design in self.designs.items():
                found[name] = self.spread(name, parameters) * product(design, white[name])
            if self.texture:
                field = self.texture.field(white["texture"], parameters)
                found["texture"] = self.texture.delays(field) / self.sigma
            return found

        scale = parameters.get("noise_scale", 1)
        total, pull_back = jax.vjp(lambda white: sum(effects(white).values()), white)
        weights = cho_solve((parameters["_factor"], True), product(self.basis, misfits - total))
        white = jax.tree.map(jnp.add, white, *pull_back(product(weights, self.basis)))
        parts = effects(white)
        # In the other directions, the noise takes its share of what is there.
        share = scale**2 / parameters["_rest"]
        outside = share * misfits + jnp.sqrt(jnp.maximum(1 - share, 0)) * parts["noise"]
        parts["noise"] = outside + product(
            product(self.basis, parts["noise"] - outside), self.basis
        )
        times: dict = {name: part * self.sigma for name, part in parts.items()}
        times["mispick"] = parameters["mispick"]
        return {
            "residual": times["noise"],
            "weighted": parts["noise"],
            **{f"stats/rms_{name}": rms(each) for name, each in times.items()},
            **{f"drawn/{name}": v for name, v in self._unknowns(white, parameters).items()},
        }

    def _unknowns(self, white: dict, parameters: Parameters) -> dict[str, jax.Array]:
        found: dict = {}
        for name, part in self.parts.items():
            found |= part.recorded(self.spread(name, parameters) * white[name])
        if self.texture:
            found["texture"] = self.texture.weight * self.texture.field(
                white["texture"], parameters
            )
        return found


def product(a: jax.Array | np.ndarray, b: jax.Array | np.ndarray) -> jax.Array:
    return jnp.dot(a, b, precision="highest")


def rms(values: jax.Array) -> jax.Array:
    return jnp.sqrt(jnp.mean(values**2))


def _largest(times: Callable[[np.ndarray], np.ndarray], size: int, count: int) -> np.ndarray:
    """(direction, pick), of a covariance that rows are multiplied by; among many picks, nearly.

    Signs are fixed, so that a stored factor suits any machine's basis.
    """
    if count == size:
        return np.eye(size)
    random = np.random.default_rng(0)
    signs = random.normal(size=size)
    span = np.eye(size) if size <= MOST_DENSE else random.normal(size=(count + PROBES, size))
    for _ in range(POWERS * (size > MOST_DENSE)):
        span = linalg.qr(times(span).T, mode="economic")[0].T
    largest = len(span) - count, len(span) - 1
    basis = linalg.eigh(times(span) @ span.T, subset_by_index=largest)[1].T[::-1] @ span
    return basis * np.sign(basis @ signs)[:, None]

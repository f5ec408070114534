"""Errors with Gaussian parts that many picks share, and mispicks.

Such parts trade off with the ground, so neither could move far while the other is held. They are
integrated out instead, and drawn for each model that is kept. Their covariance is held in full in
some directions, and as white noise in all others. Its Cholesky factor travels with the parameters,
under a name that begins with an underscore.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg

from jgcut.base.threads import one_thread
from jgcut.likelihood.directions import PROBES, largest, spanning
from jgcut.likelihood.mispicks import Mispicks
from jgcut.likelihood.normal import factored, log_normal, product, solved, whitened
from jgcut.likelihood.parts import Part
from jgcut.likelihood.texture import LADDER, Seen, Texture
from jgcut.likelihood.unknowns import Parameters
from jgcut.values.errors import NOISE_SCALE_BOUNDS

FEW = 40  # Coefficients. A part with no more is weighed at its largest, and so is held whole.
FADING = "_fading"  # A factor on every strength, which is below 1 only while a chain anneals.
# These strengths start low within their bounds, so that a chain explains the picks with bodies.
SLIGHT_AT_FIRST = "texture_strength", "static_spread", "wave_spread"
WHITE_SHARE = 0.9  # Of the variance that every direction has. With all, the rest would be singular.


class Block(NamedTuple):
    """A part's covariance at unit strength."""

    inside: np.ndarray  # (direction, direction)
    outside: np.ndarray  # The mean variance in the other directions.
    least: np.ndarray  # The variance that every direction has.


class Held(NamedTuple):
    basis: np.ndarray  # (direction, datum), orthonormal. Each row lies within one group.
    owners: np.ndarray  # Those groups.
    blocks: dict[str, Block]  # The texture's has one for each pair of rungs.


@dataclass(frozen=True, eq=False)
class CorrelatedErrors:
    """*Misfits* are what the parts and the noise must explain. They are in units of the stated
    noise, into which `whitened` takes (datum, column).

    The noise has the unknown `scale` of that name, if any, with a value for each of the `groups`.
    So many `directions` are held, where the parts and the `ground` (mode, datum) vary most; or
    else all that the parts reach, which is exact.
    """

    parts: dict[str, Part]
    whitened: Callable[[np.ndarray], np.ndarray]
    groups: np.ndarray
    scale: str | None = None
    suffix: str = ""
    tails: Mispicks | None = None
    texture: Texture | None = None
    directions: int | None = None
    ground: np.ndarray | None = None

    @functools.cached_property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """Of the strengths that this samples. Each is log-uniform, unless it is `uniform`."""
        found = {f"{n}_spread": p.bounds for n, p in self.parts.items() if np.ptp(p.bounds)}
        if self.scale and (found or self.tails):
            found[self.scale] = NOISE_SCALE_BOUNDS
        return found | (self.texture.bounds if self.texture else {})

    @property
    def uniform(self) -> list[str]:
        names = (f"{name}_spread" for name, part in self.parts.items() if part.is_uniform)
        return [name for name in names if name in self.bounds]

    @functools.cached_property
    def designs(self) -> dict[str, np.ndarray]:
        return {name: self.whitened(p.design).astype("f4") for name, p in self.parts.items()}

    @functools.cached_property
    def held(self) -> Held:
        with one_thread():
            seen, size = self.texture.seen() if self.texture else None, len(self.groups)
            if self.directions:
                basis = largest(functools.partial(self._typical, seen), size, self.directions)
                owners = np.zeros(len(basis), np.int32)
            else:
                designs = [self.parts[n].bounds[1] * each for n, each in self.designs.items()]
                basis, owners = spanning(np.hstack(designs), self.groups)
            return Held(basis.astype("f4"), owners, self._blocks(basis, seen))

    def _typical(self, seen: Seen | None, rows: np.ndarray) -> np.ndarray:
        """Rows (row, datum) times the covariance, with strengths in the middle of their bounds."""
        total = np.zeros(rows.shape) if self.ground is None else rows @ self.ground.T @ self.ground
        for name, design in self.designs.items():
            low, high = self.parts[name].bounds
            total += high * (high if design.shape[1] <= FEW else low) * (rows @ design @ design.T)
        if seen:
            middle = seen.mixed(rows).covariance(seen, LADDER // 2, LADDER // 2)
            total += math.prod(self.bounds["texture_strength"]) * middle
        return total

    def _blocks(self, basis: np.ndarray, seen: Seen | None) -> dict[str, Block]:
        count, size = basis.shape
        # A few random directions among the others measure the variance that is left there.
        probes = np.random.default_rng(0).normal(size=(PROBES, size))
        probes -= probes @ basis.T @ basis
        mix = np.r_[
            basis, (size > count) * probes / np.linalg.norm(probes, axis=1)[:, None].clip(1e-30)
        ]

        def block(covariance: np.ndarray) -> Block:
            inside, outside = covariance[:count, :count], np.diag(covariance)[count:].mean()
            least = np.clip(linalg.eigvalsh(inside)[0], 0, outside)
            return Block(*(np.array(each, np.float32) for each in (inside, outside, least)))

        mixed = {name: mix @ design for name, design in self.designs.items()}
        blocks = {name: block(each @ each.T) for name, each in mixed.items()}
        if seen:
            ladder, seen = itertools.product(range(LADDER), repeat=2), seen.mixed(mix)
            rungs = [block(seen.covariance(seen, *rungs)) for rungs in ladder]
            blocks["texture"] = Block(*map(np.array, zip(*rungs, strict=True)))
        return blocks

    @property
    def basis(self) -> np.ndarray:
        return self.held.basis

    @property
    def others(self) -> np.ndarray:
        """By group, the number of directions that are not held."""
        counts = np.bincount(self.groups)
        return (counts - np.bincount(self.held.owners, minlength=len(counts))).astype("f4")

    def spread(self, name: str, parameters: Parameters) -> Any:
        low, high = self.parts[name].bounds
        strength = np.float32(low) if low == high else parameters[f"{name}_spread"]
        return strength * parameters.get(FADING + self.suffix, np.float32(1))

    def means(self, parameters: Parameters) -> dict[str, Any]:
        """The delays that parts make on average. They are no part of the misfits."""
        return {
            name: self.spread(name, parameters) * np.float32(part.lean * part.design.sum(1))
            for name, part in self.parts.items()
            if part.lean
        }

    def _noise(self, parameters: Parameters) -> jax.Array:
        """Its variance, by group."""
        return jnp.atleast_1d(jnp.float32(parameters[self.scale] if self.scale else 1)) ** 2

    def _total(self, parameters: Parameters) -> Block:
        """Of all parts, without the noise."""
        terms = [(self.spread(name, parameters), self.held.blocks[name]) for name in self.parts]
        if self.texture:
            down, across = self.texture.rungs(parameters)
            rung = (jnp.asarray(a)[LADDER * down + across] for a in self.held.blocks["texture"])
            terms.append(
                (parameters["texture_strength"] * parameters.get(FADING, 1), Block._make(rung))
            )
        return Block._make(sum(s**2 * block[n] for s, block in terms) for n in range(3))

    def outside(self, parameters: Parameters) -> jax.Array:
        """The variance of all parts but the noise, in a direction that is not held."""
        return jnp.float32(self._total(parameters).outside)

    def covariance(self, parameters: Parameters) -> tuple[jax.Array, jax.Array]:
        """In the directions that are held; and by group, the variance in the others."""
        total, noise = self._total(parameters), self._noise(parameters)
        return total.inside + jnp.diag(noise[self.held.owners]), total.outside + noise

    def prepared(self, parameters: Parameters) -> Parameters:
        """With what is cached made for these strengths."""
        inside, rest = self.covariance(parameters)
        return parameters | {"_factor" + self.suffix: factored(inside), "_rest" + self.suffix: rest}

    def cached(self, parameters: Parameters) -> tuple[jax.Array, jax.Array]:
        """As `covariance`, with the Cholesky factor of the first."""
        return parameters["_factor" + self.suffix], parameters["_rest" + self.suffix]

    def initial(self, key: jax.Array, from_prior: bool) -> Parameters:
        """Unless all is drawn `from_prior`, strengths are modest and there are no mispicks, which
        are in sigma."""
        strength_key, mispick_key = jax.random.split(key)
        bounds = self.bounds | (self.tails.bounds if self.tails else {})
        low, high = np.log(np.array(list(bounds.values()), "f4")).reshape(-1, 2).T
        places = jnp.array([0.2 if n in SLIGHT_AT_FIRST else 0.5 for n in bounds], jnp.float32)
        if from_prior:
            places = jax.random.uniform(strength_key, low.shape, jnp.float32)
        found = dict(zip(bounds, jnp.exp(low + places * (high - low)), strict=True))
        for name in self.uniform if from_prior else ():
            least, most = np.array(bounds[name], "f4")
            found[name] = least + places[list(bounds).index(name)] * (most - least)
        if self.tails:
            found["mispick"] = jnp.zeros(self.groups.shape, jnp.float32)
        found |= {FADING: jnp.float32(1)} if self.bounds else {}
        if self.tails and from_prior:
            found["mispick"] = self.tails.draw(mispick_key, self.groups.shape, found)
        return found

    def split(self, misfits: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Their amounts in the directions that are held, and what those leave of them."""
        inside = product(self.basis, misfits)
        return inside, misfits - product(inside, self.basis)

    def log_density_outside(self, squares: jax.Array, rest: jax.Array) -> jax.Array:
        """For the `squares` of what is left of each misfit, or their mean."""
        return -(jnp.sum(squares / rest[self.groups]) + jnp.sum(self.others * jnp.log(rest))) / 2

    def log_density(self, misfits: jax.Array, parameters: Parameters) -> jax.Array:
        """But for a constant."""
        (factor, rest), (inside, outside) = self.cached(parameters), self.split(misfits)
        return log_normal(factor, inside) + self.log_density_outside(outside**2, rest)

    def misfit(self, parameters: Parameters) -> tuple[jax.Array, jax.Array]:
        """The weight of every misfit, and the `form` of a `Misfit`."""
        factor, rest = self.cached(parameters)
        white, unit = (self.others > 0) / rest, jnp.eye(len(factor), dtype="f4")
        form = solved(factor, unit) - jnp.diag(white[self.held.owners])
        return jnp.sqrt(white)[self.groups], form

    def precision_times(self, misfits: jax.Array, parameters: Parameters) -> jax.Array:
        """The inverse of the covariance, times a vector."""
        (factor, rest), (inside, outside) = self.cached(parameters), self.split(misfits)
        return product(solved(factor, inside), self.basis) + outside / rest[self.groups]

    def curvature(self, white: np.ndarray) -> Callable[[Parameters], jax.Array]:
        """The information that the data hold on changes (direction, datum) of their misfits."""
        inside = self.basis @ white.T
        left = white - inside.T @ self.basis
        by_group = (left[:, self.groups == group] for group in range(len(self.others)))
        inside, outside = inside.astype("f4"), np.array([a @ a.T for a in by_group], "f4")

        def matrix(parameters: Parameters) -> jax.Array:
            factor, rest = self.cached(parameters)
            seen = whitened(factor, inside)
            return product(seen.T, seen) + jnp.tensordot(1 / rest, outside, 1, precision="highest")

        return matrix

    def white_part(self, key: jax.Array, misfits: jax.Array, parameters: Parameters) -> tuple:
        """A draw of as much of the misfits as is independent from pick to pick, and its spread."""
        total, noise = self._total(parameters), self._noise(parameters)[0]
        variance = WHITE_SHARE * (noise + total.least)
        unit = jnp.eye(len(self.basis), dtype="f4")
        root = factored(total.inside + (noise - variance) * unit)
        white, normals = jax.random.normal(key, (2, len(self.groups)), jnp.float32)
        white, (inside, outside) = jnp.sqrt(variance) * white, self.split(normals)
        rest = product(product(inside, root), self.basis)
        rest += jnp.sqrt(noise + total.outside - variance) * outside
        kriged = variance * self.precision_times(misfits - white - rest, parameters)
        return white + kriged, jnp.sqrt(variance)

    def drawn(
        self, key: jax.Array, misfits: jax.Array, parameters: Parameters
    ) -> tuple[dict[str, jax.Array], dict[str, jax.Array]]:
        """Given the model: each part's share of the misfits, and the unknowns behind them.

        That is a draw of their prior, kriged.
        """
        shapes: dict = {name: design.shape[1:] for name, design in self.designs.items()}
        shapes |= {"texture": self.texture.shape} if self.texture else {}
        shapes["noise"], noise = self.groups.shape, self._noise(parameters)[self.groups]
        ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
        normals = jnp.split(jax.random.normal(key, (ends[-1],), jnp.float32), ends[:-1])
        white = {
            name: each.reshape(shapes[name]) for name, each in zip(shapes, normals, strict=True)
        }

        def effects(white: dict) -> dict[str, jax.Array]:
            found = {"noise": jnp.sqrt(noise) * white["noise"]}
            for name, design in self.designs.items():
                found[name] = self.spread(name, parameters) * product(design, white[name])
            if self.texture:
                field = self.texture.field(white["texture"], parameters)
                found["texture"] = self.texture.misfits(field)
            return found

        factor, rest = self.cached(parameters)
        total, pull_back = jax.vjp(lambda white: sum(effects(white).values()), white)
        weights = solved(factor, product(self.basis, misfits - total))
        white = jax.tree.map(jnp.add, white, *pull_back(product(weights, self.basis)))
        parts = effects(white)
        # In the other directions, the noise takes its share of what is there.
        share = noise / rest[self.groups] if self.directions else 1
        outside = share * misfits + jnp.sqrt(jnp.maximum(1 - share, 0)) * parts["noise"]
        parts["noise"] -= self.split(parts["noise"] - outside)[1]
        unknowns: dict = {}
        for name, part in self.parts.items():
            unknowns |= part.recorded(self.spread(name, parameters) * (white[name] + part.lean))
        if self.texture:
            field = self.texture.field(white["texture"], parameters)
            unknowns["texture"] = self.texture.weight * field
        return parts, unknowns

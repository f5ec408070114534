"""The change between two dates, from the differences of their picks.

A repeat keeps the errors of the baseline, and adds its own. So the differences bear on the change
alone, and its posterior is a factor of the joint one. It is drawn exactly, along fixed rays.

The change in slowness is a smooth field and, with even odds, one *body*: a bell as large as the
field's lengths, times a random polynomial. A field alone would flatten a plume, and be sure of it.
"""

import functools
import itertools

import numpy as np
from scipy import sparse, special

from jgcut.likelihood import linear
from jgcut.values.errors import NOISE_SCALE_BOUNDS

RUNGS, SPREADS, SIZES, NOISES = 6, 14, 6, 60  # So many values of each unknown are weighed.
MOST_PLACES = {2: 12, 3: 5}  # Of the body along an axis, by axes.
TERMS = {2: 4, 3: 3}  # Of its polynomial along an axis, by axes.
WOBBLE = 0.8  # Of each term over the one before.


# The prior of the relative change of slowness: the bounds of its spread, of its body's height, and
# of its lengths down and across, over a typical ray.
CHANGE_SPREADS, CHANGE_BODIES = (0.0005, 0.2), (0.005, 0.3)
CHANGE_LENGTHS = (1 / 20, 1), (1 / 12, 2)
CHANGE_FLATNESS = 2, 0.7  # The median of width over height, and the spread of its log.


class Change:
    """`differences` and their `slopes` (pick, cell) by relative slowness are over their sigma, as
    is the design of the `time_zeros`. A typical `ray` is so many cells long."""

    def __init__(
        self,
        differences: np.ndarray,
        slopes: sparse.csr_array,
        time_zeros: np.ndarray,
        shape: tuple[int, ...],
        blur: float,
        ray: float,
    ) -> None:
        self.differences, self.slopes, self.time_zeros = differences, slopes, time_zeros
        self.shape, self.blur, self.whitened = shape, blur, linear.allowing_for(time_zeros)
        self.data = self.whitened(differences)
        down, across = (ray * np.geomspace(low, high, RUNGS) for low, high in CHANGE_LENGTHS)
        self.rungs = [(z, *[x] * (len(shape) - 1)) for z, x in itertools.product(down, across)]
        self.spreads = np.geomspace(*CHANGE_SPREADS, SPREADS)
        self.sizes = np.r_[0, np.geomspace(*CHANGE_BODIES, SIZES)]
        self.seen = functools.lru_cache(len(self.rungs) // 2)(self._seen)
        # Nearly all picks tell of the noise, so it is known well, whatever the lengths.
        noises, middle = np.geomspace(*NOISE_SCALE_BOUNDS, NOISES), self.seen(RUNGS + 1)[1]
        fits = [middle.log_evidence(self.data, self.spreads, noise) for noise in noises]
        self.noise = float(special.softmax(special.logsumexp(fits, 1)) @ noises)
        tables = [self._log_weights(rung) for rung in range(len(self.rungs))]
        self.choices = np.concatenate(
            [np.insert(np.argwhere(np.ones(t.shape)), 0, n, 1) for n, t in enumerate(tables)]
        )
        self.totals = special.softmax(np.concatenate([each.ravel() for each in tables])).cumsum()

    def _bells(self, rung: int) -> list[np.ndarray]:
        """By axis, (cell, place, shape)."""
        found, terms = [], np.arange(TERMS[len(self.shape)])
        weights = WOBBLE**terms / np.sqrt(special.factorial(terms))
        for count, length in zip(self.shape, self.rungs[rung], strict=True):
            places = int(np.clip(np.ceil(count / length), 1, MOST_PLACES[len(self.shape)]))
            away = (
                np.arange(count)[:, None] + 0.5 - (np.arange(places) + 0.5) * count / places
            ) / length
            shapes = special.eval_hermitenorm(terms, away[..., None]) * weights
            found.append(shapes * np.exp(-(away**2) / 2)[..., None])
        return found

    def _seen(self, rung: int) -> tuple[list, linear.Regression, list, np.ndarray]:
        """The field's factors and its effects; the bells, and theirs (place, pick, shape)."""
        axes, bells = linear.factors(self.shape, self.rungs[rung], linear.matern), self._bells(rung)
        count, flat = len(self.data), [each.reshape(len(each), -1) for each in bells]
        field, bodies = (
            self.whitened(linear.effects(self.slopes, a, self.blur)) for a in (axes, flat)
        )
        bodies = bodies.reshape(count, *itertools.chain(*(each.shape[1:] for each in bells)))
        bodies = bodies.transpose(*range(1, bodies.ndim, 2), *range(0, bodies.ndim, 2))
        regression = linear.Regression(field.reshape(count, -1))
        return axes, regression, bells, bodies.reshape(-1, count, TERMS[len(bells)] ** len(bells))

    def _log_weights(self, rung: int) -> np.ndarray:
        """(size, spread, place)"""
        _, regression, _, bodies = self.seen(rung)
        data, spreads, sizes = (each / self.noise for each in (self.data, self.spreads, self.sizes))
        odds = -np.log(np.where(self.sizes > 0, SIZES, 1) * len(bodies))[:, None, None]
        (down, across, *_), (usual, doubt) = self.rungs[rung], CHANGE_FLATNESS
        odds -= (np.log(across / down / usual) / doubt) ** 2 / 2
        field = regression.log_evidence(data, spreads)[:, None]
        return odds + field + regression.gains(data, spreads, bodies, sizes)

    def drawn(self, random: np.random.Generator) -> tuple[np.ndarray, dict[str, float]]:
        """The relative change of slowness, and the other unknowns. Lengths are in cells, and the
        time zeros' `delay` in the units of their design."""
        rung, size, spread, place = self.choices[np.searchsorted(self.totals[:-1], random.random())]
        (axes, regression, bells, bodies), noise = self.seen(rung), self.noise
        size, spread = self.sizes[size], self.spreads[spread]
        extra = bodies[place] * size / noise
        modes, own = regression.drawn(self.data / noise, spread / noise, extra, random)
        at = np.unravel_index(place, [each.shape[1] for each in bells])
        body = linear.field_of([each[:, n] for each, n in zip(bells, at, strict=True)], own)
        change = spread * linear.field_of(axes, modes) + size * body
        left = self.differences - self.slopes @ change.ravel()
        precisions = np.sum(self.time_zeros**2, 0) / noise**2 + 1
        delays = random.normal(left @ self.time_zeros / noise**2 / precisions, precisions**-0.5)
        return change, {
            "spread": spread,
            "body": size,
            "length_z": self.rungs[rung][0],
            "length_x": self.rungs[rung][1],
            "delay": delays @ np.mean(self.time_zeros > 0, 0),
            "noise_scale": noise,
        }

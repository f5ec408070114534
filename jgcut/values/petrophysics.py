"""Between a radar's velocity and the water in the ground, by way of permittivity."""

from dataclasses import dataclass

import numpy as np

from jgcut.base.exceptions import InputError

LIGHT = 299_792_458.0  # m/s
# Water content as a cubic in permittivity (Topp, Davis and Annan, 1980), highest power first.
TOPP = 4.3e-6, -5.5e-4, 2.92e-2, -5.3e-2
WETTEST = 0.55  # Of the soils that it was fitted to.
GRAINS, WATER = 5.0, 81.0  # Relative permittivities.
SCATTER = 0.013  # Of water content about the relation: the standard error of Topp's fit.
QUANTITIES = "porosity", "permittivity"  # What an image or a log may hold in place of velocity.


@dataclass(frozen=True)
class Relation:
    """Topp's, or CRIM for saturated ground with these `grains` and this `water`.

    `light` is its speed in the unit of the velocities.
    """

    light: float
    grains: float | None = None
    water: float = WATER

    @classmethod
    def named(cls, name: str, seconds: float) -> "Relation":
        """From "topp", "crim" or "crim:GRAINS[,WATER]", for times in units of so many `seconds`."""
        kind, _, numbers = str(name).partition(":")
        try:
            given = [float(each) for each in numbers.split(",") if numbers]
            grains, water = given + [GRAINS, WATER][len(given) :]
        except ValueError:
            grains = water = 0
        if name == "topp":
            return cls(LIGHT * seconds)
        if kind != "crim" or not 1 <= grains < water < np.inf:
            raise InputError(
                "--petrophysics is topp, crim, or crim with the permittivities of the grains and "
                f"of the water, as in crim:{GRAINS:g},{WATER:g}; not {name!r}."
            )
        return cls(LIGHT * seconds, grains, water)

    def water_content(self, velocity: np.ndarray) -> np.ndarray:
        index = self.light / velocity
        if self.grains is None:
            return np.polyval(TOPP, index**2)
        return (index - self.grains**0.5) / (self.water**0.5 - self.grains**0.5)

    @property
    def limits(self) -> tuple[float, float]:
        """The velocities between which it holds."""
        wettest = WETTEST if self.grains is None else 0.9
        slow, fast = self.velocity("porosity", np.array([wettest, 0]))
        return float(slow), float(fast)

    def velocity(self, quantity: str, values: np.ndarray) -> np.ndarray:
        """For one of the `QUANTITIES`."""
        low, high = (0, 0.9) if quantity == "porosity" else (1, 100)
        if ((values < low) | (values > high)).any():
            raise InputError(
                f"A {quantity} is from {low} to {high}, but these run from {np.nanmin(values):g} "
                f"to {np.nanmax(values):g}. Give fractions, or relative permittivities."
            )
        if quantity == "permittivity":
            return self.light / np.sqrt(values)
        indices = np.linspace(1, max(self.water**0.5, 10), 4001)  # Both relations rise throughout.
        return self.light / np.interp(values, self.water_content(self.light / indices), indices)

    def drawn(
        self, velocity: np.ndarray, facies: np.ndarray | None, seed: int, step: int
    ) -> np.ndarray:
        """Water content of models (chain, ...), with the relation's scatter.

        Half its variance is each cell's own. The other half is common to a facies, or to a model.
        """
        random = np.random.default_rng([seed, step, 1])
        chains = np.arange(len(velocity)).reshape(-1, *[1] * (velocity.ndim - 1))
        kinds = 0 if facies is None else np.searchsorted(np.unique(facies), facies)
        common = random.normal(size=(len(velocity), np.max(kinds) + 1))[chains, kinds]
        scatter = SCATTER / 2**0.5 * (common + random.normal(size=velocity.shape))
        return (self.water_content(velocity) + scatter).clip(0, 1)

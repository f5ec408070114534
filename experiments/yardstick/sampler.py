"""The sampler under test, and what a score says of it."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jgcut
from experiments.data import markdown
from jgcut.priors.windows import Windows
from jgcut.run.settings import METHODS
from jgcut.synthetic.cases import Case


class Score(NamedTuple):
    name: str
    value: float
    low: float = -np.inf
    high: float = np.inf

    @property
    def passed(self) -> bool:
        return bool(self.low <= self.value <= self.high)


@dataclass(frozen=True)
class Sampler:
    """`method` is a name, or a function from (image, shape) to a proposal. Limits are for a run."""

    method: str | Callable
    minutes: float | None = None
    steps: int | None = None
    chains: int | None = None
    repeats: int | None = None  # Seeds or truths, for a part that takes several.
    device: str = "cpu"

    def _options(self, image: jgcut.TrainingImage, shape: tuple[int, ...]) -> dict[str, Any]:
        method = self.method(image, shape) if callable(self.method) else self.method
        limits = {"minutes": self.minutes, "steps": self.steps, "chains": self.chains}
        return limits | {"method": method, "progress": False, "device": self.device, "batch": 1}

    def invert(self, case: Case, **options: Any) -> jgcut.Diagnostics:
        """With the stated errors alone, as the references have them."""
        grid = jgcut.Grid(case.truth.shape, case.image.cell)
        options |= self._options(case.image, grid.shape) | {"field": False}
        if callable(self.method):
            options |= {"method": "auto", "proposal": options["method"]}
        return jgcut.Diagnostics(
            jgcut.invert(case.picks, case.image, extent=grid.extent, **options)
        )

    def prior(self, image: jgcut.TrainingImage, shape: tuple[int, ...]) -> jgcut.Diagnostics:
        return jgcut.Diagnostics(jgcut.prior(image, shape, **self._options(image, shape)))


def broken(image: jgcut.TrainingImage, shape: tuple[int, ...]) -> Callable:
    """A kernel that must fail: it pastes cells from random windows, with no regard for seams."""
    windows = Windows(image, shape)

    def propose(key: jax.Array, model: jax.Array) -> tuple:
        first, second = jax.random.split(key)
        chosen = jax.random.bernoulli(first, 4 / model.size, shape)
        return jnp.where(chosen, windows(second), model), 0.0, {}

    return propose


def find_method(name: str) -> str | Callable:
    """One of jgcut's methods, "broken", or "module:function"."""
    if ":" in name:
        module, _, function = name.partition(":")
        return getattr(importlib.import_module(module), function)
    if name not in (*METHODS, "broken"):
        raise jgcut.InputError(f"--method is {', '.join(METHODS)}, broken or MODULE:FUNCTION.")
    return broken if name == "broken" else name


def rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def slow_probability(found: jgcut.Diagnostics) -> np.ndarray:
    return found.probabilities.values[found.constants["code_velocity"].values.argmin()]


def table(part: str, columns: dict[str, list[Score]]) -> str:
    """As Markdown, with a score that misses its limits in bold."""
    rows: dict[str, dict[str, str]] = {}
    for method, scores in columns.items():
        for score in scores:
            limits = (
                ""
                if np.isinf([score.low, score.high]).all()
                else f"{score.low:g} to {score.high:g}"
            )
            value = f"{score.value:.3g}" if score.passed else f"**{score.value:.3g}**"
            rows.setdefault(score.name, {"": limits})[method] = value
    lines = [[name, *(row.get(key, "") for key in ("", *columns))] for name, row in rows.items()]
    return markdown([part, "Limits", *columns], *lines)

"""The stages in which chains learn, once they have annealed: in rounds, and under a guide."""

from dataclasses import dataclass

import jax
import numpy as np

from jgcut.base.tuning import tuning
from jgcut.sampling.burnin.aiming import Aim
from jgcut.sampling.burnin.tempering import SMC
from jgcut.sampling.metropolis import excursions
from jgcut.sampling.move import LONGEST_ROUND, Memory, State

MANY_CHAINS, FEWEST_ISLANDS = 64, 8
FAINT = 1e-15  # A first power. At zero, the errors would start from their prior, and hide bodies.
LOOKS_IN_A_STAGE, LOOKS_IN_A_COVER = 4, 7


def islands(chains: int) -> int | None:
    """Into how many equal islands so many chains fall, if they are many."""
    counts = (n for n in range(FEWEST_ISLANDS, chains // 4 + 1, 2) if chains % n == 0)
    return next(counts, None) if chains >= MANY_CHAINS else None


def population(chains: int, islands: int, cover: int, seed: int, waits: int) -> SMC:
    """The larger its islands, the more of them a stage may cost, and the fewer stages it takes."""
    every = -(-cover // (tuning().stages_per_cover * LONGEST_ROUND)) * LONGEST_ROUND
    loss = 1 - (chains / islands) ** -tuning().thinning_exponent
    return SMC(every, seed, loss, waits, islands, FAINT)


@dataclass(frozen=True)
class Learning:
    """A stage ends once every chain has spent some time at full power. The last is the first that
    finds no chain lagging, and from then on nothing adapts.

    Many chains anneal as a `population`, and then learn all they need in one stage.
    """

    aim: Aim
    cover: int  # Steps in which the model is renewed many times over.
    population: SMC | None = None

    @property
    def every(self) -> int:
        return self.population.every if self.population else self._look

    @property
    def _look(self) -> int:
        return -(-self.cover // (LOOKS_IN_A_COVER * LONGEST_ROUND)) * LONGEST_ROUND

    def is_ending(self, step: int, state: State) -> bool:
        """Whether a stage of learning ends at this step."""
        model = state.memories["model"]
        learns = model["learning"].any() and step % self.every == 0
        return bool(learns and model["spent"].min() >= LOOKS_IN_A_STAGE * self._look)

    def stage(self, step: int, state: State) -> State | None:
        (points, memories, tempering), (fewest, most) = state, tuning().stages
        if self.population and points.power.min() < 1:
            return self.population.stage(step, state)
        if not self.is_ending(step, state):
            return None
        model, count = memories["model"], len(points.power)
        rows = replaced(model, tempering, self.population.islands if self.population else count)
        stays, stages = rows == np.arange(count), model["stages"][0] + 1
        if count > 1 and excursions.needed(model, self.cover) < tuning().hopeless[0]:
            fewest = tuning().probing_stages
            if not self.population and stages < fewest - 1:  # It may yet settle in its own mode.
                rows = np.arange(count)
        model = self.aim.learnt(model, stays | (stays.sum() < 2))
        shared = {
            "learning": not self.population and stages < (fewest if stays.all() else most),
            "stages": stages,
            "spent": 0,
            "stride": np.exp(np.log(model["stride"]).mean()),  # Or all wait for the shortest.
        }
        model = model | {name: np.full_like(model[name], v) for name, v in shared.items()}
        points = jax.tree.map(lambda array: array[rows], points)
        model = excursions.learnt(model, points.model, self.cover)
        return State(points, memories | {"model": model}, tempering)


def replaced(memory: Memory, tempering: Memory, islands: int) -> np.ndarray:
    """Whose copy each chain becomes. An island, or else a chain, lags if it fits far worse than the
    best. In a population, its evidence must lag too."""
    fits = np.nan_to_num(memory["fit"], nan=-np.inf, neginf=-np.inf).reshape(islands, -1).mean(1)
    spread = max(np.median(np.nan_to_num(memory["fit_variance"])) ** 0.5, 1)
    evidence = tempering.get("log_evidence", fits).reshape(islands, -1).mean(1)
    best, rows = evidence.argmax(), np.arange(len(memory["fit"])).reshape(islands, -1)
    lags = fits < fits[best] - tuning().behind * spread
    lags &= evidence < evidence[best] - tuning().outweighed
    rows[lags] = rows[np.resize(np.flatnonzero(~lags), lags.sum())]
    return rows.ravel()


class Pooling:
    """Ends the learning of guided chains. They all take the median of each size of step, which is
    surer than each one's own, and gives them equal work."""

    every = 32

    def stage(self, step: int, state: State) -> State | None:
        model, (lessons, turns, fewest) = state.memories["model"], tuning().lessons
        needed = min(lessons, turns * np.median(model["angle"] / model["arc"]))
        if model["lessons"].mean() < needed or model["lessons"].min() < fewest:
            return None
        shared = {name: np.median(model[name], 0) for name in ("angle", "arc", "steps")}
        shared = {n: np.full_like(model[n], v) for n, v in (shared | {"learning": False}).items()}
        return state._replace(memories=state.memories | {"model": model | shared})

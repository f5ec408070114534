"""The stages in which chains learn: in rounds, and under a guide."""

from dataclasses import dataclass

import jax
import numpy as np

from jgcut.base.tuning import tuning
from jgcut.sampling.burnin import scouting
from jgcut.sampling.burnin.aiming import Aim
from jgcut.sampling.burnin.tempering import SMC
from jgcut.sampling.metropolis import excursions
from jgcut.sampling.move import LONGEST_ROUND, State

MANY_CHAINS, FEWEST_ISLANDS = 64, 8
FAINT = 1e-15  # A first power. At zero, the errors would start from their prior, and hide bodies.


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
    leaves no half behind, and from then on nothing adapts.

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
        return -(-self.cover // (tuning().looks_in_a_cover * LONGEST_ROUND)) * LONGEST_ROUND

    def is_ending(self, step: int, state: State) -> bool:
        """Whether a stage of learning ends at this step."""
        learns = state.memories["model"]["learning"].any() and step % self.every == 0
        spent = scouting.steps_at_full_power(state.memories["scout"]).min()
        return bool(learns and spent >= tuning().looks_in_a_stage * self._look)

    def stage(self, step: int, state: State) -> State | None:
        (points, memories, tempering), (fewest, most) = state, tuning().stages
        if self.population and points.power.min() < 1:
            return self.population.stage(step, state)
        if not self.is_ending(step, state):
            return None
        stages = memories["model"]["stages"] + 1
        if self.population:
            evidence, goes_on = tempering["log_evidence"], np.zeros(len(stages), bool)
            rows, trusted = scouting.rescued(memories["scout"], evidence, self.population.islands)
            points, scouts = jax.tree.map(lambda array: array[rows], (points, memories["scout"]))
        else:
            may_go_on = stages[0] < most
            points, scouts, trusted = scouting.reviewed(points, memories["scout"], may_go_on)
            needed = excursions.needed(memories["model"], self.cover)
            if len(stages) > 1 and needed < tuning().hopeless[0]:
                fewest = tuning().probing_stages
            goes_on = may_go_on & ((stages < fewest) | scouts["behind"].any())
        model = self.aim.learnt(memories["model"], trusted)
        model |= {"stages": stages, "learning": goes_on}
        model = excursions.learnt(model, points.model, self.cover)
        if len(self.aim.shape) == 3:  # Checks cost most, so all would wait for the shortest stride.
            model["stride"] = np.full_like(model["stride"], np.exp(np.log(model["stride"]).mean()))
        return State(points, memories | {"model": model, "scout": scouts}, tempering)


class Pooling:
    """Ends the learning of guided chains. They all take the median angle and arc, which is surer
    than each one's own, and gives them equal work.

    A chain that began far too rough may still be far from a fit, and creep on by tiny angles. It
    becomes a copy of another.
    """

    every = 32

    def stage(self, step: int, state: State) -> State | None:
        model, (lessons, turns, fewest) = state.memories["model"], tuning().lessons
        needed = min(lessons, turns * np.median(model["angle"] / model["arc"]))
        if model["lessons"].mean() < needed or model["lessons"].min() < fewest:
            return None
        fits, rows = state.point.log_likelihood, np.arange(len(model["angle"]))
        spread = (state.point.predicted.shape[1] / 2) ** 0.5  # That of noise alone.
        lags = ~(fits >= np.nanmedian(fits) - tuning().far_behind * spread)
        lags &= model["angle"] * tuning().straggling < np.median(model["angle"])
        rows[lags] = np.resize(rows[~lags], lags.sum())
        state = jax.tree.map(lambda array: array[rows], state)
        model = state.memories["model"]
        pooled = {"learning": np.zeros_like(model["learning"])}
        pooled["steps"] = 0 * model["steps"] + np.exp(np.log(model["steps"]).mean(0))
        for name in ("angle", "arc"):
            own, median = model[name], np.median(model[name])
            pooled[name] = np.where(own * tuning().straggling < median, own, median)
        return state._replace(memories=state.memories | {"model": model | pooled})

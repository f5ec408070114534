"""The stages in which chains learn, once they have annealed: in rounds, and on trajectories."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jgcut.base.tuning import tuning
from jgcut.sampling.adaptation.scan import AdaptiveScan, Moments, Tally
from jgcut.sampling.adaptation.tempering import SMC
from jgcut.sampling.mcmc.delayed_acceptance import Memory
from jgcut.sampling.move import LONGEST_ROUND, SINGLE_STEPS
from jgcut.sampling.state import State

MANY_CHAINS, FEWEST_ISLANDS = 64, 8
FAINT = 1e-15  # A first power. At zero, the errors would start from their prior, and hide bodies.
LOOKS_IN_A_STAGE, LOOKS_IN_A_SWEEP = 4, 7


def islands(chains: int) -> int | None:
    """Into how many equal islands so many chains fall, if they are many."""
    counts = (n for n in range(FEWEST_ISLANDS, chains // 4 + 1, 2) if chains % n == 0)
    return next(counts, None) if chains >= MANY_CHAINS else None


def population(chains: int, sweep: int, seed: int, waits: int) -> SMC | None:
    """The larger its islands, the more of them a stage may cost, and the fewer stages it takes."""
    if not (count := islands(chains)):
        return None
    every = -(-sweep // (tuning().stages_per_sweep * LONGEST_ROUND)) * LONGEST_ROUND
    loss = 1 - (chains / count) ** -tuning().thinning_exponent
    return SMC(FAINT, waits, every, seed, loss, count)


def _for_all(memory: Any, **values: Any) -> Any:
    return memory._replace(**{n: np.full_like(getattr(memory, n), v) for n, v in values.items()})


def _having(states: State, memory: Any) -> State:
    return states._replace(memories=states.memories | {"model": memory})


@dataclass(frozen=True)
class Learning:
    """A stage ends once every chain has spent some time at full power. The last is the first that
    finds no chain lagging, and from then on only the scan adapts.

    Many chains anneal as a `population`, and then learn all they need in one stage. They pool what
    they learn, so the more they are, the shorter it is.
    """

    scan: AdaptiveScan
    sweep: int  # Steps in which the model is renewed many times over.
    population: SMC | None = None

    @property
    def every(self) -> int:
        return self.population.every if self.population else self._look

    @property
    def _look(self) -> int:
        return -(-self.sweep // (LOOKS_IN_A_SWEEP * LONGEST_ROUND)) * LONGEST_ROUND

    @property
    def single_steps(self) -> int:
        """A short round costs far more a step. Few are needed where annealing alone is long."""
        if self.population:
            return 2
        return 16 if self.sweep >= tuning().least_sweep else SINGLE_STEPS

    def is_ending(self, step: int, states: State) -> bool:
        """Whether a stage of learning ends at this step."""
        memory = states.memories["model"]
        learns = memory.learning.any() and step % self.every == 0
        share = (MANY_CHAINS / len(memory.spent)) ** 0.5 if self.population else 1
        return bool(learns and memory.spent.min() >= share * LOOKS_IN_A_STAGE * self._look)

    def restarted(self, states: State) -> State:
        """With the present stage begun anew."""
        return _having(states, _for_all(states.memories["model"], spent=0))

    def stage(self, step: int, states: State) -> State | None:
        if self.population and states.power.min() < 1:
            return self.population.stage(step, states)
        if not self.is_ending(step, states):
            return None
        memory: Memory = jax.device_get(states.memories["model"])
        chains, (fewest, most) = np.arange(len(states.power)), tuning().stages
        groups = self.population.islands if self.population else len(chains)
        stages = memory.stages[0] + 1
        pooled = min(stages, tuning().pooled_stages)
        # Inferred errors hide much of a wrong mode's misfit, and what is left takes time to show.
        lasting = np.nan_to_num(memory.lasting_fit, nan=0, neginf=0)
        lasting += (memory.fit.mean - lasting) / pooled
        evidence = states.weights.get("log_evidence", memory.fit.mean)
        rows = replaced(Moments(lasting, memory.fit.variance / pooled), evidence, groups)
        stays, subchain, cells = rows == chains, memory.subchain, memory.cells
        needed = memory.transitions.needed(subchain.ratio, self.sweep)
        if len(chains) > 1 and needed < tuning().hopeless[0]:
            fewest = tuning().probing_stages
            if not self.population and stages < fewest - 1:  # It may yet settle in its own mode.
                rows = chains
        goes_on = bool(not self.population and stages < (fewest if stays.all() else most))
        points = jax.tree.map(lambda array: array[rows], states.point)
        trusted = Moments._make(each[stays | (stays.sum() < 2)] for each in cells)
        tally, changes = self._learnt(memory, trusted, tuning().need_kept[0])
        length = np.exp(np.log(subchain.length).mean())  # Or all wait for the shortest.
        apart = bool(cells.mean.var(0).sum() > cells.variance.mean(0).sum())
        memory = _for_all(memory, learning=goes_on, stages=stages, spent=0)._replace(
            lasting_fit=lasting[rows],
            tally=tally,
            subchain=_for_all(subchain, length=length, changes=changes),
            transitions=memory.transitions.learnt(needed, goes_on, apart, points.model[0]),
        )
        return _having(states.at(points), memory)

    def aimed_again(self, step: int, states: State) -> tuple[State | None, int]:
        """After burn-in, as `Sampler.staged`. A few stages leave much to chance in where the chains
        seem slow, so the scan goes on learning, ever more rarely (Chimisov et al., 2018)."""
        shortest = LOOKS_IN_A_STAGE * self._look
        every = 1 << max(shortest - 1, step // tuning().aims_a_doubling // 2).bit_length()
        memory, following = states.memories["model"], (step // every + 1) * every
        if step % every or memory.spent.min() < shortest / 2:
            return None, following
        memory = jax.device_get(memory)
        tally, changes = self._learnt(memory, memory.cells, tuning().need_kept[1])
        subchain = memory.subchain._replace(changes=changes)
        memory = _for_all(memory, spent=0)._replace(tally=tally, subchain=subchain)
        return _having(states, memory), following

    def _learnt(self, memory: Memory, cells: Moments, kept: float) -> tuple[Tally, np.ndarray]:
        changes, steps = memory.subchain.changes, memory.spent.mean()
        return self.scan.learnt(memory.tally, changes, cells, steps, kept)


def replaced(fit: Moments, evidence: np.ndarray, islands: int) -> np.ndarray:
    """Whose copy each chain becomes. An island, or else a chain, lags if it fits far worse than the
    best, and its `evidence` lags too. Outside a population, that is its latest fit."""
    fits, evidence = (
        np.nan_to_num(each, nan=-np.inf, neginf=-np.inf).reshape(islands, -1).mean(1)
        for each in (fit.mean, evidence)
    )
    spread = max(np.median(np.nan_to_num(fit.variance)) ** 0.5, 1)
    best, rows = evidence.argmax(), np.arange(len(fit.mean)).reshape(islands, -1)
    lags = fits < fits[best] - tuning().behind * spread
    lags &= evidence < evidence[best] - tuning().outweighed
    rows[lags] = rows[np.resize(np.flatnonzero(~lags), lags.sum())]
    return rows.ravel()


class Pooling:
    """Ends the learning of Hamiltonian chains. They all take the median of each size of step, which
    is surer than each one's own, and gives them equal work."""

    every = 32

    def stage(self, step: int, states: State) -> State | None:
        memory, (lessons, leapfrogs, fewest) = states.memories["model"], tuning().lessons
        needed = min(lessons, leapfrogs * np.median(memory.angle / memory.arc))
        if memory.lessons.mean() < needed or memory.lessons.min() < fewest:
            return None
        shared = {n: np.median(getattr(memory, n), 0) for n in ("angle", "arc", "steps")}
        return _having(states, _for_all(memory, learning=False, **shared))

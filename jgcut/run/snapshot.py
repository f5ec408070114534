"""A run at one step, as the named arrays that its checkpoint holds."""

import jax
import numpy as np

from jgcut.base import host
from jgcut.run.engine import Segment, step_keys
from jgcut.run.folder import Arrays
from jgcut.sampling.adaptation.learning import Learning
from jgcut.sampling.sampler import Sampler
from jgcut.sampling.state import Counts, Point, State


def _names(state: State) -> State:
    """Under which each of its arrays is stored."""

    def within(folder: str, tree: dict) -> dict:
        return jax.tree.map_with_path(
            lambda path, _: folder + jax.tree_util.keystr(path, simple=True, separator="/"), tree
        )

    return State(
        "state/model",
        within("parameters/", state.parameters),
        "state/predicted",
        "state/log_likelihood",
        "tempering/power",
        Counts._make(("state/steps", *Counts._fields[1:])),
        within("memory/", state.memories),
        within("tempering/", state.weights),
    )


def snapshot(before: Arrays | None, step: int, segment: Segment, sampler: Sampler) -> Arrays:
    """Totals count from the start, so any stretch is a difference."""
    stats = {f"stats/{name}": values for name, values in segment.info.stats.items()}
    if before and sampler.round_at(int(before["step"]))[0] > step:  # No round has ended since.
        stats = {name: before.get(name, blank) for name, blank in stats.items()}
    state = dict(zip(*map(jax.tree.leaves, (_names(segment.state), segment.state)), strict=True))
    if not sampler.schedule:
        del state["tempering/power"]
    moments = segment.moments + (before["moments"] if before else 0)
    return {"step": step, "moments": moments, **state, **stats, **segment.described}


def as_draw(arrays: Arrays) -> Arrays:
    """Only the latest step needs the moves' memories, and what is cached with the parameters."""
    return {n: v for n, v in arrays.items() if not n.startswith(("memory/", "parameters/_"))}


def restored(arrays: Arrays, sampler: Sampler) -> State:
    """As stored, if that is all that this sampler needs. If not, its chains warm up again."""
    chains = len(arrays["state/model"])
    arrays = {"tempering/power": np.ones(chains, np.float32)} | arrays
    like = jax.eval_shape(lambda: sampler.init(sampler.first_point(jax.random.key(0))))

    def stored(name: str, one: np.ndarray) -> np.ndarray | None:
        return arrays[name] if np.shape(arrays.get(name, 0)) == (chains, *one.shape) else None

    states = jax.tree.map(stored, _names(like), like)
    if len(jax.tree.leaves(states)) < len(jax.tree.leaves(like)):
        return _begun_again(arrays, states, sampler)
    return reweighed(states, sampler) if sampler.target.has_products else states


def reweighed(states: State, sampler: Sampler) -> State:
    """For errors that may have gained a part, or be held in other directions. Beside the old
    likelihood, no proposal might ever pass."""
    target = sampler.target

    def again(point: Point) -> Point:
        return target.solved(point._replace(parameters=target.prepared(point.parameters)))

    with host.deferred_errors():
        new = jax.tree.map(np.asarray, jax.lax.map(again, states.point))
    pairs = zip(*map(jax.tree.leaves, (states.point, new)), strict=True)
    # Mere rounding must not change the draws of a resumed run.
    if all(np.allclose(was, now, 1e-4, 1e-3 * np.abs(now).max(), True) for was, now in pairs):
        return states
    stages, states = sampler.stages, states.at(new)
    return stages.restarted(states) if isinstance(stages, Learning) else states


def _begun_again(arrays: Arrays, known: State, sampler: Sampler) -> State:
    """From the last models, and whatever else is `known`. The moves learn anew."""
    target, chains = sampler.target, len(known.model)

    def begun(given: tuple) -> State:
        key, model, parameters, power = given
        parameters = target.prepared(sampler.first_point(key).parameters | parameters)
        state = sampler.init(Point(model, parameters, None, None, power))
        # A trajectory first draws a field. A round may not end before the next draw is kept.
        return state if sampler.is_hamiltonian else state.at(target.solved(state.point))

    parameters = {name: value for name, value in known.parameters.items() if value is not None}
    power = np.full_like(known.power, known.power.min()) if known.weights else known.power
    given = step_keys(0, np.arange(chains), 0), known.model, parameters, power
    with host.deferred_errors():
        states = jax.tree.map(np.asarray, jax.lax.map(begun, given))
    weights = states.weights | {n: v for n, v in known.weights.items() if v is not None}
    counts = states.counts._replace(accepted=arrays["accepted"], failed=arrays["failed"])
    return states._replace(weights=weights, counts=jax.tree.map(np.int32, counts))

"""A run at one step, as the named arrays that its checkpoint holds."""

import jax
import numpy as np

from jgcut.base import host
from jgcut.run.engine import Segment
from jgcut.run.folder import Arrays, with_prefix
from jgcut.sampling.move import Point
from jgcut.sampling.sampler import Sampler, State


def snapshot(before: Arrays | None, step: int, segment: Segment, sampler: Sampler) -> Arrays:
    """Totals count from the start, so any stretch is a difference."""
    stats = {**segment.info.stats, "accepted": segment.info.accepted}
    if before and sampler.round_at(int(before["step"]))[0] > step:  # No round has ended since.
        stats = {name: before.get(f"stats/{name}", blank) for name, blank in stats.items()}
    totals = {"accepted": segment.accepted, "failed": segment.failed, "moments": segment.moments}
    point, memories, tempering = segment.state
    tables = {
        "state": {name: getattr(point, name) for name in ("model", "predicted", "log_likelihood")},
        "parameters": point.parameters,
        "tempering": {"power": point.power, **tempering} if sampler.schedule else {},
        "stats": stats,
        **{f"memory/{name}": memory for name, memory in memories.items()},
    }
    return {
        "step": step,
        **{name: value + (before[name] if before else 0) for name, value in totals.items()},
        **{f"{table}/{name}": v for table, values in tables.items() for name, v in values.items()},
        **segment.described,
    }


def as_draw(arrays: Arrays) -> Arrays:
    """Only the latest step needs the moves' memories, and what is cached with the parameters."""
    return {n: v for n, v in arrays.items() if not n.startswith(("memory/", "parameters/_"))}


def restored(arrays: Arrays, sampler: Sampler) -> State:
    """What is not stored, as in an earlier format or for another device, begins anew."""
    tempering, chains = with_prefix(arrays, "tempering/"), len(arrays["state/model"])
    parameters = with_prefix(arrays, "parameters/")
    if sampler.schedule and (weights := sampler.schedule.start()[1].keys() - tempering.keys()):
        # In format 2, many chains annealed each on its own. They go on as a population.
        tempering |= dict.fromkeys(weights, np.zeros(chains, np.float32))
        tempering["power"] = np.full(chains, tempering["power"].min())
    point = Point(
        model=arrays["state/model"],
        parameters=parameters,
        predicted=arrays["state/predicted"],
        log_likelihood=arrays["state/log_likelihood"],
        power=tempering.pop("power", np.ones_like(arrays["state/log_likelihood"])),
    )
    was, is_solid = point, point.model[0].ndim == 3 and not with_prefix(arrays, "memory/")
    point = _prepared_again(point, sampler) if sampler.target.has_products else point
    if point is not was:  # The likelihood has changed, so a stage of learning begins anew.
        arrays = {name: a for name, a in arrays.items() if name != "memory/model/spent"}
    if sampler.target.terms and (is_solid or point is not was):
        point = _solved_again(point, sampler)

    if "memory/model/lately" in arrays:  # Before format 4, the mix of sizes was learnt too.
        chances = arrays["memory/model/chances"]
        even = chances / chances.mean(tuple(range(2, chances.ndim)), keepdims=True)
        arrays = arrays | {"memory/model/chances": even}

    def stored(name: str, fresh: np.ndarray) -> np.ndarray:
        return arrays[name] if name in arrays and arrays[name].shape == fresh.shape else fresh

    memories = {
        move: {name: stored(f"memory/{move}/{name}", np.asarray(v)) for name, v in new.items()}
        for move, new in jax.vmap(sampler.memories)(point).items()
    }
    return State(point, memories, tempering)


def _prepared_again(points: Point, sampler: Sampler) -> Point:
    """Correlated errors may have been held in other directions, or have had other parts."""
    target, key = sampler.target, jax.random.key(0)
    first = jax.eval_shape(sampler.first_point, key).parameters
    stored = {name: v for name, v in points.parameters.items() if name in first}

    def prepared(point: Point) -> Point:
        parameters = target.prepared(target.initial(key, False) | point.parameters)
        return target.weighed(point._replace(parameters=parameters), point.predicted)

    def is_same(name: str) -> bool:
        was, now = stored.get(name, np.zeros(0)), new.parameters[name]
        return was.shape == now.shape and np.allclose(was, now, 0, 1e-3 * np.abs(now).max())

    new = jax.tree.map(np.asarray, jax.lax.map(prepared, points._replace(parameters=stored)))
    fits_alike = np.allclose(new.log_likelihood, points.log_likelihood, 1e-4, 0.05, equal_nan=True)
    is_whole = first.keys() == points.parameters.keys()
    return points if fits_alike and is_whole and all(map(is_same, first)) else new


def _solved_again(points: Point, sampler: Sampler) -> Point:
    """Format 1 had another 3-D solver, and the rays of a run may have gained a blur. Beside the old
    likelihood, no proposal might ever pass."""
    with host.deferred_errors():
        new = jax.tree.map(np.asarray, jax.lax.map(sampler.target.solved, points))
    # Mere rounding must not change the draws of a resumed run.
    return points if np.allclose(new.predicted, points.predicted, 1e-4, 0) else new

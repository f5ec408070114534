"""A run at one step, as the named arrays that its checkpoint holds."""

from typing import Any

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
    if (errors := sampler.target.correlated) and errors.trust < 1:
        parameters.setdefault("_anchor", np.full((chains, len(errors.sigma)), np.nan, np.float32))
    if sampler.schedule and (weights := sampler.schedule.start()[1].keys() - tempering.keys()):
        # In format 2, many chains annealed each on its own. They go on as a population.
        tempering |= dict.fromkeys(weights, np.zeros(chains, np.float32))
        tempering["power"] = np.full(chains, tempering["power"].min())
        arrays = {name: a for name, a in arrays.items() if not name.startswith("memory/scout/")}
    point = Point(
        model=arrays["state/model"],
        parameters=parameters,
        predicted=arrays["state/predicted"],
        log_likelihood=arrays["state/log_likelihood"],
        power=tempering.pop("power", np.ones_like(arrays["state/log_likelihood"])),
    )
    shifts = [term.errors.shifts for term in sampler.target.terms if term.errors.shifts]
    sampled = {name for each in shifts for part in each.parts.values() for name in part.unknowns}
    if sampled & parameters.keys():  # Before format 3, delays were sampled with the model.
        point = point._replace(parameters={n: v for n, v in parameters.items() if n not in sampled})
        weighed = jax.vmap(sampler.target.weighed)(point, point.predicted)
        point = jax.tree.map(np.asarray, weighed)
    if "_factor" in parameters:
        point = _prepared_again(point, sampler)
    is_solid = point.model[0].ndim == 3
    if is_solid and sampler.target.terms and not with_prefix(arrays, "memory/"):
        point = _solved_again(point, sampler)

    def stored(name: str, fresh: np.ndarray) -> np.ndarray:
        return arrays[name] if name in arrays and arrays[name].shape == fresh.shape else fresh

    memories = {
        move: {name: stored(f"memory/{move}/{name}", np.asarray(v)) for name, v in new.items()}
        for move, new in jax.vmap(sampler.memories)(point).items()
    }
    return State(point, memories, tempering)


def _prepared_again(points: Point, sampler: Sampler) -> Point:
    """An earlier release may have held correlated errors in other directions."""
    errors: Any = sampler.target.correlated

    def prepared(point: Point) -> Point:
        point = point._replace(parameters=errors.correlated.prepared(point.parameters))
        return sampler.target.weighed(point, point.predicted)

    new = jax.tree.map(np.asarray, jax.lax.map(prepared, points))
    was, now = (each.parameters["_factor"] for each in (points, new))
    is_same = was.shape == now.shape and np.allclose(was, now, 0, 1e-3 * np.nanmax(now))
    return points if is_same else new


def _solved_again(points: Point, sampler: Sampler) -> Point:
    """Format 1 had another 3-D solver. Beside its likelihood, no proposal might ever pass."""
    with host.deferred_errors():
        new = jax.tree.map(np.asarray, jax.lax.map(sampler.target.solved, points))
    # Mere rounding must not change the draws of a resumed run.
    return points if np.allclose(new.predicted, points.predicted, 1e-4, 0) else new

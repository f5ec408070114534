"""The sampler as pure functions, for a loop of the user's own."""

import contextlib
import dataclasses
import os
import tempfile
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from jgcut.api.inputs import Surveys
from jgcut.api.job import Job, job_of
from jgcut.api.methods import build_sampler, for_chains, revised
from jgcut.api.texturing import TEXTURED
from jgcut.base import device
from jgcut.base.exceptions import InputError, noted, noting
from jgcut.base.tuning import tuned
from jgcut.kernels.calls import is_native
from jgcut.run.engine import Engine, Segment
from jgcut.run.folder import InMemory, check_free
from jgcut.run.opening import open_run
from jgcut.run.runfile import write_run
from jgcut.run.snapshot import reweighed, snapshot
from jgcut.sampling.move import LONGEST_ROUND
from jgcut.sampling.sampler import Sampler
from jgcut.sampling.state import Info, Point, State
from jgcut.values.image import Gaussian, TrainingImage


def _portable(function: Callable) -> Callable:
    """Jitted. Within `shard_map`, it is spared the tracking of what varies between devices."""

    def untracked(*arguments: Any) -> Any:  # Any operation drops the mark of what varies.
        return function(*jax.tree.map(lambda each: each[None][0], arguments))

    def wrapped(key: jax.Array, *rest: Any) -> Any:
        if not jax.sharding.get_abstract_mesh().manual_axes:
            return function(key, *rest)
        specs: dict = dict.fromkeys(("in_specs", "out_specs"), jax.sharding.PartitionSpec())
        inner = jax.shard_map(untracked, axis_names=frozenset(), check_vma=False, **specs)
        found = inner(key, *rest)
        varies = jax.random.bernoulli(key)  # All of it varies as the key does.
        return jax.tree.map(lambda each: jnp.where(varies, each, each), found)

    return jax.jit(wrapped)


class Algorithm:
    """The pair `init(key) -> state` and `step(key, state) -> (state, info)`, for one chain."""

    def __init__(self, job: Job, built: Sampler) -> None:
        self.job, self.built = job, built
        self.init, self.step = _portable(self._init), _portable(self._step)
        # An empty branch of the state's tree, which tells whose errors it was weighed under.
        models = built.fitted.get(TEXTURED)
        self.mark = {} if models is None else {f"texture {zlib.crc32(models.tobytes())}": None}

    def __iter__(self) -> Iterator[Callable]:
        return iter((self.init, self.step))

    @contextlib.contextmanager
    def traced(self, state: State | None = None) -> Iterator[None]:
        if state is not None and not (isinstance(state, State) and state.weights == self.mark):
            raise InputError(
                "This is no state of this sampler. After warm_up, go on with the sampler that it "
                "returns."
            )
        with tuned(**self.job.settings.tuning):
            yield

    def _init(self, key: jax.Array) -> State:
        with self.traced():
            point = self.built.first_point(key)._replace(power=jnp.float32(1))
            state = dataclasses.replace(self.built, stages=None).init(point)
            return self.built.frozen(state)._replace(weights=self.mark)

    def _step(self, key: jax.Array, state: State) -> tuple[State, Info]:
        with self.traced(state):
            fixed = dataclasses.replace(self.built, schedule=None)
            return fixed.step(key, state, LONGEST_ROUND if fixed.in_rounds else 1)


@noting()
def sampler(
    data: Surveys, image: TrainingImage | Gaussian | None = None, **problem: Any
) -> Algorithm:
    """What `invert` runs, as the pair `init` and `step`. It takes `invert`'s keywords about the
    `problem` and the method.

    `step` never adapts, and keeps the posterior at the state's `power`. Where `auto` works in
    rounds, it makes one of 128 proposals.
    """
    settings, inputs, own = job_of(data, image, **problem)
    if settings.method == "smc":
        raise InputError('"smc" moves a population. Use "auto": warm_up anneals 64 chains as one.')
    settings = dataclasses.replace(settings, device=device.in_use())
    built = build_sampler(settings, inputs, own)
    return Algorithm(Job(settings.recording(built, noted()), inputs, own), built)


def warm_up(
    sampler: Algorithm, key: jax.Array, states: State, steps: int = 0
) -> tuple[Algorithm, State]:
    """Anneal a batch of states and tune their moves, as `invert` does, for `steps` at least.

    Returns the sampler to go on with, whose errors may have been fitted to them, and the states.
    """
    with sampler.traced(states):
        if np.ndim(states.log_likelihood) != 1 or isinstance(states.model, jax.core.Tracer):
            raise InputError("warm_up takes a batch, as from jax.vmap(init), and outside jax.jit.")
        seed, chains = int(jax.random.bits(key, (), jnp.uint32)), np.arange(len(states.model))
        settings = dataclasses.replace(
            sampler.job.settings, seed=seed, chains=len(chains), single_steps=None
        )
        job, built = sampler.job._replace(settings=settings), for_chains(sampler.built, settings)
        power = jnp.float32(built.schedule.first if built.schedule else 1)
        states = jax.lax.map(lambda point: built.init(point._replace(power=power)), states.point)
        states, step = jax.tree.map(np.asarray, states), 0
        engine = Engine(built, seed, chains, states)
        while built.is_adapting(states) or step < steps:
            if better := revised(*job, built, step, states):
                built, states = better, reweighed(states, better)
                engine = Engine(built, seed, chains, states)
            staged, stage = built.staged(step, states)
            end = stage or step + LONGEST_ROUND
            states, step = engine(step, [end], staged)[-1].state, end
        warmed = Algorithm(job, built) if built.moves is not sampler.built.moves else sampler
        return warmed, jax.tree.map(jnp.asarray, built.frozen(states))._replace(weights=warmed.mark)


def as_run(sampler: Algorithm, states: State, out: str | os.PathLike | None = None) -> xr.DataTree:
    """What `invert` returns, from states or their `draw`s, stacked by chain and by draw in either
    order. They must be equally many steps apart. `out` is a new folder for its run.nc."""
    with sampler.traced(states), tempfile.TemporaryDirectory() as scratch:
        draws = jax.tree.map(np.asarray, states.draw)
        if draws.log_likelihood.ndim == 2 and not np.ptp(draws.counts.steps, 0).any():
            draws = jax.tree.map(lambda each: each.swapaxes(0, 1), draws)
        gaps = np.unique(np.diff(draws.counts.steps, axis=0) if draws.power.ndim == 2 else [])
        if len(gaps) != 1 or gaps[0] < 1:
            raise InputError(
                "as_run takes two or more draws of each chain, equally many steps apart, with axes "
                "for both. For one chain, index each array with None."
            )
        (count, chains), gap = draws.power.shape, int(gaps[0])
        settings = dataclasses.replace(
            sampler.job.settings, chains=chains, thin=gap, steps=count * gap
        )
        folder = InMemory(out or scratch, list(_snapshots(sampler.built, draws, gap)))
        check_free(folder.path)
        write_run(folder, settings, sampler.job.inputs)
        run = open_run(folder.path)
        run.load().close()
        return run


def _snapshots(built: Sampler, draws: State, gap: int) -> Iterator[dict]:
    """From states (draw, chain). What came before the first is taken to be like what follows it."""
    target, latest = built.target, None

    def described(given: tuple[jax.Array, Point]) -> dict:
        key, point = given
        return target.describe(key, point._replace(parameters=target.prepared(point.parameters)))

    describe = jax.jit(lambda *given: jax.lax.map(described, given))
    draws = draws._replace(counts=jax.tree.map(lambda c: c + c[1] - 2 * c[0], draws.counts))
    for index, keys in enumerate(jax.random.split(jax.random.key(0), draws.power.shape)):
        state = jax.tree.map(lambda each, index=index: each[index], draws)
        changed = (state.model != draws.model[abs(index - 1)]).reshape(len(keys), -1).mean(1)
        info = Info(stats={"accepted": changed > 0, "changed_fraction": changed})
        velocity = target.velocity(state.point).astype(float)
        moments = gap * np.sum([velocity, velocity**2], 1)
        segment = Segment(state, info, jax.device_get(describe(keys, state.point)), moments)
        latest = snapshot(latest, gap * (index + 1), segment, built)
        yield latest | {
            "seconds": 0,
            "ending": "steps",
            "kernel": "native" if is_native() else "jax",
        }

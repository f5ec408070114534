"""The compiled loop that advances chains, sharded over the chain axis of every device."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jgcut.base import host
from jgcut.base.batching import in_turn
from jgcut.base.device import devices, hoisted, in_use, quick_compiling, wide_vectors
from jgcut.base.threads import one_thread
from jgcut.sampling.move import move_key
from jgcut.sampling.sampler import Sampler
from jgcut.sampling.state import Info, State

BY_CHAIN, EVERYWHERE = PartitionSpec("chain"), PartitionSpec()
FEW_CELLS = 3000


class Segment(NamedTuple):
    """What a stretch of steps did. It is on the host, but for what a card keeps of the state."""

    state: State  # After the last step. Only the last segment of a call has it whole.
    info: Info  # Of the last step.
    described: dict  # The sampler's account of that state.
    moments: np.ndarray  # (2, z, x): sums of velocity and of its square, over steps and chains.

    @staticmethod
    def join(parts: Sequence["Segment"]) -> "Segment":
        """The same stretch for several groups of chains, as one."""
        by_chain = jax.tree.map(lambda *x: np.concatenate(x), *(part[:-1] for part in parts))
        return Segment._make((*by_chain, np.sum([part.moments for part in parts], 0)))


def step_keys(seed: Any, chains: Any, step: Any) -> jax.Array:
    """One key for each chain. Step 0 draws the starting points."""
    root = jax.random.key(seed, impl="threefry2x32")
    return jax.vmap(lambda chain: jax.random.fold_in(jax.random.fold_in(root, chain), step))(chains)


def _compiler_options(sampler: Sampler) -> dict | None:
    """Compiling quickly saves seconds on a long program, but costs a fifth of the speed or more,
    except in 2-D rounds."""
    model = jax.eval_shape(sampler.start, jax.random.key(0))
    is_light = model.size < FEW_CELLS if sampler.is_hamiltonian else model.ndim == 2
    is_light &= sampler.is_hamiltonian or sampler.in_rounds
    return quick_compiling() if is_light else wide_vectors()


def begin(sampler: Sampler, chains: jax.Array, seed: Any) -> State:
    return jax.vmap(in_turn(sampler.init))(
        jax.vmap(sampler.first_point)(step_keys(seed, chains, 0))
    )


def advance(
    sampler: Sampler, chains: jax.Array, state: State, seed: Any, start: Any, stop: Any
) -> tuple:
    """Take the steps after `start` up to `stop`. The bounds are traced: one compile serves all."""
    # Sums are taken about the first model, so that a frozen cell gets exactly zero variance.
    first = sampler.target.velocity(state.point)
    one_round = jax.vmap(sampler.step, (0, 0, None))

    @functools.partial(jax.jit, inline=True)  # Traced once, though used twice.
    def all_step(state: State, step: jax.Array) -> tuple[State, Info]:
        end, length = sampler.round_at(step)
        return one_round(step_keys(seed, chains, end), sampler.together(state), length)

    def next_round(carry: tuple) -> tuple:
        step, state, _, totals = carry
        state, info = all_step(state, step)
        end = sampler.round_at(step)[0]
        # The new state stands until the next round ends.
        held = jnp.minimum(sampler.round_at(end)[1], stop - end + 1).astype(jnp.float32)
        drift = sampler.target.velocity(state.point) - first
        gains = held * drift, held * drift * drift
        return end, state, info, jax.tree.map(jnp.add, totals, gains)

    shapes = jax.eval_shape(all_step, state, start)[1]
    info = jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)
    carry = start, state, info, (jnp.zeros_like(first),) * 2
    _, state, info, totals = jax.lax.while_loop(
        lambda carry: sampler.round_at(carry[0])[0] <= stop, next_round, carry
    )
    keys = jax.vmap(lambda key: move_key(key, "describe"))(step_keys(seed, chains, stop))
    describe = sampler.target.describe
    if sampler.target.has_products:
        describe = in_turn(describe)  # The rounding of a batched product depends on its size.
    return state, info, jax.vmap(describe)(keys, state.point), totals


def _place(array: np.ndarray, mesh: Mesh, spec: PartitionSpec) -> jax.Array:
    return jax.make_array_from_callback(array.shape, NamedSharding(mesh, spec), array.__getitem__)


@contextlib.contextmanager
def working(sampler: Sampler) -> Iterator[None]:
    # Threads would round a Cholesky factor by the number of cores, and so change the draws.
    factors = sampler.target.has_products or sampler.is_hamiltonian
    with host.deferred_errors(), one_thread() if factors else contextlib.nullcontext():
        yield


class Engine:
    """Holds the given chains on the devices. Call it with the steps at which to report back,
    and with a state if that is to replace its own. It may borrow the programs of one `like` it,
    which has no fewer chains.

    Under `jax.distributed` every process makes the same calls, cuts for the chains on its own
    devices, and gets every chain back.
    """

    state: State  # On the devices.
    velocity: np.ndarray  # Of that state, on the host.
    width: int
    begin: Callable
    advance: Callable

    def __init__(
        self,
        sampler: Sampler,
        seed: int,
        chains: np.ndarray,
        state: State | None,
        like: "Engine | None" = None,
    ) -> None:
        self.sampler, self.seed, self.count = sampler, np.uint32(seed), len(chains)
        self.mesh = Mesh(np.array(devices()), ("chain",))
        self.width = like.width if like else self.count + -self.count % self.mesh.size
        self.chains = self._scatter(chains.astype(np.int32))
        if state is None:
            self.begin = like.begin if like else self._compile(begin, (self.chains,), (self.seed,))
            with working(sampler):
                state = self._gather(self.begin(self.chains, self.seed))
        self._hold(state)
        arguments = (self.chains, self.state), (self.seed, np.int32(0), np.int32(0))
        self.advance = like.advance if like else self._compile(advance, *arguments)

    def __call__(
        self, start: int, stops: Sequence[int], state: State | None = None
    ) -> list[Segment]:
        if state:
            self._hold(state)
        segments = []
        with working(self.sampler):
            for stop in stops:
                answer = self.advance(
                    self.chains, self.state, self.seed, np.int32(start), np.int32(stop)
                )
                self.state = answer[0]
                state, info, described, totals = self._gather((self.state.draw, *answer[1:]))
                state = self._whole(state) if stop == stops[-1] else state
                moments = self._moments(stop - start, *totals)
                segments.append(Segment(state, info, described, moments))
                start, self.velocity = stop, self.sampler.target.velocity(state.point)
        return segments

    def _whole(self, draw: State) -> State:
        """A card keeps what is no part of the `draw`, until the host reads it for a save or to
        learn. So resampling, too, moves that only within the card."""
        stays = in_use() == "gpu" and jax.process_count() == 1 and self.width == self.count
        if not stays:
            return self._gather(self.state)
        parameters = self.state.parameters | draw.parameters
        return draw._replace(parameters=parameters, memories=self.state.memories)

    def _moments(self, steps: int, drift: np.ndarray, square: np.ndarray) -> np.ndarray:
        first = self.velocity.astype(float)
        return np.array(
            [
                steps * first.sum(0) + drift.sum(0, float),
                (first * (steps * first + 2 * drift) + square).sum(0),
            ]
        )

    def _hold(self, state: State) -> None:
        self.velocity = self.sampler.target.velocity(state.point)
        self.state = jax.tree.map(self._scatter, state)

    def _compile(self, function: Callable, by_chain: tuple, shared: tuple) -> Callable:
        specs = (BY_CHAIN,) * len(by_chain) + (EVERYWHERE,) * len(shared)
        function = functools.partial(function, self.sampler)
        sharded = jax.shard_map(
            function, mesh=self.mesh, in_specs=specs, out_specs=BY_CHAIN, check_vma=False
        )
        options = _compiler_options(self.sampler)
        place = functools.partial(_place, mesh=self.mesh, spec=EVERYWHERE)
        return hoisted(sharded, *by_chain, *shared, options=options, place=place)

    def _scatter(self, array: np.ndarray | jax.Array) -> jax.Array:
        if isinstance(array, jax.Array) and len(array) == self.width and jax.process_count() == 1:
            return jax.device_put(array, NamedSharding(self.mesh, BY_CHAIN))
        # Copies of the last chain fill the devices evenly, and are dropped on the way back.
        rows = np.arange(self.width).clip(max=self.count - 1)
        return _place(np.asarray(array)[rows], self.mesh, BY_CHAIN)

    def _gather(self, tree: Any) -> Any:
        if jax.process_count() > 1:
            tree = multihost_utils.process_allgather(tree, tiled=True)
        return jax.tree.map(lambda array: np.asarray(array)[: self.count], tree)

"""What a move is: a pure function that takes one chain from a point to the next."""

import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jgcut.base.batching import when
from jgcut.sampling.state import Info, Point

LONGEST_ROUND = 128
SINGLE_STEPS = 128  # A run in rounds begins with so many of one step, unless it must be long.
APART = 2**31  # Folded into a key for a stream that no `split` of it reaches.


class Move(NamedTuple):
    """`step` takes (key, point, memory) to (point, memory, info). The *memory* is a pytree of the
    move's own, which a checkpoint stores. `in_rounds`, `step` also takes a number of steps."""

    step: Callable[..., tuple[Point, Any, Info]]
    start: Callable[[Point], Any] = lambda _: {}  # The memory with which a chain warms up.
    share: float = 1  # Of the steps, in which it is made.
    in_rounds: bool = False
    is_learning: Callable[[Any], Any] = lambda _: False
    frozen: Callable[[Any], Any] = lambda memory: memory  # One with which nothing adapts.
    together: Callable[[Any], Any] = lambda memories: memories  # Of all chains, between rounds.
    rests: Callable[[Point, Any], Any] | None = None  # Whether the later moves must wait.


def sometimes(move: Move) -> Move:
    """Made at random, in its share of the steps. In the others, its statistics are zero."""

    def step(key: jax.Array, point: Point, memory: Any) -> tuple[Point, Any, Info]:
        uniform_key, move_key = jax.random.split(key)

        def made(before: tuple) -> tuple:
            point, memory, info = move.step(move_key, *before[:2])
            return point, memory, info.after(Info())

        is_due = jax.random.uniform(uniform_key, (), jnp.float32) < move.share
        return when(is_due, made, (point, memory, _nothing(move, key, point, memory)))

    return move if move.share == 1 else move._replace(step=step)


def every(steps: int, move: Move) -> Move:
    """For rounds: the move has its share of every so many steps, and is made at least once.
    At random, some chain of a batch would make it in every step."""
    steps = round(steps / move.share)

    def step(key: jax.Array, point: Point, memory: Any, count: Any) -> tuple[Point, Any, Info]:
        def once(index: jax.Array, carry: tuple) -> tuple:
            point, memory, info = move.step(jax.random.fold_in(key, index), *carry[:2])
            return point, memory, info.after(carry[2])

        start = point, memory, _nothing(move, key, point, memory)
        return jax.lax.fori_loop(jnp.int32(0), -(-count // steps), once, start)

    return move._replace(step=step, in_rounds=True)


def _nothing(move: Move, *arguments: Any) -> Info:
    shapes = jax.eval_shape(lambda: move.step(*arguments)[2].after(Info()))
    return jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), shapes)


def round_after(step: Any, single_steps: int = SINGLE_STEPS) -> Any:
    """The length of the round that holds the next step. Early ones are short, so that a short run
    has draws: after the `single_steps`, the length doubles whenever the number of steps does."""
    doublings = range(LONGEST_ROUND.bit_length() - 1)
    return 1 << sum(1 * (step >= single_steps << k) for k in doublings)


def move_key(key: jax.Array, name: str) -> jax.Array:
    """A move's own stream, which adding another move leaves alone."""
    return jax.random.fold_in(key, APART | zlib.crc32(name.encode()))

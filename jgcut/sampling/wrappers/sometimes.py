"""Making a costly move in only some of the steps."""

import jax
import jax.numpy as jnp

from jgcut.sampling.move import Info, Memory, Move, Point


def sometimes(share: float, move: Move) -> Move:
    """In the other steps, its statistics are zero."""

    def step(key: jax.Array, point: Point, memory: Memory) -> tuple[Point, Memory, Info]:
        lot_key, move_key = jax.random.split(key)
        shapes = jax.eval_shape(move.step, move_key, point, memory)[2]
        nothing = jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), shapes)
        return jax.lax.cond(
            jax.random.uniform(lot_key, (), jnp.float32) < share,
            lambda: move.step(move_key, point, memory),
            lambda: (point, memory, nothing),
        )

    return move._replace(step=step)

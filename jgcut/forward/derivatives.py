"""Both derivatives of a solver that JAX cannot see into.

`jax.custom_vjp` would rule out `jax.jvp`. So the tangent is a linear operation that knows its own
transpose, and JAX takes whichever way it needs.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

# On (slowness, passes, tangent). `ways` are the map and its transpose, as functions of those.
_linear = Primitive("jgcut_linear")


def differentiable(solve: Callable, pushed: Callable | None, pulled: Callable) -> Callable:
    """`solve` takes slowness to the times and the number of passes. With the slowness and that
    number, a tangent is `pushed` forward and a cotangent `pulled` back."""

    def tangents(primals: tuple, seeds: tuple) -> tuple:
        times, passes = solve(*primals)
        ways = {"ways": (pushed, pulled), "shape": times.shape}
        return times, _linear.bind(*primals, passes, *seeds, **ways)

    times = jax.custom_jvp(lambda slowness: solve(slowness)[0])
    times.defjvp(tangents)
    return times


def _applied(*arguments: Any, ways: tuple, shape: tuple) -> jax.Array:
    return ways[0](*arguments)


def _transposed(cotangent: Any, *arguments: Any, ways: tuple, shape: tuple) -> tuple:
    back = {"ways": ways[::-1], "shape": arguments[2].aval.shape}
    return None, None, _linear.bind(*arguments[:2], ad.instantiate_zeros(cotangent), **back)


def _batched(arguments: tuple, axes: tuple, ways: tuple, shape: tuple) -> tuple:
    pairs = list(zip(arguments, axes, strict=True))
    size = next(each.shape[axis] for each, axis in pairs if axis is not None)
    stacks = (
        jnp.broadcast_to(each, (size, *each.shape)) if axis is None else jnp.moveaxis(each, axis, 0)
        for each, axis in pairs
    )
    return _linear.bind(
        *stacks, ways=tuple(way and jax.vmap(way) for way in ways), shape=(size, *shape)
    ), 0


_linear.def_impl(_applied)
_linear.def_abstract_eval(lambda *_, ways, shape: jax.core.ShapedArray(shape, jnp.float32))
mlir.register_lowering(_linear, mlir.lower_fun(_applied, multiple_results=False))
ad.primitive_transposes[_linear] = _transposed
batching.primitive_batchers[_linear] = _batched

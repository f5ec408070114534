"""Algebra for normal densities, in full single precision on any device.

A *factor* is the upper Cholesky factor of a covariance. In memory that is LAPACK's lower one, so
no matrix need be transposed, which would cost more than the factoring.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve, solve_triangular


def factored(covariance: jax.Array) -> jax.Array:
    return jnp.linalg.cholesky(covariance.T, symmetrize_input=False).T


def whitened(factor: jax.Array, values: Any) -> jax.Array:
    return solve_triangular(factor.T, values, lower=True)


def solved(factor: jax.Array, values: Any) -> jax.Array:
    """The inverse of the covariance, times the values."""
    return cho_solve((factor.T, True), values)


def log_normal(factor: jax.Array, values: jax.Array) -> jax.Array:
    """But for a constant."""
    return -jnp.sum(whitened(factor, values) ** 2) / 2 - jnp.log(jnp.diagonal(factor)).sum()


def product(a: Any, b: Any) -> jax.Array:
    return jnp.dot(a, b, precision="highest")


def rms(values: jax.Array) -> jax.Array:
    return jnp.sqrt(jnp.mean(values**2))

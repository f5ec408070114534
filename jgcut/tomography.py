"""The smooth, deterministic inversion: the flattest model that fits the picks to their noise."""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from scipy import optimize

from jgcut.base.device import quick_compiling
from jgcut.forward.eikonal import Eikonal
from jgcut.values.data import Picks
from jgcut.values.grid import Grid
from jgcut.values.layout import baseline_of

TARGET_BAND = 0.98, 1.0
ROUNDS, EVALUATIONS = 12, 16
# Smoothing reaches about this share of the grid's shorter side.
REACH = 0.5


def tomogram(picks: Picks, cell: float, *, extent: Sequence[float] | None = None) -> xr.DataArray:
    """Velocities (z, [y,] x), with the WRMSE reached in `attrs["wrmse"]`.

    L-BFGS minimises the misfit plus a weight times the roughness of log velocity, with the gradient
    of rough times. The weight is searched until WRMSE is just below 1. Only sigma is used of the
    errors.
    """
    picks = baseline_of(picks, "tomogram")
    grid = Grid.around(picks.sensors, cell) if extent is None else Grid.from_extent(extent, cell)
    picks.check_timed()
    solver, smooth = Eikonal(grid, picks), _smoother(grid.shape)
    rough = solver.rough()
    observed, sigma = picks.times.astype(np.float32), picks.sigma.astype(np.float32)

    def velocity(white: jax.Array) -> jax.Array:
        return np.float32(picks.apparent_velocity) * jnp.exp(jnp.clip(smooth(white), -2, 2))

    @functools.partial(jax.jit, compiler_options=quick_compiling())
    def evaluated(white: jax.Array) -> tuple:
        medium = velocity(white)
        weighted = (solver(medium) - observed) / sigma
        pull_back = jax.vjp(lambda white: rough(velocity(white)), white)[1]
        slope = pull_back(2 * weighted / sigma / len(sigma))[0]
        return jnp.mean(weighted**2), slope, medium

    def misfit_and_slope(white: np.ndarray) -> tuple:
        return tuple(map(np.asarray, evaluated(white)))

    white = np.zeros(grid.shape, np.float32)
    point = white, *misfit_and_slope(white)
    # Begin where the penalty holds the model close to uniform.
    weight = float(np.sum(point[2] ** 2) / max(point[1], 1e-12)) / 20
    stiff, slack = np.inf, 0.0  # Weights known to fit too loosely, and closely enough.
    best = point
    for _ in range(ROUNDS if point[1] > 1 else 0):
        point = _descend(misfit_and_slope, point[0], weight)
        wrmse = float(point[1]) ** 0.5
        if (wrmse <= 1 and (best[1] > 1 or point[1] > best[1])) or 1 < point[1] < best[1]:
            gained, best = best[1] - point[1], point
            if TARGET_BAND[0] <= wrmse <= TARGET_BAND[1] or (
                wrmse > 1 and gained < 0.02 * point[1]
            ):
                break
        stiff, slack = (weight, slack) if wrmse > 1 else (stiff, weight)
        weight = (
            weight / 5 if not slack else weight * 5 if np.isinf(stiff) else (stiff * slack) ** 0.5
        )
    attrs = {"wrmse": float(best[1]) ** 0.5, "units": f"m/{picks.time_unit}"}
    model = xr.DataArray(np.array(best[3]), grid.centres, name="velocity", attrs=attrs)
    return model.assign_coords(picks.frame.coordinates(grid.centres))


def _smoother(shape: tuple[int, ...]) -> Callable[[jax.Array], jax.Array]:
    """A map from white coefficients to fields, whose squared norm is the field's roughness.

    Cosines are the eigenvectors of the Laplacian with free edges. Optimising their scaled
    amplitudes takes far fewer steps than optimising cells.
    """
    waves = np.ix_(*(np.pi * np.arange(n) / n for n in shape))
    gain = (1 + (REACH * min(shape)) ** 2 * sum(wave**2 for wave in waves)) ** -0.75
    gain = (gain * np.sqrt(np.prod(shape))).astype(np.float32)
    return lambda white: jax.scipy.fft.idctn(gain * white, norm="ortho")


def _descend(misfit_and_slope: Callable, start: np.ndarray, weight: float) -> tuple:
    """Gives the coefficients, misfit, slope and velocities at which L-BFGS ends."""

    def cost(flat: np.ndarray) -> tuple[float, np.ndarray]:
        misfit, slope, _ = misfit_and_slope(flat.reshape(start.shape).astype(np.float32))
        return misfit + weight * flat @ flat, slope.ravel() + 2 * weight * flat

    options = {"maxfun": EVALUATIONS, "maxls": 4}
    end = optimize.minimize(cost, start.ravel(), jac=True, method="L-BFGS-B", options=options).x
    white = end.reshape(start.shape).astype(np.float32)
    return white, *misfit_and_slope(white)

"""How picks from waves differ from the times of rays, and how much a blur takes off that."""

import functools
import itertools

import jax
import numpy as np
from scipy.spatial.distance import cdist

import jgcut
from experiments.field.cases import GRID, survey
from experiments.field.waves import RULES, picked
from jgcut.forward.medium import blurred

BLURS = 0, 0.1, 0.15, 0.2, 0.3, 0.4  # In wavelengths.
LAGS = 0, 0.4, 0.8, 1.2  # Edges of bins, in Fresnel widths.


def learn(windows: int) -> None:
    picks = survey()
    solve = jax.jit(jgcut.Eikonal(GRID, picks))
    blur = functools.cache(lambda cells: jax.jit(functools.partial(blurred, cells=cells)))
    apart = np.hypot(cdist(picks.sources, picks.sources), cdist(picks.receivers, picks.receivers))
    print(f"Waves less rays, in ns. Rules: {', '.join(RULES)}. Blurs: {BLURS} wavelengths.")
    for kind, megahertz in itertools.product(("channels", "lenses", "gaussian"), (50, 100, 200)):
        image = jgcut.TrainingImage(jgcut.make_image(kind, 600, seed=5), GRID.cell)
        wavelength = 1000 * float(image.values.mean()) / megahertz
        errors = []  # (window, blur, rule, pick)
        for model in image.sample_windows(GRID.shape, windows):
            waves = np.array(list(picked(GRID, picks, model, megahertz).values()))
            errors.append([waves - solve(blur(b * wavelength / GRID.cell)(model)) for b in BLURS])
        bias = np.median(errors, -1, keepdims=True)
        centred = np.array(errors) - bias
        core = 1.4826 * np.median(np.abs(centred), (0, 2, 3))
        rows = {
            "bias": bias.mean((0, 2, 3)),
            "core": core,
            "rms": centred.std((0, 2, 3)),
            "% late by 2": 100 * (centred > 2).mean((0, 2, 3)),
            "% early by 2": 100 * (centred < -2).mean((0, 2, 3)),
        }
        best = rows["rms"].argmin()
        clipped = centred[:, best].clip(-3 * core[best], 3 * core[best]).reshape(-1, len(picks))
        products, lag = clipped.T @ clipped / len(clipped), apart / np.sqrt(4 * wavelength)
        rows[f"correlation up to {LAGS[1:]} Fresnel widths"] = [
            products[(lag > low) & (lag <= high)].mean() / np.mean(clipped**2)
            for low, high in itertools.pairwise(LAGS)
        ]
        print(f"{kind}, {megahertz} MHz")
        for name, values in rows.items():
            print(f"  {name}: {' '.join(f'{value:.2f}' for value in values)}", flush=True)

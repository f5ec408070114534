"""Scoring proposals against the default, on cases whose answer is known."""

import time
from collections.abc import Callable, Mapping

import jax
import numpy as np
import pandas as pd

from jgcut.api.sampling import as_run, sampler, warm_up
from jgcut.base.exceptions import InputError
from jgcut.diagnostics.diagnosis import Diagnostics
from jgcut.sampling.state import State
from jgcut.synthetic.cases import Case
from jgcut.synthetic.images import make_image
from jgcut.synthetic.known import BATCH, SMALL, small_cases

CHAINS, DRAWS, MOST_TRUTHS = 4, 512, 8


def score(
    proposals: Mapping[str, Callable | str],
    *,
    seconds: float = 10,
    truths: int = 2,
    windows: int = 500_000,
) -> pd.DataFrame:
    """A row for the default, and for each of the `proposals`: the name of a method, or a function
    from (picks, image, grid) to a proposal.

    Each is warmed up on so many `truths` of channels, and then samples each for about so many
    `seconds`, in this process. The reference weighs so many `windows` of the image.
    """
    if not (truths in range(1, MOST_TRUTHS + 1) and windows >= BATCH and seconds > 0):
        raise InputError(f"Give 1 to {MOST_TRUTHS} truths, {BATCH:,} windows or more, and seconds.")
    cases = list(small_cases(make_image("channels"), truths, windows, "eikonal"))
    rows = {
        name: pd.DataFrame([_scored(each, seconds, *case) for case in cases]).mean()
        for name, each in {"default": "auto", **proposals}.items()
    }
    return pd.DataFrame(rows).T


def _scored(
    choice: Callable | str, seconds: float, case: Case, exact: np.ndarray, size: float
) -> dict:
    own: dict = {"proposal": choice(*case[:2], SMALL)} if callable(choice) else {"method": choice}
    pair, key = sampler(*case[:2], extent=SMALL.extent, field=False, **own), jax.random.key(0)
    pair, first = warm_up(pair, key, jax.vmap(pair.init)(jax.random.split(key, CHAINS)), SMALL.size)

    @jax.jit
    def onward(states: State, steps: int) -> State:
        def step(_: jax.Array, states: State) -> State:
            keys = jax.random.split(jax.random.fold_in(key, states.counts.steps[0]), CHAINS)
            return jax.vmap(pair.step)(keys, states)[0]

        return jax.lax.fori_loop(0, steps, step, states)

    def timed(steps: int, draws: int) -> tuple[list[State], float]:
        found, began = [first], time.perf_counter()
        for _ in range(draws):
            found.append(onward(found[-1], steps))
        return jax.block_until_ready(found), time.perf_counter() - began

    timed(1, 1)
    states, took = timed(max(round(seconds / DRAWS / (timed(16, 1)[1] / 16)), 1), DRAWS)
    stacked = jax.tree.map(lambda *each: np.stack(each), *(each.draw for each in states))
    found, counts = Diagnostics(as_run(pair, stacked)), stacked.counts
    solves = np.ptp(counts.solves + counts.surrogate_solves, 0).sum()
    effective = found.summary["effective_draws"] or 0
    error = np.sqrt(np.mean((np.asarray(found.probabilities)[0] - exact) ** 2))
    errors = found.convergence["error"].fillna(0).values if found.convergence else np.nan
    noise = np.sqrt(np.mean(errors**2 + exact * (1 - exact) / size))
    return {
        "bias": np.sqrt(max(error**2 - noise**2, 0)),
        "noise": noise,
        "effective draws": effective,
        "for 1,000 solves": 1000 * effective / max(solves, 1),
        "for a second": effective / took,
    }

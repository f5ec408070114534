"""The host loop: advance in chunks, keep draws, show progress, save checkpoints."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator

import jax
import numpy as np

from jgcut.errors import RunError
from jgcut.run import cluster
from jgcut.run.engine import Segment
from jgcut.run.folder import Arrays, Folder, with_prefix
from jgcut.run.progress import Progress
from jgcut.run.settings import MAX_STEPS, Settings
from jgcut.run.team import team
from jgcut.samplers.metropolis import Metropolis, State

CHUNK_SECONDS, CHECKPOINT_SECONDS = 1.0, 10.0
PENDING_BYTES = 2**24  # Of draws that are not yet on disk.


def drive(sampler: Metropolis, settings: Settings, folder: Folder, shown: bool) -> int | None:
    """Run to the limits in `settings`. Returns the signal that stopped the run, if one did."""
    latest = cluster.agreed(folder.load_latest)
    step, target = int(latest["step"]) if latest else 0, settings.steps or MAX_STEPS
    if step >= target:
        return None
    state = stored_state(latest) if latest else None
    brief = settings.is_brief(target - step)
    pending: list[Arrays] = []
    began = saved = time.monotonic()
    deadline = began + 60 * (settings.minutes or np.inf)
    seconds_before = float(latest["seconds"]) if latest else 0.0

    def save() -> None:
        if latest and cluster.is_leader():
            seconds = seconds_before + time.monotonic() - began
            folder.save({**latest, "seconds": seconds}, pending, settings)
        pending.clear()

    with contextlib.ExitStack() as stack:
        signals = stack.enter_context(_deferred_signals())
        progress = Progress(settings, step, shown and cluster.is_leader())
        stack.callback(progress.close)
        stack.enter_context(_resumable(folder, signals))
        advance = stack.enter_context(team(sampler, settings.seed, settings.chains, state, brief))
        stack.callback(save)
        first, length = step, 1
        while length and step < target:
            tick, accepted = time.monotonic(), 0.0
            stops = _stops(settings, step, min(step + length, target))
            for stop, segment in zip(stops, advance(step, stops), strict=True):
                latest = _accumulate(latest, stop, segment)
                accepted += segment.accepted.mean()
                if stop % settings.thinning(stop) == 0:
                    pending.append(latest)
            now, taken, step = time.monotonic(), stops[-1] - step, stops[-1]
            rate = taken / (now - tick)
            wrmse = np.median(segment.described["wrmse"]) if segment.described else None
            if step > first + 1 or step == target:  # The first chunk is one step, and compiles.
                progress.update(step, rate, wrmse, accepted / taken)
            if now - saved > CHECKPOINT_SECONDS or len(pending) >= _room(settings):
                save()
                saved = time.monotonic()
            length = max(min(int(rate * min(CHUNK_SECONDS, deadline - now)), 8 * length), 1)
            length, number = cluster.least(
                0 if now >= deadline else length, -max(signals, default=0)
            )
            if number:
                return -number
    return max(signals, default=None)


def stored_state(snapshot: Arrays) -> State:
    return State(**with_prefix(snapshot, "state/"), parameters=with_prefix(snapshot, "parameters/"))


def _room(settings: Settings) -> int:
    return max(PENDING_BYTES // settings.draw_bytes, 1)


def _stops(settings: Settings, step: int, end: int) -> list[int]:
    """The steps of the draws up to `end`, and `end` itself, as far as there is room for them."""
    stops: list[int] = []
    while step < end and len(stops) < _room(settings):
        spacing = settings.thinning(step + 1)
        step = min((step // spacing + 1) * spacing, end)
        stops.append(step)
    return stops


def _accumulate(before: Arrays | None, step: int, segment: Segment) -> Arrays:
    """A snapshot of the run. Totals count from the start, so any stretch is a difference."""
    totals = {"accepted": segment.accepted, "failed": segment.failed, "moments": segment.moments}
    return {
        "step": step,
        **{name: value + (before[name] if before else 0) for name, value in totals.items()},
        **{f"state/{name}": getattr(segment.state, name) for name in State._fields[:-1]},
        **{f"parameters/{name}": value for name, value in segment.state.parameters.items()},
        **segment.described,
        **{f"stats/{name}": value for name, value in segment.info.stats.items()},
        "stats/accepted": segment.info.accepted,
    }


@contextlib.contextmanager
def _resumable(folder: Folder, signals: list[int]) -> Iterator[None]:
    """Turn the loss of a process into a message."""
    try:
        yield
    except (RunError, jax.errors.JaxRuntimeError, ValueError) as error:
        if isinstance(error, RunError):
            cause = str(error)
        elif cluster.is_lost_peer(error):
            cause = "Another process of this run has died or cannot be reached."
        else:
            raise
        if not signals:  # A scheduler signals the workers too.
            raise RunError(f"{cause} To go on: jgcut resume {folder.path}") from error


@contextlib.contextmanager
def _deferred_signals() -> Iterator[list[int]]:
    """Note Ctrl-C and SIGTERM, so that the chunk can finish. A second one acts at once."""
    caught: list[int] = []
    in_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    before = {number: signal.getsignal(number) for number in numbers}
    before = {number: old for number, old in before.items() if old is not None}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def note(number: int, _: object) -> None:
        caught.append(number)
        restore()

    for number in before:
        signal.signal(number, note)
    try:
        yield caught
    finally:
        restore()

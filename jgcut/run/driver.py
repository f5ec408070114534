"""The host loop: advance in chunks, keep draws, show progress, save checkpoints."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from jgcut.base.exceptions import RunError, quoted
from jgcut.kernels.calls import is_native
from jgcut.run import cluster
from jgcut.run.folder import Arrays, Folder
from jgcut.run.limits import MAX_STEPS, Thinning
from jgcut.run.progress import Progress, waiting
from jgcut.run.resources import is_out_of_memory
from jgcut.run.settings import Settings
from jgcut.run.snapshot import as_draw, restored, reweighed, snapshot
from jgcut.run.team import team
from jgcut.sampling.sampler import Sampler
from jgcut.sampling.state import State

CHUNK_SECONDS, CHECKPOINT_SECONDS = 1.0, 10.0
HMC_CHUNK_SECONDS = 4.0  # One trajectory can take a second, while other processes wait.
PENDING_BYTES = 2**27  # Of draws that are not yet on disk.


def drive(
    sampler: Sampler,
    folder: Folder,
    settings: Settings,
    *,
    fewest_steps: int,
    shortfall: Callable[[], float | None],
    shown: bool,
    kept: bool,
    revised: Callable[[Sampler, int, State], Sampler | None],
) -> int | None:
    """Run to the limits, and `fewest_steps` however short the time. Returns any stopping signal.

    Between chunks the sampler may be `revised`, given the step and the state.
    Without limits, the leader asks now and then for the `shortfall` of what is saved, if any.
    """
    latest = cluster.agreed(folder.load_latest)
    limits, thinning = settings.limits, settings.thinning
    step, target = int(latest["step"]) if latest else 0, limits.steps or MAX_STEPS
    if step >= target:
        return None
    state = restored(latest, sampler) if latest else None
    pending: list[Arrays] = []
    due = int(latest.get("due", 0)) if latest else 0  # No check is made before this step.
    ending, writer = "unfinished", ThreadPoolExecutor(1)  # Chains need not wait for the disk.
    writing = writer.submit(lambda: None)
    saved, kernel = time.monotonic(), "native" if is_native() else "jax"
    began = saved - sampler.seconds
    seconds_before = float(latest["seconds"]) if latest else 0.0

    def save(wait: bool = True) -> None:
        nonlocal writing
        writing.result()
        if latest and cluster.is_leader():
            seconds = seconds_before + time.monotonic() - began
            record = {**latest, "seconds": seconds, "ending": ending, "kernel": kernel, "due": due}
            writing = writer.submit(folder.save, record, pending.copy(), thinning)
        pending.clear()
        if wait:
            writing.result()

    with contextlib.ExitStack() as stack:
        signals: list[int] = []
        progress = Progress(limits, shown and cluster.is_leader())
        stack.callback(progress.close)
        stack.enter_context(_resumable(folder, kept, signals))
        seed, brief = settings.seed, settings.is_brief(target - step)
        starting = stack.enter_context(contextlib.ExitStack())
        starting.enter_context(waiting("Compiling", progress.shown))
        working = stack.enter_context(contextlib.ExitStack())
        advance = working.enter_context(team(sampler, seed, thinning.chains, state, brief))
        # Left after the last save. Until there is work to lose, a signal acts at once.
        deferring = stack.enter_context(contextlib.ExitStack())
        stack.callback(save)
        first, length = step, 1
        chunk = HMC_CHUNK_SECONDS if sampler.is_hamiltonian else CHUNK_SECONDS
        while length and step < target:
            if due <= step == limits.next_check(step - 1) and not sampler.is_adapting(state):
                save()
                factor = shortfall() if cluster.is_leader() else None
                due = -cluster.least(0 if factor is None else -limits.worth_a_check(step, factor))[
                    0
                ]
                if not due:
                    ending = "converged"
                    break
            if latest and state and (better := revised(sampler, step, state)):
                save()  # First, so that no earlier state is ever stored beside what was fitted.
                if cluster.is_leader():
                    folder.save_fitted(better.fitted)
                working.close()
                sampler, state = better, reweighed(state, better)
                advance = working.enter_context(team(sampler, seed, thinning.chains, state, brief))
            tick, accepted = time.monotonic(), state.counts.accepted.mean() if state else 0
            # Snapshots are taken before a stage, so a resumed run repeats it exactly.
            staged, stage = sampler.staged(step, state)
            whole = sampler.round_at(step + length - 1)[0]  # Nothing happens within a round.
            end = min(whole, target, stage or target, limits.next_check(step))
            stops = _stops(thinning, step, end)
            for stop, segment in zip(stops, advance(step, stops, staged), strict=True):
                latest = snapshot(latest, stop, segment, sampler)
                if stop % thinning.spacing(stop) == 0:
                    pending.append(as_draw(latest))
            now, taken, step, state = time.monotonic(), stops[-1] - step, stops[-1], segment.state
            rate = taken / (now - tick)
            if step - taken == first:  # The time allowed is for sampling, and not for starting.
                starting.close()
                deferring.enter_context(_deferred_signals(signals))
                deadline, progress.began = now + 60 * (limits.time_limit or np.inf), now
            wrmse = np.median(segment.described["wrmse"]) if segment.described else None
            judged = _settled(sampler, step) - _settled(sampler, step - taken)
            # The first chunk is one step, and so tells little.
            if (judged and step > first + 1) or step == target:
                accepted = state.counts.accepted.mean() - accepted
                progress.update(step, rate, wrmse, accepted / max(judged, 1))
            if now - saved > CHECKPOINT_SECONDS or len(pending) >= _room(thinning):
                save(wait=False)
                saved = time.monotonic()
            left = deadline - now if step >= fewest_steps else np.inf
            length = max(min(int(rate * min(chunk, left)), 8 * length), 1)
            length, number = cluster.least(length if left > 0 else 0, -max(signals, default=0))
            ending = "steps" if step == target else "unfinished" if length else "time"
            if number:
                return -number
    return max(signals, default=None)


def _settled(sampler: Sampler, step: int) -> int:
    """The last step of the last whole round."""
    end, length = sampler.round_at(step)
    return int(end - length)


def _room(thinning: Thinning) -> int:
    return max(PENDING_BYTES // thinning.draw_bytes, 1)


def _stops(thinning: Thinning, step: int, end: int) -> list[int]:
    """The steps of the draws up to `end`, and `end` itself, as far as there is room for them."""
    stops: list[int] = []
    while step < end and len(stops) < _room(thinning):
        spacing = thinning.spacing(step + 1)
        step = min((step // spacing + 1) * spacing, end)
        stops.append(step)
    return stops


@contextlib.contextmanager
def _resumable(folder: Folder, kept: bool, signals: list[int]) -> Iterator[None]:
    """Turn the loss of a process, or a want of memory, into a message."""
    remedy = (
        f"To go on: jgcut resume {quoted(folder.path)}" if kept else "Give `out` to keep a run."
    )
    try:
        yield
    except (RunError, jax.errors.JaxRuntimeError, ValueError, MemoryError) as error:
        if isinstance(error, RunError):
            cause = str(error)
        elif is_out_of_memory(error):
            raise RunError(
                "The device ran out of memory. Start again with fewer --chains, a smaller --batch "
                f"or a larger --cell; or free some. {remedy}"
            ) from error
        elif cluster.is_lost_peer(error):
            cause = "Another process of this run has died or cannot be reached."
        elif "nccl" in str(error).lower():
            cause = f"The GPUs cannot talk to each other ({error}). NCCL_DEBUG=INFO shows why."
        else:
            raise
        if not signals:  # A scheduler signals the workers too.
            raise RunError(f"{cause} {remedy}") from error


@contextlib.contextmanager
def _deferred_signals(caught: list[int]) -> Iterator[None]:
    """Note Ctrl-C and SIGTERM, so that the chunk can finish. A second one acts at once."""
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
        yield
    finally:
        restore()

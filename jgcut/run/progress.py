"""Progress on standard error: a bar in terminals and notebooks, occasional lines in logs."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

from tqdm import tqdm

from jgcut.run.limits import Limits

LOG_SECONDS, PATIENT_SECONDS = 15, 5


@contextlib.contextmanager
def waiting(words: str, shown: bool) -> Iterator[None]:
    """If this block takes long, say now and then what it does."""
    done, began = threading.Event(), time.monotonic()

    def tell() -> None:
        pause = PATIENT_SECONDS
        while shown and not done.wait(pause):
            tqdm.write(f"{words}: {time.monotonic() - began:.0f} s so far.", sys.stderr)
            pause = LOG_SECONDS

    threading.Thread(target=tell, daemon=True).start()
    try:
        yield
    finally:
        done.set()


class Progress:
    def __init__(self, limits: Limits, shown: bool) -> None:
        self.limits, self.shown = limits, shown
        self.began = time.monotonic()
        self.logged, self.line = -float("inf"), ""
        live = shown and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        layout = "{percentage:3.0f}%|{bar}| {desc}"
        self.bar = tqdm(total=1, desc="compiling", bar_format=layout, disable=not live)

    def update(self, step: int, rate: float, wrmse: float | None, acceptance: float) -> None:
        """`rate` is in steps a second for each chain."""
        steps, minutes = self.limits.steps, self.limits.time_limit
        elapsed = time.monotonic() - self.began
        left = min(
            (steps - step) / rate if steps else float("inf"),
            max(60 * minutes - elapsed, 0) if minutes else float("inf"),
        )
        parts = [
            f"step {step:,}" + (f"/{steps:,}" if steps else ""),
            f"{rate:,.0f} steps/s",
            *([] if wrmse is None else [f"WRMSE {wrmse:.2f}"]),
            f"acceptance {acceptance:.1%}",
            "at most " * self.limits.is_open + f"{tqdm.format_interval(left)} left",
        ]
        self.line = ", ".join(parts)
        if not self.bar.disable:
            self.bar.n = max(step / steps if steps else 0, elapsed / (elapsed + left))
            self.bar.set_description_str(self.line)
        elif elapsed - self.logged >= LOG_SECONDS:
            self.logged = elapsed
            self._log()

    def close(self) -> None:
        if self.bar.disable:
            self._log()
        self.bar.close()

    def _log(self) -> None:
        if self.shown and self.line:
            print(self.line, file=sys.stderr, flush=True)
        self.line = ""

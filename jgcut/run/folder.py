"""The run folder and its checkpoint. docs/run-format.md describes the files."""

import contextlib
import dataclasses
import itertools
import json
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from jgcut.base.exceptions import InputError, quoted
from jgcut.base.writing import NoRoom, replacing, write_text
from jgcut.run.limits import Thinning
from jgcut.run.migration import FORMAT_VERSION, check_version, settings_now, surveys_now
from jgcut.run.settings import Inputs, Settings
from jgcut.values.data import PICKS, Data, Logs, Picks
from jgcut.values.errors import Errors
from jgcut.values.image import Gaussian, NoImage, TrainingImage
from jgcut.values.soft import Soft
from jgcut.values.survey import Survey

REMEMBERED_BYTES = 2**28
Arrays = dict[str, Any]


def check_free(path: Path) -> None:
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(
            f"{path} already exists, and is never overwritten. Choose another --out, or continue "
            f"a run with: jgcut resume {quoted(path)}"
        )


class Folder:
    version = FORMAT_VERSION  # As it was loaded.

    def __init__(self, path: str | os.PathLike) -> None:
        self.path = Path(path)
        self.checkpoint = self.path / "checkpoint"
        self.draws = self.checkpoint / "draws"
        self._remembered: dict[int, Arrays] = {}  # Draws that need not be read back, by step.

    def create(self, settings: Settings, inputs: Inputs) -> None:
        check_free(self.path)
        image = inputs.image
        arrays: Arrays = {"image": image.values, "codes": image.codes, "bounds": image.bounds}
        arrays["labels"] = json.dumps([image.quantity, image.unit, image.facies], default=float)
        arrays["image_file"] = image.file
        if image.stated:
            arrays["stated"] = json.dumps(vars(image.stated), default=float)
        if inputs.surface is not None:
            arrays["surface"] = inputs.surface
        if inputs.trend:
            arrays["trend/image"], arrays["trend/model"] = inputs.trend
        said = {
            name: {"forward": each.forward, "unknowns": each.unknowns}
            | ({"stated": vars(each.errors)} if each.errors else {})
            for name, each in inputs.surveys.items()
        }
        arrays["surveys"] = json.dumps(said, default=float)
        others = (each.data for name, each in inputs.surveys.items() if name != PICKS)
        parts: dict = {f"data/{index}": each for index, each in enumerate(others)}
        for name, part in (
            parts | {n: getattr(inputs, n) for n in (PICKS, "logs", "soft", "repeats")}
        ).items():
            fields = vars(part) | {"notes": None} if part else {}  # The settings have those.
            arrays |= {f"{name}/{key}": value for key, value in fields.items() if value is not None}
        try:
            with replacing(self.checkpoint) as scratch:
                (scratch / self.draws.name).mkdir(parents=True)
                _save(scratch / "inputs.npz", arrays, compress=image.is_facies)
                _save_settings(scratch, settings)
        except NoRoom:
            raise
        except OSError as error:
            raise InputError(
                f"Cannot create {self.path}: {error.strerror}. Choose another --out."
            ) from None

    def save_settings(self, settings: Settings) -> None:
        _save_settings(self.checkpoint, settings)

    def forget_report(self) -> None:
        """Once run.nc has other draws. If no new report can be written, there is then none."""
        for name in ("report.html", "summary.png", "summary.json"):
            (self.path / name).unlink(missing_ok=True)

    def save_fitted(self, arrays: Arrays) -> None:
        _save(self.checkpoint / "guide.npz", arrays)

    def load_fitted(self) -> Arrays:
        """After `load`. What an earlier format had is found again."""
        path = self.checkpoint / "guide.npz"
        return _load(path) if self.version == FORMAT_VERSION and path.exists() else {}

    def load(self) -> tuple[Settings, Inputs]:
        path = self.checkpoint / "settings.json"
        if not path.is_file():
            raise InputError(
                f"{self.path} holds no checkpoint to resume. Give the folder that a run's --out "
                "named, or start the run again in a new folder."
            )
        with _undamaged(path):
            content = json.loads(path.read_text())
            self.version = content.pop("format_version")
            check_version(self.version, path)
            settings = Settings.from_dict(settings_now(content, self.version))
        arrays = _load(self.checkpoint / "inputs.npz")
        arrays = {n: str(a) if a.dtype.kind == "U" and not a.ndim else a for n, a in arrays.items()}
        velocity = dict(zip(arrays["codes"], arrays["bounds"], strict=True)) or None
        surveys, cell = _surveys(arrays, settings.forward), settings.grid.cell
        if PICKS in surveys and (picks := surveys[PICKS].picks) and not arrays["image"].size:
            image: TrainingImage = NoImage(picks, cell)
        else:
            labels = json.loads(arrays.get("labels", "[]"))
            image = TrainingImage(arrays["image"], cell, velocity, *labels)
            image.file = arrays.get("image_file", "")
            image.stated = Gaussian(**json.loads(arrays["stated"])) if "stated" in arrays else None
        return settings, Inputs(
            image,
            surveys,
            Logs(**logs) if (logs := with_prefix(arrays, "logs/")) else None,
            (arrays["trend/image"], arrays["trend/model"]) if "trend/image" in arrays else None,
            Soft(**soft) if (soft := with_prefix(arrays, "soft/")) else None,
            arrays.get("surface"),
            Picks(**repeats) if (repeats := with_prefix(arrays, "repeats/")) else None,
        )

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        try:
            lock = filelock.FileLock(self.checkpoint / "lock").acquire(timeout=0)
        except filelock.Timeout:
            raise InputError(
                f"Another process is running in {self.path}. Wait for it, or stop it first."
            ) from None
        with lock:
            yield

    def save(self, latest: Arrays, draws: list[Arrays], thinning: Thinning) -> None:
        """Draws go first and are pruned last, so the stored state always has its draws."""
        kept = thinning.kept(int(latest["step"]))
        for draw in draws:
            if int(draw["step"]) in kept:
                _save(self._draw_path(draw["step"]), draw)
                self._remembered[int(draw["step"])] = {n: np.array(a) for n, a in draw.items()}
        self._remembered = {step: draw for step, draw in self._remembered.items() if step in kept}
        sizes = (array.nbytes for draw in self._remembered.values() for array in draw.values())
        if sum(sizes) > REMEMBERED_BYTES:
            self._remembered.clear()
        _save(self.checkpoint / "state.npz", latest)
        if not thinning.thin:
            for path in self.draws.glob("[0-9]*.npz"):
                if int(path.stem) not in kept:
                    path.unlink()

    def load_latest(self) -> Arrays | None:
        path = self.checkpoint / "state.npz"
        return _load(path) if path.exists() else None

    def load_draw(self, step: int, *prefixes: str) -> Arrays:
        """The arrays whose names start with one of `prefixes`."""
        if draw := self._remembered.get(step):
            return {name: array for name, array in draw.items() if name.startswith(prefixes)}
        return _load(self._draw_path(step), prefixes)

    def check_draws(self, steps: range) -> None:
        """Before more are made: reading a file tests its checksums."""
        for step in steps:
            _load(self._draw_path(step))

    def _draw_path(self, step: int) -> Path:
        return self.draws / f"{int(step):010d}.npz"


class InMemory(Folder):
    """For draws that no checkpoint holds."""

    def __init__(self, path: str | os.PathLike, draws: list[Arrays]) -> None:
        super().__init__(path)
        self._remembered = {draw["step"]: draw for draw in draws}

    def load_latest(self) -> Arrays:
        return self._remembered[max(self._remembered)]


def _surveys(arrays: Arrays, forward: str | None) -> dict[str, Survey]:
    parts = (with_prefix(arrays, f"data/{index}/") for index in itertools.count())
    stored = filter(None, [with_prefix(arrays, "picks/"), *itertools.takewhile(bool, parts)])
    sets = [Picks(**each) if "times" in each else Data(**each) for each in stored]
    names = [each.name if isinstance(each, Data) else PICKS for each in sets]
    said, surveys = surveys_now(arrays.get("surveys"), names, forward), {}
    for data, (name, own) in zip(sets, said.items(), strict=True):
        errors = Errors(**own.pop("stated")) if "stated" in own else None
        surveys[name] = Survey(data, errors=errors, **own)
    return surveys


def with_prefix(arrays: Arrays, prefix: str) -> Arrays:
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}


def _save_settings(checkpoint: Path, settings: Settings) -> None:
    content = {"format_version": FORMAT_VERSION, **dataclasses.asdict(settings)}
    write_text(checkpoint / "settings.json", json.dumps(content, indent=1))


def _save(path: Path, arrays: Arrays, compress: bool = False) -> None:
    with replacing(path) as scratch:
        (np.savez_compressed if compress else np.savez)(scratch, **arrays)


def _load(path: Path, prefixes: tuple[str, ...] = ("",)) -> Arrays:
    with _undamaged(path), path.open("rb") as file:
        arrays = np.load(file, allow_pickle=False)
        return {name: arrays[name] for name in arrays if name.startswith(prefixes)}


@contextlib.contextmanager
def _undamaged(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, EOFError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is missing or damaged ({error}). Restore it from a copy, or start a new run."
        ) from None

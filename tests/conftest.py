"""In a small run, compiling, storing draws and drawing pictures take longer than sampling."""

import contextlib
import os
import tempfile
import types
from pathlib import Path
from unittest import mock

import jax
import pytest

from jgcut.base.tuning import tuned


def pytest_configure(config):
    """All tests, and the processes that they start, share the programs that any has compiled.

    Most of them run too briefly to repay a full optimisation.
    """
    if "XLA_FLAGS" not in os.environ:
        older = " --xla_cpu_use_fusion_emitters=false" * (jax.__version_info__ < (0, 11))
        os.environ["XLA_FLAGS"] = f"--xla_backend_optimization_level=1{older}"
    folder = tempfile.TemporaryDirectory()
    config.add_cleanup(folder.cleanup)
    os.environ["XDG_CACHE_HOME"] = folder.name  # Not shared: ArviZ's import would race for a file.
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder.name
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"
    ours = Path(os.environ["JAX_COMPILATION_CACHE_DIR"], "jgcut")  # Tilts.
    ours.mkdir(parents=True, exist_ok=True)
    if ours.parent != Path(folder.name):
        Path(folder.name, "jgcut").symlink_to(ours)
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.fixture(scope="module")
def few_draws():
    with tuned(most_draws=64):
        yield


@pytest.fixture
def tune():
    """Call it with constants that hold for the rest of the test."""
    with contextlib.ExitStack() as stack:
        yield lambda **changes: stack.enter_context(tuned(**changes))


@pytest.fixture(scope="module")
def no_pictures():
    with mock.patch.multiple(
        "jgcut.api.results", write_picture=mock.Mock(), render_page=lambda *_: ""
    ):
        yield


@pytest.fixture
def quick_compiles(monkeypatch):
    """The engine's programs are left unoptimised."""

    def jit(function, inline=False, compiler_options=None):
        options = None if inline else {"xla_backend_optimization_level": 0}
        return jax.jit(function, inline=inline, compiler_options=options)

    monkeypatch.setattr("jgcut.base.device.jax", types.SimpleNamespace(**vars(jax) | {"jit": jit}))


@pytest.fixture
def saved(tmp_path):
    """Call it with a file's text, for its path."""

    def save(text, name="file.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save

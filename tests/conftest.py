"""In a small run, compiling, storing draws and drawing pictures take longer than sampling."""

import functools
import types
from unittest import mock

import jax
import pytest


@pytest.fixture(scope="module")
def few_draws():
    with mock.patch("jgcut.run.settings.MOST_DRAWS", 64):
        yield


@pytest.fixture(scope="module")
def no_pictures():
    with mock.patch.multiple("jgcut.results", write_picture=mock.Mock(), render_page=lambda *_: ""):
        yield


@pytest.fixture
def quick_compiles(monkeypatch):
    """The engine's programs are left unoptimised."""
    jit = functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})
    monkeypatch.setattr("jgcut.run.engine.jax", types.SimpleNamespace(**vars(jax) | {"jit": jit}))

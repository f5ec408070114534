"""In a small run, compiling, storing draws and drawing pictures take longer than sampling."""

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
def quick_compiles():
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)

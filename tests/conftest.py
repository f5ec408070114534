import pytest


@pytest.fixture(scope="module")
def few_draws():
    """In a small run, storing the draws takes longer than making them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jgcut.run.settings.MOST_DRAWS", 64)
        yield

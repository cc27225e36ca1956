import numpy as np
import pytest

from cluttercast.estimate import estimating


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def one_line_only(monkeypatch):
    """For a test of something else, on a recording that would take a long fit of several lines."""
    monkeypatch.setattr(estimating, "with_components", lambda scenario, *_: scenario)

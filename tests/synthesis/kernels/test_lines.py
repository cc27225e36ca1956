import numba
import numpy as np
import pytest

from cluttercast.synthesis.kernels import lanes, lines
from cluttercast.synthesis.kernels.rows import PAIR


@pytest.mark.parametrize("is_wide", [False, True])
def test_pulses_filtered_together_are_those_filtered_alone_at_any_vector_width(monkeypatch, is_wide):
    monkeypatch.setattr(lanes, "is_wide", lambda context: is_wide)
    taps, groups, random = 11, 4, np.random.default_rng(1)
    ring, weights = (random.standard_normal(size, np.float32) for size in (50 * PAIR, 6 * taps))
    together, alone = np.zeros((2, (1 + lines.TOGETHER * groups) * PAIR), np.float32)
    numba.njit(lines._filter_together.py_func)(together, 1, ring, 2, taps, groups, weights, 3)
    filter_pulse = numba.njit(lines.filter_pulse.py_func)
    for pulse in range(lines.TOGETHER):
        filter_pulse(alone, 1 + pulse * groups, ring, 2, taps, groups, weights, 3 + 2 * pulse * taps)
    assert alone[PAIR:].all()
    np.testing.assert_array_equal(together, alone)

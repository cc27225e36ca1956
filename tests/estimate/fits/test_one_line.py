"""The recordings are plain NumPy's, and so is the one-line clone that they are set beside."""

import numpy as np
import pytest

from cluttercast.estimate.fits.one_line import one_line_is_enough
from support import plain_seas as seas


def smooth(rng, cells=4):
    return seas.smooth_texture(rng, 32_768, cells, 1, 0.5)


def with_second_line(rng, power_db, **line):
    texture = smooth(rng)
    return seas.sea(rng, texture, cnr_db=45) + 10 ** (power_db / 20) * seas.sea(rng, texture, **line)


@pytest.fixture(scope="module")
def clone():
    rng = np.random.default_rng(1)
    return seas.sea(rng, smooth(rng, cells=24), cnr_db=45).T


@pytest.mark.parametrize(
    ("recording", "enough"),
    [
        (lambda rng: seas.sea(rng, smooth(rng), cnr_db=45), True),
        (lambda rng: seas.sea(rng, seas.gamma_texture(rng, 32_768, 4, 1, 0.5), cnr_db=45), True),
        (lambda rng: with_second_line(rng, -15, doppler_hz=220), False),
        (lambda rng: with_second_line(rng, -30, std_hz=200), False),
    ],
    ids=["the same sea", "a texture that jumps", "a second line", "a faint skirt"],
)
def test_only_what_a_line_could_give_asks_for_one(rng, clone, recording, enough):
    assert one_line_is_enough(recording(rng).T, clone) == enough

"""Rows of complex values, held as (group, I then Q lanes)."""

import numpy as np

from cluttercast.synthesis.kernels.compiling import inlined
from cluttercast.synthesis.kernels.lanes import LANES, Lanes, bits_of, fma, from_bits, load, store
from cluttercast.synthesis.streams import draw, exponential, from_power

#: The floats of one group.
PAIR = 2 * LANES


@inlined
def rotated(real: Lanes, imaginary: Lanes, cosine: Lanes, sine: Lanes) -> tuple[Lanes, Lanes]:
    return real * cosine - imaginary * sine, fma(real, sine, imaginary * cosine)


@inlined
def get_pair(row: np.ndarray, group: int) -> tuple[Lanes, Lanes]:
    return load(row, group * PAIR), load(row, group * PAIR + LANES)


@inlined
def put_pair(row: np.ndarray, group: int, real: Lanes, imaginary: Lanes) -> None:
    store(row, group * PAIR, real)
    store(row, group * PAIR + LANES, imaginary)


@inlined
def draw_noise(out: np.ndarray, key: np.uint64, first_group: int, groups: int, position: int) -> None:
    """Unit complex noise as (group, I then Q lanes). Short loops let the processor overlap the groups."""
    for group in range(groups):
        first, second = draw(key, first_group + group, position, 0)
        put_pair(out, group, from_bits(first), from_bits(second))
    for group in range(groups):
        first, second = get_pair(out, group)
        store(out, group * PAIR, exponential(bits_of(first), bits_of(second)))
    for group in range(groups):
        power, second = get_pair(out, group)
        real, imaginary = from_power(power, bits_of(second))
        put_pair(out, group, real, imaginary)

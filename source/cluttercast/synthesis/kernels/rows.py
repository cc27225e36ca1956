"""Rows of complex values, held as (group, I then Q lanes)."""

from typing import NamedTuple

import numpy as np

from cluttercast.synthesis.kernels.compiling import called, inlined
from cluttercast.synthesis.kernels.lanes import LANES, Lanes, bits_of, fma, from_bits, load, store
from cluttercast.synthesis.streams import draw, draw_four_groups, exponential_of, fine_uniform, from_power

#: The floats of one group.
PAIR = 2 * LANES
#: Groups of 16 cells worked through together: their noise stays in the cache.
BLOCK = 32


class Strip(NamedTuple):
    """The part of a block that one call writes: one channel, and the held groups from start to stop."""

    channel: int
    start: int
    stop: int
    #: The scene's number for the first held group, and the lane in it of the block's first cell.
    first_group: int
    first_lane: int


@inlined
def step_at(rows: int, ring: int, step: int) -> int:
    """Where a step's lanes start, among rings of so many rows. A ring has a power of two and one more.

    The row too many is never used. Without it, the rings of all groups would crowd one set of the cache.
    """
    return (ring * rows + (step & (rows - 2))) * LANES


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


@called
def draw_noise(out: np.ndarray, key: np.uint64, first_group: int, groups: int, position: int) -> None:
    """Unit complex noise as (group, I then Q lanes). Short loops let the processor overlap the groups."""
    fours = groups // 4 * 4
    for group in range(0, fours, 4):
        words = draw_four_groups(key, first_group + group, position, 0)
        for index in range(8):
            store(out, group * PAIR + index * LANES, from_bits(words[index]))
    for group in range(fours, groups):
        first, second = draw(key, first_group + group, position, 0)
        put_pair(out, group, from_bits(first), from_bits(second))
    for group in range(groups):
        first, second = get_pair(out, group)
        store(out, group * PAIR, fine_uniform(bits_of(first), bits_of(second)))
    for group in range(groups):
        store(out, group * PAIR, exponential_of(load(out, group * PAIR)))
    for group in range(groups):
        power, second = get_pair(out, group)
        real, imaginary = from_power(power, bits_of(second))
        put_pair(out, group, real, imaginary)

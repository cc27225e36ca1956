"""Kernels that draw the recursion's Gaussian or stable input, as (step, cell), for whole tiles of steps."""

import math

import numpy as np

from cluttercast.model.scores import LAST_SCORE, SCORES_PER_UNIT
from cluttercast.synthesis.kernels.compiling import inlined, kernel, scratch
from cluttercast.synthesis.kernels.lanes import (
    LANES,
    Lanes,
    element,
    filled,
    fma,
    if_less,
    load,
    lookup_pairs,
    narrow,
    store,
    to_float,
    to_integer,
    widen,
)
from cluttercast.synthesis.kernels.rows import draw_noise, get_pair
from cluttercast.synthesis.kernels.variates import new_cursor, seek, uniform

#: Steps in a tile. Part of what a seed means.
TILE = 32

_LAST_INDEX = 2 * LAST_SCORE * SCORES_PER_UNIT
#: Far beyond float32, yet with room for the filter's sums in float64.
_LOG_LARGEST_STABLE = 600.0


@kernel
def fill_gaussian(inputs: np.ndarray, key: np.uint64, first_tile: int, first_cell: int) -> None:
    """Unit Gaussians: each complex draw serves two steps."""
    steps, width = inputs.shape
    noise = scratch(2 * width, np.float32)
    for pair in range(steps // 2):
        draw_noise(noise, key, first_cell // LANES, width // LANES, first_tile * (TILE // 2) + pair)
        for group in range(width // LANES):
            real, imaginary = get_pair(noise, group)
            store(inputs, 2 * pair * width + group * LANES, widen(real * math.sqrt(2)))
            store(inputs, (2 * pair + 1) * width + group * LANES, widen(imaginary * math.sqrt(2)))


@kernel
def fill_stable(inputs: np.ndarray, key: np.uint64, first_tile: int, first_cell: int, alpha: float) -> None:
    """Positive stable variates with transform exp(-s^α), by Kanter's formula."""
    steps, width = inputs.shape
    cursor = new_cursor()
    for tile in range(steps // TILE):
        for cell in range(width):
            seek(cursor, key, first_cell + cell, first_tile + tile, 0)
            for step in range(tile * TILE, (tile + 1) * TILE):
                angle, wait = math.pi * uniform(cursor), -math.log(uniform(cursor))
                log = (1 - alpha) * math.log(math.sin((1 - alpha) * angle) / wait) - math.log(math.sin(angle))
                inputs[step, cell] = math.sin(alpha * angle) * math.exp(min(log / alpha, _LOG_LARGEST_STABLE))


@kernel
def filter_along_range(inputs: np.ndarray, wide: np.ndarray, taps: np.ndarray) -> None:
    """`wide` ends at the same cell as `inputs` and starts at least len(taps) - 1 cells earlier."""
    steps, width = inputs.shape
    stride = wide.shape[1]
    for step in range(0, steps, 4):  # four steps at once, to hide the latency of each sum
        for cell in range(0, width, LANES):
            a = b = c = d = filled(0.0)
            at = step * stride + stride - width + cell
            for lag in range(len(taps)):
                tap = element(taps, lag)
                a = fma(load(wide, at - lag), tap, a)
                b = fma(load(wide, at - lag + stride), tap, b)
                c = fma(load(wide, at - lag + 2 * stride), tap, c)
                d = fma(load(wide, at - lag + 3 * stride), tap, d)
            store(inputs, step * width + cell, a)
            store(inputs, (step + 1) * width + cell, b)
            store(inputs, (step + 2) * width + cell, c)
            store(inputs, (step + 3) * width + cell, d)


@inlined
def read_curve(table: np.ndarray, score: Lanes) -> Lanes:
    """Interpolate in a float32 table over the normal scores."""
    position = fma(score, SCORES_PER_UNIT, LAST_SCORE * SCORES_PER_UNIT)
    position = if_less(0.0, position, if_less(position, _LAST_INDEX - 1, position, _LAST_INDEX - 1), 0.0)
    index = to_integer(position)
    below, above = lookup_pairs(table, index)
    return fma(position - to_float(index), above - below, below)


@kernel
def apply_curve(inputs: np.ndarray, table: np.ndarray) -> None:
    for at in range(0, inputs.size, LANES):
        store(inputs, at, widen(read_curve(table, narrow(load(inputs, at)))))

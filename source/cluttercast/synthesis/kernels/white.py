"""Kernels that draw the recursion's white input, as (step, cell), for whole tiles of steps."""

import math
from typing import NamedTuple

import numpy as np

from cluttercast.model.scores import LAST_SCORE, SCORES_PER_UNIT
from cluttercast.synthesis.kernels.compiling import inlined, kernel
from cluttercast.synthesis.kernels.lanes import (
    LANES,
    Lanes,
    element,
    filled,
    fma,
    if_less,
    load,
    lookup,
    narrow,
    store,
    to_float,
    to_integer,
    widen,
)
from cluttercast.synthesis.kernels.variates import erlang, new_cursor, poisson, seek, uniform
from cluttercast.synthesis.streams import draw, exponential, from_power

#: Steps in a tile. Part of what a seed means.
TILE = 32

#: Jumps are drawn from number 0 upward; a tile's scalar variates from here.
_SCALAR_DRAWS = 1 << 31
#: A run is drawn from 32 bits, so it is never longer than this many correlation lengths.
LONGEST_RUN = 23.0
_LAST_INDEX = 2 * LAST_SCORE * SCORES_PER_UNIT
#: Far beyond float32, yet with room for the filter's sums in float64.
_LOG_LARGEST_STABLE = 600.0


class SparseJumps(NamedTuple):
    """The terms with few jumps in a step, as one Poisson process of their total `rate`."""

    rate: float
    bounds: np.ndarray
    sizes: np.ndarray
    run_length: float
    span: int


@kernel
def scatter_jumps(
    inputs: np.ndarray, key: np.uint64, first_tile: int, first_cell: int, cells: int, jumps: SparseJumps
) -> None:
    """Fill `inputs` with compound-Poisson jumps: one count for each tile of `span` cells, then its jumps.

    A jump belongs to the term whose interval of `bounds` holds a random word. With a `run_length` it covers
    a geometric run of cells, which gives an exponential range ACF and leaves each cell's law as it was.
    Jumps are added in the order of their tiles, so every shard rounds alike.
    """
    steps, width = inputs.shape
    rate, bounds, sizes, run_length, span = jumps
    flat = inputs.reshape(-1)
    for at in range(0, steps * width, LANES):
        store(flat, at, filled(0.0))
    cursor = new_cursor()
    places, terms = np.empty(LANES, np.uint32), np.empty(LANES, np.uint32)
    heights, words = np.empty(LANES, np.float32), np.empty(LANES, np.uint32)
    starting = -math.expm1(-1 / run_length) if run_length else 1.0
    reach = int(LONGEST_RUN * run_length)
    for tile in range(steps // TILE):
        for column in range((first_cell - reach) // span, (first_cell + cells - 1) // span + 1):
            seek(cursor, key, column, first_tile + tile, _SCALAR_DRAWS)
            count = poisson(cursor, rate * starting * span * TILE)
            for batch in range((count + LANES - 1) // LANES):
                first, second = draw(key, column, first_tile + tile, 2 * batch)
                choice, length = draw(key, column, first_tile + tile, 2 * batch + 1)
                term = choice & 0
                for bound in bounds:
                    term = if_less(choice, bound, term, term + 1)
                store(places, 0, second & (span * TILE - 1))
                store(heights, 0, exponential(first, second))
                store(terms, 0, term)
                store(words, 0, length)
                for lane in range(min(LANES, count - batch * LANES)):
                    row = (tile * TILE + np.int64(places[lane]) % TILE) * width
                    cell = column * span + np.int64(places[lane]) // TILE - first_cell
                    height = heights[lane] * sizes[terms[lane]]
                    if run_length:
                        run = 1 + int(-run_length * math.log((words[lane] + 0.5) * 2.0**-32))
                        for at in range(row + max(cell, 0), row + min(cell + run, width)):
                            flat[np.uint64(at)] += height
                    else:
                        flat[np.uint64(row + cell)] += height


@kernel
def add_dense_jumps(
    inputs: np.ndarray,
    key: np.uint64,
    first_tile: int,
    first_cell: int,
    cells: int,
    rates: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """Add terms with many jumps a step in the paper's way: a Poisson count, then their sum at once."""
    cursor = new_cursor()
    for tile in range(len(inputs) // TILE):
        for cell in range(cells):
            seek(cursor, key, first_cell + cell, first_tile + tile, 0)
            for step in range(tile * TILE, (tile + 1) * TILE):
                for term in range(len(rates)):
                    inputs[step, cell] += sizes[term] * erlang(cursor, poisson(cursor, rates[term]))


@kernel
def fill_gaussian(inputs: np.ndarray, key: np.uint64, first_tile: int, first_cell: int) -> None:
    """Unit Gaussians: each complex draw serves two steps."""
    steps, width = inputs.shape
    for pair in range(steps // 2):
        for cell in range(0, width, LANES):
            first, second = draw(key, (first_cell + cell) // LANES, first_tile * (TILE // 2) + pair, 0)
            real, imaginary = from_power(exponential(first, second), second)
            store(inputs, 2 * pair * width + cell, widen(real * math.sqrt(2)))
            store(inputs, (2 * pair + 1) * width + cell, widen(imaginary * math.sqrt(2)))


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
    below = lookup(table, index)
    return fma(position - to_float(index), lookup(table, index + 1) - below, below)


@kernel
def apply_curve(inputs: np.ndarray, table: np.ndarray) -> None:
    for at in range(0, inputs.size, LANES):
        store(inputs, at, widen(read_curve(table, narrow(load(inputs, at)))))

"""Kernels that draw a compound-Poisson input, as (step, cell), for whole tiles of steps."""

import math
from typing import NamedTuple

import numpy as np

from cluttercast.synthesis.kernels.compiling import allocating, called, kernel, scratch
from cluttercast.synthesis.kernels.lanes import (
    LANES,
    bits_of,
    element,
    filled,
    from_bits,
    from_halves,
    if_less,
    load,
    store,
    widen,
)
from cluttercast.synthesis.kernels.variates import Cursor, erlang, new_cursor, poisson, seek
from cluttercast.synthesis.kernels.white import TILE
from cluttercast.synthesis.streams import draw_four_numbers, exponential_of, fine_uniform

#: Jumps are drawn from number 0 upward; a tile's scalar variates from here.
_SCALAR_DRAWS = 1 << 31
#: A run is drawn from 32 bits, so it is never longer than this many correlation lengths.
LONGEST_RUN = 23.0
_STEP_BITS = TILE.bit_length() - 1
#: Jumps are drawn so many at a time.
_BATCH = 16 * LANES
#: Where a batch's words start: those for each jump's height, its place in the tile, its term and its run.
_HEIGHT, _PLACE, _TERM, _RUN = range(0, 4 * _BATCH, _BATCH)
#: A cursor, and room for a batch's words and heights.
_Work = tuple[Cursor, np.ndarray, np.ndarray]


class SparseJumps(NamedTuple):
    """The terms with few jumps in a step, as one Poisson process of their total `rate`.

    Each tile of `span` cells has one count, then its jumps. A jump belongs to the term whose interval of
    `bounds` holds a random word.
    """

    key: np.uint64
    rate: float
    bounds: np.ndarray
    #: Each term's size, a double, as its two words: AVX2 picks among words far faster.
    size_halves: np.ndarray
    run_length: float
    span: int


@allocating
def new_work() -> _Work:
    return new_cursor(), scratch(4 * _BATCH, np.uint32), scratch(_BATCH, np.float64)


@called
def _draw_jumps(
    words: np.ndarray, heights: np.ndarray, jumps: SparseJumps, column: int, tile: int, first: int, count: int
) -> None:
    """A batch of one tile's jumps, from its `first`. A place counts cells, in rows of at least a group."""
    key, _, bounds, halves, _, span = jumps
    for at in range(0, count, 2 * LANES):
        drawn = draw_four_numbers(key, column, tile, 2 * (first + at) // LANES)
        for index in range(8):
            store(words, at + index // 4 * LANES + index % 4 * _BATCH, drawn[index])
    for at in range(0, count, LANES):
        second = load(words, _PLACE + at)
        store(words, _HEIGHT + at, bits_of(fine_uniform(load(words, _HEIGHT + at), second)))
        store(
            words,
            _PLACE + at,
            (second & (TILE - 1)) * max(span, LANES) + ((second >> _STEP_BITS) & (span - 1)),
        )
    for at in range(0, count, LANES):
        store(words, _HEIGHT + at, bits_of(exponential_of(from_bits(load(words, _HEIGHT + at)))))
    for at in range(0, count, LANES):
        choice, low, high = load(words, _TERM + at), filled(element(halves, 0)), filled(element(halves, 1))
        for index in range(len(bounds)):
            low = if_less(choice, element(bounds, index), low, element(halves, 2 * index + 2))
            high = if_less(choice, element(bounds, index), high, element(halves, 2 * index + 3))
        store(heights, at, widen(from_bits(load(words, _HEIGHT + at))) * from_halves(low, high))


@called
def sum_tile(sums: np.ndarray, work: _Work, jumps: SparseJumps, group: int, tile: int) -> None:
    """Write the input of one tile of one group, as (step, lane). The jumps must have no runs."""
    cursor, words, heights = work
    for step in range(TILE):
        store(sums, step * LANES, filled(0.0))
    seek(cursor, jumps.key, group, tile, _SCALAR_DRAWS)
    total = poisson(cursor, jumps.rate * jumps.span * TILE)
    for first in range(0, total, _BATCH):
        count = min(_BATCH, total - first)
        _draw_jumps(words, heights, jumps, group, tile, first, count)
        for jump in range(count):
            sums[element(words, _PLACE + jump)] += element(heights, jump)


@kernel
def scatter_jumps(inputs: np.ndarray, first_tile: int, first_cell: int, jumps: SparseJumps) -> None:
    """Fill `inputs` with jumps that have no runs."""
    steps, width = inputs.shape
    work, sums = new_work(), scratch(TILE * LANES, np.float64)
    for tile in range(steps // TILE):
        for cell in range(0, width, LANES):
            sum_tile(sums, work, jumps, (first_cell + cell) // LANES, first_tile + tile)
            for step in range(TILE):
                store(inputs, (tile * TILE + step) * width + cell, load(sums, step * LANES))


@kernel
def scatter_runs(
    inputs: np.ndarray, first_tile: int, first_cell: int, cells: int, jumps: SparseJumps
) -> None:
    """Fill `inputs` with jumps that each cover a geometric run of cells.

    That gives an exponential range ACF and leaves each cell's law as it was. Jumps are added in the order of
    their tiles, so every shard rounds alike.
    """
    steps, width = inputs.shape
    key, rate, _, _, run_length, span = jumps
    flat, (cursor, words, heights) = inputs.reshape(-1), new_work()
    for at in range(0, steps * width, LANES):
        store(flat, at, filled(0.0))
    starting, reach = -math.expm1(-1 / run_length), int(LONGEST_RUN * run_length)
    for tile in range(steps // TILE):
        for column in range((first_cell - reach) // span, (first_cell + cells - 1) // span + 1):
            seek(cursor, key, column, first_tile + tile, _SCALAR_DRAWS)
            total = poisson(cursor, rate * starting * span * TILE)
            for first in range(0, total, _BATCH):
                count = min(_BATCH, total - first)
                _draw_jumps(words, heights, jumps, column, first_tile + tile, first, count)
                for jump in range(count):
                    step, cell = divmod(np.int64(words[_PLACE + jump]), max(span, LANES))
                    row, cell = (tile * TILE + step) * width, column * span + cell - first_cell
                    run = 1 + int(-run_length * math.log((words[_RUN + jump] + 0.5) * 2.0**-32))
                    for at in range(row + max(cell, 0), row + min(cell + run, width)):
                        flat[np.uint64(at)] += heights[jump]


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

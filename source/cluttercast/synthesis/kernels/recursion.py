"""The loop that steps a linear filter, and turns its outputs into texture."""

import numpy as np

from cluttercast.model.scores import CEILING, FLOOR
from cluttercast.synthesis.kernels.compiling import inlined, kernel, scratch
from cluttercast.synthesis.kernels.jumps import SparseJumps, new_work, sum_tile
from cluttercast.synthesis.kernels.lanes import (
    LANES,
    Lanes,
    element,
    filled,
    fma,
    if_less,
    load,
    narrow,
    store,
)
from cluttercast.synthesis.kernels.rows import step_at
from cluttercast.synthesis.kernels.white import TILE, read_curve

#: Where each row's entries start, their columns as offsets in lanes, and their values.
Sparse = tuple[np.ndarray, np.ndarray, np.ndarray]


@inlined
def _clamp(total: Lanes, clamped: Lanes) -> tuple[Lanes, Lanes]:
    """An output as texture, and the count of clamps with its own."""
    clamped = clamped + if_less(total, 0.0, 1.0, if_less(total, CEILING, 0.0, 1.0))
    return narrow(if_less(total, FLOOR, 0.0, if_less(total, CEILING, total, CEILING))), clamped


@kernel
def recurse(
    inputs: np.ndarray,
    state: np.ndarray,
    matrix: Sparse,
    offset: np.ndarray,
    curve: np.ndarray,
    steps: np.ndarray,
    first_group: int,
    first_step: int,
    clamps: np.ndarray,
) -> None:
    """Advance the groups that `inputs` (input, step, cell) covers, and write each output to its ring.

    The sparse matrix has a row for each state, over (old state, input), then one for each output, over the
    new state. `steps` is (output, group, ring row, lane).
    """
    starts, columns, factors = matrix
    sources, count, width = inputs.shape
    outputs, groups, rows, _ = steps.shape
    order = state.shape[1]
    half = (order + sources) * LANES
    work = scratch(2 * half, np.float64)
    for local in range(width // LANES):
        group, old, new, clamped = first_group + local, 0, half, filled(0.0)
        for row in range(order):
            store(work, row * LANES, load(state, (group * order + row) * LANES))
        for step in range(count):
            for source in range(sources):
                value = load(inputs, (source * count + step) * width + local * LANES)
                store(work, old + (order + source) * LANES, value)
            for row in range(order + outputs):
                origin, total = (old if row < order else new), filled(0.0)
                for entry in range(element(starts, row), element(starts, row + 1)):
                    total = fma(load(work, origin + element(columns, entry)), element(factors, entry), total)
                if row < order:
                    store(work, new + row * LANES, total)
                    continue
                if len(curve):
                    texture = read_curve(curve, narrow(total))
                else:
                    texture, clamped = _clamp(total + element(offset, row - order), clamped)
                store(steps, step_at(rows, (row - order) * groups + group, first_step + step), texture)
            old, new = new, old
        for row in range(order):
            store(state, (group * order + row) * LANES, load(work, old + row * LANES))
        store(clamps, group * LANES, load(clamps, group * LANES) + clamped)


@kernel
def recurse_on_jumps(
    jumps: SparseJumps,
    groups: tuple[int, int],
    first_group: int,
    tiles: tuple[int, int],
    state: np.ndarray,
    matrix: tuple[float, ...],
    offset: float,
    steps: np.ndarray,
    clamps: np.ndarray,
) -> None:
    """`scatter_jumps` and `recurse` in one, for the paper's own case: one or two states, held in registers.

    `matrix` is dense, as if there were two. `groups` count from the first held, which is `first_group`.
    """
    work, sums = new_work(), scratch(TILE * LANES, np.float64)
    order, rows, zero = state.shape[1], steps.shape[2], filled(0.0)
    for group in range(groups[0], groups[1]):
        first, clamped = load(state, group * order * LANES), zero
        second = load(state, (group * order + 1) * LANES) if order > 1 else zero
        for tile in range(tiles[0], tiles[1]):
            sum_tile(sums, work, jumps, first_group + group, tile)
            a00, a01, b0, a10, a11, b1, c0, c1, _ = matrix
            at = step_at(rows, group, tile * TILE)
            for step in range(TILE):
                value = load(sums, step * LANES)
                if order > 1:
                    first, second = (
                        fma(value, b0, fma(second, a01, fma(first, a00, zero))),
                        fma(value, b1, fma(second, a11, fma(first, a10, zero))),
                    )
                    total = fma(second, c1, fma(first, c0, zero))
                else:
                    first = fma(value, b0, fma(first, a00, zero))
                    total = fma(first, c0, zero)
                texture, clamped = _clamp(total + offset, clamped)
                store(steps, at + step * LANES, texture)
        store(state, group * order * LANES, first)
        if order > 1:
            store(state, (group * order + 1) * LANES, second)
        store(clamps, group * LANES, load(clamps, group * LANES) + clamped)

"""The loop that steps a linear filter, and turns its outputs into texture."""

import numpy as np

from cluttercast.model.scores import CEILING, FLOOR
from cluttercast.synthesis.kernels.compiling import kernel, scratch
from cluttercast.synthesis.kernels.lanes import LANES, element, filled, fma, if_less, load, narrow, store
from cluttercast.synthesis.kernels.white import read_curve

#: Where each row's entries start, their columns as offsets in lanes, and their values.
Sparse = tuple[np.ndarray, np.ndarray, np.ndarray]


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
                    total = total + element(offset, row - order)
                    clamped = clamped + if_less(total, 0.0, 1.0, if_less(total, CEILING, 0.0, 1.0))
                    texture = narrow(if_less(total, FLOOR, 0.0, if_less(total, CEILING, total, CEILING)))
                place = ((row - order) * groups + group) * rows + ((first_step + step) & (rows - 1))
                store(steps, place * LANES, texture)
            old, new = new, old
        for row in range(order):
            store(state, (group * order + row) * LANES, load(work, old + row * LANES))
        store(clamps, group * LANES, load(clamps, group * LANES) + clamped)

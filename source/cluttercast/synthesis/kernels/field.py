"""The field of `model.field`: its local part at the steps, and its blend with the swell at the pulses."""

import math
from typing import NamedTuple

import numpy as np

from cluttercast.model.scores import LAST_SCORE
from cluttercast.synthesis.kernels.compiling import called, inlined, kernel, scratch
from cluttercast.synthesis.kernels.lanes import (
    LANES,
    Lanes,
    element,
    filled,
    fma,
    if_less,
    load,
    load_pairs,
    narrow,
    store,
    to_float,
    to_integer,
    widen,
)
from cluttercast.synthesis.kernels.rows import BLOCK, draw_noise, get_pair, step_at
from cluttercast.synthesis.kernels.white import TILE

#: Pulses that are interpolated together.
QUAD = 4
#: Values that are read off the curve together.
_RUN = 64 * LANES

Four = tuple[Lanes, Lanes, Lanes, Lanes]


class LocalView(NamedTuple):
    key: np.uint64
    turn_taps: np.ndarray
    turn_steps: int
    range_taps: np.ndarray
    #: The filter as independent parts of two states: (part, 2) their numbers, and (part, 8) a, b and c.
    pairs: np.ndarray
    factors: np.ndarray


class Reading(NamedTuple):
    """How pulses read a ring of steps."""

    #: (group, ring row, lane).
    steps: np.ndarray
    #: (quad, 2): the first step that any of its pulses weighs, and how many steps they weigh between them.
    spans: np.ndarray
    #: (quad, step, pulse).
    weights: np.ndarray


@called
def _draw_two_steps(
    lines: np.ndarray, noise: np.ndarray, local: LocalView, first_group: int, groups: int, pair: int
) -> None:
    """Earlier turns are drawn again, which spares the memory for a whole picture of each."""
    for turn in range(len(local.turn_taps)):
        draw_noise(noise, local.key, first_group, groups, pair - turn * (local.turn_steps // 2))
        tap = element(local.turn_taps, turn) * math.sqrt(2)
        for group in range(groups):
            for step, value in enumerate(get_pair(noise, group)):
                at = (step * groups + group) * LANES
                store(lines, at, fma(value, tap, load(lines, at)) if turn else value * tap)


@called
def _recurse(out: np.ndarray, inputs: np.ndarray, state: np.ndarray, group: int, local: LocalView) -> None:
    """A tile of one group. A part with one state names it twice, and does the same to both."""
    order = state.shape[1]
    for part in range(len(local.pairs)):
        places = (
            (group * order + local.pairs[part, 0]) * LANES,
            (group * order + local.pairs[part, 1]) * LANES,
        )
        first, second = load(state, places[0]), load(state, places[1])
        a00, a01, a10, a11, b0, b1, c0, c1 = local.factors[part]
        for at in range(0, TILE * LANES, LANES):
            value = widen(load(inputs, at))
            first, second = (
                fma(second, a01, fma(first, a00, value * b0)),
                fma(first, a10, fma(second, a11, value * b1)),
            )
            store(out, at, fma(second, c1, fma(first, c0, load(out, at) if part else filled(0.0))))
        store(state, places[0], first)
        store(state, places[1], second)


@kernel
def make_local(
    steps: np.ndarray,
    state: np.ndarray,
    local: LocalView,
    part: tuple[int, int],
    first_group: int,
    tiles: tuple[int, int],
) -> None:
    """White steps through filters over turns, along range and in time. `steps` is (group, ring row, lane)."""
    taps = local.range_taps
    reach = -(-(len(taps) - 1) // LANES)
    # A strip redraws what lies within reach to its left, so it is kept much wider than that.
    strip = min(max(2 * BLOCK, 4 * reach), part[1] - part[0])
    noise, lines = (
        scratch(2 * (reach + strip) * LANES, np.float32),
        scratch(4 * (reach + strip) * LANES, np.float32),
    )
    inputs, sums = scratch(strip * (TILE + 1) * LANES, np.float32), scratch(TILE * LANES, np.float64)
    for low in range(part[0], part[1], strip):
        count = min(strip, part[1] - low)
        width = (reach + count) * LANES
        for tile in range(tiles[0], tiles[1]):
            for step in range(0, TILE, 4):
                for half in range(2):
                    pair = (tile * TILE + step) // 2 + half
                    _draw_two_steps(
                        lines[2 * half * width :],
                        noise,
                        local,
                        first_group + low - reach,
                        reach + count,
                        pair,
                    )
                for group in range(count):
                    a = b = c = d = filled(np.float32(0))
                    for lag in range(len(taps)):
                        at, tap = (reach + group) * LANES - lag, element(taps, lag)
                        a, b = fma(load(lines, at), tap, a), fma(load(lines, at + width), tap, b)
                        c, d = (
                            fma(load(lines, at + 2 * width), tap, c),
                            fma(load(lines, at + 3 * width), tap, d),
                        )
                    for later, value in enumerate((a, b, c, d)):
                        store(inputs, (group * (TILE + 1) + step + later) * LANES, value)
            for group in range(count):
                _recurse(sums, inputs[group * (TILE + 1) * LANES :], state, low + group, local)
                first = step_at(steps.shape[1], low + group, tile * TILE)
                for at in range(0, TILE * LANES, LANES):
                    store(steps, first + at, narrow(load(sums, at)))


@kernel
def weigh_pulses(reading: Reading, table: np.ndarray, count: int, place: tuple[int, int, int, int]) -> None:
    """Fill in a reading's tables. `place` is the first step and its remainder, then steps and pulses.

    A pulse gives no weight to the steps that only others of its quad read, so any quad gives it one sum.
    """
    (step, remainder, steps, pulses), (rows, taps) = place, table.shape
    for quad in range(-(-count // QUAD)):
        first = reading.spans[quad, 0] = step
        reading.weights[quad] = 0
        for pulse in range(QUAD):
            position = remainder / pulses * (rows - 1)
            row = min(int(position), rows - 2)
            for tap in range(taps):
                below, above = table[row, tap], table[row + 1, tap]
                reading.weights[quad, step - first + tap, pulse] = below + (position - row) * (above - below)
            reading.spans[quad, 1] = step - first + taps
            whole, remainder = divmod(remainder + steps, pulses)
            step += whole


@inlined
def _read(reading: Reading, group: int, other: int, quad: int) -> tuple[Four, Four]:
    """Two groups share each weight, and four pulses each step."""
    steps, spans, weights = reading
    rows, first = steps.shape[1], element(spans, 2 * quad)
    a = b = c = d = e = f = g = h = filled(np.float32(0))
    for index in range(element(spans, 2 * quad + 1)):
        x, y = (
            load(steps, step_at(rows, group, first + index)),
            load(steps, step_at(rows, other, first + index)),
        )
        at = (quad * weights.shape[1] + index) * QUAD
        w = element(weights, at), element(weights, at + 1), element(weights, at + 2), element(weights, at + 3)
        a, b, c, d = fma(x, w[0], a), fma(x, w[1], b), fma(x, w[2], c), fma(x, w[3], d)
        e, f, g, h = fma(y, w[0], e), fma(y, w[1], f), fma(y, w[2], g), fma(y, w[3], h)
    return (a, b, c, d), (e, f, g, h)


@inlined
def _added(x: Four, scale: Four, y: Four) -> Four:
    return (
        fma(x[0], scale[0], y[0]),
        fma(x[1], scale[1], y[1]),
        fma(x[2], scale[2], y[2]),
        fma(x[3], scale[3], y[3]),
    )


@inlined
def _put(out: np.ndarray, at: int, values: Four) -> None:
    for pulse in range(QUAD):
        store(out, at + pulse * LANES, values[pulse])


@kernel
def blend(
    out: np.ndarray,
    part: tuple[int, int],
    count: int,
    local: Reading,
    swell: tuple[Reading, ...] | None,
    curve: np.ndarray,
) -> None:
    """Write V to `out`, (group, pulse, lane). `swell` is the swell itself and the room that it leaves.

    `curve` spans the normal scores. Each entry is two floats, a value and the rise to the next.
    """
    rows, last = out.shape[1], len(curve) - 1
    indexes, found = scratch(_RUN, np.uint32), scratch(_RUN, np.uint64)
    floats = found[:_RUN].view(np.float32)
    for low in range(part[0], part[1], 2):
        high = min(low + 1, part[1] - 1)
        for quad in range(-(-count // QUAD)):
            one, other = _read(local, low, high, quad)
            if swell is not None:
                waves, rooms = _read(swell[0], low, high, quad), _read(swell[1], low, high, quad)
                one, other = _added(one, rooms[0], waves[0]), _added(other, rooms[1], waves[1])
            _put(out, step_at(rows, low, quad * QUAD), one)
            _put(out, step_at(rows, high, quad * QUAD), other)
        # Fetching the entries in a plain loop of their own is quicker than gathering them into vectors.
        for group in range(low, high + 1):
            for first in range(group * rows * LANES, (group * rows + count) * LANES, _RUN):
                size = min(_RUN, (group * rows + count) * LANES - first)
                for at in range(0, size, LANES):
                    position = fma(load(out, first + at), last / (2 * LAST_SCORE), last / 2)
                    position = if_less(0.0, position, if_less(position, last, position, last), 0.0)
                    store(indexes, at, to_integer(position))
                    store(out, first + at, position - to_float(to_integer(position)))
                for at in range(size):
                    found[np.uint64(at)] = element(curve, element(indexes, at))
                for at in range(0, size, LANES):
                    value, rise = load_pairs(floats, 2 * at)
                    store(out, first + at, fma(load(out, first + at), rise, value))

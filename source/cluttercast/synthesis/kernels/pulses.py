"""The loop that every sample passes through: speckle, Doppler, texture, power and noise in one pass."""

from typing import NamedTuple

import numpy as np

from cluttercast.synthesis.kernels.compiling import inlined, kernel, scratch
from cluttercast.synthesis.kernels.lanes import (
    LANES,
    Lanes,
    element,
    fma,
    if_less,
    load,
    rint,
    sqrt,
    store,
    store_pairs,
    to_integer,
    will_store,
)
from cluttercast.synthesis.kernels.lines import SpeckleView, make_line, start_lines
from cluttercast.synthesis.kernels.rows import PAIR, draw_noise, get_pair, put_pair, rotated
from cluttercast.synthesis.kernels.shares import WORK, ShareView, add_line, begin_sum, end_sum
from cluttercast.synthesis.streams import unit_circle

#: A call makes at most this many pulses, which is the length of the views' tables.
MOST_PULSES = 8192
#: Groups of 16 cells worked through together: their noise stays in the first cache.
_BLOCK = 16
#: The same for several lines, which each have noise of their own.
_BLOCK_OF_LINES = 8
#: Output is fetched this many pulses before it is written.
_AHEAD = 2
_LARGEST = float(np.finfo(np.float32).max)


class Strip(NamedTuple):
    """The part of a block that one call writes: one channel, and the held groups from start to stop."""

    channel: int
    start: int
    stop: int
    #: The scene's number for the first held group, and the lane in it of the block's first cell.
    first_group: int
    first_lane: int


class TextureView(NamedTuple):
    #: (group, ring row, lane).
    steps: np.ndarray
    #: For each pulse, the number of the step before it, and the fraction of the way to the next.
    before: np.ndarray
    fractions: np.ndarray


class Coupling(NamedTuple):
    #: Each cell's own Doppler phase, and its turns a pulse for each unit of texture.
    phases: np.ndarray
    turns: np.float32


class Levels(NamedTuple):
    #: False leaves the speckle alone, at unit power.
    textured: bool
    cell_gains: np.ndarray
    gain: np.float32


class NoiseView(NamedTuple):
    gain: np.float32
    key: np.uint64
    first_pulse: int


@kernel
def place_between_steps(
    before: np.ndarray, fractions: np.ndarray, count: int, step: int, remainder: int, steps: int, pulses: int
) -> None:
    """Fill in a `TextureView`'s two tables, from integer counters, so that nothing drifts."""
    for pulse in range(count):
        before[pulse], fractions[pulse] = step, remainder / pulses
        remainder += steps
        if remainder >= pulses:
            step, remainder = step + 1, remainder - pulses


@inlined
def _texture(steps: np.ndarray, group: int, step: int, fraction: np.float32) -> Lanes:
    rows = steps.shape[1]
    before = load(steps, (group * rows + (step & (rows - 1))) * LANES)
    after = load(steps, (group * rows + ((step + 1) & (rows - 1))) * LANES)
    return fma(after, fraction, before * (np.float32(1) - fraction))


@inlined
def _phase_increment(texture: Lanes, coupling: np.float32) -> Lanes:
    """coupling · (V - 1) turns, in units of 2⁻³² turn. Whole numbers add up alike in any order."""
    turns = (texture - 1.0) * coupling
    return to_integer(rint((turns - rint(turns)) * 2.0**31)) << 1


@inlined
def _follow_phases(
    row: np.ndarray,
    low: int,
    high: int,
    coupling: Coupling,
    steps: np.ndarray,
    step: int,
    fraction: np.float32,
) -> None:
    """Turn each cell by its own Doppler phase, and advance that."""
    for group in range(low, high):
        phase = load(coupling.phases, group * LANES)
        cosine, sine = unit_circle(phase)
        real, imaginary = get_pair(row, group - low)
        real, imaginary = rotated(real, imaginary, cosine, sine)
        put_pair(row, group - low, real, imaginary)
        texture = _texture(steps, group, step, fraction)
        store(coupling.phases, group * LANES, phase + _phase_increment(texture, coupling.turns))


@kernel
def multiply(
    out: np.ndarray,
    strip: Strip,
    texture: TextureView,
    speckle: SpeckleView,
    shares: ShareView | None,
    coupling: Coupling,
    levels: Levels,
    receiver: NoiseView,
) -> None:
    """Write a strip of `out`, (pulse, channel, 2 · cell), drawing the speckle's noise as it is needed.

    One line has no `shares`, and is compiled apart without their code.
    """
    count, channels, width = out.shape
    steps, before, fractions = texture
    turns, lines = speckle.turns, len(speckle.layout)
    textured, cell_gains, gain = levels
    noise_gain, noise_key, first_pulse = receiver
    ahead, progress = _AHEAD * channels * width, np.empty((lines, 2), np.int64)
    row, noise = scratch(_BLOCK * PAIR, np.float32), scratch(_BLOCK * PAIR, np.float32)
    block = _BLOCK
    if shares is not None:
        block = _BLOCK_OF_LINES
        one_line, work = scratch(block * PAIR, np.float32), scratch(block * WORK, np.float32)
    for low in range(strip.start, strip.stop, block):
        high = min(low + block, strip.stop)
        start_lines(progress, speckle)
        # The block's floats start at this column, and those from `left` to `right` lie inside `out`.
        column = low * PAIR - 2 * strip.first_lane
        left, right = max(-column, 0), min((high - low) * PAIR, width - column)
        whole = right - left == (high - low) * PAIR
        for pulse in range(count):
            step, fraction = before[pulse], fractions[pulse]
            if shares is None:
                make_line(row, noise, progress, speckle, 0, pulse, low, high, strip.first_group)
            else:
                for group in range(low, high):
                    begin_sum(
                        row, work, group - low, shares, _texture(steps, group, step, fraction), group, pulse
                    )
                for line in range(lines):
                    make_line(one_line, noise, progress, speckle, line, pulse, low, high, strip.first_group)
                    add_line(row, work, one_line, shares, turns, line, pulse, low, high)
                end_sum(row, work, high - low)
            cosine, sine = turns[lines, pulse, 0] * gain, turns[lines, pulse, 1] * gain
            if coupling.turns:
                _follow_phases(row, low, high, coupling, steps, step, fraction)
            if noise_gain:
                draw_noise(noise, noise_key, strip.first_group + low, high - low, first_pulse + pulse)
            start = (pulse * channels + strip.channel) * width + column
            for index in range(high - low):
                real, imaginary = get_pair(row, index)
                real, imaginary = rotated(real, imaginary, cosine, sine)
                if textured:
                    power = _texture(steps, low + index, step, fraction)
                    amplitude = sqrt(power) * load(cell_gains, (low + index) * LANES)
                    real, imaginary = real * amplitude, imaginary * amplitude
                if noise_gain:
                    noise_real, noise_imaginary = get_pair(noise, index)
                    real, imaginary = (
                        fma(noise_real, noise_gain, real),
                        fma(noise_imaginary, noise_gain, imaginary),
                    )
                if whole:
                    store_pairs(out, start + index * PAIR, real, imaginary)
                    # Rows lie too far apart for the processor to foresee the next one.
                    will_store(out, start + ahead + index * PAIR)
                    will_store(out, start + ahead + index * PAIR + LANES)
                else:
                    store_pairs(row, index * PAIR, real, imaginary)
            if not whole:
                for inside in range(left, right):
                    out[pulse, strip.channel, np.uint64(column + inside)] = element(row, inside)


@kernel
def add_noise(out: np.ndarray, strip: Strip, receiver: NoiseView) -> None:
    """Add to a strip of `out` the very noise that `multiply` would."""
    count, _, width = out.shape
    row, noise = scratch(_BLOCK * PAIR, np.float32), scratch(_BLOCK * PAIR, np.float32)
    for low in range(strip.start, strip.stop, _BLOCK):
        groups, column = min(_BLOCK, strip.stop - low), low * PAIR - 2 * strip.first_lane
        left, right = max(-column, 0), min(groups * PAIR, width - column)
        for pulse in range(count):
            draw_noise(noise, receiver.key, strip.first_group + low, groups, receiver.first_pulse + pulse)
            for index in range(groups):
                real, imaginary = get_pair(noise, index)
                store_pairs(noise, index * PAIR, real, imaginary)
            for inside in range(left, right):
                row[np.uint64(inside)] = out[pulse, strip.channel, np.uint64(column + inside)]
            for at in range(0, groups * PAIR, LANES):
                store(row, at, fma(load(noise, at), receiver.gain, load(row, at)))
            for inside in range(left, right):
                out[pulse, strip.channel, np.uint64(column + inside)] = element(row, inside)


@kernel
def follow_texture(
    out: np.ndarray, strip: Strip, count: int, texture: TextureView, coupling: Coupling, unit: np.float32
) -> None:
    """Advance the cells' Doppler phases without speckle, and write the texture to `out` if it has pulses."""
    _, channels, width = out.shape
    steps, before, fractions = texture
    phases, turns = coupling
    edge = np.empty(LANES, np.float32)
    for low in range(strip.start, strip.stop, _BLOCK):
        for pulse in range(count):
            for group in range(low, min(low + _BLOCK, strip.stop)):
                power = _texture(steps, group, before[pulse], fractions[pulse])
                if turns:
                    store(phases, group * LANES, load(phases, group * LANES) + _phase_increment(power, turns))
                if len(out) == 0:
                    continue
                power = if_less(power * unit, _LARGEST, power * unit, _LARGEST)
                column = group * LANES - strip.first_lane
                if column >= 0 and column + LANES <= width:
                    store(out, (pulse * channels + strip.channel) * width + column, power)
                else:
                    store(edge, 0, power)
                    for inside in range(max(column, 0), min(column + LANES, width)):
                        out[pulse, strip.channel, inside] = edge[inside - column]

"""The loop that every sample passes through: speckle, Doppler, texture, power and noise in one pass."""

from typing import NamedTuple

import numpy as np

from cluttercast.synthesis.kernels.compiling import called, inlined, kernel, scratch
from cluttercast.synthesis.kernels.finishing import DRAFTED, NoiseView, finished, put_inside
from cluttercast.synthesis.kernels.lanes import (
    LANES,
    Lanes,
    filled,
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
from cluttercast.synthesis.kernels.lines import PROGRESS, TOGETHER, SpeckleView, make_line, start_lines
from cluttercast.synthesis.kernels.rows import (
    BLOCK,
    PAIR,
    Strip,
    draw_noise,
    get_pair,
    put_pair,
    rotated,
    step_at,
)
from cluttercast.synthesis.kernels.shares import WORK, ShareView, add_line, begin_sum, end_sum
from cluttercast.synthesis.streams import unit_circle

#: A call makes at most this many pulses, which is the length of the views' tables.
MOST_PULSES = 1 << 15
#: Several lines each have noise of their own, so fewer groups are worked through together.
_BLOCK_OF_LINES = 16
#: Output is fetched this many pulses before it is written.
_AHEAD = 3
#: The least length at which a pattern of pulses is copied, in whole vectors.
_PATTERN = 256
_LARGEST = float(np.finfo(np.float32).max)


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
    #: True leaves all that can change live to `finish`, and writes a draft for it.
    drafting: bool


@kernel
def place_between_steps(
    before: np.ndarray, fractions: np.ndarray, count: int, step: int, remainder: int, steps: int, pulses: int
) -> None:
    """Fill in a `TextureView`'s two tables, from integer counters, so that nothing drifts."""
    repeats = -(-_PATTERN // pulses)
    for pulse in range(min(count, repeats * pulses)):
        before[pulse], fractions[pulse] = step, remainder / pulses
        remainder += steps
        if remainder >= pulses:
            step, remainder = step + 1, remainder - pulses
    # The pattern repeats, which is quicker to copy than to divide out.
    later_before, later_fractions = before[repeats * pulses : count], fractions[repeats * pulses : count]
    for pulse in range(len(later_before)):
        later_before[pulse], later_fractions[pulse] = before[pulse] + repeats * steps, fractions[pulse]


@inlined
def between_steps(before: Lanes, after: Lanes, fraction: Lanes) -> Lanes:
    return fma(after, fraction, before * (np.float32(1) - fraction))


@inlined
def _texture(steps: np.ndarray, group: int, step: int, fraction: np.float32) -> Lanes:
    rows = steps.shape[1]
    before = load(steps, step_at(rows, group, step))
    after = load(steps, step_at(rows, group, step + 1))
    return between_steps(before, after, fraction)


@inlined
def _phase_increment(texture: Lanes, coupling: np.float32) -> Lanes:
    """coupling · (V - 1) turns, in units of 2⁻³² turn. Whole numbers add up alike in any order."""
    turns = (texture - 1.0) * coupling
    return to_integer(rint((turns - rint(turns)) * 2.0**31)) << 1


@called
def _follow_phases(
    rows: np.ndarray,
    row: int,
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
        real, imaginary = get_pair(rows, row + group - low)
        real, imaginary = rotated(real, imaginary, cosine, sine)
        put_pair(rows, row + group - low, real, imaginary)
        texture = _texture(steps, group, step, fraction)
        store(coupling.phases, group * LANES, phase + _phase_increment(texture, coupling.turns))


@inlined
def _amplitude(levels: Levels, steps: np.ndarray, group: int, step: int, fraction: np.float32) -> Lanes:
    if not levels.textured:
        return filled(np.float32(1))
    return sqrt(_texture(steps, group, step, fraction)) * load(levels.cell_gains, group * LANES)


@inlined
def _finish_row(
    out: np.ndarray,
    at: int,
    ahead: int,
    rows: np.ndarray,
    row: int,
    low: int,
    high: int,
    levels: Levels,
    steps: np.ndarray,
    step: int,
    fraction: np.float32,
    cosine: np.float32,
    sine: np.float32,
    noise: np.ndarray,
    noise_gain: np.float32,
) -> None:
    """Write one pulse of the held groups from `low` to `high`, from `at` on."""
    for index in range(high - low):
        real, imaginary = get_pair(rows, row + index)
        amplitude = _amplitude(levels, steps, low + index, step, fraction)
        real, imaginary = finished(real, imaginary, amplitude, cosine, sine, noise, index, noise_gain)
        store_pairs(out, at + index * PAIR, real, imaginary)
        # Rows lie too far apart for the processor to foresee the next one.
        will_store(out, at + ahead + index * PAIR)
        will_store(out, at + ahead + index * PAIR + LANES)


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
    flat, ahead, gain = out.reshape(-1), _AHEAD * channels * width, levels.gain
    noise_gain, noise_key, first_pulse = receiver
    block = BLOCK if shares is None else _BLOCK_OF_LINES
    progress, rows = (
        np.empty((lines, PROGRESS), np.int64),
        scratch((lines * TOGETHER * block + 1) * PAIR, np.float32),
    )
    noise, spare = scratch(block * PAIR, np.float32), scratch(block * PAIR, np.float32)
    total = rows
    if shares is not None:
        total, work = scratch(block * PAIR, np.float32), scratch(block * WORK, np.float32)
    for low in range(strip.start, strip.stop, block):
        high = min(low + block, strip.stop)
        start_lines(progress, speckle)
        column = low * PAIR - 2 * strip.first_lane
        whole = 0 <= column <= width - (high - low) * PAIR
        target = flat if whole else spare
        for pulse in range(count):
            step, fraction = before[pulse], fractions[pulse]
            if shares is None:
                row = make_line(rows, noise, progress, speckle, 0, pulse, count, low, high, strip.first_group)
            else:
                for group in range(low, high):
                    begin_sum(
                        total, work, group - low, shares, _texture(steps, group, step, fraction), group, pulse
                    )
                for line in range(lines):
                    row = make_line(
                        rows, noise, progress, speckle, line, pulse, count, low, high, strip.first_group
                    )
                    add_line(total, work, rows, row, shares, turns, line, pulse, low, high)
                end_sum(total, work, high - low)
                row = 0
            if coupling.turns:
                _follow_phases(total, row, low, high, coupling, steps, step, fraction)
            start = (pulse * channels + strip.channel) * width
            if levels.drafting:
                for group in range(low, high):
                    real, imaginary = get_pair(total, row + group - low)
                    store(out, start + group * DRAFTED, real)
                    store(out, start + group * DRAFTED + LANES, imaginary)
                    store(
                        out, start + group * DRAFTED + PAIR, _amplitude(levels, steps, group, step, fraction)
                    )
                continue
            if noise_gain:
                draw_noise(noise, noise_key, strip.first_group + low, high - low, first_pulse + pulse)
            cosine, sine = turns[lines, pulse, 0] * gain, turns[lines, pulse, 1] * gain
            at = start + column if whole else 0
            _finish_row(
                target,
                at,
                ahead,
                total,
                row,
                low,
                high,
                levels,
                steps,
                step,
                fraction,
                cosine,
                sine,
                noise,
                noise_gain,
            )
            if not whole:
                put_inside(flat, start, width, column, spare, high - low)


@kernel
def follow_texture(
    out: np.ndarray, strip: Strip, count: int, texture: TextureView, coupling: Coupling, unit: np.float32
) -> None:
    """Advance the cells' Doppler phases without speckle, and write the texture to `out` if it has pulses."""
    _, channels, width = out.shape
    steps, before, fractions = texture
    phases, turns = coupling
    edge = np.empty(LANES, np.float32)
    for low in range(strip.start, strip.stop, BLOCK):
        for pulse in range(count):
            for group in range(low, min(low + BLOCK, strip.stop)):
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

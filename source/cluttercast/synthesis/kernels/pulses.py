"""The loop that every sample passes through: speckle, Doppler, texture, power and noise in one pass."""

from typing import NamedTuple

import numpy as np

from cluttercast.synthesis.kernels.compiling import inlined, kernel, scratch
from cluttercast.synthesis.kernels.lanes import (
    LANES,
    Lanes,
    bits_of,
    element,
    filled,
    fma,
    from_bits,
    if_less,
    load,
    rint,
    sqrt,
    store,
    store_pairs,
    to_integer,
    will_store,
)
from cluttercast.synthesis.streams import draw, exponential, from_power, unit_circle

#: A call makes at most this many pulses, which is the length of the views' tables.
MOST_PULSES = 8192
#: Groups of 16 cells worked through together: their noise stays in the first cache.
_BLOCK = 16
#: Output is fetched this many pulses before it is written.
_AHEAD = 2
_PAIR = 2 * LANES
_LARGEST = float(np.finfo(np.float32).max)


class Strip(NamedTuple):
    """The part of a block that one call writes: one channel, and the held groups from start to stop."""

    channel: int
    start: int
    stop: int
    #: The scene's number for the first held group, and the lane in it of the block's first cell.
    first_group: int
    first_lane: int


class SpeckleView(NamedTuple):
    #: (group, slot, I then Q lanes): the latest noise, one slot for each tap.
    ring: np.ndarray
    #: A row for each offset, given twice, since the weights turn rather than the noise in the ring.
    weights: np.ndarray
    #: (pulse, 2): the first noise sample that it takes, and its row of weights.
    places: np.ndarray
    #: (pulse, 2): the cosine and sine of the Doppler phase.
    turns: np.ndarray
    #: One number: the first noise sample that the ring lacks.
    drawn: np.ndarray
    #: The streams that this channel mixes, and how much of each.
    keys: np.ndarray
    mixing: np.ndarray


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


@kernel
def place_in_noise(
    places: np.ndarray,
    turns: np.ndarray,
    first_pulse: int,
    count: int,
    hop: int,
    phase: np.uint64,
    increment: np.uint64,
) -> None:
    """Fill in a `SpeckleView`'s two tables. Phases are in units of 2⁻⁶⁴ turn."""
    phases, circle = np.zeros(LANES, np.uint32), np.empty(_PAIR, np.float32)
    sample, offset = divmod(first_pulse, hop)
    for first in range(0, count, LANES):
        for lane in range(LANES):
            phases[lane] = phase >> np.uint64(32)
            phase += increment
        cosine, sine = unit_circle(load(phases, 0))
        store_pairs(circle, 0, cosine, sine)
        for pulse in range(first, min(first + LANES, count)):
            places[pulse, 0], places[pulse, 1] = sample, offset
            turns[pulse, 0], turns[pulse, 1] = circle[2 * (pulse - first)], circle[2 * (pulse - first) + 1]
            offset += 1
            if offset == hop:
                sample, offset = sample + 1, 0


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
def _rotated(real: Lanes, imaginary: Lanes, cosine: Lanes, sine: Lanes) -> tuple[Lanes, Lanes]:
    return real * cosine - imaginary * sine, fma(real, sine, imaginary * cosine)


@inlined
def _get(row: np.ndarray, group: int) -> tuple[Lanes, Lanes]:
    return load(row, group * _PAIR), load(row, group * _PAIR + LANES)


@inlined
def _put(row: np.ndarray, group: int, real: Lanes, imaginary: Lanes) -> None:
    store(row, group * _PAIR, real)
    store(row, group * _PAIR + LANES, imaginary)


@inlined
def _draw_noise(out: np.ndarray, key: np.uint64, first_group: int, groups: int, position: int) -> None:
    """Unit complex noise as (group, I then Q lanes). Short loops let the processor overlap the groups."""
    for group in range(groups):
        first, second = draw(key, first_group + group, position, 0)
        _put(out, group, from_bits(first), from_bits(second))
    for group in range(groups):
        first, second = _get(out, group)
        store(out, group * _PAIR, exponential(bits_of(first), bits_of(second)))
    for group in range(groups):
        power, second = _get(out, group)
        real, imaginary = from_power(power, bits_of(second))
        _put(out, group, real, imaginary)


@inlined
def _mix_in(
    ring: np.ndarray, slot: int, low: int, high: int, noise: np.ndarray, mixing: np.ndarray, source: int
) -> None:
    for group in range(low, high):
        real, imaginary = _get(noise, group - low)
        if len(mixing) > 1:
            share = element(mixing, source)
            real, imaginary = _rotated(real, imaginary, share.real, share.imag)
        if source:
            earlier_real, earlier_imaginary = _get(ring, group * ring.shape[1] + slot)
            real, imaginary = real + earlier_real, imaginary + earlier_imaginary
        _put(ring, group * ring.shape[1] + slot, real, imaginary)


@inlined
def _filter(row: np.ndarray, ring: np.ndarray, low: int, high: int, weights: np.ndarray, first: int) -> None:
    """Weigh the ring's noise into `row`, two groups at a time: the ring has a spare group at its end."""
    taps = ring.shape[1]
    for pair in range((high - low + 1) // 2):
        a = b = c = d = filled(np.float32(0))
        for tap in range(taps):
            at, weight = ((low + 2 * pair) * taps + tap) * _PAIR, element(weights, first + tap)
            a, b = fma(load(ring, at), weight, a), fma(load(ring, at + LANES), weight, b)
            at += taps * _PAIR
            c, d = fma(load(ring, at), weight, c), fma(load(ring, at + LANES), weight, d)
        _put(row, 2 * pair, a, b)
        _put(row, 2 * pair + 1, c, d)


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
        real, imaginary = _get(row, group - low)
        real, imaginary = _rotated(real, imaginary, cosine, sine)
        _put(row, group - low, real, imaginary)
        texture = _texture(steps, group, step, fraction)
        store(coupling.phases, group * LANES, phase + _phase_increment(texture, coupling.turns))


@kernel
def multiply(
    out: np.ndarray,
    strip: Strip,
    texture: TextureView,
    speckle: SpeckleView,
    coupling: Coupling,
    levels: Levels,
    receiver: NoiseView,
) -> None:
    """Write a strip of `out`, (pulse, channel, 2 · cell), drawing the speckle's noise as it is needed."""
    count, channels, width = out.shape
    steps, before, fractions = texture
    ring, weights, places, turns, drawn, keys, mixing = speckle
    textured, cell_gains, gain = levels
    noise_gain, noise_key, first_pulse = receiver
    taps, ahead = ring.shape[1], _AHEAD * channels * width
    row, noise = scratch(_BLOCK * _PAIR, np.float32), scratch(_BLOCK * _PAIR, np.float32)
    for low in range(strip.start, strip.stop, _BLOCK):
        high, ready = min(low + _BLOCK, strip.stop), max(drawn[0], places[0, 0])
        oldest = ready % taps
        # The block's floats start at this column, and those from `left` to `right` lie inside `out`.
        column = low * _PAIR - 2 * strip.first_lane
        left, right = max(-column, 0), min((high - low) * _PAIR, width - column)
        whole = right - left == (high - low) * _PAIR
        for pulse in range(count):
            while ready < places[pulse, 0] + taps:
                for source in range(len(mixing)):
                    _draw_noise(noise, element(keys, source), strip.first_group + low, high - low, ready)
                    _mix_in(ring, oldest, low, high, noise, mixing, source)
                ready, oldest = ready + 1, oldest + 1 if oldest + 1 < taps else 0
            _filter(row, ring, low, high, weights, places[pulse, 1] * 2 * taps + taps - oldest)
            step, fraction = before[pulse], fractions[pulse]
            if coupling.turns:
                _follow_phases(row, low, high, coupling, steps, step, fraction)
            if noise_gain:
                _draw_noise(noise, noise_key, strip.first_group + low, high - low, first_pulse + pulse)
            cosine, sine = turns[pulse, 0] * gain, turns[pulse, 1] * gain
            start = (pulse * channels + strip.channel) * width + column
            for index in range(high - low):
                real, imaginary = _get(row, index)
                real, imaginary = _rotated(real, imaginary, cosine, sine)
                if textured:
                    power = _texture(steps, low + index, step, fraction)
                    amplitude = sqrt(power) * load(cell_gains, (low + index) * LANES)
                    real, imaginary = real * amplitude, imaginary * amplitude
                if noise_gain:
                    noise_real, noise_imaginary = _get(noise, index)
                    real, imaginary = (
                        fma(noise_real, noise_gain, real),
                        fma(noise_imaginary, noise_gain, imaginary),
                    )
                if whole:
                    store_pairs(out, start + index * _PAIR, real, imaginary)
                    # Rows lie too far apart for the processor to foresee the next one.
                    will_store(out, start + ahead + index * _PAIR)
                    will_store(out, start + ahead + index * _PAIR + LANES)
                else:
                    store_pairs(row, index * _PAIR, real, imaginary)
            if not whole:
                for inside in range(left, right):
                    out[pulse, strip.channel, np.uint64(column + inside)] = element(row, inside)


@kernel
def add_noise(out: np.ndarray, strip: Strip, receiver: NoiseView) -> None:
    """Add to a strip of `out` the very noise that `multiply` would."""
    count, _, width = out.shape
    row, noise = scratch(_BLOCK * _PAIR, np.float32), scratch(_BLOCK * _PAIR, np.float32)
    for low in range(strip.start, strip.stop, _BLOCK):
        groups, column = min(_BLOCK, strip.stop - low), low * _PAIR - 2 * strip.first_lane
        left, right = max(-column, 0), min(groups * _PAIR, width - column)
        for pulse in range(count):
            _draw_noise(noise, receiver.key, strip.first_group + low, groups, receiver.first_pulse + pulse)
            for index in range(groups):
                real, imaginary = _get(noise, index)
                store_pairs(noise, index * _PAIR, real, imaginary)
            for inside in range(left, right):
                row[np.uint64(inside)] = out[pulse, strip.channel, np.uint64(column + inside)]
            for at in range(0, groups * _PAIR, LANES):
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

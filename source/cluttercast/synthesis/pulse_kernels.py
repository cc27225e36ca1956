"""The loop that every sample passes through: speckle, Doppler, texture, power and noise in one pass."""

from typing import NamedTuple

import numpy as np

from cluttercast.synthesis.compiling import inlined, kernel, scratch
from cluttercast.synthesis.lanes import (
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

#: Groups of 16 cells worked through together: their noise stays in the first cache.
_BLOCK = 16
#: Output is fetched this many pulses before it is written.
_AHEAD = 2
_PAIR = 2 * LANES
_LARGEST = float(np.finfo(np.float32).max)


class Share(NamedTuple):
    """The part of a block that one call writes: one channel, and the held groups from start to stop."""

    channel: int
    start: int
    stop: int
    #: The scene's number for the first held group, and the lane in it of the block's first cell.
    first_group: int
    first_lane: int


class SpeckleState(NamedTuple):
    #: (group, slot, I then Q lanes): the latest noise, one slot for each tap.
    ring: np.ndarray
    #: A row for each offset, given twice, since the weights turn rather than the noise in the ring.
    weights: np.ndarray
    #: The first pulse's first noise sample, and the first that the ring lacks.
    first_sample: int
    drawn: int
    #: The streams that this channel mixes, and their shares.
    keys: np.ndarray
    mixing: np.ndarray


class TextureState(NamedTuple):
    #: (group, ring row, lane), and the step before the first pulse.
    steps: np.ndarray
    first_step: int
    #: Each cell's own Doppler phase, and its turns a pulse for each unit of texture.
    phases: np.ndarray
    coupling: np.float32


class Levels(NamedTuple):
    #: False leaves the speckle alone, at unit power.
    textured: bool
    cell_gains: np.ndarray
    gain: np.float32
    noise_gain: np.float32
    noise_key: np.uint64
    first_pulse: int


@kernel
def plan_pulses(
    places: np.ndarray,
    values: np.ndarray,
    offset: int,
    hop: int,
    phase: np.uint64,
    phase_step: np.uint64,
    remainder: int,
    steps: int,
    pulses: int,
) -> None:
    """What all cells share at each pulse, from integer counters, so that nothing drifts.

    A row of `places` gets (noise sample, offset in its hop, texture step), with the first and last counted
    from the first pulse's. A row of `values` gets (cosine, sine, fraction of the way to the next step).
    Phases are in units of 2⁻⁶⁴ turn.
    """
    count = len(places)
    phases, circle = np.zeros(LANES, np.uint32), np.empty(_PAIR, np.float32)
    sample = step = 0
    for first in range(0, count, LANES):
        for lane in range(LANES):
            phases[lane] = phase >> np.uint64(32)
            phase += phase_step
        cosine, sine = unit_circle(load(phases, 0))
        store_pairs(circle, 0, cosine, sine)
        for pulse in range(first, min(first + LANES, count)):
            places[pulse, 0], places[pulse, 1], places[pulse, 2] = sample, offset, step
            values[pulse, 0], values[pulse, 1] = circle[2 * (pulse - first)], circle[2 * (pulse - first) + 1]
            values[pulse, 2] = remainder / pulses
            offset += 1
            if offset == hop:
                sample, offset = sample + 1, 0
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
def _phase_step(texture: Lanes, coupling: np.float32) -> Lanes:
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
    row: np.ndarray, low: int, high: int, state: TextureState, step: int, fraction: np.float32
) -> None:
    """Turn each cell by its own Doppler phase, and advance that."""
    for group in range(low, high):
        phase = load(state.phases, group * LANES)
        cosine, sine = unit_circle(phase)
        real, imaginary = _get(row, group - low)
        real, imaginary = _rotated(real, imaginary, cosine, sine)
        _put(row, group - low, real, imaginary)
        texture = _texture(state.steps, group, step, fraction)
        store(state.phases, group * LANES, phase + _phase_step(texture, state.coupling))


@kernel
def synthesize(
    out: np.ndarray,
    share: Share,
    places: np.ndarray,
    values: np.ndarray,
    speckle: SpeckleState,
    state: TextureState,
    levels: Levels,
) -> None:
    """Write a share of `out`, (pulse, channel, 2 · cell), drawing the speckle's noise as it is needed."""
    count, channels, width = out.shape
    ring, weights, first_sample, drawn, keys, mixing = speckle
    textured, cell_gains, gain, noise_gain, noise_key, first_pulse = levels
    taps, ahead = ring.shape[1], _AHEAD * channels * width
    row, noise = scratch(_BLOCK * _PAIR, np.float32), scratch(_BLOCK * _PAIR, np.float32)
    for low in range(share.start, share.stop, _BLOCK):
        high, ready, oldest = min(low + _BLOCK, share.stop), drawn, drawn % taps
        # The block's floats start at this column, and those from `left` to `right` lie inside `out`.
        column = low * _PAIR - 2 * share.first_lane
        left, right = max(-column, 0), min((high - low) * _PAIR, width - column)
        whole = right - left == (high - low) * _PAIR
        for pulse in range(count):
            while ready < first_sample + places[pulse, 0] + taps:
                for source in range(len(mixing)):
                    _draw_noise(noise, element(keys, source), share.first_group + low, high - low, ready)
                    _mix_in(ring, oldest, low, high, noise, mixing, source)
                ready, oldest = ready + 1, oldest + 1 if oldest + 1 < taps else 0
            _filter(row, ring, low, high, weights, places[pulse, 1] * 2 * taps + taps - oldest)
            step, fraction = state.first_step + places[pulse, 2], values[pulse, 2]
            if state.coupling:
                _follow_phases(row, low, high, state, step, fraction)
            if noise_gain:
                _draw_noise(noise, noise_key, share.first_group + low, high - low, first_pulse + pulse)
            cosine, sine = values[pulse, 0] * gain, values[pulse, 1] * gain
            start = (pulse * channels + share.channel) * width + column
            for index in range(high - low):
                real, imaginary = _get(row, index)
                real, imaginary = _rotated(real, imaginary, cosine, sine)
                if textured:
                    texture = _texture(state.steps, low + index, step, fraction)
                    amplitude = sqrt(texture) * load(cell_gains, (low + index) * LANES)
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
                    out[pulse, share.channel, np.uint64(column + inside)] = element(row, inside)


@kernel
def follow_texture(
    out: np.ndarray,
    share: Share,
    places: np.ndarray,
    values: np.ndarray,
    state: TextureState,
    unit: np.float32,
) -> None:
    """Advance the cells' Doppler phases without speckle, and write the texture to `out` if it has pulses."""
    count, channels, width = out.shape
    steps, first_step, phases, coupling = state
    edge = np.empty(LANES, np.float32)
    for low in range(share.start, share.stop, _BLOCK):
        for pulse in range(len(places)):
            for group in range(low, min(low + _BLOCK, share.stop)):
                texture = _texture(steps, group, first_step + places[pulse, 2], values[pulse, 2])
                if coupling:
                    store(phases, group * LANES, load(phases, group * LANES) + _phase_step(texture, coupling))
                if count == 0:
                    continue
                texture = if_less(texture * unit, _LARGEST, texture * unit, _LARGEST)
                column = group * LANES - share.first_lane
                if column >= 0 and column + LANES <= width:
                    store(out, (pulse * channels + share.channel) * width + column, texture)
                else:
                    store(edge, 0, texture)
                    for inside in range(max(column, 0), min(column + LANES, width)):
                        out[pulse, share.channel, inside] = edge[inside - column]

"""A Doppler line of speckle at one pulse: its noise, drawn as it is needed, and the filter over that."""

from typing import NamedTuple

import numpy as np

from cluttercast.synthesis.kernels.compiling import called, inlined, kernel
from cluttercast.synthesis.kernels.lanes import (
    LANES,
    element,
    filled,
    fma,
    has_wide_registers,
    load,
    store,
    store_pairs,
)
from cluttercast.synthesis.kernels.rows import PAIR, draw_noise, get_pair, put_pair, rotated
from cluttercast.synthesis.streams import unit_circle

#: The columns of `SpeckleView.layout`. Lines have filters of their own sizes, laid end to end.
TAPS, RING_START, WEIGHTS_START, DRAWN = range(4)
#: The columns of a kernel's `progress`: the next noise sample to draw, the slot for it, which holds the
#: oldest, and the pulses that are filtered already.
_READY, _OLDEST, _FILTERED_FROM, _FILTERED_TO = range(4)
PROGRESS = 4
#: So many pulses that weigh the same noise are filtered together, which reads it once for them all.
TOGETHER = 3


class SpeckleView(NamedTuple):
    #: For each line, (group, slot, I then Q lanes): the latest noise, one slot for each tap.
    ring: np.ndarray
    #: For each line, a row for each offset, given twice, since the weights turn rather than the noise.
    weights: np.ndarray
    #: (line, 4). `DRAWN` is the first noise sample that the line's ring lacks.
    layout: np.ndarray
    #: (line, pulse, 2): the first noise sample that the pulse takes, and its row of weights.
    places: np.ndarray
    #: (line + 1, pulse, 2): the cosine and sine of each line's own phase, and last of the shift of them all.
    turns: np.ndarray
    #: The streams that this channel mixes, (line, source), and how much of each.
    keys: np.ndarray
    mixing: np.ndarray


@kernel
def place_in_noise(places: np.ndarray, first_pulse: int, count: int, hop: int) -> None:
    """Fill in one line's part of `SpeckleView.places`."""
    sample, offset = divmod(first_pulse, hop)
    for pulse in range(count):
        places[pulse, 0], places[pulse, 1] = sample, offset
        offset += 1
        if offset == hop:
            sample, offset = sample + 1, 0


@kernel
def fill_turns(turns: np.ndarray, count: int, phase: np.uint64, increment: np.uint64) -> None:
    """(pulse, 2): the cosine and sine of a phase in units of 2⁻⁶⁴ turn. It writes pulses by sixteens."""
    phases = np.empty(count + LANES, np.uint32)
    for pulse in range(len(phases)):
        phases[pulse] = (phase + increment * np.uint64(pulse)) >> np.uint64(32)
    for first in range(0, count, LANES):
        cosine, sine = unit_circle(load(phases, first))
        store_pairs(turns, 2 * first, cosine, sine)


@inlined
def start_lines(progress: np.ndarray, speckle: SpeckleView) -> None:
    for line in range(len(progress)):
        progress[line, _READY] = max(speckle.layout[line, DRAWN], speckle.places[line, 0, 0])
        progress[line, _OLDEST] = progress[line, _READY] % speckle.layout[line, TAPS]
        progress[line, _FILTERED_TO] = 0


@inlined
def mix_in(
    ring: np.ndarray, first: int, taps: int, groups: int, noise: np.ndarray, mixing: np.ndarray, source: int
) -> None:
    for group in range(groups):
        real, imaginary = get_pair(noise, group)
        if len(mixing) > 1:
            part = element(mixing, source)
            real, imaginary = rotated(real, imaginary, part.real, part.imag)
        if source:
            earlier_real, earlier_imaginary = get_pair(ring, first + group * taps)
            real, imaginary = real + earlier_real, imaginary + earlier_imaginary
        put_pair(ring, first + group * taps, real, imaginary)


@inlined
def filter_pulse(
    rows: np.ndarray,
    row: int,
    ring: np.ndarray,
    first: int,
    taps: int,
    groups: int,
    weights: np.ndarray,
    at: int,
) -> None:
    """Weigh the ring's noise for one pulse, two groups at a time: the ring has a spare group at its end."""
    for group in range(0, groups, 2):
        a = b = c = d = filled(np.float32(0))
        for tap in range(taps):
            slot, weight = first + group * taps + tap, element(weights, at + tap)
            real, imaginary = get_pair(ring, slot)
            a, b = fma(real, weight, a), fma(imaginary, weight, b)
            real, imaginary = get_pair(ring, slot + taps)
            c, d = fma(real, weight, c), fma(imaginary, weight, d)
        put_pair(rows, row + group, a, b)
        put_pair(rows, row + group + 1, c, d)


@called
def _filter_together(
    rows: np.ndarray,
    row: int,
    ring: np.ndarray,
    first: int,
    taps: int,
    groups: int,
    weights: np.ndarray,
    at: int,
) -> None:
    """The same for three pulses, whose weights follow each other."""
    if not has_wide_registers():  # Six sums would spill to memory, so I and Q take turns.
        for group in range(groups):
            for part in (0, LANES):
                a = b = c = filled(np.float32(0))
                for tap in range(taps):
                    value = load(ring, (first + group * taps + tap) * PAIR + part)
                    a = fma(value, element(weights, at + tap), a)
                    b = fma(value, element(weights, at + 2 * taps + tap), b)
                    c = fma(value, element(weights, at + 4 * taps + tap), c)
                store(rows, (row + group) * PAIR + part, a)
                store(rows, (row + groups + group) * PAIR + part, b)
                store(rows, (row + 2 * groups + group) * PAIR + part, c)
        return
    for group in range(groups):
        a = b = c = d = e = f = filled(np.float32(0))
        for tap in range(taps):
            real, imaginary = get_pair(ring, first + group * taps + tap)
            weight = element(weights, at + tap)
            a, b = fma(real, weight, a), fma(imaginary, weight, b)
            weight = element(weights, at + 2 * taps + tap)
            c, d = fma(real, weight, c), fma(imaginary, weight, d)
            weight = element(weights, at + 4 * taps + tap)
            e, f = fma(real, weight, e), fma(imaginary, weight, f)
        put_pair(rows, row + group, a, b)
        put_pair(rows, row + groups + group, c, d)
        put_pair(rows, row + 2 * groups + group, e, f)


@inlined
def make_line(
    rows: np.ndarray,
    noise: np.ndarray,
    progress: np.ndarray,
    speckle: SpeckleView,
    line: int,
    pulse: int,
    count: int,
    low: int,
    high: int,
    first_group: int,
) -> int:
    """Make the line, not yet turned by its Doppler phase, at one of `count` pulses for some held groups.

    Returns where in `rows` the first group is. `rows` holds `TOGETHER` rows a line, and one group to spare.
    """
    groups = high - low
    row = line * TOGETHER * groups
    if pulse < progress[line, _FILTERED_TO]:
        return row + (pulse - progress[line, _FILTERED_FROM]) * groups
    ring, weights, layout, places, _, keys, mixing = speckle
    taps = element(layout, 4 * line + TAPS)
    first = element(layout, 4 * line + RING_START) + low * taps
    place = 2 * (line * places.shape[1] + pulse)
    sample, ready, oldest = element(places, place), progress[line, _READY], progress[line, _OLDEST]
    while ready < sample + taps:
        for source in range(len(mixing)):
            draw_noise(noise, element(keys, line * len(mixing) + source), first_group + low, groups, ready)
            mix_in(ring, first + oldest, taps, groups, noise, mixing, source)
        ready, oldest = ready + 1, oldest + 1 if oldest + 1 < taps else 0
    progress[line, _READY], progress[line, _OLDEST] = ready, oldest
    at = element(layout, 4 * line + WEIGHTS_START) + (2 * element(places, place + 1) + 1) * taps - oldest
    if pulse + TOGETHER <= count and element(places, place + 2 * (TOGETHER - 1)) == sample:
        _filter_together(rows, row, ring, first, taps, groups, weights, at)
        progress[line, _FILTERED_FROM], progress[line, _FILTERED_TO] = pulse, pulse + TOGETHER
    else:
        filter_pulse(rows, row, ring, first, taps, groups, weights, at)
    return row

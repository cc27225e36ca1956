"""A Doppler line of speckle at one pulse: its noise, drawn as it is needed, and the filter over that."""

from typing import NamedTuple

import numpy as np

from cluttercast.synthesis.kernels.compiling import inlined, kernel
from cluttercast.synthesis.kernels.lanes import LANES, element, filled, fma, load, store_pairs
from cluttercast.synthesis.kernels.rows import PAIR, draw_noise, get_pair, put_pair, rotated
from cluttercast.synthesis.streams import unit_circle

#: The columns of `SpeckleView.layout`. Lines have filters of their own sizes, laid end to end.
TAPS, RING_START, WEIGHTS_START, DRAWN = range(4)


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
    """(pulse, 2): the cosine and sine of a phase in units of 2⁻⁶⁴ turn."""
    phases, circle = np.zeros(LANES, np.uint32), np.empty(PAIR, np.float32)
    for first in range(0, count, LANES):
        for lane in range(LANES):
            phases[lane] = phase >> np.uint64(32)
            phase += increment
        cosine, sine = unit_circle(load(phases, 0))
        store_pairs(circle, 0, cosine, sine)
        for pulse in range(first, min(first + LANES, count)):
            turns[pulse, 0], turns[pulse, 1] = circle[2 * (pulse - first)], circle[2 * (pulse - first) + 1]


@inlined
def start_lines(progress: np.ndarray, speckle: SpeckleView) -> None:
    """For each line: the next noise sample to draw, and the slot for it, which holds the oldest."""
    for line in range(len(progress)):
        progress[line, 0] = max(speckle.layout[line, DRAWN], speckle.places[line, 0, 0])
        progress[line, 1] = progress[line, 0] % speckle.layout[line, TAPS]


@inlined
def _mix_in(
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
def _filter(
    row: np.ndarray,
    ring: np.ndarray,
    first: int,
    taps: int,
    groups: int,
    weights: np.ndarray,
    first_weight: int,
) -> None:
    """Weigh the ring's noise into `row`, two groups at a time: the ring has a spare group at its end."""
    for pair in range((groups + 1) // 2):
        a = b = c = d = filled(np.float32(0))
        for tap in range(taps):
            at, weight = (first + 2 * pair * taps + tap) * PAIR, element(weights, first_weight + tap)
            a, b = fma(load(ring, at), weight, a), fma(load(ring, at + LANES), weight, b)
            at += taps * PAIR
            c, d = fma(load(ring, at), weight, c), fma(load(ring, at + LANES), weight, d)
        put_pair(row, 2 * pair, a, b)
        put_pair(row, 2 * pair + 1, c, d)


@inlined
def make_line(
    row: np.ndarray,
    noise: np.ndarray,
    progress: np.ndarray,
    speckle: SpeckleView,
    line: int,
    pulse: int,
    low: int,
    high: int,
    first_group: int,
) -> None:
    """Write the line, not yet turned by its Doppler phase, for the held groups from `low` to `high`."""
    ring, weights, layout, places, _, keys, mixing = speckle
    taps, groups = element(layout, 4 * line + TAPS), high - low
    first = element(layout, 4 * line + RING_START) + low * taps
    place = 2 * (line * places.shape[1] + pulse)
    ready, oldest = progress[line, 0], progress[line, 1]
    while ready < element(places, place) + taps:
        for source in range(len(mixing)):
            draw_noise(noise, element(keys, line * len(mixing) + source), first_group + low, groups, ready)
            _mix_in(ring, first + oldest, taps, groups, noise, mixing, source)
        ready, oldest = ready + 1, oldest + 1 if oldest + 1 < taps else 0
    progress[line, 0], progress[line, 1] = ready, oldest
    first_weight = (
        element(layout, 4 * line + WEIGHTS_START) + (2 * element(places, place + 1) + 1) * taps - oldest
    )
    _filter(row, ring, first, taps, groups, weights, first_weight)

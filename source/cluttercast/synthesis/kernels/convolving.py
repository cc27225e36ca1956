"""The loop that convolves the scene's cells with the waveform: by overlap-save, or tap by tap if it is short.

The scene, a segment's input and the samples all hold I and Q in turn.
"""

from typing import NamedTuple

import numpy as np

from cluttercast.synthesis.kernels.compiling import called, inlined, kernel, scratch
from cluttercast.synthesis.kernels.fourier import from_spectrum, swap_1, to_spectrum
from cluttercast.synthesis.kernels.lanes import LANES, Lanes, element, filled, fma, load, store, store_pairs
from cluttercast.synthesis.kernels.rows import PAIR, get_pair, put_pair

#: Cells of one earlier pulse that land side by side in a segment's input. `source` is where they start in the
#: scene for the first row and channel, `stride` the step to the next channel, `place` where they land.
RUN = np.dtype([("source", "i8"), ("stride", "i8"), ("place", "i8"), ("count", "i8")])
#: A stretch of each row: its runs, the column of its first sample, and that sample's place in the output.
SEGMENT = np.dtype(
    [("first_run", "i8"), ("stop_run", "i8"), ("column", "i8"), ("place", "i8"), ("count", "i8")]
)

_Sums = tuple[Lanes, Lanes, Lanes, Lanes]


class FilterView(NamedTuple):
    size: int
    twiddles: np.ndarray
    #: (part, 2·size): the spectrum of each part of the waveform. With no parts, `taps` are summed directly.
    spectra: np.ndarray
    #: (tap, 2).
    taps: np.ndarray


@called
def _gather(x: np.ndarray, size: int, scene: np.ndarray, runs: np.ndarray, line: int) -> None:
    """Sum the cells that a segment takes in. `line` counts channels, row after row."""
    for at in range(0, 2 * size, LANES):
        store(x, at, filled(np.float32(0)))
    for number in range(len(runs)):
        run = runs[number]
        source, place, count = 2 * (run["source"] + line * run["stride"]), 2 * run["place"], 2 * run["count"]
        whole = count - count % LANES
        for at in range(0, whole, LANES):
            store(x, place + at, load(x, place + at) + load(scene, source + at))
        for at in range(whole, count):
            x[np.uint64(place + at)] += element(scene, source + at)


@inlined
def _with_product(sums: _Sums, x: tuple[Lanes, Lanes], y: tuple[Lanes, Lanes]) -> _Sums:
    """The four real products are summed apart, so that none waits for another."""
    return (
        fma(x[0], y[0], sums[0]),
        fma(x[1], y[1], sums[1]),
        fma(x[0], y[1], sums[2]),
        fma(x[1], y[0], sums[3]),
    )


@called
def _weigh(y: np.ndarray, ring: np.ndarray, newest: int, view: FilterView) -> None:
    """Each part of the waveform acts on the spectrum of one row earlier than the part before."""
    groups, parts, zero = view.size // LANES, len(view.spectra), filled(np.float32(0))
    for group in range(0, groups, 2):
        one = two = zero, zero, zero, zero
        slot = newest
        for part in range(parts):
            at, row = slot * groups + group, part * groups + group
            one = _with_product(one, get_pair(ring, at), get_pair(view.spectra, row))
            two = _with_product(two, get_pair(ring, at + 1), get_pair(view.spectra, row + 1))
            slot = (slot if slot else parts) - 1
        put_pair(y, group, one[0] - one[1], one[2] + one[3])
        put_pair(y, group + 1, two[0] - two[1], two[2] + two[3])


@called
def _sum_taps(y: np.ndarray, x: np.ndarray, taps: np.ndarray, start: int, stop: int) -> None:
    store_pairs(y, 0, filled(np.float32(-1)), filled(np.float32(1)))  # The way to a vector of −1, 1, −1, …
    signs, zero = load(y, 0), filled(np.float32(0))
    for at in range(2 * start, 2 * stop, PAIR):
        a = b = c = d = zero
        for lag in range(0, taps.size, 2):
            low, high = load(x, at - lag), load(x, at + LANES - lag)
            cosine, sine = element(taps, lag), element(taps, lag + 1)
            a, b, c, d = fma(low, cosine, a), fma(low, sine, b), fma(high, cosine, c), fma(high, sine, d)
        store(y, at, fma(swap_1(b), signs, a))
        store(y, at + LANES, fma(swap_1(d), signs, c))


@kernel
def convolve(
    out: np.ndarray,
    first: int,
    stop: int,
    scene: np.ndarray,
    segments: np.ndarray,
    runs: np.ndarray,
    view: FilterView,
) -> None:
    """Write the segments of some rows of `out`."""
    channels, width = out.shape[1:]
    size, parts, flat = view.size, len(view.spectra), out.reshape(-1)
    ring = scratch(2 * size * max(parts, 1), np.float32)
    y = ring if parts == 1 else scratch(2 * size, np.float32)
    for channel in range(channels):
        for row in range(first - max(parts - 1, 0), stop):
            line, slot = row * channels + channel, row % max(parts, 1)
            x = ring[2 * size * slot :]
            # A waveform has several parts only if a row is one segment, so the ring is that segment's.
            for segment in segments:
                _gather(x, size, scene, runs[segment["first_run"] : segment["stop_run"]], line)
                place, count = segment["place"], segment["count"]
                if not parts:
                    _sum_taps(y, x, view.taps, place, place + count)
                else:
                    to_spectrum(x, size, view.twiddles)
                    if row < first:
                        continue
                    _weigh(y, ring, slot, view)
                    from_spectrum(y, size, view.twiddles)
                start, whole = line * width + 2 * segment["column"], 2 * count // LANES * LANES
                for at in range(0, whole, LANES):
                    store(out, start + at, load(y, 2 * place + at))
                for at in range(whole, 2 * count):
                    flat[np.uint64(start + at)] = element(y, 2 * place + at)

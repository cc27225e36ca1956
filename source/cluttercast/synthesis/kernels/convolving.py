"""The loop that convolves the scene's cells with the waveform, by overlap-save.

The transform is our own for two reasons. A library's rounding may change with its release and with the rows
that share a call, and a seed's samples must not. And a segment stays in the cache from the cells to the
samples, which with scipy.fft takes five passes over a block.

A signal here is `size` real parts and then `size` imaginary ones. Spectra stay in bit-reversed order, which a
product does not mind, so nothing is ever sorted.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import intrinsic

from cluttercast.synthesis.kernels.compiling import called, inlined, kernel, scratch
from cluttercast.synthesis.kernels.lanes import (
    LANES,
    Lanes,
    element,
    filled,
    fma,
    load,
    load_pairs,
    shuffle,
    store,
    store_pairs,
)

#: Cells of one earlier pulse that land side by side in a segment's input. `source` is where they start in the
#: scene for the first row and channel, `stride` the step to the next channel, `place` where they land.
RUN = np.dtype([("source", "i8"), ("stride", "i8"), ("place", "i8"), ("count", "i8")])
#: A stretch of each row: its runs, the column of its first sample, and that sample's place in the output.
SEGMENT = np.dtype(
    [("first_run", "i8"), ("stop_run", "i8"), ("column", "i8"), ("place", "i8"), ("count", "i8")]
)

#: The table of twiddles starts with cosines, sines and signs for each of the four passes within a vector.
_WITHIN = 3 * LANES
_ACROSS = 4 * _WITHIN


class FilterView(NamedTuple):
    size: int
    twiddles: np.ndarray
    #: (part, 2·size): the spectrum of each part of the waveform. With no parts, `taps` are summed directly.
    spectra: np.ndarray
    #: (tap, 2).
    taps: np.ndarray


def twiddles_for(size: int) -> np.ndarray:
    lanes, pieces = np.arange(LANES), []
    for half in (8, 4, 2, 1):
        is_upper = lanes & half > 0
        angles = -np.pi * (lanes % half) / half * is_upper
        pieces += [np.cos(angles), np.sin(angles), 1.0 - 2 * is_upper]
    half = LANES
    while half < size:
        angles = -np.pi * np.arange(half) / half
        pieces += [np.cos(angles), np.sin(angles)]
        half *= 2
    return np.concatenate(pieces).astype(np.float32)


def _swapping(half: int) -> Any:
    @intrinsic
    def swapped(typer: Any, x: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return shuffle(builder, values[0], values[0], [lane ^ half for lane in range(LANES)])

        return x(x), generate

    return swapped


_swap_8, _swap_4, _swap_2, _swap_1 = map(_swapping, (8, 4, 2, 1))


@inlined
def _times(real: Lanes, imaginary: Lanes, cosine: Lanes, sine: Lanes) -> tuple[Lanes, Lanes]:
    return real * cosine - imaginary * sine, fma(real, sine, imaginary * cosine)


@inlined
def _turned(real: Lanes, imaginary: Lanes, twiddles: np.ndarray, number: int) -> tuple[Lanes, Lanes]:
    return _times(real, imaginary, load(twiddles, number * _WITHIN), load(twiddles, number * _WITHIN + LANES))


@inlined
def _signs(twiddles: np.ndarray, number: int) -> Lanes:
    return load(twiddles, number * _WITHIN + 2 * LANES)


@called
def _to_spectrum(x: np.ndarray, size: int, twiddles: np.ndarray) -> None:
    """In place, by decimation in frequency."""
    half = size // 2
    while half >= LANES:
        table = _ACROSS + 2 * (half - LANES)
        for start in range(0, size, 2 * half):
            for at in range(0, half, LANES):
                low, high = start + at, start + at + half
                a, b, c, d = load(x, low), load(x, size + low), load(x, high), load(x, size + high)
                store(x, low, a + c)
                store(x, size + low, b + d)
                c, d = _times(a - c, b - d, load(twiddles, table + at), load(twiddles, table + half + at))
                store(x, high, c)
                store(x, size + high, d)
        half //= 2
    by_8, by_4, by_2, by_1 = (
        _signs(twiddles, 0),
        _signs(twiddles, 1),
        _signs(twiddles, 2),
        _signs(twiddles, 3),
    )
    for at in range(0, size, LANES):
        a, b = load(x, at), load(x, size + at)
        a, b = _turned(fma(a, by_8, _swap_8(a)), fma(b, by_8, _swap_8(b)), twiddles, 0)
        a, b = _turned(fma(a, by_4, _swap_4(a)), fma(b, by_4, _swap_4(b)), twiddles, 1)
        a, b = _turned(fma(a, by_2, _swap_2(a)), fma(b, by_2, _swap_2(b)), twiddles, 2)
        store(x, at, fma(a, by_1, _swap_1(a)))
        store(x, size + at, fma(b, by_1, _swap_1(b)))


@called
def _from_spectrum(x: np.ndarray, size: int, twiddles: np.ndarray) -> None:
    """The same passes backwards, which gives `size` times the signal.

    Real and imaginary parts trade places throughout, and so every twiddle turns the other way.
    """
    by_8, by_4, by_2, by_1 = (
        _signs(twiddles, 0),
        _signs(twiddles, 1),
        _signs(twiddles, 2),
        _signs(twiddles, 3),
    )
    for at in range(0, size, LANES):
        a, b = load(x, size + at), load(x, at)
        a, b = _turned(fma(a, by_1, _swap_1(a)), fma(b, by_1, _swap_1(b)), twiddles, 2)
        a, b = _turned(fma(a, by_2, _swap_2(a)), fma(b, by_2, _swap_2(b)), twiddles, 1)
        a, b = _turned(fma(a, by_4, _swap_4(a)), fma(b, by_4, _swap_4(b)), twiddles, 0)
        store(x, size + at, fma(a, by_8, _swap_8(a)))
        store(x, at, fma(b, by_8, _swap_8(b)))
    half = LANES
    while half < size:
        table = _ACROSS + 2 * (half - LANES)
        for start in range(0, size, 2 * half):
            for at in range(0, half, LANES):
                low, high = start + at, start + at + half
                a, b, c, d = load(x, size + low), load(x, low), load(x, size + high), load(x, high)
                c, d = _times(c, d, load(twiddles, table + at), load(twiddles, table + half + at))
                store(x, size + low, a + c)
                store(x, low, b + d)
                store(x, size + high, a - c)
                store(x, high, b - d)
        half *= 2


@kernel
def transform(signals: np.ndarray, twiddles: np.ndarray) -> None:
    """Turn each row into its spectrum."""
    for row in range(len(signals)):
        _to_spectrum(signals[row], signals.shape[1] // 2, twiddles)


@called
def _gather(
    x: np.ndarray, size: int, pairs: np.ndarray, scene: np.ndarray, runs: np.ndarray, line: int
) -> None:
    """Sum the cells that a segment takes in. `line` counts channels, row after row."""
    for at in range(0, 2 * size, LANES):
        store(pairs, at, filled(np.float32(0)))
    for number in range(len(runs)):
        run = runs[number]
        source, place, count = 2 * (run["source"] + line * run["stride"]), 2 * run["place"], 2 * run["count"]
        whole = count - count % LANES
        for at in range(0, whole, LANES):
            store(pairs, place + at, load(pairs, place + at) + load(scene, source + at))
        for at in range(whole, count):
            pairs[np.uint64(place + at)] += element(scene, source + at)
    for at in range(0, size, LANES):
        real, imaginary = load_pairs(pairs, 2 * at)
        store(x, at, real)
        store(x, size + at, imaginary)


@called
def _weigh(y: np.ndarray, ring: np.ndarray, newest: int, view: FilterView) -> None:
    """Each part of the waveform acts on the spectrum of one row earlier than the part before."""
    size, parts = view.size, len(view.spectra)
    for at in range(0, size, LANES):
        a = b = c = d = filled(np.float32(0))
        slot = newest
        for part in range(parts):
            real, imaginary = load(ring, 2 * size * slot + at), load(ring, 2 * size * slot + size + at)
            cosine, sine = (
                load(view.spectra, 2 * size * part + at),
                load(view.spectra, 2 * size * part + size + at),
            )
            a, b = fma(real, cosine, a), fma(imaginary, sine, b)
            c, d = fma(real, sine, c), fma(imaginary, cosine, d)
            slot = (slot if slot else parts) - 1
        store(y, at, a - b)
        store(y, size + at, c + d)


@called
def _sum_taps(y: np.ndarray, x: np.ndarray, view: FilterView, start: int, stop: int) -> None:
    for at in range(start, stop, LANES):
        a = b = c = d = filled(np.float32(0))
        for lag in range(len(view.taps)):
            real, imaginary = load(x, at - lag), load(x, view.size + at - lag)
            cosine, sine = element(view.taps, 2 * lag), element(view.taps, 2 * lag + 1)
            a, b = fma(real, cosine, a), fma(imaginary, sine, b)
            c, d = fma(real, sine, c), fma(imaginary, cosine, d)
        store(y, at, a - b)
        store(y, view.size + at, c + d)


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
    """Write the segments of some rows of `out`, which like `scene` holds I and Q in turn."""
    channels, width = out.shape[1:]
    size, parts, flat = view.size, len(view.spectra), out.reshape(-1)
    ring = scratch(2 * size * max(parts, 1), np.float32)
    pairs, y = scratch(2 * size, np.float32), scratch(2 * size, np.float32)
    for channel in range(channels):
        for row in range(first - max(parts - 1, 0), stop):
            line, slot = row * channels + channel, row % max(parts, 1)
            x = ring[2 * size * slot :]
            # A waveform has several parts only if a row is one segment, so the ring is that segment's.
            for segment in segments:
                _gather(x, size, pairs, scene, runs[segment["first_run"] : segment["stop_run"]], line)
                place, count = segment["place"], segment["count"]
                if not parts:
                    _sum_taps(y, x, view, place, place + count)
                else:
                    _to_spectrum(x, size, view.twiddles)
                    if row < first:
                        continue
                    _weigh(y, ring, slot, view)
                    _from_spectrum(y, size, view.twiddles)
                start, whole = line * width + 2 * segment["column"], count - count % LANES
                for at in range(0, whole, LANES):
                    store_pairs(out, start + 2 * at, load(y, place + at), load(y, size + place + at))
                for at in range(whole, count):
                    flat[np.uint64(start + 2 * at)] = element(y, place + at)
                    flat[np.uint64(start + 2 * at + 1)] = element(y, size + place + at)

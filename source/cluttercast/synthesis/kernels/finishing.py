"""The last step of the product: what can change live is put on the speckle and its amplitude."""

from typing import NamedTuple

import numpy as np

from cluttercast.synthesis.kernels.compiling import inlined, kernel, scratch
from cluttercast.synthesis.kernels.lanes import (
    LANES,
    Lanes,
    element,
    fma,
    load,
    store,
    store_pairs,
)
from cluttercast.synthesis.kernels.rows import BLOCK, PAIR, Strip, draw_noise, get_pair, rotated

#: A group's floats in a draft: I and Q of the speckle before the Doppler shift, then the amplitude.
DRAFTED = 3 * LANES


class NoiseView(NamedTuple):
    gain: np.float32
    key: np.uint64
    first_pulse: int


@inlined
def finished(
    real: Lanes,
    imaginary: Lanes,
    amplitude: Lanes,
    cosine: Lanes,
    sine: Lanes,
    noise: np.ndarray,
    index: int,
    noise_gain: np.float32,
) -> tuple[Lanes, Lanes]:
    """Speckle into samples. The shift's cosine and sine carry the gain; `index` is a group of `noise`."""
    real, imaginary = rotated(real, imaginary, cosine, sine)
    real, imaginary = real * amplitude, imaginary * amplitude
    if noise_gain:
        noise_real, noise_imaginary = get_pair(noise, index)
        real, imaginary = fma(noise_real, noise_gain, real), fma(noise_imaginary, noise_gain, imaginary)
    return real, imaginary


@inlined
def put_inside(out: np.ndarray, start: int, width: int, column: int, spare: np.ndarray, groups: int) -> None:
    """Of groups that begin at `column` of the row at `start`, copy what lies inside that row."""
    for inside in range(max(column, 0), min(column + groups * PAIR, width)):
        out[np.uint64(start + inside)] = element(spare, inside - column)


@kernel
def finish(
    out: np.ndarray, strip: Strip, draft: np.ndarray, turns: np.ndarray, gain: np.float32, receiver: NoiseView
) -> None:
    """Write a strip of `out` from what `multiply` drafted."""
    count, channels, width = out.shape
    flat, noise, spare = out.reshape(-1), scratch(BLOCK * PAIR, np.float32), scratch(BLOCK * PAIR, np.float32)
    for pulse in range(count):
        cosine, sine = turns[pulse, 0] * gain, turns[pulse, 1] * gain
        line = pulse * channels + strip.channel
        for low in range(strip.start, strip.stop, BLOCK):
            groups, column = min(BLOCK, strip.stop - low), low * PAIR - 2 * strip.first_lane
            whole = 0 <= column <= width - groups * PAIR
            if receiver.gain:
                draw_noise(noise, receiver.key, strip.first_group + low, groups, receiver.first_pulse + pulse)
            for index in range(groups):
                at = line * draft.shape[2] + (low + index) * DRAFTED
                real, imaginary, amplitude = load(draft, at), load(draft, at + LANES), load(draft, at + PAIR)
                real, imaginary = finished(
                    real, imaginary, amplitude, cosine, sine, noise, index, receiver.gain
                )
                if whole:
                    store_pairs(out, line * width + column + index * PAIR, real, imaginary)
                else:
                    store_pairs(spare, index * PAIR, real, imaginary)
            if not whole:
                put_inside(flat, line * width, width, column, spare, groups)


@kernel
def add_noise(out: np.ndarray, strip: Strip, receiver: NoiseView) -> None:
    """Add to a strip of `out` the very noise that `multiply` would."""
    count, _, width = out.shape
    row, noise = scratch(BLOCK * PAIR, np.float32), scratch(BLOCK * PAIR, np.float32)
    for low in range(strip.start, strip.stop, BLOCK):
        groups, column = min(BLOCK, strip.stop - low), low * PAIR - 2 * strip.first_lane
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

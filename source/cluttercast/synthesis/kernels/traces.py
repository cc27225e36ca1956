"""What `multiply` makes, for too few cells to fill a group: one cell at a time, with time in the lanes."""

import numpy as np

from cluttercast.synthesis.kernels.compiling import called, kernel, scratch
from cluttercast.synthesis.kernels.finishing import NoiseView, finished
from cluttercast.synthesis.kernels.lanes import LANES, element, filled, load, load_pairs, sqrt, store_pairs
from cluttercast.synthesis.kernels.lines import TAPS, SpeckleView, filter_pulse, mix_in
from cluttercast.synthesis.kernels.pulses import Levels, TextureView, between_steps
from cluttercast.synthesis.kernels.rows import PAIR, Strip, put_pair, step_at
from cluttercast.synthesis.streams import draw_in_time, exponential_of, fine_uniform, from_power

#: More cells than this are quicker side by side.
MOST_TRACED = 6


@called
def _draw_noise(out: np.ndarray, key: np.uint64, cell: int, position: int, spacing: int) -> None:
    first, second = draw_in_time(key, cell, position, spacing)
    real, imaginary = from_power(exponential_of(fine_uniform(first, second)), second)
    put_pair(out, 0, real, imaginary)


@kernel
def trace(
    out: np.ndarray,
    strip: Strip,
    first_pulse: int,
    texture: TextureView,
    speckle: SpeckleView,
    hop: int,
    levels: Levels,
    receiver: NoiseView,
) -> None:
    """Write a strip of `out`, (pulse, channel, 2 · cell), for one line whose weights are all in its table.

    A filter's sum runs in the order of its ring's slots. So each lane takes a stretch of the speckle that is
    a whole number of turns of the ring, and all lanes then have the same weight for each slot.
    """
    count, channels, width = out.shape
    steps, before, fractions = texture
    _, weights, layout, _, turns, keys, mixing = speckle
    taps, rows = layout[0, TAPS], steps.shape[1]
    rounds, lead = divmod(first_pulse, hop * taps)
    samples = -(-(lead + count) // (LANES * hop * taps)) * taps
    stretch, flat = samples * hop, out.reshape(-1)
    ring, noise, row = (
        np.zeros(2 * taps * PAIR, np.float32),
        scratch(PAIR, np.float32),
        scratch(2 * PAIR, np.float32),
    )
    reals, imaginaries = np.zeros((2, LANES * stretch + LANES), np.float32)
    earlier, later = np.zeros((2, count + LANES), np.float32)
    first_held = max(strip.start * LANES, strip.first_lane)
    for held in range(first_held, min(strip.stop * LANES, strip.first_lane + width // 2)):
        cell, oldest = strip.first_group * LANES + held, 0
        for newest in range(samples + taps - 1):
            for source in range(len(mixing)):
                _draw_noise(noise, element(keys, source), cell, rounds * taps + newest, samples)
                mix_in(ring, oldest, taps, 1, noise, mixing, source)
            oldest = oldest + 1 if oldest + 1 < taps else 0
            for offset in range(hop if newest >= taps - 1 else 0):
                filter_pulse(row, 0, ring, 0, taps, 1, weights, (2 * offset + 1) * taps - oldest)
                for lane in range(LANES):
                    pulse = np.uint64(lane * stretch + (newest - taps + 1) * hop + offset)
                    reals[pulse], imaginaries[pulse] = element(row, lane), element(row, LANES + lane)

        group, own_lane = divmod(held, LANES)
        for at in range(count):
            earlier[at] = element(steps, step_at(rows, group, before[at]) + own_lane)
            later[at] = element(steps, step_at(rows, group, before[at] + 1) + own_lane)
        column = strip.channel * width + 2 * (held - strip.first_lane)
        for at in range(0, count, LANES):
            power = between_steps(load(earlier, at), load(later, at), load(fractions, at))
            amplitude = sqrt(power) * levels.cell_gains[held] if levels.textured else filled(np.float32(1))
            if receiver.gain:
                _draw_noise(noise, receiver.key, cell, first_pulse + at, 1)
            cosine, sine = load_pairs(turns, 2 * (turns.shape[1] + at))
            cosine, sine = cosine * levels.gain, sine * levels.gain
            real, imaginary = load(reals, lead + at), load(imaginaries, lead + at)
            real, imaginary = finished(real, imaginary, amplitude, cosine, sine, noise, 0, receiver.gain)
            if channels * width == 2 and at + LANES <= count:
                store_pairs(out, 2 * at, real, imaginary)
                continue
            store_pairs(row, 0, real, imaginary)
            for lane in range(min(LANES, count - at)):
                place = np.uint64((at + lane) * channels * width + column)
                flat[place], flat[place + np.uint64(1)] = element(row, 2 * lane), element(row, 2 * lane + 1)

"""The last step of the product, apart: what can change live is put on speckle and texture made earlier."""

import numpy as np

from cluttercast.synthesis.kernels.compiling import kernel, scratch
from cluttercast.synthesis.kernels.lanes import LANES, element, fma, load, load_pairs, sqrt, store_pairs
from cluttercast.synthesis.kernels.pulses import Levels, NoiseView, Strip
from cluttercast.synthesis.kernels.rows import PAIR, draw_noise, get_pair, rotated

_BLOCK = 16


@kernel
def finish(
    out: np.ndarray,
    strip: Strip,
    speckle: np.ndarray,
    texture: np.ndarray,
    turns: np.ndarray,
    levels: Levels,
    receiver: NoiseView,
) -> None:
    """Write a strip of `out` as `multiply` would, rounding and all. The two factors hold whole groups."""
    count, channels, width = out.shape
    _, cell_gains, gain = levels
    row, noise = scratch(_BLOCK * PAIR, np.float32), scratch(_BLOCK * PAIR, np.float32)
    for pulse in range(count):
        cosine, sine = turns[pulse, 0] * gain, turns[pulse, 1] * gain
        line = pulse * channels + strip.channel
        for low in range(strip.start, strip.stop, _BLOCK):
            groups, column = min(_BLOCK, strip.stop - low), low * PAIR - 2 * strip.first_lane
            left, right = max(-column, 0), min(groups * PAIR, width - column)
            if receiver.gain:
                draw_noise(noise, receiver.key, strip.first_group + low, groups, receiver.first_pulse + pulse)
            for index in range(groups):
                at = line * texture.shape[2] + (low + index) * LANES
                real, imaginary = load_pairs(speckle, 2 * at)
                real, imaginary = rotated(real, imaginary, cosine, sine)
                amplitude = sqrt(load(texture, at)) * load(cell_gains, (low + index) * LANES)
                real, imaginary = real * amplitude, imaginary * amplitude
                if receiver.gain:
                    noise_real, noise_imaginary = get_pair(noise, index)
                    real = fma(noise_real, receiver.gain, real)
                    imaginary = fma(noise_imaginary, receiver.gain, imaginary)
                if right - left == groups * PAIR:
                    store_pairs(out, line * width + column + index * PAIR, real, imaginary)
                else:
                    store_pairs(row, index * PAIR, real, imaginary)
            if right - left < groups * PAIR:
                for inside in range(left, right):
                    out[pulse, strip.channel, np.uint64(column + inside)] = element(row, inside)

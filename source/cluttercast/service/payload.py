"""Samples as they go on the wire."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cluttercast.wire.codec import FULL_SCALE_COUNTS

if TYPE_CHECKING:
    from cluttercast.synthesis import ClutterSource


def ci16_scale(source: "ClutterSource", headroom_db: float, full_scale: float | None) -> float:
    """The value of one ci16 count, as a float32.

    Full scale lies `headroom_db` above the RMS amplitude of the strongest cell, or raw sample. That is
    sought in the whole scene, before any live change, so that shards and resumed runs agree.
    """
    if full_scale is None:
        scenario, model = source.scenario, source.model
        clutter, targets = np.max([model.strongest(channel) for channel in range(source.channels)], axis=0)
        if scenario.waveform:
            from cluttercast.model.fast_time import FastTime

            clutter, targets = map(FastTime(scenario).power, (clutter, targets))
        power = clutter.max() + model.noise_power + targets.max()
        full_scale = math.sqrt(power) * 10 ** (headroom_db / 20)
    return float(np.float32(full_scale / FULL_SCALE_COUNTS))


def quantise(iq: NDArray[np.complex64], scale: float, frames: int = 1) -> tuple[NDArray[np.int16], list[int]]:
    """I and Q rounded to whole counts of `scale`, and each frame's samples in which either was clipped."""
    parts = iq.reshape(-1).view(np.float32) / np.float32(scale)
    np.rint(parts, out=parts)
    clipped = [0] * frames
    if not (parts.min() >= -FULL_SCALE_COUNTS and parts.max() <= FULL_SCALE_COUNTS):
        # NaN can come in with injected samples. It has no integer, so it becomes 0 and counts as clipped.
        beyond = (~(np.abs(parts) <= FULL_SCALE_COUNTS)).view(np.uint16)
        clipped = np.count_nonzero(beyond.reshape(frames, -1), axis=1).tolist()
        np.clip(np.nan_to_num(parts, copy=False), -FULL_SCALE_COUNTS, FULL_SCALE_COUNTS, out=parts)
    return parts.astype("<i2"), clipped


def bytes_of(samples: NDArray[Any]) -> memoryview:
    return np.ascontiguousarray(samples, samples.dtype.newbyteorder("<")).reshape(-1).view(np.uint8).data

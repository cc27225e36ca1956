"""What a count of a DIFI stream is worth, and what its context says."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cluttercast.errors import InputError
from cluttercast.service.payload import ci16_scale
from cluttercast.service.served_stream import ServedStream
from cluttercast.service.settings import ServeSettings
from cluttercast.wire.codec import FULL_SCALE_COUNTS
from cluttercast.wire.difi.format import LEVEL_STEPS, MOST_LEVEL_DB, DifiContext

#: At 8 bits the usual 40 dB would leave the strongest cell about one count. This leaves it 13.
_HEADROOM_8_BITS_DB = 20.0


def own_context(
    stream: ServedStream, settings: ServeSettings, *, rate_hz: int, bits: int
) -> tuple[DifiContext, float]:
    """The context of the scenario's own samples, and the value of one count. For after the fit.

    The noise is white, so the whole band is usable.
    """
    by_default = bits == 8 and settings.given_headroom_db is None
    headroom_db = _HEADROOM_8_BITS_DB if by_default else settings.headroom_db
    largest = (1 << bits - 1) - 1
    scale = ci16_scale(stream.source, headroom_db, settings.full_scale) * FULL_SCALE_COUNTS / largest
    level_db = 20 * math.log10(scale * (largest + 1))
    if abs(level_db) > MOST_LEVEL_DB:
        raise InputError(
            f"--difi: full scale would be {level_db:.0f} dBm, and DIFI can state ±{MOST_LEVEL_DB}; "
            "change clutter.power_db or --full-scale"
        )
    context = DifiContext(
        sample_rate_hz=rate_hz,
        bits=bits,
        reference_dbm=round(level_db * LEVEL_STEPS) / LEVEL_STEPS,
        frequency_hz=stream.scenario.radar.frequency_hz or 0,
        bandwidth_hz=rate_hz,
    )
    # The stated level has steps. Where nothing else fixes the scale, it is moved onto one.
    is_fixed = settings.full_scale is not None or (bits == 16 and settings.dtype == "ci16_le")
    return context, scale if is_fixed else context.scale


def to_counts(iq: NDArray[np.complex64], scale: float, bits: int) -> tuple[NDArray[Any], int]:
    """I and Q in turn as a packet holds them, and the number of samples in which either was clipped."""
    parts = (iq.view(np.float32) / np.float32(scale)).reshape(-1)
    np.rint(parts, out=parts)
    lowest, highest, clipped = -(1 << bits - 1), (1 << bits - 1) - 1, 0
    if not (parts.min() >= lowest and parts.max() <= highest):
        kept = np.nan_to_num(parts).clip(lowest, highest)
        parts, clipped = kept, int(np.count_nonzero((kept != parts).view(np.uint16)))
    return parts.astype(f">i{bits // 8}"), clipped

"""Whether one Doppler line is enough for a recording. Both sides are (segments, pulses) at unit power.

It is enough if detectors cannot tell its clone from the recording. But they also meet the splashes of a
texture that jumps, or is rougher or smoother than the clone's, and no further line would give those. The
texture leaves the phase alone. So one line is also enough if the phases alone cannot be told apart.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cluttercast.measure.detectors import DWELL, detector_figures
from cluttercast.measure.power import intensity

#: The mean miss of the bins, and false alarms over those promised.
_ENOUGH_DB, _ENOUGH_RATIO = 1.0, 2.0
#: The phases' ratio may be this power of the samples', within these bounds. Lines give about 0.5 or more.
_PHASE_POWER, _PHASE_RATIOS = 0.35, (1.3, 2.3)
#: A wide line 35 dB down raises the jitter by about this.
_JITTER_RATIO = 1.4
_STRONGEST = 0.25
_ENOUGH_SAMPLES = 1 << 19


def one_line_is_enough(recording: np.ndarray, clone: np.ndarray) -> bool:
    recording = recording[:: max(recording.size // _ENOUGH_SAMPLES, 1)]
    chance = 1 + 8 / np.sqrt(2 * np.isfinite(recording).sum() / DWELL)
    miss_db, ratios = _misses(recording, clone)
    worst = np.nanmax([1, *np.maximum(ratios, 1 / ratios)])
    if miss_db < _ENOUGH_DB * chance and worst < _ENOUGH_RATIO**chance:
        return True
    _, ratios = _misses(_phases(recording), _phases(clone))
    # CFAR is left out, since the noise in the phases jumps with the texture.
    if (ratios[::2] > np.clip(worst**_PHASE_POWER, *_PHASE_RATIOS) ** chance).any():
        return False
    return bool(_jitter(recording) <= _JITTER_RATIO**chance * _jitter(clone))


def _misses(recording: np.ndarray, clone: np.ndarray) -> tuple[float, np.ndarray]:
    figures = detector_figures(recording, clone)
    return figures.bins_db, np.maximum([figures.fixed, figures.cfar, figures.matched], 1e-3)


def _phases(segments: np.ndarray) -> np.ndarray:
    return segments * (1 / np.maximum(np.abs(segments), np.float32(1e-30)))


def _jitter(segments: np.ndarray) -> float:
    """The usual third difference of the phase where the sea is strong. A faint, wide line shows only here."""
    turns = _phases(segments)
    for _ in range(3):
        turns = turns[:, 1:] * turns[:, :-1].conj()
    weakest = sliding_window_view(intensity(segments), 4, axis=1).min(2)
    return float(np.median(np.abs(np.angle(turns[weakest >= np.nanquantile(weakest, 1 - _STRONGEST)]))))

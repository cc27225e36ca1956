"""Pulse compression: raw fast-time samples through the waveform's matched filter."""

import numpy as np
from scipy import signal

from cluttercast.scenario import Scenario


class Compressor:
    """Cell k of a compressed pulse is the echo that starts at its sample k.

    Whole rows run on into the next, so the last `lag` of a block serve only to finish those before them. A
    window has no such sequel, and its last cells see only the start of their echoes.
    """

    def __init__(self, scenario: Scenario, cells: int) -> None:
        waveform = scenario.waveform.samples() if scenario.waveform else np.ones(1)
        self._taps = waveform[::-1].conj().astype(np.complex64)
        self.lag = -(-(len(waveform) - 1) // cells) if cells == scenario.frame_cells else 0

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """(pulse, cell), with `lag` pulses fewer."""
        taps, kept = self._taps, rows[: max(len(rows) - self.lag, 0)]
        if len(taps) == 1 or not len(kept):
            return kept
        if self.lag:
            return signal.oaconvolve(rows.ravel(), taps, "valid")[: kept.size].reshape(kept.shape)
        return signal.oaconvolve(rows, taps[None], axes=1)[:, len(taps) - 1 :]

"""The timestamps of a stream's packets, kept so that they can be sent on unchanged."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cluttercast.wire.difi.format import PS, Integers


class Stamps(NamedTuple):
    """The packets that start at the samples `starts`, which rise, are `after_ps` later than `base_ps`."""

    base_ps: int
    starts: Integers
    after_ps: Integers

    @classmethod
    def joined(cls, parts: Sequence["Stamps"]) -> "Stamps":
        base_ps = parts[0].base_ps
        return cls(
            base_ps,
            np.concatenate([part.starts for part in parts]),
            np.concatenate([part.after_ps + (part.base_ps - base_ps) for part in parts]),
        )

    def moved(self, samples: int) -> "Stamps":
        return self._replace(starts=self.starts + samples)

    def between(self, start: int, stop: int) -> "Stamps":
        """Those of the packets that hold these samples."""
        first, last = np.searchsorted(self.starts, (start, stop - 1), "right")
        chosen = slice(max(first - 1, 0), max(last, 1))
        return Stamps(self.base_ps, self.starts[chosen], self.after_ps[chosen])

    def after_ps_of(self, samples: Integers, rate_hz: float) -> Integers:
        """Each sample's time, counted on from the last packet that starts at or before it."""
        packets = np.maximum(np.searchsorted(self.starts, samples, "right") - 1, 0)
        further_ps = np.rint((samples - self.starts[packets]) * (PS / rate_hz)).astype(np.int64)
        return self.after_ps[packets] + further_ps

    def time_ps(self, sample: int, rate_hz: float) -> int:
        return self.base_ps + int(self.after_ps_of(np.array([sample]), rate_hz)[0])

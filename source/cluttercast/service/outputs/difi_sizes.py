"""The sample rate of a DIFI stream, and how many samples go into each of its packets."""

import math
from typing import NamedTuple

from cluttercast.errors import InputError
from cluttercast.scenario import Scenario
from cluttercast.service.inputs.scene import stream_rate_hz
from cluttercast.wire.difi.format import HEADER_BYTES, SMALLEST_IP_BYTES

_FASTEST_HZ = 10**10
#: Smaller packets cost a receiver more than it gains by finding pulses at their starts.
_SENSIBLE = 64


def whole_rate_hz(scenario: Scenario, flag: str) -> int:
    cells, waveform, rate_hz = scenario.frame_cells, scenario.waveform, stream_rate_hz(scenario)
    name = "waveform.sample_rate_hz" if waveform else "radar.prf_hz times radar.range_cells"
    if rate_hz > _FASTEST_HZ:
        raise InputError(f"{flag}: {name} is {rate_hz:.12g}, and the limit is {_FASTEST_HZ:,}")
    if rate_hz % 1:
        wholes = [whole for whole in (math.floor(rate_hz), math.ceil(rate_hz)) if whole]
        nearest = " and ".join(f"{whole} (a PRF of {whole / cells:.12g})" for whole in wholes)
        raise InputError(f"{flag}: {name} must be whole hertz, not {rate_hz:.12g}; nearest: {nearest}")
    return round(rate_hz)


class PacketSizes(NamedTuple):
    """The samples that a packet may have: it fills whole words, and fits both DIFI's limits and the MTU."""

    allowed: range

    @classmethod
    def within(cls, *, mtu: int, overhead: int, bits: int) -> "PacketSizes":
        per_word, taken = 16 // bits, overhead + HEADER_BYTES
        fewest, most = math.ceil((SMALLEST_IP_BYTES - taken) / 4), (mtu - taken) // 4
        return cls(range(fewest * per_word, most * per_word + 1, per_word))

    def choose(self, cells: range, interval: int, pulses_per_frame: int) -> int:
        """The largest size that divides a pulse, or else a frame. Failing both, packets run on across frames.

        A window has a gap after each pulse, which no packet can span.
        """
        size = self._divisor(len(cells))
        if len(cells) < interval:
            if not size:
                raise self._no_window(cells, interval)
            return size
        if size >= min(_SENSIBLE, interval):
            return size
        size = self._divisor(interval * pulses_per_frame)
        return size if size >= _SENSIBLE else self.allowed[-1]

    def _divisor(self, samples: int) -> int:
        return next((size for size in reversed(self.allowed) if samples % size == 0), 0)

    def _no_window(self, cells: range, interval: int) -> InputError:
        sides = (range(cells.stop, cells.start, -1), range(cells.stop, interval + 1))
        stops = [next((stop for stop in side if self._suits(stop - cells.start)), 0) for side in sides]
        nearest = " and ".join(f"{cells.start}:{stop}" for stop in stops if stop)
        return InputError(
            f"--difi: no packet size from {self.allowed[0]} to {self.allowed[-1]} samples, in whole words, "
            f"divides the {len(cells):,} of --cells" + (f"; nearest: {nearest}" if nearest else "")
        )

    def _suits(self, samples: int) -> bool:
        return self._divisor(samples) >= min(_SENSIBLE, samples)

"""Runs: packets of one stream that follow on from each other, and so can be handled as one."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cluttercast.wire.difi.format import PS, DifiContext, Integers
from cluttercast.wire.difi.reading import DataPackets, unpack_samples

#: Real timestamps are off by up to a sample either way, so a step between two is off by up to two.
JITTER_SAMPLES = 2.5
#: Keeps a wild timestamp's distance within 64 bits of picoseconds.
_FARTHEST_S = 10**6


class Run(NamedTuple):
    time_ps: int
    #: The first packet's count, modulo 16.
    number: int
    #: How long after the first each packet is stamped.
    after_ps: Integers
    #: A row for each packet.
    iq: NDArray[np.complex64]
    context: DifiContext
    timescale: int

    @property
    def packets(self) -> int:
        return len(self.iq)

    @property
    def packet_samples(self) -> int:
        return self.iq.shape[1]

    @property
    def sample_ps(self) -> float:
        return PS / self.context.sample_rate_hz

    @property
    def end_ps(self) -> int:
        return self.time_ps + int(self.after_ps[-1]) + round(self.packet_samples * self.sample_ps)

    def part(self, first: int, stop: int) -> "Run":
        after_ps = self.after_ps[first:stop]
        return self._replace(
            time_ps=self.time_ps + int(after_ps[0]),
            number=(self.number + first) % 16,
            after_ps=after_ps - after_ps[0],
            iq=self.iq[first:stop],
        )


def samples_in(packets: DataPackets, context: DifiContext) -> int:
    return max(packets.payload_bits, 0) // (2 * context.bits)


def runs_of(packets: DataPackets, context: DifiContext) -> Iterator[Run]:
    """In the order of arrival. The packets must hold at least one sample."""
    samples, sample_ps = samples_in(packets, context), PS / context.sample_rate_hz
    iq = unpack_samples(packets.payloads, samples, context).reshape(-1, samples)
    seconds, fractions = packets.seconds, packets.fractions
    if packets.in_samples:
        fractions = np.rint(np.minimum(fractions * sample_ps, _FARTHEST_S * PS)).astype(np.int64)
    steps_ps = np.diff(seconds).clip(-_FARTHEST_S, _FARTHEST_S) * PS + np.diff(fractions)
    breaks = np.flatnonzero(np.abs(steps_ps / sample_ps - samples) > JITTER_SAMPLES) + 1
    for first, stop in pairwise([0, *breaks.tolist(), len(iq)]):
        after_ps = (seconds[first:stop] - seconds[first]) * PS + fractions[first:stop] - fractions[first]
        yield Run(
            time_ps=int(seconds[first]) * PS + int(fractions[first]),
            number=int(packets.numbers[first]),
            after_ps=after_ps,
            # A part may be kept for long, and must not keep the whole alive.
            iq=iq[first:stop].copy() if len(breaks) else iq,
            context=context,
            timescale=packets.timescale,
        )

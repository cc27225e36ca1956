"""Decides which of the streams on a port are the channels, and holds data that comes before its context."""

import logging
from collections import deque
from typing import NamedTuple

from cluttercast.errors import InputError
from cluttercast.wire.difi.counts import DifiCounts
from cluttercast.wire.difi.reading import DataPackets, Described

log = logging.getLogger(__name__)

MOST_STREAMS = 64
#: Data waits this long for its context or to be chosen, within a limit in bytes. An entry has a cost too.
_HOLD_S, _HOLD_BYTES, _ENTRY_BYTES = 3.0, 64 << 20, 1024
#: If the number of channels is not known, further streams have this long to show up.
_SETTLE_S = 0.25
#: When the chosen streams have been silent for this long, others may take their place.
_SILENCE_S = 1.0
#: A stream at the right rate has this long to show up beside one at a wrong rate.
_WRONG_RATE_S = 0.5


class Wanted(NamedTuple):
    """What the caller knows of the stream. None leaves it open."""

    streams: tuple[int, ...] | None = None
    channels: int | None = None
    rate_hz: float | None = None


class _Kept(NamedTuple):
    since_s: float
    packets: DataPackets


class StreamChoice:
    def __init__(self, name: str, wanted: Wanted, counts: DifiCounts) -> None:
        self._name, self._wanted, self._counts = name, wanted, counts
        #: The stream id of each channel, once they are known.
        self.chosen: tuple[int, ...] = ()
        #: The latest context of each stream.
        self.latest: dict[int, Described] = {}
        self._kept: deque[_Kept] = deque()
        self._kept_bytes = 0
        #: How many packets of each stream are kept.
        self._tallies: dict[int, int] = {}
        self._heard_s = 0.0
        self._wrong_since_s: float | None = None

    def describe(self, described: Described) -> None:
        stream = described.stream
        if stream in self.chosen:
            self._check_rate(described)
        elif stream not in self.latest and len(self.latest) >= 2 * MOST_STREAMS:
            oldest = next(other for other in self.latest if other not in self.chosen)
            del self.latest[oldest]
        self.latest[stream] = described

    def admits(self, packets: DataPackets, now_s: float) -> bool:
        """Whether they are of a chosen stream. Others are kept for a while, in case theirs is chosen."""
        if packets.stream in self.chosen:
            self._heard_s = now_s
            self._forget()
            return True
        if self.chosen:
            cause = f"stream {packets.stream} is not among those taken: {_listed(self.chosen)}"
            self._counts.add("stray_packets", len(packets.numbers), cause)
        self._kept.append(_Kept(now_s, packets._replace(payloads=packets.payloads.copy())))
        self._account(packets, 1)
        return False

    def reconsider(self, now_s: float) -> list[DataPackets] | None:
        """If the channels have just been chosen, or chosen anew: the packets that were kept."""
        while self._kept and (now_s - self._kept[0].since_s > _HOLD_S or self._kept_bytes > _HOLD_BYTES):
            packets = self._kept.popleft().packets
            self._account(packets, -1)
            if not self.chosen:
                self._counts.add("stray_packets", len(packets.numbers), self._hindrance(packets.stream))
        if self.chosen and now_s - self._heard_s < _SILENCE_S:
            return None
        if not (streams := self._ready(now_s)):
            self._refuse_wrong_rate(now_s)
            return None
        context, kept = self.latest[streams[0]].context, [entry.packets for entry in self._kept]
        template = "%s: taking stream %s, with %d bits at %.12g Hz and full scale at %.2f dBm"
        tell = log.warning if self.chosen else log.info
        tell(
            template,
            self._name,
            _listed(streams),
            context.bits,
            context.sample_rate_hz,
            context.reference_dbm,
        )
        if self.chosen:
            self._counts.add("restarts", 1, "its stream ids changed")
            kept = [packets for packets in kept if packets.stream in streams]
        self._forget()
        self.chosen, self._heard_s = streams, now_s
        self._wanted = self._wanted._replace(channels=len(streams), rate_hz=context.sample_rate_hz)
        return kept

    def _forget(self) -> None:
        self._kept.clear()
        self._tallies.clear()
        self._kept_bytes = 0

    def _account(self, packets: DataPackets, sign: int) -> None:
        self._kept_bytes += sign * (packets.payloads.size + _ENTRY_BYTES)
        self._tallies[packets.stream] = self._tallies.get(packets.stream, 0) + sign * len(packets.numbers)
        if not self._tallies[packets.stream]:
            del self._tallies[packets.stream]

    def _ready(self, now_s: float) -> tuple[int, ...]:
        """A stream needs a context and two packets, which a stray one seldom has."""
        streams, channels, rate_hz = self._wanted
        active = sorted(stream for stream, count in self._tallies.items() if count >= 2)
        rates = {
            stream: self.latest[stream].context.sample_rate_hz for stream in active if stream in self.latest
        }
        rate_hz = rate_hz or next((rates[stream] for stream in streams or active if stream in rates), None)
        ready = tuple(stream for stream, rate in rates.items() if rate == rate_hz)
        if streams:
            return streams if set(streams) <= set(ready) else ()
        if channels:
            return ready[:channels] if len(ready) >= channels else ()
        patience_s = _SETTLE_S if len(rates) == len(active) else _HOLD_S / 2
        is_settled = ready and (
            now_s - self._kept[0].since_s > patience_s or self._kept_bytes > _HOLD_BYTES / 2
        )
        return ready[:MOST_STREAMS] if is_settled else ()

    def _hindrance(self, stream: int) -> str:
        if stream not in self.latest:
            return f"stream {stream} has sent no context packet, which alone tells its rate and its bits"
        streams, channels, _ = self._wanted
        wanted = f"stream {_listed(streams)}" if streams else f"{channels or 1} streams, one for each channel"
        return f"waiting for {wanted}; so far there is {_listed(tuple(sorted(self.latest)[:8]))}"

    def _refuse_wrong_rate(self, now_s: float) -> None:
        streams, _, rate_hz = self._wanted
        heard = [described for stream, described in self.latest.items() if not streams or stream in streams]
        if (
            self.chosen
            or not heard
            or any(described.context.sample_rate_hz == rate_hz for described in heard)
        ):
            return
        if self._wrong_since_s is None:
            self._wrong_since_s = now_s
        if now_s - self._wrong_since_s > _WRONG_RATE_S:
            self._check_rate(heard[0])

    def _check_rate(self, described: Described) -> None:
        stated, wanted = described.context.sample_rate_hz, self._wanted.rate_hz
        if wanted and stated != wanted:
            raise WrongRateError(self._name, described, wanted)


class WrongRateError(InputError):
    def __init__(self, name: str, described: Described, wanted_hz: float) -> None:
        stated = f"a sample rate of {described.context.sample_rate_hz:.12g} Hz"
        super().__init__(f"stream {described.stream} on {name} has {stated}, not {wanted_hz:.12g} Hz")


def _listed(streams: tuple[int, ...]) -> str:
    return ", ".join(map(str, streams))

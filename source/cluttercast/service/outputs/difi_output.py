"""`serve --difi`: each channel as one DIFI stream, with context before the data that it describes."""

import logging
from collections.abc import Iterator
from datetime import date
from functools import cached_property, partial
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cluttercast.errors import InputError
from cluttercast.service.outputs.difi_level import own_context, to_counts
from cluttercast.service.outputs.difi_sizes import PacketSizes, whole_rate_hz
from cluttercast.service.outputs.difi_timing import DifiClock
from cluttercast.service.outputs.paced_udp import PacedUdp, Volley
from cluttercast.service.outputs.protocol import Packet
from cluttercast.service.served_stream import ServedStream
from cluttercast.service.settings import ServeSettings
from cluttercast.wire.address import host_and_port, is_difi
from cluttercast.wire.difi.format import (
    POSIX,
    PS,
    DifiContext,
    Envelope,
    Integers,
    Rows,
    context_packet,
    data_packets,
    version_packet,
)
from cluttercast.wire.difi.receiver import difi_address
from cluttercast.wire.notices import Notices

log = logging.getLogger(__name__)

#: In the stream's time. DIFI allows 20 context packets a second, so a flag waits for the next that may go.
_CONTEXT_EVERY_PS, _CONTEXT_SOONEST_PS, _VERSION_EVERY_PS = PS // 10, PS // 20, PS
#: A frame is cut a few pulses at a time, so that a long one has context within it and starts to leave soon.
_PIECE_S, _PIECE_SAMPLES = 0.05, 1 << 17
_HERE = {"localhost", "127.0.0.1", "0.0.0.0", "::1", "::"}
#: Version packets give the day on which what is sent last changed.
_BUILT = date(2026, 12, 24)


def open_difi(url: str, stream: ServedStream, settings: ServeSettings, difi_bits: int) -> PacedUdp:
    if is_difi(settings.inject_from or ""):
        listened, sent = difi_address(settings.inject_from or ""), host_and_port(url, "udp")
        if listened.port == sent[1] and (listened.host == sent[0] or {listened.host, sent[0]} <= _HERE):
            raise InputError("--difi sends to where --inject-from listens; choose another port")
    return PacedUdp(url, settings, flag="--difi", cutter=partial(DifiCutter, stream, settings, difi_bits))


class _Held(NamedTuple):
    """A channel's counts that do not fill a packet yet, and the time of the first."""

    counts: NDArray[Any]
    time_ps: int


class DifiCutter:
    def __init__(self, stream: ServedStream, settings: ServeSettings, bits: int, overhead: int) -> None:
        scenario = stream.scenario
        self._stream, self._settings, self._bits = stream, settings, bits
        self._interval, self._cells = scenario.frame_cells, stream.cells
        self._rate_hz = whole_rate_hz(scenario, "--difi")
        self._clock = DifiClock(scenario, self._rate_hz, settings)
        self._sizes = PacketSizes.within(mtu=settings.mtu, overhead=overhead, bits=bits)
        self._size = self._sizes.choose(self._cells, self._interval, scenario.radar.pulses_per_frame)
        by_time, by_size = _PIECE_S * scenario.radar.prf_hz, _PIECE_SAMPLES / len(self._cells)
        self._piece = max(1, int(min(by_time, by_size)))
        # In DIFI an even stream id stands for received RF.
        self._ids, self._timescale = tuple(range(0, 2 * scenario.channels, 2)), POSIX
        self._held: list[_Held] = []
        self._next_pulse: int | None = None
        self._data_sent = self._contexts_sent = self._versions_sent = 0
        self._told: list[DifiContext] = []
        self._context_ps = self._version_ps = 0
        #: The flags of each channel that no context has told of yet.
        self._over_range, self._sample_loss = (np.zeros(scenario.channels, bool) for _ in range(2))
        self.clipped_samples = 0
        self._notices = Notices(log, interval_s=10)

    def wants(self, packet: Packet) -> bool:
        """After a kill a source repeats frames. With --start-at, that would make time go back."""
        if self._settings.start_at_ns is None or packet.header["first_pulse"] >= self._stream.published:
            return True
        self._notices.warn("--difi leaves out frames that may have been sent before the restart")
        self.note_loss()
        return False

    def note_loss(self) -> None:
        self._sample_loss[:] = True

    def cut(self, packet: Packet) -> Iterator[Volley]:
        header, origin = packet.header, packet.origin
        pulses, is_first = header["pulses"], self._next_pulse is None
        follows, levels = header["first_pulse"] == self._next_pulse, self._levels(packet)
        jumped = self._clock.set_to(packet)
        if jumped or not follows or self._is_retuned([context for context, _ in levels]):
            yield from self.rest()
        self._sample_loss |= not (follows or is_first)
        self._next_pulse = header["first_pulse"] + pulses
        if origin:
            self._ids, self._timescale = origin.streams, origin.timescale
            self._over_range |= [bool(context.over_range) for context in origin.contexts]
            self._sample_loss |= [bool(context.sample_loss) for context in origin.contexts]
            if is_first and origin.packet_samples in self._sizes.allowed:
                is_whole = len(self._cells) % origin.packet_samples == 0
                self._size = origin.packet_samples if is_whole else self._size
        if is_first:
            template = "DIFI: %d bits at %s Hz, %d samples a packet, full scale at %.2f dBm"
            log.info(template, self._bits, f"{self._rate_hz:,}", self._size, levels[0][0].reference_dbm)
        iq = np.frombuffer(packet.bare, "<c8").reshape(pulses, len(self._ids), -1)
        for first in range(0, pulses, self._piece):
            piece = iq[first : first + self._piece]
            counts = [self._counts(piece, channel, scale) for channel, (_, scale) in enumerate(levels)]
            yield from self._describe([context for context, _ in levels], first)
            yield from self._carry(counts, first)

    def rest(self) -> Iterator[Volley]:
        """Samples that fill no packet go in a shorter one. At 8 bits an odd one out fills no word."""
        held, self._held = self._held, []
        if held and (length := held[0].counts.nbytes // 4 * 4 // held[0].counts.itemsize):
            at_once = np.zeros(1, np.int64)
            yield self._data([(time_ps, at_once, counts[None, :length]) for counts, time_ps in held])

    @cached_property
    def _own_level(self) -> tuple[DifiContext, float]:
        return own_context(self._stream, self._settings, rate_hz=self._rate_hz, bits=self._bits)

    def _levels(self, packet: Packet) -> list[tuple[DifiContext, float]]:
        """Each channel's context and scale. An input's own are kept, unless the user gave a level."""
        if packet.origin is None:
            return [self._own_level] * len(self._ids)
        contexts = [context._replace(bits=self._bits) for context in packet.origin.contexts]
        if self._settings.full_scale is None and self._settings.given_headroom_db is None:
            return [(context, context.scale) for context in contexts]
        own, scale = self._own_level
        return [(context._replace(reference_dbm=own.reference_dbm), scale) for context in contexts]

    def _counts(self, piece: NDArray[np.complex64], channel: int, scale: float) -> NDArray[Any]:
        counts, clipped = to_counts(piece[:, channel], scale, self._bits)
        if clipped:
            self._over_range[channel] = True
            self.clipped_samples += clipped
            template = "%d samples clipped so far in DIFI packets; raise --headroom-db or --full-scale"
            self._notices.warn(template, self.clipped_samples)
        return counts

    def _describe(self, contexts: list[DifiContext], pulse: int) -> Iterator[Volley]:
        """Context and version packets, if due. They bear the time of the start of this pulse of the frame."""
        told = [
            context._replace(over_range=bool(over_range), sample_loss=bool(loss))
            for context, over_range, loss in zip(contexts, self._over_range, self._sample_loss, strict=True)
        ]
        time_ps = self._clock.time_ps(0, pulse * self._interval)
        since_ps = time_ps - self._context_ps
        every_ps = _CONTEXT_EVERY_PS if told == self._told else _CONTEXT_SOONEST_PS
        if 0 <= since_ps < every_ps and not self._is_retuned(told):
            return
        rows = [
            context_packet(self._envelope(channel, self._contexts_sent, time_ps), context, context != old)
            for channel, (context, old) in enumerate(zip_longest(told, self._told))
        ]
        self._told, self._context_ps, self._contexts_sent = told, time_ps, self._contexts_sent + 1
        self._over_range[:] = self._sample_loss[:] = False
        yield Volley(np.concatenate(rows))
        if not 0 <= time_ps - self._version_ps < _VERSION_EVERY_PS:
            envelopes = [
                self._envelope(channel, self._versions_sent, time_ps) for channel in range(len(told))
            ]
            self._version_ps, self._versions_sent = time_ps, self._versions_sent + 1
            yield Volley(np.concatenate([version_packet(envelope, _BUILT) for envelope in envelopes]))

    def _is_retuned(self, contexts: list[DifiContext]) -> bool:
        """Whether they differ from those last sent in more than their flags."""
        return [context[:-2] for context in contexts] != [context[:-2] for context in self._told]

    def _carry(self, counts: list[NDArray[Any]], pulse: int) -> Iterator[Volley]:
        """The data packets that these counts complete. They start at this pulse of the frame."""
        size, width = self._size, len(self._cells)
        held = len(self._held[0].counts) // 2 if self._held else 0
        packets = (held + len(counts[0]) // 2) // size
        # One start more, for the counts that are left over.
        rows, cells = np.divmod(np.arange(packets + 1) * size - held, width)
        starts = (pulse + rows) * self._interval + self._cells.start + cells
        whole, left_over = [], []
        for channel, own in enumerate(counts):
            base_ps, after_ps = self._clock.times(channel, starts)
            if held:
                own = np.concatenate([self._held[channel].counts, own], dtype=own.dtype)
                after_ps[0] = self._held[channel].time_ps - base_ps
            whole.append((base_ps, after_ps[:-1], own[: 2 * packets * size].reshape(packets, 2 * size)))
            left_over.append(_Held(own[2 * packets * size :], base_ps + int(after_ps[-1])))
        self._held = left_over
        if packets:
            yield self._data(whole)

    def _data(self, channels: list[tuple[int, Integers, NDArray[Any]]]) -> Volley:
        """The channels take turns, packet by packet."""
        each: list[Rows] = [
            data_packets(self._envelope(channel, self._data_sent, base_ps), after_ps, counts)
            for channel, (base_ps, after_ps, counts) in enumerate(channels)
        ]
        self._data_sent += len(each[0])
        rows = each[0] if len(each) == 1 else np.stack(each, axis=1).reshape(-1, each[0].shape[1])
        pulses = channels[0][2].size / 2 / len(self._cells)
        return Volley(rows, pulses * self._interval / self._rate_hz)

    def _envelope(self, channel: int, number: int, time_ps: int) -> Envelope:
        if not 0 <= time_ps < PS << 32:
            raise InputError(f"--difi: the time {time_ps / PS:.0f} s is beyond what a DIFI timestamp holds")
        return Envelope(self._ids[channel], number, time_ps, self._timescale)

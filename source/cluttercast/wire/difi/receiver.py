"""`receive_difi`: listens for DIFI from any sender, and gives its samples in order with every gap known."""

import logging
import math
import re
import time
from collections import deque
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Literal, NamedTuple, Self
from urllib.parse import parse_qsl

from cluttercast.errors import InputError, RunError
from cluttercast.wire.address import host_and_port, shown
from cluttercast.wire.difi.blocks import DifiBlock, Joiner
from cluttercast.wire.difi.counts import DifiCounts
from cluttercast.wire.difi.format import PS, Rows
from cluttercast.wire.difi.reading import DataPackets, Described, Refused, read_packets
from cluttercast.wire.difi.ruler import ReceiveWindow
from cluttercast.wire.difi.runs import runs_of, samples_in
from cluttercast.wire.difi.streams import MOST_STREAMS, StreamChoice, Wanted
from cluttercast.wire.difi.track import REORDER_S, Track
from cluttercast.wire.notices import Notices
from cluttercast.wire.udp_listener import UdpListener

log = logging.getLogger(__name__)


class DifiAddress(NamedTuple):
    host: str
    port: int
    #: The stream id of each channel.
    streams: tuple[int, ...] | None = None
    #: What bears the time at which some pulse starts: context packets, or this number of picoseconds.
    pulse_at: Literal["context"] | int | None = None


def difi_address(url: str) -> DifiAddress:
    """Parse difi://HOST:PORT?streams=0,2&pulse_at=context."""
    place, _, query = url.partition("?")
    address = DifiAddress(*host_and_port(place, "difi"))
    for key, value in parse_qsl(query, keep_blank_values=True):
        if key == "streams" and re.fullmatch(r"[0-9]{1,10}(,[0-9]{1,10})*", value):
            streams = tuple(map(int, value.split(",")))
            if len(set(streams)) < len(streams) or len(streams) > MOST_STREAMS or max(streams) >> 32:
                raise InputError(
                    f"{shown(url)}: streams must be up to {MOST_STREAMS} different ids of 32 bits"
                )
            address = address._replace(streams=streams)
        elif key == "pulse_at" and value == "context":
            address = address._replace(pulse_at="context")
        elif key == "pulse_at" and re.fullmatch(r"[0-9]{1,10}(\.[0-9]{0,12})?", value):
            address = address._replace(pulse_at=int(Decimal(value) * PS))
        else:
            raise InputError(
                f"{shown(url)}: after ? come streams=ID,ID, pulse_at=SECONDS or pulse_at=context"
            )
    return address


class Assembler:
    """Datagrams in, blocks out. It has no socket and no clock of its own."""

    def __init__(self, name: str, wanted: Wanted, window: ReceiveWindow | None = None) -> None:
        self.counts = DifiCounts(name)
        self.choice = StreamChoice(name, wanted, self.counts)
        self._name, self._window = name, window
        self._tracks: dict[int, Track] = {}
        self._joiner: Joiner | None = None
        self._notices = Notices(log, interval_s=10)

    def feed(self, datagrams: Iterable[Rows], now_s: float) -> list[DifiBlock]:
        for rows in datagrams:
            for item in read_packets(rows):
                if isinstance(item, Refused):
                    self.counts.add("malformed_packets", item.packets, item.cause)
                elif isinstance(item, Described):
                    self._describe(item)
                else:
                    self._add(item, now_s)
        blocks = []
        if (kept := self.choice.reconsider(now_s)) is not None:
            blocks = self._take_up_choice()
            for packets in kept:
                self._add(packets, now_s)
        if joiner := self._joiner:
            for channel, track in enumerate(self._tracks.values()):
                for placed in track.take(now_s):
                    blocks += joiner.add(channel, placed, now_s)
            blocks += joiner.blocks(now_s)
        return blocks

    def _describe(self, described: Described) -> None:
        self.choice.describe(described)
        if described.stream in self._tracks and described.context.over_range:
            self._notices.warn("%s: the sender says that it clipped samples", self._name)
        if described.stream in self._tracks and described.context.sample_loss:
            self._notices.warn("%s: the sender says that it lost samples", self._name)

    def _add(self, packets: DataPackets, now_s: float) -> None:
        if not self.choice.admits(packets, now_s):
            return
        context = self.choice.latest[packets.stream].context
        if not samples_in(packets, context):
            self.counts.add("malformed_packets", len(packets.numbers), "it holds no whole sample")
            return
        for run in runs_of(packets, context):
            self._tracks[packets.stream].add(run, now_s)

    def _take_up_choice(self) -> list[DifiBlock]:
        streams, before = self.choice.chosen, self._joiner
        self._tracks = {stream: Track(self.counts, self._window) for stream in streams}
        self._joiner = Joiner(
            streams, [self.choice.latest[stream].context for stream in streams], self.counts
        )
        self._joiner.restarted = before is not None
        return list(before.blocks(math.inf)) if before else []


class DifiReceiver:
    """Blocks of samples, once each and in order. Use it from one thread at a time."""

    def __init__(
        self,
        url: str,
        timeout_s: float | None = None,
        *,
        wanted: Wanted | None = None,
        window: ReceiveWindow | None = None,
    ) -> None:
        """Raises OSError if it cannot listen."""
        self.address, self.name = difi_address(url), url.partition("?")[0]
        wanted = (wanted or Wanted())._replace(streams=self.address.streams)
        self._assembler = Assembler(self.name, wanted, window)
        self._listener = UdpListener(self.address.host, self.address.port)
        self._blocks: deque[DifiBlock] = deque()
        self._timeout_s = timeout_s

    @property
    def counts(self) -> Mapping[str, int]:
        return self._assembler.counts.totals

    def context_time_ps(self, stream: int) -> int:
        """The timestamp of that stream's latest context. Cluttercast's is that of the start of a pulse."""
        return self._assembler.choice.latest[stream].time_ps

    def receive(self, timeout_s: float | None = None) -> DifiBlock | None:
        """The next block, or None if none comes in that time."""
        deadline = math.inf if timeout_s is None else time.perf_counter() + timeout_s
        while not self._blocks:
            left_s = deadline - time.perf_counter()
            datagrams = self._listener.take(min(max(left_s, 0), REORDER_S))
            self._count_drops()
            self._blocks += self._assembler.feed(datagrams, time.perf_counter())
            if left_s <= 0:
                break
        return self._blocks.popleft() if self._blocks else None

    def close(self) -> None:
        self._listener.close()

    def _count_drops(self) -> None:
        for key, total, cause in (
            ("kernel_dropped_packets", self._listener.kernel_dropped, "raise the sysctl net.core.rmem_max"),
            ("overflowed_packets", self._listener.overflowed, "they come faster than they are used"),
        ):
            self._assembler.counts.add(key, total - self.counts[key], cause)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> DifiBlock:
        if (block := self.receive(self._timeout_s)) is None:
            raise RunError(f"no samples came on {self.name} in {self._timeout_s:g} s")
        return block

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def receive_difi(url: str = "difi://127.0.0.1:4991", timeout_s: float | None = None) -> DifiReceiver:
    """Listen at difi://HOST:PORT. Add ?streams=0,2 to choose the channels; otherwise all streams are taken.

    Iterate over the result for blocks of samples. DIFI has no end, so iteration raises RunError if none
    comes for `timeout_s`.
    """
    if timeout_s is not None and not timeout_s > 0:
        raise InputError(f"timeout_s must be above 0 or None, not {timeout_s}")
    try:
        return DifiReceiver(url, timeout_s)
    except OSError as error:
        raise RunError(f"cannot listen on {url}: {error.strerror}") from None

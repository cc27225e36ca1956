"""The frames that an MQTT output holds, and the subscribers that acknowledge them.

This is the source's half of the protocol in docs/wire-format.md. It does no I/O and reads no clock.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any

from cluttercast.service.outputs.protocol import QUEUE_BYTES, Packet

MAX_FRAMES = 256
MAX_MEMBERS = 1024
LOST_GRACE_S = 5.0
RECONNECT_GRACE_S = 30.0
RESEND_AFTER_S = 1.0


@dataclass(slots=True)
class Entry:
    packet: Packet
    seq: int
    #: How many frames were offered before this one.
    number: int
    #: When the broker last confirmed it. Infinite while it is unsent or in flight.
    confirmed_at: float = math.inf


@dataclass(slots=True)
class _Member:
    next: int = 0
    forget_at: float = math.inf


class Window:
    """Frames leave from the front: once confirmed by the broker, or in `block` once all members have them."""

    def __init__(self, stream: str, lossless: bool) -> None:
        self.members: dict[str, _Member] = {}
        self.dropped = 0
        self._stream, self._lossless = stream, lossless
        self._entries: deque[Entry] = deque()
        self._bytes = self._offered = 0
        #: The index of the next entry to send.
        self._cursor = 0

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def unsettled(self) -> int:
        return self._offered - self._entries[0].number if self._entries else 0

    @property
    def _acknowledged(self) -> bool:
        return self._lossless and bool(self.members)

    def has_room(self, packet: Packet) -> bool:
        return len(self) < 2 or (len(self) < MAX_FRAMES and self._bytes + len(packet.payload) <= QUEUE_BYTES)

    def add(self, packet: Packet) -> None:
        self._entries.append(Entry(packet, packet.header["seq"], self._offered))
        self._bytes += len(packet.payload)
        self._offered += 1
        self._release()

    def drop(self) -> None:
        """Count a frame that was offered and not added."""
        self._offered += 1
        self.dropped += 1

    def next_to_send(self) -> tuple[Entry, dict[str, Any]] | None:
        """The entry to publish now, with its header."""
        if self._cursor >= len(self):
            return None
        entry = self._entries[self._cursor]
        # Members take a frame after a gap only when it is the oldest, so it waits until it is.
        if self._acknowledged and self._cursor and entry.seq != self._entries[self._cursor - 1].seq + 1:
            return None
        self._cursor += 1
        entry.confirmed_at = math.inf
        if not self._lossless:
            return entry, entry.packet.header
        return entry, {**entry.packet.header, "oldest": self._entries[0].seq if self.members else entry.seq}

    def confirm(self, entry: Entry, now: float) -> None:
        entry.confirmed_at = now
        self._release()

    def hear(self, identity: str, ack: dict[str, Any], now: float) -> None:
        state, wanted = ack.get("state"), ack.get("next")
        member = self.members.get(identity)
        if member is None:
            if state not in ("reading", "waiting") or len(self.members) >= MAX_MEMBERS:
                return
            member = self.members[identity] = _Member()
        if ack.get("stream") == self._stream and type(wanted) is int:
            member.next = max(member.next, wanted)
        member.forget_at = min(member.forget_at, now + LOST_GRACE_S) if state == "lost" else math.inf
        self._release()
        if state == "left":
            del self.members[identity]
            self._release()
        elif state == "waiting" and self._lossless:
            self._rewind(member.next, now)

    def expire(self, now: float) -> list[str]:
        """Forget members whose grace is over, and name them."""
        gone = [identity for identity, member in self.members.items() if member.forget_at <= now]
        for identity in gone:
            wanted = self.members.pop(identity).next
            if self._lossless:
                self.dropped += sum(entry.seq >= wanted for entry in self._entries)
        self._release()
        return gone

    def disconnected(self, retry: bool = False) -> None:
        """In `drop` the frames are given up, unless `retry`."""
        self._cursor = 0
        for entry in self._entries:
            entry.confirmed_at = math.inf
        if not (self._lossless or retry):
            self.dropped += len(self)
            self._entries.clear()
            self._bytes = 0

    def reconnected(self, now: float) -> None:
        """Wills may have been missed, and members need time to find the broker again."""
        for member in self.members.values():
            member.forget_at = now + RECONNECT_GRACE_S

    def _rewind(self, wanted: int, now: float) -> None:
        for index, entry in enumerate(self._entries):
            if entry.seq >= wanted:
                if now > entry.confirmed_at + RESEND_AFTER_S:
                    self._cursor = min(self._cursor, index)
                return

    def _release(self) -> None:
        wanted = min(member.next for member in self.members.values()) if self._acknowledged else None
        while self._entries:
            front = self._entries[0]
            is_needed = front.confirmed_at == math.inf if wanted is None else front.seq >= wanted
            if is_needed:
                return
            self._entries.popleft()
            self._bytes -= len(front.packet.payload)
            self._cursor = max(0, self._cursor - 1)

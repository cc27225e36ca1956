"""What every output does."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from cluttercast.errors import CluttercastError
from cluttercast.service.feed import DifiOrigin
from cluttercast.wire.codec import End

#: The longest that any wait lasts before signals and subscriptions are looked at again.
TICK_S = 0.05
#: What an output holds for one subscriber or broker.
QUEUE_BYTES = 32 << 20
#: At the free pace queues absorb no jitter, and short ones keep frames in the processor's cache.
FREE_QUEUE_BYTES = 8 << 20


class Packet(NamedTuple):
    """A frame on its way out. Its buffers are never written again, so outputs need not copy them."""

    header: dict[str, Any]
    payload: memoryview
    #: The samples as cf32_le, whatever the frame's dtype.
    bare: memoryview
    clipped: int = 0
    origin: DifiOrigin | None = None


class Output(Protocol):
    """One place that frames go to. Only the sender calls its methods; any thread may read its attributes.

    One that cuts frames into packets also has `counts`, with `clipped_samples` and `tally.PACKET_COUNTERS`.
    """

    name: str
    #: Whether it can carry frames now, and whether it has had its first chance to connect.
    connected: bool
    tried: bool
    #: What stops it from ever carrying these frames.
    failure: CluttercastError | None
    #: The most bytes of manifest that it can carry.
    manifest_limit: int

    @property
    def dropped(self) -> int:
        """Frames that it knows it did not deliver."""

    @property
    def subscribers(self) -> int: ...

    @property
    def unsettled(self) -> int:
        """How many of the latest frames would be lost if the process died now."""

    def tend(self) -> None:
        """Do any housekeeping, without waiting."""

    def offer(self, packet: Packet) -> bool:
        """Take a frame. In `block`, False after a tick without room for it."""

    def announce(self, topic: str, document: bytes) -> None:
        """Publish the latest manifest or status, as soon as there is room."""

    def finish(self, end: End | None, patient: Callable[[], bool]) -> bool:
        """Deliver what is queued and then `end`, while `patient()`, and close. False if some stayed behind.

        Unlike the others it runs on a thread of its own, so that a stuck output holds up no other.
        """

"""The manifest of the frames so far, once the source has left it to them to carry its changes."""

import json
import zlib
from typing import Any

from cluttercast.wire.codec import MAX_MANIFEST_BYTES, Manifest
from cluttercast.wire.frame import Frame

#: As many as a scenario holds, less room for those that the source's own manifest lists.
_MOST_CHANGES = 90_000


def listed_up_to(manifest: Manifest | None) -> int | None:
    """The pulse from which this manifest lacks changes, if there is one."""
    match (manifest or {}).get("pulses"):
        case [_, int(stop)]:
            return stop
    return None


class GrowingManifest:
    """It keeps the frames' changes for as long as one manifest could list them, and then starts afresh."""

    def __init__(self) -> None:
        #: The lines that the last frame added.
        self.added: list[str] = []
        self._live: str | None = None
        self._has_followed = False
        self._built: tuple[Manifest, Manifest | None] | None = None
        self._start_afresh(0)

    def follow(self, frame: Frame) -> None:
        live, self.added = frame.header.get("live"), []
        if live != self._live and type(live) is str:
            last = (self._live or "").rpartition("\n")[2]
            self.added = [line for line in live.splitlines() if line != last]
            is_full = self._count + len(self.added) > _MOST_CHANGES or self._bytes > MAX_MANIFEST_BYTES
            if is_full or not (live and self._has_followed):
                self._start_afresh(frame.first_pulse + (0 if live else frame.pulses))
                self._keep(live.splitlines())
            else:
                self._keep(self.added)
        elif live == "":
            self._start_afresh(frame.first_pulse + frame.pulses)
        self._live, self._has_followed = live if type(live) is str else None, True

    def built_on(self, sent: Manifest | None) -> Manifest | None:
        """`sent` is the source's latest."""
        stop = listed_up_to(sent)
        if sent is None or stop is None or self._live is None:
            return sent
        if self._built is None or self._built[0] is not sent:
            try:
                self._built = sent, self._build(sent, stop)
            except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
                self._built = sent, None
        return self._built[1]

    def _start_afresh(self, pulse: int) -> None:
        self._first_pulse, self._count, self._bytes = pulse, 0, 0
        #: Lines are parsed only once a manifest is asked for, and lie packed until then.
        self._packer, self._packed, self._unpacker = zlib.compressobj(1), bytearray(), zlib.decompressobj()
        self._changes: list[Any] = []
        self._built = None

    def _keep(self, lines: list[str]) -> None:
        text = "".join(f"{line}\n" for line in lines).encode()
        self._packed += self._packer.compress(text)
        self._count, self._bytes, self._built = self._count + len(lines), self._bytes + len(text), None

    def _build(self, sent: Manifest, stop: int) -> Manifest | None:
        text = self._unpacker.decompress(self._packed + self._packer.flush(zlib.Z_SYNC_FLUSH))
        self._packed.clear()
        self._changes += map(json.loads, text.splitlines())
        if len(self._changes) != self._count or not self._changes:
            return None
        # The frame in which the list ends also carries the values from before that.
        start, stop = self._first_pulse, min(stop, self._changes[0]["first_pulse"] + 1)
        if start:  # Raw samples also hold the echoes of earlier pulses, whose values must be known too.
            start = max(start, self._changes[0]["first_pulse"] + sent.get("echo_pulses", 0))
        listed = [
            own for own in sent["scenario"].get("change", ()) if own["first_pulse"] < stop and not start
        ]
        built = {key: value for key, value in sent.items() if key not in ("pulses", "live_changes")}
        built["scenario"] = sent["scenario"] | {"change": listed + self._changes}
        return built | ({"pulses": [start, None]} if start else {})

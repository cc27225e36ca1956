"""What the scope's page asks for. Pages share the work, which is done on their own threads and rationed."""

import json
import math
import secrets
import threading
import time
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from cluttercast.model.timeline import LiveValues
from cluttercast.scope.echoes import Echoes
from cluttercast.scope.exceedance import Spans
from cluttercast.scope.viewer import MOST_MARKS, Viewer
from cluttercast.service.server import Server

_LOOK_EVERY_S = 0.2
#: Channels take turns, if a page has asked for them within this time.
_ASKING_S = 0.6
#: Looks take this share of a core at most, whatever the scene. They may save up so much for a dear one.
_SHARE, _SAVED_S = 0.025, 0.05


@dataclass
class _Watched:
    viewer: Viewer
    asked_at: float = 0.0
    looked_at: float = 0.0


class ScopeViews:
    """Any thread may call it. None holds its lock while it writes to a page."""

    def __init__(self, server: Server) -> None:
        self._server, self._stream = server, server.stream
        #: A stream keeps its name across a checkpoint, so this is what tells a page of a restart.
        self.run = secrets.token_hex(8)
        self._channels: dict[int, _Watched] = {}
        self._lock = threading.Lock()
        #: When the looks so far will have been paid for.
        self._paid_at = 0.0

    def view(self, channel: int, since: int) -> bytes:
        """In JSON: the stream's health, and the pictures since that look. A new page gives -1."""
        server, model = self._server, self._stream.source.model
        model.check_channel(channel)
        # One page at a time, so that the sender has few threads to share the interpreter with.
        with self._lock:
            viewer, (edition, pulse, values) = self._looked(channel), self._in_force()
            view = {
                "run": self.run,
                "look": viewer.looks,
                "status": server.status(),
                "troubles": server.troubles(),
                "edition": edition,
                "places": _places(values, pulse, model.scenario.radar.prf_hz),
            }
            if since < 0:
                view["layout"] = viewer.layout() | {"method": model.method, "misses": model.misses}
            pictures = _pictures(viewer, look=viewer.looks, since=max(since, 0))
            return b'%s, "pictures": %s}' % (json.dumps(view).encode()[:-1], pictures)

    def live(self) -> dict[str, Any]:
        """The values in force. Each target is JSON text that keeps it on its course when it is sent back.

        It is text because a browser would round a large `at_pulse`.
        """
        edition, _, values = self._in_force()
        return {
            "edition": edition,
            "power_db": values.power_db,
            "doppler_hz": values.doppler_hz,
            "cnr_db": values.cnr_db,
            "targets": [json.dumps(own.target.model_dump(exclude_defaults=True)) for own in values.targets],
        }

    def _looked(self, channel: int) -> Viewer:
        stream, now, began = self._stream, time.monotonic(), time.thread_time()
        if channel not in self._channels:
            injected = stream.manifest["injected"]
            echoes = Echoes(stream.source.model, stream.source.cells, channel=channel, injected=injected)
            self._channels[channel] = _Watched(Viewer(echoes, self._spans_of))
        own, recent = self._channels[channel], self._server.recent
        own.asked_at = now
        recent.watch(own.viewer.least_pulses)
        watched = [other for other in self._channels.values() if other.asked_at > now - _ASKING_S]
        has_waited_longest = own.looked_at <= min(other.looked_at for other in watched)
        if has_waited_longest and now >= max(self._paid_at, own.looked_at + _LOOK_EVERY_S):
            own.looked_at = now
            own.viewer.look(recent.excerpt())
            self._paid_at = (
                max(self._paid_at, now - _SAVED_S / _SHARE) + (time.thread_time() - began) / _SHARE
            )
        return own.viewer

    def _in_force(self) -> tuple[str, int, LiveValues]:
        """At the first pulse that can still change. The edition differs whenever the values may."""
        changes = self._stream.changes
        with changes.lock:
            values = self._stream.source.history.timeline.at(changes.open_from)
            return f"{self.run}.{changes.revision}.{values.first_pulse}", changes.open_from, values

    def _spans_of(self, pulses: range) -> Spans:
        with self._stream.changes.lock:
            timeline = self._stream.source.history.timeline
            return list(timeline.spans(range(max(pulses.start, timeline.earliest.first_pulse), pulses.stop)))


@lru_cache(maxsize=4)
def _pictures(viewer: Viewer, *, look: int, since: int) -> bytes:
    """Pages that are equally far behind get the same bytes, until the next `look`."""
    return json.dumps(viewer.pictures(since)).encode()


def _places(values: LiveValues, pulse: int, prf_hz: float) -> list[dict[str, float]]:
    """Where the targets in metres are, whether or not the beam is on them."""
    return [
        {"id": number, **course.truth(pulse)}
        for number, (target, _, course) in enumerate(values.targets[:MOST_MARKS])
        if course and target.start_s <= pulse / prf_hz < (target.end_s or math.inf)
    ]

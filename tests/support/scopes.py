"""A scope that looks at frames made in this process."""

import base64

import numpy as np

from cluttercast.scope.echoes import Echoes
from cluttercast.scope.recent import RecentFrames
from cluttercast.scope.viewer import Viewer
from cluttercast.service.outputs.protocol import Packet
from cluttercast.service.payload import bytes_of, quantise


def packet(iq, first_pulse, scale=None, **keys):
    """`iq` is (pulse, channel, cell). With a `scale` it goes as ci16."""
    header = {"first_pulse": first_pulse, "pulses": len(iq), "channels": iq.shape[1], "scale": scale or 1.0}
    header |= {"dtype": "ci16_le" if scale else "cf32_le", **keys}
    return Packet(header, bytes_of(quantise(iq, scale)[0] if scale else iq), bytes_of(iq))


def decibels(text, rows):
    return np.frombuffer(base64.b64decode(text), "<i2").reshape(rows, -1) / 10


class Watcher:
    """`added` is an input that the clutter is injected into, and `truth` its own."""

    def __init__(self, source, *, channel=0, scale=None, added=None, truth=()):
        self._source, self._scale, self._added, self._truth = source, scale, added, list(truth)
        self.echoes = Echoes(source.model, source.cells, channel=channel, injected=added is not None)
        self.viewer = Viewer(self.echoes, lambda pulses: list(source.history.timeline.spans(pulses)))
        self.recent = RecentFrames()

    def look(self, frames, pulses):
        """The pictures after so many more frames of so many pulses."""
        source = self._source
        for _ in range(frames):
            first, iq = source.position, source.read(pulses).reshape(pulses, source.channels, -1)
            iq += 0 if self._added is None else self._added
            self.recent.watch(least_pulses=frames * pulses + self.viewer.least_pulses)
            truth = self._truth + source.truth(first, pulses)
            self.recent.keep([packet(iq, first, self._scale, targets=truth)])
        self.viewer.look(self.recent.excerpt())
        return self.viewer.pictures(since=0)

"""Input of frames from an MQTT broker."""

from cluttercast.service.feed import Span
from cluttercast.service.inputs.follower import Follower
from cluttercast.service.inputs.scene import Scene
from cluttercast.wire import subscribe


class MqttFeed:
    """A frame is acknowledged when it is taken, which is how backpressure reaches the sender."""

    paced = True

    def __init__(self, url: str, scene: Scene) -> None:
        self._frames, self._follower = subscribe(url), Follower(url, scene)

    def take(self, timeout_s: float) -> Span | None:
        try:
            frame = self._frames.receive(timeout_s)
        except EOFError:
            self._follower.end(self._frames.end, self._frames.counts.missed)
        return self._follower.span(frame) if frame else None

    def close(self) -> None:
        self._frames.close()

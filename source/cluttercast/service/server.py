"""One run of `serve`, from waiting for subscribers to the end of the stream."""

import json
import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from cluttercast.errors import RunError
from cluttercast.service.checkpoint.lock import CheckpointLock
from cluttercast.service.checkpoint.saver import CheckpointSaver
from cluttercast.service.feed import CountingFeed, Feed
from cluttercast.service.inputs.scene import Scene, stream_rate_hz
from cluttercast.service.logging_changes import open_change_log
from cluttercast.service.outputs.protocol import TICK_S, Output
from cluttercast.service.packer import Packer
from cluttercast.service.producer import Producer, batch_frames
from cluttercast.service.schedule import FrameSchedule
from cluttercast.service.sender import Sender
from cluttercast.service.served_stream import ServedStream
from cluttercast.service.settings import ServeSettings
from cluttercast.service.tally import COUNTERS, Tally
from cluttercast.wire.codec import VERSION, End
from cluttercast.wire.notices import Notices

if TYPE_CHECKING:
    from cluttercast.synthesis import ClutterSource

log = logging.getLogger(__name__)

_STATUS_EVERY_S = 1.0
_CHANGES_TOLD = 20
#: How long the start waits for a broker's first answer, and a resumed stream for its earlier subscribers.
_GATHER_S, _GATHER_LOSSLESS_S = 2.0, 10.0
#: Within this time of the start, an output's failure is taken as a mistake in the command.
_START_UP_S = 5.0
#: How long queued frames may take to leave: after a signal, and at the end of a stream in `drop`.
_FLUSH_SIGNAL_S, _FLUSH_DROP_S = 1.0, 3.0


class Server:
    """`run` is for the main thread. `status`, `troubles`, `manifest` and `change` are for any."""

    def __init__(
        self,
        *,
        stream: ServedStream,
        source: "ClutterSource",
        outputs: Sequence[Output],
        settings: ServeSettings,
        lock: CheckpointLock | None,
        signalled: Callable[[], bool],
    ) -> None:
        self.tally = Tally()
        self._stream, self._outputs, self._settings = stream, outputs, settings
        self._signalled = signalled
        self._schedule = FrameSchedule(stream.scenario.radar.prf_hz, settings.lead_s)
        self._sender = Sender(
            outputs, self._schedule, settings, tally=self.tally, place=stream.place, tend=self._tend
        )
        #: For the scope, which only reads them.
        self.stream, self.recent = stream, self._sender.recent
        # To connect would start a live input, so that waits until the subscribers are there.
        self._feed = None if settings.live_input else self._open_feed(source)
        self._saver = None
        if lock:
            self._saver = CheckpointSaver(lock, stream, self.tally, frames=settings.frames or 0)
            self._saver.start(source)
        self._source, self._change_log = source, None
        if settings.change_log:
            self._change_log = open_change_log(settings.change_log, stream, source.history.timeline)
        packer = Packer(source, stream, tally=self.tally, saver=self._saver, change_log=self._change_log)
        self._producer = Producer(
            source, stream, settings, packer=packer, tally=self.tally, saver=self._saver
        )
        self._announced = b""
        self._began = time.monotonic()
        self._status_at = 0.0
        self._notices = Notices(log, interval_s=60)

    def run(self) -> None:
        frames, reason = 0, "failed"
        try:
            self._serve()
            reason = "stopped" if self._sender.place.sent != self._settings.frames else "complete"
        except EOFError as ending:
            frames, reason = ending.args[0] if ending.args else 0, "complete"
        finally:
            delivered = self._finish(End(self._stream.name, max(frames, self._sender.place.seq), reason))
        if self._saver and self._saver.trouble:
            raise RunError(f"{self._saver.trouble}; the last good one is kept")
        if self._change_log and self._change_log.trouble:
            raise RunError(self._change_log.trouble)
        for output in self._outputs:
            if output.failure:
                raise output.failure
        if not delivered:
            log.warning("frames queued for a slow or stalled subscriber were not delivered")

    @property
    def manifest(self) -> bytes:
        return self._stream.changes.fullest_manifest()

    def status(self) -> dict[str, Any]:
        tally, sender = self.tally, self._sender
        outputs: list[dict[str, Any]] = [
            {"url": o.name, "up": o.connected, "subscribers": o.subscribers, "dropped_frames": o.dropped}
            | getattr(o, "counts", {})
            for o in self._outputs
        ]
        return {
            "v": VERSION,
            "stream": self._stream.name,
            "state": sender.state,
            "seq": sender.place.seq,
            "pulse": sender.place.pulse,
            "uptime_s": round(time.monotonic() - self._began, 3),
            "subscribers": sender.subscribers,
            "headroom": tally.headroom,
            "lateness_p99_s": tally.lateness_p99_s,
            "lateness_max_s": tally.lateness_max_s,
            **{name: getattr(tally, name) for name in COUNTERS},
            "dropped_frames": sum(output.dropped for output in self._outputs),
            "dropped_packets": sum(output.get("dropped_packets", 0) for output in outputs),
            "clipped_samples": max(tally.clipped_samples, *(o.get("clipped_samples", 0) for o in outputs)),
            "outputs": outputs,
            "input": getattr(self._feed, "counts", {}),
        }

    def troubles(self) -> list[str]:
        """What keeps the service from being healthy."""
        troubles = [
            str(o.failure or f"{o.name} is down") for o in self._outputs if o.failure or not o.connected
        ]
        if self._sender.state == "stalled":
            troubles.append("the stream is stalled")
        return troubles + [own.trouble for own in (self._saver, self._change_log) if own and own.trouble]

    def change(self, keys: dict[str, Any], first_pulse: int | None) -> dict[str, Any]:
        """At that pulse, or as soon as may be. Raises InputError, and then alters nothing."""
        answer: dict[str, Any] = {"first_pulse": self._stream.change(keys, first_pulse, self._manifest_limit)}
        with self._stream.changes.lock:
            self.tally.changes += 1
        # Frames go on meanwhile, however slow the disk. After a crash, the mark tells if one had the change.
        if self._saver:
            answer["checkpointed"] = self._saver.save_changes()
        if self.tally.changes <= _CHANGES_TOLD:
            last = "; further changes are only counted" if self.tally.changes == _CHANGES_TOLD else ""
            log.info("the scenario changes at pulse %d%s", answer["first_pulse"], last)
        return answer

    @property
    def _manifest_limit(self) -> int:
        return min(output.manifest_limit for output in self._outputs)

    def _serve(self) -> None:
        settings, feed = self._settings, self._feed
        if settings.start_at_ns is not None:
            self._schedule.start(settings.start_at_ns)
        if feed and settings.inject_from is None:
            self._producer.start(feed)
        if not self._gather():
            return
        if feed is None:
            feed = self._feed = self._open_feed(self._source)
        if settings.inject_from is not None:
            self._producer.start(feed)
        self._sender.run(self._producer, feed.paced)

    def _open_feed(self, source: "ClutterSource") -> Feed:
        settings, stream, radar = self._settings, self._stream, self._stream.scenario.radar
        if settings.inject_from is not None:
            from cluttercast.service.inputs.table import feed_opener

            scene = Scene(
                channels=source.channels,
                cells=source.cells,
                prf_hz=radar.prf_hz,
                pulses_per_frame=radar.pulses_per_frame,
                seq=stream.place.seq,
                pulse=source.position,
                interval=stream.scenario.frame_cells,
                rate_hz=stream_rate_hz(stream.scenario),
            )
            if stream.scenario.waveform and not settings.live_input:
                # A receiver's file is one run of samples, however little it looks like pulses.
                settings = replace(settings, reading={"cells": len(source.cells), **settings.reading})
            return feed_opener(settings)(scene)
        return CountingFeed(
            seq=stream.place.seq,
            pulse=stream.place.pulse,
            pulses=radar.pulses_per_frame,
            batch=batch_frames(stream, settings.realtime),
            schedule=self._schedule,
            max_late_s=settings.max_late_s if settings.realtime and not settings.lossless else math.inf,
            catch_up=stream.resumed and settings.start_at_ns is not None,
        )

    def _gather(self) -> bool:
        """Wait for the outputs and the subscribers. False if a signal came first."""
        settings, sender = self._settings, self._sender
        if settings.wait_for:
            log.info("waiting for %d subscriber%s", settings.wait_for, "" if settings.wait_for == 1 else "s")
        while self._tend():
            waited_s = time.monotonic() - self._began
            # A subscriber needs a moment to find a resumed source again, and must miss nothing meanwhile.
            regathered = sender.subscribers >= self._stream.earlier_subscribers or waited_s > (
                _GATHER_LOSSLESS_S if settings.lossless else _GATHER_S
            )
            tried = all(output.tried for output in self._outputs) or waited_s > _GATHER_S
            reachable = any(output.connected for output in self._outputs)
            if regathered and tried and reachable and sender.subscribers >= settings.wait_for:
                self._note_audience(sender.subscribers)
                return True
            time.sleep(TICK_S / 10)
        return False

    def _tend(self) -> bool:
        now = time.monotonic()
        if (manifest := self._stream.changes.announced.manifest) is not self._announced:
            self._announced = manifest
            self._announce("manifest", manifest)
        if now >= self._status_at:
            self._status_at = now + _STATUS_EVERY_S
            self._announce("status", json.dumps(self.status()).encode())
            if self._sender.state != "waiting":
                self._note_audience(self._sender.subscribers)
            settled = self._sender.settled()
            if self._saver:
                self._saver.settled = settled
        for output in self._outputs:
            output.tend()
            if failure := output.failure:
                if self._settings.lossless or len(self._outputs) == 1 or now < self._began + _START_UP_S:
                    raise failure
                self._notices.warn("%s; the other outputs go on", failure)
        return not self._signalled()

    def _announce(self, topic: str, document: bytes) -> None:
        for output in self._outputs:
            output.announce(topic, document)

    def _note_audience(self, subscribers: int) -> None:
        if self._saver:
            self._saver.audience = subscribers

    def _finish(self, end: End) -> bool:
        """Flush and close every output at once, then save. False if frames stayed behind."""
        self._producer.stop()
        suspended = self._saver is not None and end.reason == "stopped"
        if self._saver:
            self._saver.audience = max(self._saver.audience, self._sender.subscribers) if suspended else 0
        self._sender.state = "suspended" if suspended else "ended"
        self._announce("status", json.dumps(self.status()).encode())
        # A subscriber that knows nothing of the frames' `live` key can still replay the run from this.
        is_unsaid = self._stream.changes.unlisted_from is not None and self._source.history.whole
        if is_unsaid and len(manifest := self.manifest) <= self._manifest_limit:
            self._announce("manifest", manifest)
        # Only a stream in `block` that ran to its end waits for as long as its subscribers need.
        patience_s = math.inf if self._settings.lossless else _FLUSH_DROP_S
        deadline = time.monotonic() + (patience_s if end.reason == "complete" else _FLUSH_SIGNAL_S)
        delivered: dict[Output, bool] = {}

        def flush(output: Output) -> None:
            delivered[output] = output.finish(None if suspended else end, lambda: time.monotonic() < deadline)

        threads = [threading.Thread(target=flush, args=(output,), daemon=True) for output in self._outputs]
        for thread in threads:
            thread.start()
        notice_at = time.monotonic() + _FLUSH_DROP_S + 1
        for thread, output in zip(threads, self._outputs, strict=True):
            while thread.is_alive():
                thread.join(TICK_S)
                if self._signalled():
                    deadline = min(deadline, time.monotonic() + _FLUSH_SIGNAL_S)
                if time.monotonic() > notice_at:
                    self._notices.warn("waiting for %s to take the last frames", output.name)
        if self._saver:
            self._saver.settled = self._sender.settled()
            self._saver.finish(self._sender.offered)
        self._producer.close()
        if self._change_log:
            self._change_log.close()
        return all(delivered.get(output) for output in self._outputs)

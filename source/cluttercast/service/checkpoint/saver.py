"""Keeps the checkpoint and its mark up to date while frames flow."""

import logging
import math
import threading
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from cluttercast.service.blame import blamed
from cluttercast.service.checkpoint.file_format import Checkpoint, Snapshot, append_changes, write_checkpoint
from cluttercast.service.checkpoint.lock import CheckpointLock, Mark
from cluttercast.service.served_stream import ServedStream
from cluttercast.service.tally import Tally
from cluttercast.wire.notices import Notices

if TYPE_CHECKING:
    from cluttercast.synthesis import ClutterSource

log = logging.getLogger(__name__)

_EVERY_S = 2.0
_MOST_SNAPSHOTS = 3
#: The mark is set this far ahead, so that it need not be written for every frame.
_MARK_AHEAD_S = 0.1


class CheckpointSaver:
    """The generator runs ahead of the subscribers, so its present state is too new to resume from.

    The saver holds a few snapshots, and saves the latest that is not past what has left the process. A
    resumed source skips from there to the exact frame.
    """

    def __init__(self, lock: CheckpointLock, stream: ServedStream, tally: Tally, frames: int) -> None:
        """`frames` is the run's --frames, or 0."""
        #: Every frame before this has left the process. The sender moves it.
        self.settled = stream.place
        #: How many subscribers a resumed run is to wait for.
        self.audience = stream.earlier_subscribers
        self._lock, self._path = lock, lock.checkpoint
        self._stream, self._tally, self._frames = stream, tally, frames
        self._failure: OSError | None = None
        self._mark = Mark(stream.published, stream.changes.revision)
        self._snapshots: list[tuple[int, Snapshot]] = []
        self._snapshot_at = 0.0
        self._writing = threading.Lock()
        self._done = threading.Event()
        self._notices = Notices(log, interval_s=60)

    @property
    def trouble(self) -> str | None:
        """Why the last write failed, if it did."""
        failure = self._failure
        return None if failure is None else f"cannot write the checkpoint {self._path}: {failure.strerror}"

    def start(self, source: "ClutterSource") -> None:
        self._take_snapshot(source)
        if not self.save() and self._failure:
            raise blamed(f"--checkpoint: cannot write the checkpoint {self._path}", self._failure)
        self._set_mark(self._mark)
        threading.Thread(target=self._run, name="checkpoint", daemon=True).start()

    def observe(self, source: "ClutterSource") -> None:
        """For whoever moves the source to call between frames."""
        if time.monotonic() >= self._snapshot_at and len(self._snapshots) < _MOST_SNAPSHOTS:
            self._take_snapshot(source)

    def mark(self, stop: int, revision: int) -> None:
        """Frames up to pulse `stop`, with the changes up to that revision, are about to leave."""
        if stop > self._mark.pulse or revision != self._mark.revision:
            stream = self._stream
            ahead = math.floor(_MARK_AHEAD_S / stream.frame_s) * stream.scenario.radar.pulses_per_frame
            self._set_mark(Mark(max(stop + ahead, self._mark.pulse), revision))

    def save(self) -> bool:
        """Write the file now. On failure the old one stays, and `trouble` says why."""
        with self._writing:
            return not self._done.is_set() and self._write(published=None)

    def save_changes(self) -> bool:
        """See that every live change so far is on the disk."""
        unsaved = self._stream.changes.unsaved
        with self._writing:
            if self._done.is_set():
                return False
            if not self._failure:
                with suppress(OSError):
                    append_changes(self._path, [unsaved.popleft() for _ in range(len(unsaved))])
                    return True
            return self._write(published=None)

    def finish(self, published: int) -> None:
        """Write it for the last time. No frame that reaches past pulse `published` was offered to anyone."""
        with self._writing:
            self._done.set()
            if self._write(max(published, self._stream.published)):
                self._lock.clear_mark()

    def _take_snapshot(self, source: "ClutterSource") -> None:
        self._snapshots.append((source.position, source.snapshot()))
        self._snapshot_at = time.monotonic() + _EVERY_S

    def _set_mark(self, mark: Mark) -> None:
        self._mark = mark
        try:
            if not self._done.is_set():
                self._lock.set_mark(self._stream.name, mark)
        except OSError as error:
            self._notices.warn("cannot note the stream's progress beside %s: %s", self._path, error.strerror)

    def _write(self, published: int | None) -> bool:
        changes = self._stream.changes
        with changes.lock:
            place = self.settled
            # The first frames after a resume hold echoes of earlier pulses, which need their own values.
            saved = changes.saved(max(place.pulse - self._stream.scenario.echo_pulses, 0))
        while len(self._snapshots) > 1 and self._snapshots[1][0] <= place.pulse:
            del self._snapshots[0]
        checkpoint = Checkpoint(
            manifest_json=saved.manifest,
            place=place,
            frames=self._frames,
            subscribers=self.audience,
            snapshot=self._snapshots[0][1],
            published=published,
            revision=saved.revision,
            unlisted=saved.unlisted,
        )
        try:
            write_checkpoint(self._path, checkpoint)
        except OSError as error:
            self._failure = error
            self._tally.checkpoint_failures += 1
            return False
        if self._failure:
            log.info("the checkpoint is being written again")
        self._failure = None
        return True

    def _run(self) -> None:
        while not self._done.wait(_EVERY_S):
            if not self.save() and self.trouble:
                self._notices.warn("%s; streaming goes on, and the last good one is kept", self.trouble)

"""The live changes of a served run, and how subscribers and checkpoints come to know them.

The first few are listed in the manifest, which goes out again after each. That cannot go on for ever. So
the manifest then stays as it is, and each frame says what it was made with.
"""

import bisect
import threading
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from cluttercast.errors import InputError
from cluttercast.model.history import History, Listed
from cluttercast.scenario.fields import MAX_PULSE
from cluttercast.scenario.loading import logged_change
from cluttercast.scenario.schema import Change, LiveKeys
from cluttercast.service.checkpoint.file_format import Unlisted
from cluttercast.service.manifests import ManifestWriter

MOST_LISTED = 128
#: What a manifest keeps free to say where its list ends.
_SPARE_BYTES = 256


class PassedError(InputError):
    """A change names a pulse that can no longer change."""

    def __init__(self, pulse: int, earliest: int) -> None:
        super().__init__(f"pulse {pulse} has passed; the earliest that can still change is {earliest}")
        self.earliest = earliest


class Announced(NamedTuple):
    manifest: bytes
    revision: int


class Saved(NamedTuple):
    """What a checkpoint must hold."""

    manifest: bytes
    revision: int
    unlisted: Unlisted | None


class LiveChanges:
    """Any thread may call it. Whoever puts the values on samples holds `lock`, and moves `open_from`."""

    def __init__(
        self,
        history: History,
        writer: ManifestWriter,
        *,
        listed: int,
        revision: int,
        open_from: int,
        saving: bool,
    ) -> None:
        """The history's plan has `listed` live changes already. `saving` is for a checkpoint."""
        self.lock = threading.Lock()
        #: The first pulse that can still change.
        self.open_from = open_from
        #: It rises whenever the changes do not stay as they were.
        self.revision = revision
        #: The first pulse that the announced manifest does not replay, if there is one.
        self.unlisted_from: int | None = None
        #: The lines of the changes since `saved` was last called, until someone appends them to the file.
        self.unsaved: deque[str] = deque(maxlen=None if saving else 0)
        self._history, self._writer, self._saving = history, writer, saving
        self._listed, self._room = list(history.planned), MOST_LISTED - listed
        self._unlisted: list[Listed] = []
        self._announce()

    def make(self, keys: LiveKeys, first_pulse: int | None, manifest_limit: int) -> int:
        """At that pulse or as soon as may be; returns the pulse. A refused change alters nothing."""
        with self.lock:
            pulse = self.open_from if first_pulse is None else first_pulse
            if pulse < self.open_from:
                raise PassedError(pulse, self.open_from)
            self.unsaved.append(self._add(Change(first_pulse=pulse, set=keys), manifest_limit))
        return pulse

    def take_up(self, unlisted: Unlisted | None, journal: Sequence[str], manifest_limit: int) -> None:
        """Go on from a checkpoint: what its manifest does not list, and what was appended to it since."""
        plan = self._history.plan
        if unlisted:
            recent = [logged_change(line, plan) for line in unlisted.recent]
            self._history.take_up(recent, unlisted.packed, unlisted.listed)
            self._unlisted = [
                Listed(own.first_pulse, line, None) for own, line in zip(recent, unlisted.recent, strict=True)
            ][1:]
            self.unlisted_from = unlisted.first_pulse
            self._announce()
        for line in journal:
            self._add(logged_change(line, plan), manifest_limit)

    def saved(self, pulse: int) -> Saved:
        """For a checkpoint that resumes at this pulse. Hold `lock`."""
        self.unsaved.clear()
        unlisted = None
        if self.unlisted_from is not None:
            self._unlisted = [own for own in self._unlisted if own.first_pulse > pulse]
            unlisted = Unlisted(
                first_pulse=self.unlisted_from,
                recent=[self._history.timeline.at(pulse).line, *(own.line for own in self._unlisted)],
                packed=self._history.packed(),
                listed=len(self._listed) - len(self._history.planned),
            )
        return Saved(self.announced.manifest, self.revision, unlisted)

    def fullest_manifest(self) -> bytes:
        """With every change for as long as they are all known, and after that with the latest."""
        history = self._history
        with self.lock:
            if self.unlisted_from is None:
                return self.announced.manifest
            packed, revision, start = history.packed(), self.revision, history.replays_from
            recent = [] if packed else history.recent()
        return self._writer.text(history.listing(packed) if packed else recent, revision, start)

    def _add(self, change: Change, manifest_limit: int) -> str:
        line, pulse = self._history.add(change), change.first_pulse
        self.revision += 1
        fits = len(self.announced.manifest) + len(line) + _SPARE_BYTES <= manifest_limit
        if self.unlisted_from is None and self._room > 0 and fits:
            self._room -= 1
            bisect.insort(self._listed, Listed(pulse, line, None), key=lambda own: own.first_pulse)
            self._announce()
            return line
        if self._saving:
            self._unlisted.append(Listed(pulse, line, None))
        if pulse < (MAX_PULSE + 1 if self.unlisted_from is None else self.unlisted_from):
            self.unlisted_from = pulse
            self._announce()
        return line

    def _announce(self) -> None:
        manifest = self._writer.text(self._listed, self.revision, stop=self.unlisted_from)
        self.announced = Announced(manifest, self.revision)

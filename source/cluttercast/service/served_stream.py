"""A stream's identity, samples and manifest: begun afresh, or taken up from a checkpoint."""

import logging
import math
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cluttercast.errors import InputError
from cluttercast.scenario import Scenario
from cluttercast.scenario.fields import MAX_PULSE
from cluttercast.scenario.loading import live_keys
from cluttercast.service.checkpoint.file_format import Checkpoint, Place, read_checkpoint, refusal
from cluttercast.service.checkpoint.lock import CheckpointLock
from cluttercast.service.checkpoint.resume import resume
from cluttercast.service.live_changes import LiveChanges
from cluttercast.service.manifests import ManifestWriter
from cluttercast.service.payload import ci16_scale
from cluttercast.service.settings import ServeSettings
from cluttercast.service.wire_limits import check_frame_size, check_live_targets, check_planned_targets
from cluttercast.wire.codec import MAX_MANIFEST_BYTES, SAMPLE_BYTES, VERSION

if TYPE_CHECKING:
    from cluttercast.synthesis import ClutterSource

log = logging.getLogger(__name__)

#: How far a killed source is taken to have got past its checkpoint, if its mark is gone.
_UNMARKED_S = 5.0

SourceMaker = Callable[[Scenario], "ClutterSource"]


class ServedStream:
    """Construction is quick and catches most bad input. `open` does the fit."""

    def __init__(
        self, scenario: Scenario, cells: range | None, settings: ServeSettings, lock: CheckpointLock | None
    ) -> None:
        self._settings = settings
        self.name = secrets.token_hex(8)
        self.place, self.scenario = Place(), scenario
        #: Earlier processes may have published this stream up to here, so nothing before it may change.
        self.published = 0
        self._revision = 0
        #: Which of the scenario's changes were made live, by index.
        self._live: list[int] = []
        self._checkpoint = read_checkpoint(lock.checkpoint) if lock else None
        if self._checkpoint and lock:
            self._take_up(self._checkpoint, lock)
        self.resumed = self._checkpoint is not None
        #: How many subscribers the run had when its checkpoint was written.
        self.earlier_subscribers = self._checkpoint.subscribers if self._checkpoint else 0
        radar = scenario.radar
        self.cells = cells = cells or range(scenario.frame_cells)
        self.frame_s = radar.pulses_per_frame / radar.prf_hz
        samples = radar.pulses_per_frame * scenario.channels * len(cells)
        #: The size of a frame's samples in its dtype, and as cf32_le.
        self.frame_bytes = samples * SAMPLE_BYTES[settings.dtype]
        self.bare_bytes = samples * SAMPLE_BYTES["cf32_le"]
        check_frame_size(self.frame_bytes, "lower radar.pulses_per_frame")
        if settings.framed:
            count = (
                (settings.frames - self.place.sent) * radar.pulses_per_frame if settings.frames else MAX_PULSE
            )
            check_planned_targets(self.scenario, cells, range(self.place.pulse, self.place.pulse + count))

    def _take_up(self, checkpoint: Checkpoint, lock: CheckpointLock) -> None:
        settings, radar = self._settings, self.scenario.radar
        path, name = lock.checkpoint, checkpoint.manifest["stream"]
        self.place, self._revision = checkpoint.place, checkpoint.revision
        # An interrupted run of --frames N is finished. Any other run counts from here.
        if checkpoint.frames != settings.frames or self.place.sent >= checkpoint.frames:
            self.place = self.place._replace(sent=0)
        mark = lock.mark_of(name)
        # Live input cannot be played again. Under the old name, subscribers would take new frames with
        # numbers that they have seen for repeats, and drop them.
        if settings.live_input:
            self.published = self.place.pulse
        elif mark and mark.revision > checkpoint.revision + len(checkpoint.journal):
            log.warning("a live change was sent but never reached %s, so this goes on as a new stream", path)
            self.published = self.place.pulse
        else:
            frames = math.ceil(_UNMARKED_S * radar.prf_hz / radar.pulses_per_frame)
            guess = self.place.pulse + frames * radar.pulses_per_frame
            known = [pulse for pulse in (mark and mark.pulse, checkpoint.published) if pulse is not None]
            self.name, self.published = name, max(known, default=guess)
        self.scenario, self._live, replanned = resume(path, checkpoint, self.scenario, self.published)
        self._revision += replanned

    def open(self, make_source: SourceMaker) -> "ClutterSource":
        """The source, at the pulse where the stream goes on."""
        settings, source = self._settings, make_source(self.scenario)
        self.source, scale = source, 1.0
        if settings.dtype == "ci16_le":
            scale = ci16_scale(source, settings.headroom_db, settings.full_scale)
        #: As the run began, before any change that this process takes up or makes.
        self.manifest = {
            **source.manifest(),
            "stream": self.name,
            "dtype": settings.dtype,
            "scale": scale,
            "pace": settings.pace,
            "backpressure": settings.backpressure,
            "injected": settings.inject_from is not None,
        }
        #: The keys that all frames share.
        self.header: dict[str, Any] = {
            "v": VERSION,
            "stream": self.name,
            "first_cell": source.cells.start,
            "channels": source.channels,
            "cells": len(source.cells),
            "dtype": settings.dtype,
            "scale": scale,
            "prf_hz": float(self.scenario.radar.prf_hz),
        }
        if waveform := self.scenario.waveform:
            self.header["sample_rate_hz"] = float(waveform.sample_rate_hz)
        self.changes = LiveChanges(
            source.history,
            ManifestWriter(self.manifest, self._live),
            listed=len(self._live),
            revision=self._revision,
            open_from=max(self.place.pulse, self.published),
            saving=settings.checkpoint is not None,
        )
        if (size := len(self.changes.announced.manifest)) > MAX_MANIFEST_BYTES and settings.framed:
            raise InputError(
                f"the manifest would take {size:,} bytes, and the wire format's limit is "
                f"{MAX_MANIFEST_BYTES:,}; plan fewer changes or targets"
            )
        if self._checkpoint and settings.checkpoint:
            self._restore(source, settings.checkpoint, self._checkpoint)
            self._checkpoint = None
        return source

    def _restore(self, source: "ClutterSource", path: Path, checkpoint: Checkpoint) -> None:
        flags = {
            "cells": "--cells",
            "dtype": "--dtype",
            "scale": "--headroom-db or --full-scale",
            "injected": "--inject-from",
        }
        for key, flag in flags.items():
            if checkpoint.manifest[key] != self.manifest[key]:
                raise refusal(path, f"is from a run with another {flag}")
        try:
            source.restore(checkpoint.snapshot)
            self.changes.take_up(checkpoint.unlisted, checkpoint.journal, MAX_MANIFEST_BYTES)
        except InputError as error:
            raise refusal(path, f"cannot be resumed ({error})") from None
        if source.position > self.place.pulse:
            raise refusal(path, "is damaged: its state is past its frame")
        source.skip(self.place.pulse - source.position)
        log.info("resuming from %s at frame %d", path, self.place.seq)

    def change(self, keys: dict[str, Any], first_pulse: int | None, manifest_limit: int) -> int:
        """Make a live change at that pulse or as soon as it may be, and return its pulse."""
        checked = live_keys(keys, self.scenario)
        check_live_targets(checked.target or (), self.scenario, self.cells)
        return self.changes.make(checked, first_pulse, manifest_limit)

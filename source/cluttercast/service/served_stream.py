"""A stream's identity, samples and manifest: begun afresh, or taken up from a checkpoint."""

import json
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
from cluttercast.service.payload import ci16_scale
from cluttercast.service.settings import ServeSettings
from cluttercast.service.wire_limits import check_frame_size, check_live_targets, check_planned_targets
from cluttercast.wire.codec import MAX_MANIFEST_BYTES, SAMPLE_BYTES, VERSION

if TYPE_CHECKING:
    from cluttercast.synthesis import ClutterSource

log = logging.getLogger(__name__)

#: What a change adds to a manifest beside its keys.
_CHANGE_BYTES = 256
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
        #: It rises whenever the changes in the manifest do not stay as they were.
        self.revision = 0
        #: Which of the scenario's changes were made live, by index.
        self._live: list[int] = []
        self._scale = 1.0
        self._checkpoint = read_checkpoint(lock.checkpoint) if lock else None
        if self._checkpoint and lock:
            self._take_up(self._checkpoint, lock)
        self.resumed = self._checkpoint is not None
        #: How many subscribers the run had when its checkpoint was written.
        self.earlier_subscribers = self._checkpoint.subscribers if self._checkpoint else 0
        radar = scenario.radar
        cells = cells or range(radar.range_cells)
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
        self.place, self.revision = checkpoint.place, checkpoint.manifest.get("revision", 0)
        # An interrupted run of --frames N is finished. Any other run counts from here.
        if checkpoint.frames != settings.frames or self.place.sent >= checkpoint.frames:
            self.place = self.place._replace(sent=0)
        mark = lock.mark_of(name)
        # Live input cannot be played again. Under the old name, subscribers would take new frames with
        # numbers that they have seen for repeats, and drop them.
        if settings.live_input:
            self.published = self.place.pulse
        elif mark and mark.revision > self.revision:
            log.warning("a live change was sent but never reached %s, so this goes on as a new stream", path)
            self.published = self.place.pulse
        else:
            frames = math.ceil(_UNMARKED_S * radar.prf_hz / radar.pulses_per_frame)
            guess = self.place.pulse + frames * radar.pulses_per_frame
            known = [pulse for pulse in (mark and mark.pulse, checkpoint.published) if pulse is not None]
            self.name, self.published = name, max(known, default=guess)
        self.scenario, self._live, replanned = resume(path, checkpoint, self.scenario, self.published)
        self.revision += replanned

    def open(self, make_source: SourceMaker) -> "ClutterSource":
        """The source, at the pulse where the stream goes on."""
        settings, source = self._settings, make_source(self.scenario)
        if settings.dtype == "ci16_le":
            self._scale = ci16_scale(source, settings.headroom_db, settings.full_scale)
        self._describe(source)
        if len(self.manifest_json) > MAX_MANIFEST_BYTES and settings.framed:
            raise InputError(
                f"the manifest would take {len(self.manifest_json):,} bytes, and the wire format's limit is "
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
        manifest = json.loads(self.manifest_json)
        for key, flag in flags.items():
            if checkpoint.manifest[key] != manifest[key]:
                raise refusal(path, f"is from a run with another {flag}")
        try:
            source.restore(checkpoint.snapshot)
        except InputError as error:
            raise refusal(path, f"cannot be resumed ({error})") from None
        if source.position > self.place.pulse:
            raise refusal(path, "is damaged: its state is past its frame")
        source.skip(self.place.pulse - source.position)
        log.info("resuming from %s at frame %d", path, self.place.seq)

    def change(self, source: "ClutterSource", keys: dict[str, Any], manifest_limit: int) -> int:
        """Make a live change as soon as it may be, and return its pulse. A refused one alters nothing."""
        checked = live_keys(keys, source.scenario)
        check_live_targets(checked.target or (), self.frame_s, len(source.cells))
        size = len(self.manifest_json) + len(json.dumps(checked.model_dump(mode="json"))) + _CHANGE_BYTES
        if size > manifest_limit:
            raise InputError(
                f"the manifest, which lists every change, would pass the {manifest_limit:,} bytes that "
                "every output can carry; start a new run"
            )
        pulse = source.change(keys, first_pulse=max(source.position, self.published))
        place = sum(change.first_pulse <= pulse for change in source.scenario.change) - 1
        self._live = sorted([place, *(index + (index >= place) for index in self._live)])
        self.revision += 1
        self._describe(source)
        return pulse

    def _describe(self, source: "ClutterSource") -> None:
        manifest = {
            **source.manifest(),
            "stream": self.name,
            "revision": self.revision,
            "live_changes": self._live,
            "dtype": self._settings.dtype,
            "scale": self._scale,
            "pace": self._settings.pace,
            "backpressure": self._settings.backpressure,
            "injected": self._settings.inject_from is not None,
        }
        self.manifest_json = json.dumps(manifest).encode()
        #: The keys that all frames share until the next change.
        self.header: dict[str, Any] = {
            "v": VERSION,
            "stream": self.name,
            "first_cell": source.cells.start,
            "channels": source.channels,
            "cells": len(source.cells),
            "dtype": self._settings.dtype,
            "scale": self._scale,
            "prf_hz": float(self.scenario.radar.prf_hz),
            **({"revision": self.revision} if self.revision else {}),
        }

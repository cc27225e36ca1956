"""The files that `tap` writes: the recording, the manifest, and the logs of changes beside them."""

import argparse
import json
import logging
from pathlib import Path
from typing import Any

import numpy as np

from cluttercast.errors import InputError, RunError
from cluttercast.recording import Writer, check_output, check_recording, create_recording, write_output
from cluttercast.recording.change_log import ChangeLog, change_log_beside, is_change_log, start_change_log
from cluttercast.wire import Frame, Subscription

log = logging.getLogger(__name__)


def _start_of(manifest: dict[str, Any]) -> int:
    return int(manifest.get("pulses", [0])[0])


class TapRecorder:
    """Keeps one stream's frames and manifest in the files that the flags name, if any."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._args = args
        self._is_wanted = bool(args.output or args.save_manifest)
        self._first: dict[str, Any] = {}
        self._writer: Writer | None = None
        self._manifest: dict[str, Any] | None = None
        self._has_saved = False
        #: Once the frames carry the changes, each file has them in a log beside it.
        self._logs: list[ChangeLog] = []
        if args.output:
            check_recording(args.output, args.force)
        if args.save_manifest:
            if args.output and args.save_manifest.resolve() == args.output.resolve():
                raise InputError("--save-manifest and -o name the same file")
            check_output(args.save_manifest, args.force)
        for path in filter(Path.is_file, map(change_log_beside, self._holders)):
            check_output(path, args.force)

    @property
    def lacks_manifest(self) -> bool:
        return bool(self._first and self._holders and self._manifest is None)

    @property
    def _holders(self) -> list[Path]:
        """The files that have a place for a manifest."""
        output = self._args.output
        recording = None if output is None or output.suffix.lower() == ".npy" else output
        return [path for path in (self._args.save_manifest, recording) if path]

    def add(self, frame: Frame, frames: Subscription) -> None:
        if not self._is_wanted:
            return
        if not self._first:
            self._first = frame.header
            for path in filter(is_change_log, map(change_log_beside, self._holders)):
                path.unlink()  # An earlier recording's, which --force replaces.
            self._writer = self._create(frame) if self._args.output else None
        if frame.restarted:
            raise RunError("another run took over the address; what was recorded ends with the first")
        if "live" in frame.header:
            self._log_changes(frame, frames)
        else:
            self.note(frames.manifest)
        if self._writer:
            for key in ("channels", "cells", "first_cell", "prf_hz", "dtype", "scale"):
                if frame.header[key] != self._first[key]:
                    raise RunError(
                        f"the stream changed its {key} at frame {frame.seq}; the recording ends there"
                    )
            self._writer.write(self._samples(frame), frame.first_pulse, frame.t0_ns)

    def _log_changes(self, frame: Frame, frames: Subscription) -> None:
        if not frame.header["live"]:
            raise RunError(f"frame {frame.seq} has too many changes to carry; the recording ends there")
        if self._logs:
            for change_log in self._logs:
                change_log.add(frames.new_changes)
                if change_log.trouble:
                    raise RunError(change_log.trouble)
        elif self._holders and (manifest := frames.manifest):
            for path in dict.fromkeys(map(change_log_beside, self._holders)):
                start_change_log(path, manifest, self._args.force)
                self._logs.append(ChangeLog(path))
            self.note(manifest | {"pulses": [_start_of(manifest), frame.first_pulse + frame.pulses]})

    def note_last(self, manifest: dict[str, Any] | None) -> None:
        """If one manifest replays all the frames, it takes the place of the logs."""
        if manifest and self._logs and _start_of(manifest) > self._first["first_pulse"]:
            log.info("the changes are too many for a manifest, so keep %s for a replay", self._logs[0].path)
            return
        self.note(manifest)
        while self._logs:
            change_log = self._logs.pop()
            change_log.close()
            change_log.path.unlink(missing_ok=True)

    def note(self, manifest: dict[str, Any] | None) -> None:
        """Keep the manifest of the frames so far. None takes back one that no longer replays them."""
        if not self._first or manifest is self._manifest or manifest == self._manifest:
            return
        if manifest and manifest.get("stream", self._first["stream"]) != self._first["stream"]:
            return
        if (path := self._args.save_manifest) and manifest is not None:
            write_output(path, json.dumps(manifest, indent=2) + "\n", self._args.force or self._has_saved)
            self._has_saved = True
        elif path and path.is_file() and not path.is_symlink():
            path.unlink()
        if self._writer:
            self._writer.set_manifest(manifest)
        self._manifest = manifest

    def close(self) -> None:
        for change_log in self._logs:
            change_log.close()
        if self._writer:
            self._writer.close()
        if self._is_wanted and not self._first:
            log.warning("no frame came, so nothing was written")

    def _keeps_counts(self, frame: Frame) -> bool:
        return frame.dtype == "ci16_le" and self._args.output.suffix.lower().startswith(".sigmf")

    def _samples(self, frame: Frame) -> np.ndarray:
        if self._keeps_counts(frame):
            return np.frombuffer(frame.payload, "<i2,<i2").reshape(frame.pulses, frame.channels, frame.cells)
        return frame.iq

    def _create(self, frame: Frame) -> Writer:
        writer = create_recording(
            self._args.output,
            prf_hz=frame.prf_hz,
            sample_rate_hz=frame.sample_rate_hz,
            force=self._args.force,
            first_cell=frame.first_cell,
            sample_type="ci16_le" if self._keeps_counts(frame) else "cf32_le",
            scale=frame.scale,
        )
        if self._args.frames:
            writer.expect((self._args.frames * frame.pulses, frame.channels, frame.cells))
        return writer

"""Makes the frames of a span: the live values and targets on its samples, and a header for each."""

import logging
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from cluttercast.recording.change_log import ChangeLog
from cluttercast.service.checkpoint.saver import CheckpointSaver
from cluttercast.service.feed import Span
from cluttercast.service.outputs.protocol import Packet
from cluttercast.service.payload import bytes_of, quantise
from cluttercast.service.schedule import steady
from cluttercast.service.served_stream import ServedStream
from cluttercast.service.tally import Tally
from cluttercast.service.wire_limits import MOST_LIVE_BYTES, check_frame_size, fitted_truth
from cluttercast.wire.notices import Notices

if TYPE_CHECKING:
    from cluttercast.synthesis import ClutterSource
    from cluttercast.synthesis.stages.finishing import Draft

log = logging.getLogger(__name__)


class Packer:
    """One thread calls it: the producer or, if there are drafts, the sender."""

    def __init__(
        self,
        source: "ClutterSource",
        stream: ServedStream,
        *,
        tally: Tally,
        saver: CheckpointSaver | None,
        change_log: ChangeLog | None,
    ) -> None:
        self._source, self._stream, self._changes = source, stream, stream.changes
        self._tally, self._saver, self._change_log = tally, saver, change_log
        self._logged = stream.place.pulse
        self._notices = Notices(log, interval_s=60)

    def packets(self, span: Span, draft: "Draft | None" = None, spent_s: float = 0.0) -> list[Packet]:
        """From a draft that took `spent_s` to make, or else from the source's next pulses."""
        source, changes, began = self._source, self._changes, steady()
        pulses, frame = range(span.first_pulse, span.first_pulse + span.pulses), span.pulses // span.frames
        with changes.lock:
            changes.open_from = max(changes.open_from, pulses.stop)
            iq = source.finish(draft, pulses) if draft else source.read(span.pulses)
            truth = source.truth(pulses.start, span.pulses, frame=frame)
            headers, revision = self._headers(span, frame), changes.revision
            lines = self._unlogged(pulses.stop)
            source.history.forget_before(self._saver.settled.pulse if self._saver else pulses.stop)
        # Both files must know of a frame before it can leave.
        if self._saver:
            self._saver.mark(pulses.stop, revision)
        if self._change_log and lines:
            self._change_log.add(lines)
        if truth or span.targets:
            self._add_truth(headers, span, truth)
        if span.iq is not None:
            iq += span.iq.reshape(iq.shape)
        packets = self._with_samples(headers, iq, span)
        self._tally.note_work(span.pulses / headers[0]["prf_hz"], spent_s + steady() - began)
        return packets

    def _headers(self, span: Span, frame: int) -> list[dict[str, Any]]:
        shared = {**self._stream.header, **span.notes, "pulses": frame}
        if revision := self._changes.announced.revision:
            shared["revision"] = revision
        if span.t0_ns is not None:
            shared["t0_ns"] = span.t0_ns
        first = span.first_pulse
        headers = [
            {**shared, "seq": span.seq + n, "first_pulse": first + n * frame} for n in range(span.frames)
        ]
        if self._stream.scenario.antenna:
            self._add_bearings(headers)
        if (unlisted_from := self._changes.unlisted_from) is not None:
            described = headers[max(unlisted_from - first, 0) // frame :]
            start = first + (span.frames - len(described)) * frame
            for pulses, values in self._source.history.timeline.spans(range(start, first + span.pulses)):
                for header in headers[(pulses.start - first) // frame : (pulses[-1] - first) // frame + 1]:
                    header["live"] = f"{header['live']}\n{values.line}" if "live" in header else values.line
            for header in described:
                if len(header["live"]) > MOST_LIVE_BYTES:
                    header["live"] = ""
        return headers

    def _add_bearings(self, headers: list[dict[str, Any]]) -> None:
        """They take the place of an input's own, which the clutter cannot follow."""
        geometry = self._source.model.beam.geometry
        for header in headers:
            azimuth_deg = geometry.azimuth_deg(header["first_pulse"])
            off_deg = math.remainder(header.get("azimuth_deg", azimuth_deg) - azimuth_deg, 360)
            if abs(off_deg) > geometry.beamwidth_deg / 10:
                self._notices.warn(
                    "the input's antenna is %+.3g° off this one; set antenna.rpm and azimuth_deg", off_deg
                )
            header["azimuth_deg"], header["azimuth_step_deg"] = azimuth_deg, geometry.step_deg

    def _unlogged(self, stop: int) -> list[str]:
        """Pulses that were skipped have their changes too."""
        if not self._change_log:
            return []
        start, self._logged = self._logged, stop
        spans = self._source.history.timeline.spans(range(start, stop))
        return [values.line for _, values in spans if values.first_pulse >= start]

    def _add_truth(self, headers: list[dict[str, Any]], span: Span, truth: list[dict[str, Any]]) -> None:
        by_frame = [list(span.targets) for _ in headers]
        for entry in truth:
            by_frame[(entry["first_pulse"] - span.first_pulse) // headers[0]["pulses"]].append(entry)
        for header, targets in zip(headers, by_frame, strict=True):
            if targets:
                taken = len(header.get("live", ""))
                header["targets"] = kept = fitted_truth(
                    targets, any_size=bool(span.targets) or "sample_rate_hz" in header, taken_bytes=taken
                )
                if omitted := len(targets) - len(kept):
                    header["targets_omitted"] = omitted
                    self._notices.warn(
                        "frame %d has no room for %d entries of its truth", header["seq"], omitted
                    )

    def _with_samples(self, headers: list[dict[str, Any]], iq: np.ndarray, span: Span) -> list[Packet]:
        payload = bare = bytes_of(iq)
        count = len(headers)
        clipped = [0] * count
        if headers[0]["dtype"] == "ci16_le":
            counts, clipped = quantise(iq, headers[0]["scale"], frames=count)
            payload = bytes_of(counts)
        size, bare_size = len(payload) // count, len(bare) // count
        check_frame_size(size, "send smaller frames to this source, or use --dtype ci16_le")
        return [
            Packet(
                header,
                payload[n * size : (n + 1) * size],
                bare[n * bare_size : (n + 1) * bare_size],
                clipped[n],
                span.origin,
            )
            for n, header in enumerate(headers)
        ]

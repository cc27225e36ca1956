"""Input from a recording, played once."""

import math
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.request import url2pathname

from cluttercast.errors import InputError
from cluttercast.recording import Gap, open_recording
from cluttercast.service.feed import Span
from cluttercast.service.inputs.scene import Scene


class FileFeed:
    paced = False

    def __init__(self, url: str, scene: Scene, reading: Mapping[str, Any] | None = None) -> None:
        """`reading` has options of `open_recording`."""
        path = url2pathname(url.removeprefix("file://")) if url.startswith("file://") else url
        self._scene = scene
        self._recording = recording = open_recording(
            path, expect=(scene.channels, len(scene.cells)), fold=True, **(reading or {})
        )
        try:
            scene.check(
                path,
                channels=recording.channels,
                cells=recording.cells,
                first_cell=recording.first_cell,
                prf_hz=recording.prf_hz,
            )
            if (longest := max((gap.pulses for gap in recording.gaps), default=0)) > scene.max_jump:
                raise InputError(f"{path} has a gap of {longest:,} pulses; the limit is {scene.max_jump:,}")
        except InputError:
            recording.close()
            raise
        self._spans = self._play()

    def _play(self) -> Iterator[Span]:
        """Frames are numbered from the start of the file, so that a resumed run finds its place again."""
        recording, frame = self._recording, self._scene.pulses_per_frame
        shift = recording.first_pulse if recording.first_pulse <= self._scene.max_jump else 0
        seq = start = 0
        for gap in (*recording.gaps, Gap(recording.pulses, 0)):
            firsts = range(start, gap.index, frame)
            for index in range(max(0, self._scene.seq - seq), len(firsts)):
                iq = recording.read(firsts[index], min(frame, gap.index - firsts[index]))
                if firsts[index] + shift < self._scene.pulse:
                    raise InputError(f"the checkpoint was not made with the input {recording.path}")
                yield Span(seq + index, firsts[index] + shift, len(iq), iq)
            seq += len(firsts) + max(1, math.ceil(gap.pulses / frame))
            start, shift = gap.index, shift + gap.pulses

    def take(self, timeout_s: float) -> Span:
        if span := next(self._spans, None):
            return span
        raise EOFError

    def close(self) -> None:
        self._recording.close()

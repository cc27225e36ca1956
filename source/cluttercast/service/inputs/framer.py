"""Cuts bare samples, in messages of any size, into frames."""

import io
import logging
import math
from collections import deque

import numpy as np

from cluttercast.errors import InputError
from cluttercast.recording.arrays import holds_complex, to_single
from cluttercast.recording.readers.plausibility import likelier_type
from cluttercast.recording.readers.sample_types import item_type, levels
from cluttercast.service.feed import Span
from cluttercast.service.inputs.key_filter import KeyFilter
from cluttercast.service.inputs.not_samples import foreign_kind, is_absurd
from cluttercast.service.inputs.scene import Scene
from cluttercast.wire.notices import Notices

log = logging.getLogger(__name__)

USUAL_TYPE = "cf32_le"


def bare_dtype(sample_type: str) -> np.dtype:
    if not holds_complex(dtype := item_type(sample_type, "--sample-type")):
        raise InputError(f"--sample-type {sample_type} is real, and injection needs I and Q")
    return dtype


class Framer:
    """Bare samples carry no position, so the first byte starts a pulse and nothing is taken to be missing.

    What is not samples is refused if it comes first. Later it is left out, so that it shifts no cell.
    """

    def __init__(
        self, name: str, scene: Scene, sample_type: str = USUAL_TYPE, key: str | None = None
    ) -> None:
        self._name, self._scene, self._sample_type, self._key = name, scene, sample_type, key
        self._dtype = bare_dtype(sample_type)
        self._seq, self._pulse = scene.seq, scene.pulse
        self._pulse_bytes = self._dtype.itemsize * math.prod(scene.pulse_shape)
        self._keys = KeyFilter(name, key)
        self._pieces: deque[memoryview] = deque()
        self._size = 0
        self._has_samples = self._type_is_right = False
        self._notices = Notices(log, interval_s=60)

    def add(self, parts: list[memoryview]) -> None:
        """A message: samples, or a key and samples."""
        data = parts[-1]
        if not data or not self._keys.takes(bytes(parts[0]) if len(parts) > 1 else b""):
            return
        many = f"{len(parts)}-part messages that are not frames or bare samples" if len(parts) > 2 else None
        if foreign := many or foreign_kind(data):
            if not self._has_samples:
                other = ", or take another key with --inject-key" if len(parts) == 2 else ""
                raise InputError(f"{self._name} sends {foreign}{other}")
            self._notices.warn("%s: leaving out a message, as it sends %s", self._name, foreign)
            return
        # A small message is a view of libzmq's whole receive buffer, and would keep it alive.
        self._pieces.append(data if len(data) > 4096 else memoryview(bytes(data)))
        self._size += len(data)
        self._has_samples = True

    def span(self, short: bool = False) -> Span | None:
        """A whole frame if there is one; with `short`, any whole pulses."""
        pulses = min(self._size // self._pulse_bytes, self._scene.pulses_per_frame)
        if pulses < (1 if short else self._scene.pulses_per_frame):
            return None
        data = self._cut(pulses * self._pulse_bytes)
        iq = to_single(data.view(self._dtype)).reshape(pulses, *self._scene.pulse_shape)
        if zero := levels(self._dtype)[0]:
            iq -= complex(zero, zero)
        self._check_type(data, iq)
        span = Span(self._seq, self._pulse, pulses, iq)
        self._seq, self._pulse = self._seq + 1, self._pulse + pulses
        return span

    def _cut(self, size: int) -> np.ndarray:
        data = np.empty(size, np.uint8)
        rest = data.data
        self._size -= size
        while rest:
            piece = self._pieces.popleft()
            if len(piece) > len(rest):
                self._pieces.appendleft(piece[len(rest) :])
            count = min(len(piece), len(rest))
            rest[:count], rest = piece[:count], rest[count:]
        return data

    def _check_type(self, data: np.ndarray, iq: np.ndarray) -> None:
        """The first frame that is not silent decides. Later a fault is told, and the stream goes on."""
        absurd = is_absurd(iq)
        if self._type_is_right:
            if absurd:
                template = "%s: frame %d does not look like %s; a stray message may have shifted the samples"
                self._notices.warn(template, self._name, self._seq, self._sample_type)
        elif data.any():
            likely = likelier_type(io.BytesIO(data.data), range(len(data)), self._dtype)
            advice = f"they look like {likely}, so give --sample-type {likely}"
            if absurd:
                advice = advice if likely else "give --sample-type, such as ci16, and send no header"
                raise InputError(f"the samples from {self._name} are not {self._sample_type}; {advice}")
            if likely:
                log.warning("the samples from %s may not be %s; %s", self._name, self._sample_type, advice)
            self._type_is_right = True

    def realign(self) -> None:
        """The sender left. Drop its last part of a pulse, or the next sender's cells would all be shifted."""
        if self._size:
            log.warning("%s stopped %d bytes into a pulse; they are dropped", self._name, self._size)
        self._pieces.clear()
        self._size = 0
        self._has_samples = self._type_is_right = False
        self._keys = KeyFilter(self._name, self._key)

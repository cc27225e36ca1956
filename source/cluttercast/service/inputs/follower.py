"""Incoming frames of our own format: they must fit the scene, and they keep their numbers."""

import logging
from typing import Any, NoReturn

from cluttercast.errors import RunError
from cluttercast.service.feed import Span
from cluttercast.service.inputs.scene import Scene
from cluttercast.wire import Frame
from cluttercast.wire.notices import Notices

log = logging.getLogger(__name__)

_BEARINGS = ("azimuth_deg", "azimuth_step_deg")


class Follower:
    """Turns frames into spans.

    With the input's own numbers, a pulse gets the same clutter whenever we join. They are shifted only where
    they cannot be followed: when they go back, as after a restart, or too far ahead.
    """

    def __init__(self, name: str, scene: Scene) -> None:
        self._name, self._scene = name, scene
        self._seq, self._pulse = scene.seq, scene.pulse
        self._seq_shift = self._pulse_shift = self._missed = 0
        self._notices = Notices(log)

    def span(self, frame: Frame) -> Span:
        self._scene.check(
            self._name,
            channels=frame.channels,
            cells=frame.cells,
            first_cell=frame.first_cell,
            prf_hz=frame.prf_hz,
        )
        self._missed += frame.missed
        if frame.restarted or frame.seq + self._seq_shift < self._seq:
            self._seq_shift = self._seq + frame.missed - frame.seq
        jump = frame.first_pulse + self._pulse_shift - self._pulse
        if frame.restarted or not 0 <= jump <= self._scene.max_jump:
            self._pulse_shift = self._pulse - frame.first_pulse
            template = "%s: its pulse %d cannot be followed, so it becomes pulse %d here"
            self._notices.warn(template, self._name, frame.first_pulse, self._pulse)
        elif jump > self._scene.max_jump // 1000:
            self._notices.warn("%s: advancing the clutter by %d pulses to meet it", self._name, jump)
        seq, pulse = frame.seq + self._seq_shift, frame.first_pulse + self._pulse_shift
        self._seq, self._pulse = seq + 1, pulse + frame.pulses
        shifts = {"first_pulse": self._pulse_shift, "cell": self._scene.cells.start - frame.first_cell}
        targets = [_shifted(target, shifts) for target in frame.targets]
        bearings = {key: frame.header[key] for key in _BEARINGS if _is_angle(frame.header.get(key))}
        return Span(seq, pulse, frame.pulses, iq=frame.iq, t0_ns=frame.t0_ns, targets=targets, notes=bearings)

    def end(self, reason: str | None, missed: int) -> NoReturn:
        """Pass the end on. `missed` counts all of the input's lost frames, so the rest were its tail."""
        if reason == "failed":
            raise RunError(f"the input {self._name} failed and ended its stream; see its log")
        raise EOFError(self._seq + missed - self._missed)


def _is_angle(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= 360


def _shifted(target: dict[str, Any], shifts: dict[str, int]) -> dict[str, Any]:
    whole = {key: value for key, value in target.items() if type(value) is int and abs(value) < 1 << 62}
    moved = {key: whole[key] + shift for key, shift in shifts.items() if key in whole}
    return {**target, **moved, "upstream": True}

"""Incoming frames of our own format: they must fit the scene, and they keep their numbers."""

import logging
import math
from typing import Any, NamedTuple, NoReturn

from cluttercast.errors import InputError, RunError
from cluttercast.service.feed import Span
from cluttercast.wire import Frame, subscribe
from cluttercast.wire.notices import Notices

log = logging.getLogger(__name__)

#: Advancing the clutter takes time in proportion to the jump. A cell costs like this many at least.
_MAX_JUMP_SAMPLES, _FEWEST_CELLS = 10**12, 64


class Scene(NamedTuple):
    """What the input is added to, and where it stands."""

    channels: int
    cells: range
    prf_hz: float
    pulses_per_frame: int
    seq: int
    pulse: int

    @property
    def pulse_shape(self) -> tuple[int, ...]:
        return (len(self.cells),) if self.channels == 1 else (self.channels, len(self.cells))

    @property
    def max_jump(self) -> int:
        """The most pulses that the clutter is advanced at once."""
        return _MAX_JUMP_SAMPLES // (self.channels * max(len(self.cells), _FEWEST_CELLS))

    def check(self, name: str, channels: int, cells: int, first_cell: int, prf_hz: float | None) -> None:
        if channels != self.channels:
            problem = f"{channels} channels and the scenario {self.channels}; give it a [[channel]] for each"
        elif cells != len(self.cells):
            problem = f"{cells} cells and the scenario {len(self.cells)}; set radar.range_cells or --cells"
        elif first_cell not in (0, self.cells.start):
            problem = (
                f"its first cell at {first_cell} and the scenario at {self.cells.start}; "
                f"give --cells {first_cell}:{first_cell + cells}"
            )
        elif prf_hz is not None and not math.isclose(prf_hz, self.prf_hz, rel_tol=1e-6):
            problem = f"a PRF of {prf_hz:.9g} Hz and the scenario {self.prf_hz:.9g} Hz; set radar.prf_hz"
        else:
            return
        raise InputError(f"the input {name} has {problem}")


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
        self._scene.check(self._name, frame.channels, frame.cells, frame.first_cell, frame.prf_hz)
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
        return Span(seq, pulse, frame.pulses, frame.iq, frame.t0_ns, targets)

    def end(self, reason: str | None, missed: int) -> NoReturn:
        """Pass the end on. `missed` counts all of the input's lost frames, so the rest were its tail."""
        if reason == "failed":
            raise RunError(f"the input {self._name} failed and ended its stream; see its log")
        raise EOFError(self._seq + missed - self._missed)


def _shifted(target: dict[str, Any], shifts: dict[str, int]) -> dict[str, Any]:
    whole = {key: value for key, value in target.items() if type(value) is int and abs(value) < 1 << 62}
    moved = {key: whole[key] + shift for key, shift in shifts.items() if key in whole}
    return {**target, **moved, "upstream": True}


class MqttFeed:
    """A frame is acknowledged when it is taken, which is how backpressure reaches the sender."""

    paced = True

    def __init__(self, url: str, scene: Scene) -> None:
        self._frames, self._follower = subscribe(url), Follower(url, scene)

    def take(self, timeout_s: float) -> Span | None:
        try:
            frame = self._frames.receive(timeout_s)
        except EOFError:
            self._follower.end(self._frames.end, self._frames.counts.missed)
        return self._follower.span(frame) if frame else None

    def close(self) -> None:
        self._frames.close()

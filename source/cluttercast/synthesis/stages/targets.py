"""Point targets: their echoes and the truth about them. Both follow from the pulse number alone."""

import math
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from cluttercast.model import ClutterModel
from cluttercast.model.beam import PATTERN
from cluttercast.model.courses import Course
from cluttercast.model.timeline import LiveValues, TunedTarget
from cluttercast.scenario.targets import NEVER, Target, first_pulse_from
from cluttercast.synthesis.kernels.echoes import TRACK, VISIT, Sight, add_echoes, note_visits
from cluttercast.synthesis.streams import Stream, stream_key

#: A target in metres is left out where the beam takes it this far below both the clutter and its own peak.
_FAINT_DB = 60
_NO_COURSE = (False, 0j, 0, 0j, 0.0)


class _Tracks(NamedTuple):
    """A list of targets as the kernels take it."""

    targets: tuple[TunedTarget, ...]
    rows: np.ndarray
    #: (target, channel), at a clutter.power_db of 0.
    amplitudes: np.ndarray


class TargetStage:
    only_adds = True

    def __init__(self, model: ClutterModel, seed: int, cells: range) -> None:
        self._model, self._beam = model, model.beam
        geometry = self._beam.geometry
        self._sight = Sight(
            first_cell=cells.start,
            cells=len(cells),
            first_range_m=geometry.first_range_m,
            cell_m=geometry.cell_m,
            wavelength_m=geometry.wavelength_m,
            beam_origin=np.uint64(geometry.beam.origin),
            beam_increment=np.uint64(geometry.beam.increment),
            fall=geometry.beamwidth_deg and PATTERN / 2 / math.radians(geometry.beamwidth_deg) ** 2,
        )
        self._key = cache(partial(stream_key, seed, Stream.TARGET))
        self._gains_db = lru_cache(maxsize=8192)(self._gains_db_at)
        self._latest = _Tracks((), np.zeros(0, TRACK), np.zeros((0, 1)))

    def prepare(self) -> None:
        _, rows, amplitudes = self._latest
        add_echoes(np.zeros((0, 1, 1), np.complex64), 0, rows, self._sight, amplitudes, 1.0)
        note_visits(np.zeros(0, VISIT), 0, 0, rows, self._sight, 0, 1)

    def apply(self, block: np.ndarray, pulses: range, live: LiveValues) -> None:
        if live.targets:
            tracks = self._tracks(live.targets)
            add_echoes(block, pulses.start, tracks.rows, self._sight, tracks.amplitudes, live.gain)

    def truth(self, pulses: range, live: LiveValues, frames: range) -> list[dict[str, Any]]:
        """No entry reaches across the start of a frame, which are the pulses of `frames`."""
        if not live.targets:
            return []
        tracks, visits, count = self._tracks(live.targets), np.empty(0, VISIT), 64
        while count > len(visits):
            visits = np.empty(count, VISIT)
            count = note_visits(
                visits, pulses.start, pulses.stop, tracks.rows, self._sight, frames.start, frames.step
            )
        powers = [(amplitude * live.gain) ** 2 for amplitude in tracks.amplitudes[:, 0].tolist()]
        entries = []
        for number, column, start, length, power in visits[:count].tolist():
            target, _, course = live.targets[number]
            entry = {
                "id": number,
                "cell": self._sight.first_cell + column,
                "first_pulse": start,
                "pulses": length,
                "doppler_hz": target.doppler_hz,
                "scr_db": target.scr_db,
                "swerling": target.swerling,
                "power": power * powers[number],
            }
            entries.append(entry | course.truth(start + (length - 1) / 2) if course else entry)
        return entries

    def _tracks(self, targets: tuple[TunedTarget, ...]) -> _Tracks:
        if targets is not self._latest.targets:
            rows = [self._row(number, tuned) for number, tuned in enumerate(targets)]
            levels_db = np.array([self._levels_db(tuned.target) for tuned in targets])
            self._latest = _Tracks(targets, np.array(rows, TRACK), 10 ** (levels_db / 20))
        return self._latest

    def _row(self, number: int, tuned: TunedTarget) -> tuple[Any, ...]:
        (target, doppler, course), prf_hz = tuned, self._beam.geometry.prf_hz
        return (
            first_pulse_from(target.start_s, prf_hz),
            NEVER if target.end_s is None else first_pulse_from(target.end_s, prf_hz),
            target.cell,
            target.cells_per_s / prf_hz,
            target.swerling,
            target.dwell_pulses,
            self._key(number),
            doppler.origin,
            doppler.increment,
            *(self._course_fields(course, target.scr_db) if course else _NO_COURSE),
        )

    def _course_fields(self, course: Course, scr_db: float) -> tuple[Any, ...]:
        beamwidths = math.sqrt((_FAINT_DB + max(scr_db, 0)) * math.log(10) / 10 / PATTERN)
        reach_deg = beamwidths * self._beam.geometry.beamwidth_deg
        least_cosine = math.cos(math.radians(reach_deg)) if reach_deg < 180 else -2.0
        return True, course.place, course.pulse, course.step, least_cosine

    def _levels_db(self, target: Target) -> np.ndarray:
        """In each channel: `scr_db` over the mean clutter where it starts."""
        levels_db = self._gains_db(target.first_cell(self._model.scenario)) + target.scr_db
        if target.range_m is not None and self._beam.geometry.turn_deg_s:
            levels_db += self._beam.gain_db(target.azimuth_deg)
        return levels_db

    def _gains_db_at(self, cell: int) -> np.ndarray:
        return np.array([self._model.gain_db(cell, channel) for channel in range(len(self._model.channels))])

"""The Doppler shift and the power in each sector of a turn, against those of the platform and the wind."""

import numpy as np

from cluttercast.measure.lags import present
from cluttercast.verify.checks import TOO_FEW, Check, Curve, judged, unchecked
from cluttercast.verify.meters.batches import Batches, Piece, normal_score
from cluttercast.verify.meters.doppler import DopplerMeter
from cluttercast.verify.meters.level_scores import Scores
from cluttercast.verify.theory import Theory

SHIFT, POWER = "Doppler by bearing", "power by bearing"
_SECTORS = 12
_SCORE_ALLOWANCE = 0.02
#: A pass takes limits within this share of the swing. Where there is none, they are these.
_SHARP, _SHARP_DB, _SHARP_WIDTHS = 0.5, 1.5, 0.25
_SLOPE_STRIDE, _OCTAVE_DB = 16, 10 * np.log10(2)


def bearing_checks(theory: Theory) -> list[str]:
    return [SHIFT, POWER] if theory.scenario.wind or theory.scenario.platform else []


class BearingMeter:
    """For a beam that turns. It is shown samples from which the swing that theory expects was taken out."""

    def __init__(self, theory: Theory, batches: Batches) -> None:
        self._theory, self._caution = theory, batches.caution
        # By sector: the pulses, and the sums of their gains and shifts, samples, scores and pairs.
        self._sums, self._products = np.zeros((_SECTORS, 6)), np.zeros(_SECTORS, complex)
        self._rise = self._risen = self._by_texture = 0.0

    def add(self, piece: Piece, products: np.ndarray, scores: Scores) -> None:
        """`products` are of neighbouring pulses, and end where the piece does."""
        sweep, rows = self._theory.sweep, len(piece.level)
        sectors = (piece.bearings * (_SECTORS / 360)).astype(int) % _SECTORS
        samples = piece.level.shape[1] - np.isnan(piece.level).sum(1)
        pairs = np.pad(present(products, 1), (rows - len(products), 0))
        swing = sweep.gain_db(piece.bearings), sweep.shift_hz(piece.bearings)
        np.add.at(
            self._sums, sectors, np.column_stack([np.ones(rows), *swing, samples, piece.scores.sum(1), pairs])
        )
        np.add.at(self._products, sectors[rows - len(products) :], products.sum(1))
        # What an octave of power does to a score turns the scores into decibels.
        level, bearings = piece.level[::_SLOPE_STRIDE], piece.bearings[::_SLOPE_STRIDE]
        self._rise += float((scores.of(level, bearings) - scores.of(level / 2, bearings)).sum())
        self._risen += samples[::_SLOPE_STRIDE].sum()
        self._by_texture = max(self._by_texture, scores.by_texture.max())

    def checks(self, doppler: DopplerMeter) -> list[Check]:
        seen = self._sums[:, 5] > 0
        if not (seen.any() and self._rise):
            return [unchecked(name) for name in (SHIFT, POWER)]
        theory, beam = self._theory, self._theory.sweep.beam
        pulses, gains_db, shifts_hz, samples, scores, pairs = self._sums[seen].T
        x, risk = (np.flatnonzero(seen) + 0.5) * 360 / _SECTORS, theory.risk / _SECTORS
        note, why = "in the sector about {x:.0f}°", TOO_FEW if seen.all() else "the run is less than a turn"

        expected, across = doppler.between_neighbours(risk)
        measured, hertz = self._products[seen] / pairs, theory.prf_hz / (2 * np.pi)
        blur = across * np.sqrt(pairs.sum() / pairs) / np.maximum(np.abs(measured), 1e-9)
        room = np.where(blur < 1, np.arcsin(np.minimum(blur, 1)), np.pi) * hertz
        shifts = _about(shifts_hz / pulses, np.angle(measured * np.conj(expected)) * hertz, room, x)
        enough_hz = _SHARP * abs(beam.doppler_hz) or _SHARP_WIDTHS * theory.width * theory.prf_hz

        visits = max(round(pulses.sum() / theory.sweep.period), 1)
        cells = float(samples.sum() / pulses.sum())
        textures, speckles = np.transpose(
            [theory.counts(count, cells, visits=visits, linear=True) for count in pulses]
        )
        spread = np.minimum(np.sqrt(self._caution * self._by_texture / textures + 2 / speckles), 1)
        per_db = self._rise / self._risen / _OCTAVE_DB
        room_db = (normal_score(risk) * spread + _SCORE_ALLOWANCE) / per_db
        powers = _about(gains_db / pulses, scores / np.maximum(samples, 1) / per_db, room_db, x)
        enough_db = _SHARP * beam.swing_db or _SHARP_DB
        return [
            judged(SHIFT, shifts, sharp=all(seen) and room.max() < enough_hz, unit="Hz", note=note, why=why),
            judged(
                POWER, powers, sharp=all(seen) and room_db.max() < enough_db, unit="dB", note=note, why=why
            ),
        ]


def _about(expected: np.ndarray, errors: np.ndarray, room: np.ndarray, x: np.ndarray) -> Curve:
    return Curve.of(expected + errors, x=x, expected=expected, low=expected - room, high=expected + room)

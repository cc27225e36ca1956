"""The swell's speed, length and direction, from how the level along the beam matches that of a later look.

The later look is a quarter of a wave on for a staring beam, and a turn on for a scanning one. The same fit is
made to theory's covariance, which takes out what its simple shape and the beam's blur would add.
"""

from dataclasses import replace
from math import ceil

import numpy as np

from cluttercast.measure.lags import Pairs
from cluttercast.measure.spans import SpanMeans
from cluttercast.model.geometry import heading
from cluttercast.model.swell import speed_m_s, wavelength_m
from cluttercast.verify.checks import TOO_FEW, Check, Curve, Sketch, judged, unchecked
from cluttercast.verify.crests import BANDWIDTH, Crest, CrestFit
from cluttercast.verify.meters.batches import Piece, jackknife, normal_score, student_factor
from cluttercast.verify.theory import Theory

SPEED, LENGTH, DIRECTION = "wave speed", "wave length", "wave direction"
_SECTORS, _SEGMENTS = 36, 32
#: A wave along the beam is cut into about so many strips. Offsets reach so many waves, and cells so many.
_STRIPS, _REACH, _MOST_WAVES = 12, 1.25, 64
#: A staring beam must look this much along the waves' course, and the swell must give this correlation.
_LEAST_COSINE, _FAINTEST = 0.3, 0.03
#: For the fit's bias in a law or a noise other than theory's: a share of speed and length, and radians.
_ALLOWANCE = 0.02
#: Limits within these would show a period that is 20% off, and a direction that is 30° off.
_SHARP_SPEED, _SHARP_LENGTH, _SHARP_DIRECTION = 0.14, 0.25, np.radians(20)
#: A fit to theory that is further off than this, in the logarithm of the wavenumber, has lost the crests.
_MOST_BIAS = 0.3


def wave_checks(theory: Theory) -> list[str]:
    return [SPEED, LENGTH, DIRECTION][: 2 + theory.sweep.turns] if theory.scenario.swell else []


def why_no_waves(theory: Theory) -> str | None:
    """Why no number of pulses would show the swell's speed, if that is so."""
    scape, geometry = theory.seascape, theory.sweep.beam.geometry
    if not (scape and scape.waves):
        return (
            "swell.share is 0" if theory.scenario.swell and not theory.steady else "the texture is constant"
        )
    if _cosine(theory) < _LEAST_COSINE:
        return "the beam looks along the crests"
    if scape.strongest_swell < _FAINTEST:
        return "the swell is too faint, or the beam and the cells average it away"
    if len(theory.cells) * geometry.cell_m * _cosine(theory) < 2 * wavelength_m(scape.waves.swell):
        return "the cells hold fewer than two waves"
    if wavelength_m(scape.waves.swell) < 3 * geometry.cell_m * _cosine(theory):
        return "a wave spans fewer than three cells"
    return None


def _cosine(theory: Theory) -> float:
    assert theory.scenario.swell
    off = theory.sweep.beam.geometry.azimuth_deg(0) - theory.scenario.swell.from_deg
    return 1.0 if theory.sweep.turns else float(abs(np.cos(np.radians(off))))


class WaveMeter:
    """For a theory that `why_no_waves` has nothing against."""

    def __init__(self, theory: Theory) -> None:
        assert theory.seascape
        assert theory.seascape.waves
        self._theory, self._scape, self._waves = theory, theory.seascape, theory.seascape.waves
        sweep, swell, geometry = theory.sweep, self._waves.swell, self._waves.geometry
        self._wavenumber, self._course_deg = 2 * np.pi / wavelength_m(swell), swell.from_deg + 180
        #: The platform's speed along the waves' course.
        self._chasing = (geometry.velocity / heading(1, self._course_deg)).real
        if sweep.turns:
            self._span = sweep.look
            self._pairs = Pairs([max(round(sweep.period / self._span), 1)])
            self._bearings = self._course_deg + 360 * np.arange(_SECTORS) / _SECTORS
        else:
            passing = max(abs(1 - self._chasing / speed_m_s(swell)), 0.5)
            self._span = ceil(swell.period_s / passing * theory.prf_hz / 16)
            self._pairs, self._bearings = Pairs([4]), np.array([geometry.azimuth_deg(0)])
        self._lag_s = int(self._pairs.lags[0]) * self._span / theory.prf_hz

        wave = wavelength_m(swell) / _cosine(theory) / geometry.cell_m
        self._strip = max(int(wave / _STRIPS), 1)
        # Cells that have lost most of the swell would add only noise.
        cells = np.linspace(2 * wave, min(len(theory.cells), _MOST_WAVES * wave), 16)
        seen = self._waves.resolved(geometry.range_m(theory.cells.start + cells), self._bearings[0])
        strips = int(cells[seen >= seen[0] / 4].max() / self._strip)
        self._cells, reach = strips * self._strip, min(ceil(_REACH * wave / self._strip), strips - 1)
        self._offsets = np.arange(-reach, reach + 1)
        self._offsets_m = self._offsets * self._strip * geometry.cell_m
        self._means = SpanMeans(self._span, self._cells)
        self._sums = np.zeros((_SEGMENTS, len(self._bearings), len(self._offsets)))
        self._counts = np.zeros(self._sums.shape[:2])
        self._pulses = self._unbroken = 0

    def add(self, piece: Piece) -> None:
        if not piece.continues:
            self._pairs.forget()
            self._means.forget()
            self._unbroken = 0
        rows = self._means.add(piece.scores[:, : self._cells])
        # Where each look ends, counted from the start of the piece.
        ends = self._span * np.arange(1, len(rows) + 1) - self._unbroken % self._span
        segments = np.minimum((self._pulses + ends) * _SEGMENTS // self._theory.pulses, _SEGMENTS - 1)
        self._pulses += len(piece.scores)
        self._unbroken += len(piece.scores)
        geometry, sectors = self._waves.geometry, len(self._bearings)
        bearings = geometry.azimuth_deg(piece.first_pulse) + geometry.step_deg * (ends - (self._span + 1) / 2)
        places = np.round((bearings - self._bearings[0]) * sectors / 360).astype(int) % sectors
        strips = rows.reshape(len(rows), self._cells // self._strip, self._strip).mean(2)
        for _, later, earlier in self._pairs.advance(strips):
            size = strips.shape[1] + self._offsets[-1]
            products = np.fft.irfft(np.fft.rfft(later, size) * np.fft.rfft(earlier, size).conj(), size)
            at = segments[-len(later) :], places[-len(later) :]
            np.add.at(self._sums, at, products[:, self._offsets] / (strips.shape[1] - np.abs(self._offsets)))
            np.add.at(self._counts, at, 1)

    def _expected(self) -> tuple[np.ndarray, CrestFit]:
        """The scores' correlation by bearing and offset, and the fit that suits it."""
        field, geometry = self._scape.field, self._waves.geometry
        ranges_m = geometry.range_m(self._theory.cells.start + self._cells * (np.arange(6) + 0.5) / 6)
        later = {"lag_deg": self._lag_s * geometry.turn_deg_s, "lag_s": self._lag_s}
        lag_m = self._offsets_m[:, None]
        expected = [
            field.correlation(range_m=ranges_m - lag_m / 2, azimuth_deg=bearing, lag_m=lag_m, **later)
            for bearing in self._bearings
        ]
        fit = CrestFit(
            offsets=self._wavenumber * self._offsets_m,
            bearings=np.radians(self._bearings - self._course_deg),
            strengths=self._waves.resolved(ranges_m[:, None], self._bearings).mean(0),
            spread=np.radians(self._waves.swell.spread_deg) * 0.7,
            local=np.exp(-np.abs(self._offsets) * self._strip / (self._theory.range_length or 1e-3)),
        )
        return field.distortion.inverse(np.array(expected)).mean(2), fit

    def checks(self) -> list[Check]:
        theory, swell, names = self._theory, self._waves.swell, wave_checks(self._theory)
        risk, filled = theory.risk / len(names), self._counts.any(1)
        sums, counts = self._sums[filled], self._counts[filled]
        factor = student_factor(counts.sum(1), risk)
        if factor is None or not counts.sum(0).all():
            lacks = "two whole turns" if theory.sweep.turns else "about two periods of the swell"
            return [unchecked(name, f"{TOO_FEW}: it takes {lacks}, unbroken") for name in names]
        expected, fit = self._expected()
        total, count = sums.sum(0), counts.sum(0)
        asked = fit.of(expected, count)
        if asked.height < _FAINTEST or abs(asked.stretch) > _MOST_BIAS:
            why = "the crests are too faint or too confused to be followed from one look to the next"
            return [unchecked(name, why, excused=True) for name in names]
        found = fit.of(total / count[:, None], count)
        others = [
            fit.of((total - own) / np.maximum(count - looks, 1)[:, None], count - looks, near=found)
            for own, looks in zip(sums, counts, strict=True)
        ]
        measured, *rest = (self._figures(crest, asked, found) for crest in (found, *others))
        errors = np.hypot(factor * jackknife(np.array(rest)), self._by_chance(asked.height))
        speed = speed_m_s(swell)
        margins = normal_score(risk) * errors + _ALLOWANCE * np.array([speed, 1, 1])

        # Crests that stood still, or ran backwards, must not come round to the same place.
        turn = self._wavenumber * self._lag_s
        aliased = (
            np.abs(np.angle(np.exp(1j * turn * speed * np.array([1, 2])))).min() < turn * _SHARP_SPEED * speed
        )
        if abs(measured[0] - speed) > margins[0]:
            # Of the speeds that put a crest in the same place, that of a reversed swell is the likely one.
            step = 2 * np.pi / turn * np.exp(measured[1])
            backwards = measured[0] - step * np.round((measured[0] + speed) / step)
            measured[0] = backwards if abs(backwards + speed) < 2 * margins[0] < speed else measured[0]
        why = "the crests move nearly a whole number of half waves between looks" if aliased else TOO_FEW
        how = "from turn to turn" if theory.sweep.turns else "from range and time"
        length = wavelength_m(swell) * np.exp([measured[1], 0, -margins[1], margins[1]])
        direction = swell.from_deg + np.degrees([measured[2], 0, -margins[2], margins[2]])
        of_speed = judged(
            SPEED,
            _curve(np.array([measured[0], speed, speed - margins[0], speed + margins[0]])),
            sharp=margins[0] < _SHARP_SPEED * speed and not aliased,
            note=f"over the sea, towards {self._course_deg % 360:g}°; {how}",
            unit="m/s",
            why=why,
            excused=aliased,
        )
        sketch = self._sketch(fit.cleared(total / count[:, None]), fit.cleared(expected), found, asked)
        return [
            replace(of_speed, sketch=sketch),
            judged(LENGTH, _curve(length), sharp=margins[1] < _SHARP_LENGTH, unit="m"),
            judged(
                DIRECTION,
                _curve(direction),
                sharp=margins[2] < _SHARP_DIRECTION,
                note="where they come from; the speed has the sign",
                unit="deg",
            ),
        ][: len(names)]

    def _figures(self, crest: Crest, asked: Crest, found: Crest) -> np.ndarray:
        """The speed over the sea, the logarithm of the length over that asked for, and the veer."""
        # Of the phases that differ by whole waves, `found` takes the one nearest to theory's.
        ahead = _wrapped(found.phase - asked.phase) + _wrapped(crest.phase - found.phase)
        passing = speed_m_s(self._waves.swell) - self._chasing + ahead / (self._wavenumber * self._lag_s)
        longer, veer = asked.stretch - crest.stretch, crest.veer - asked.veer
        chasing = (self._waves.geometry.velocity / heading(1, self._course_deg + np.degrees(veer))).real
        return np.array([passing * np.exp(longer) + chasing, longer, veer])

    def _by_chance(self, height: float) -> np.ndarray:
        """The standard errors that segments of time do not show, since swell and local part outlast them."""
        theory, swell, geometry = self._theory, self._waves.swell, self._waves.geometry
        alike = self._scape.likeness(self._pulses, self._cells)[1]
        groups = max(self._scape.swell_by_cell[: self._cells].mean() ** 2 / (2 * alike + 1e-12), 1)
        spread = np.radians(min(swell.spread_deg, 45))
        aslant = 0.3 if theory.sweep.turns else np.tan(np.arccos(_cosine(theory)))
        by_local = (1 - height) / height / np.sqrt(theory.local_count(self._pulses, self._cells))
        speed, passing = speed_m_s(swell), abs(speed_m_s(swell) - self._chasing)
        of_length = np.hypot(BANDWIDTH, spread * aslant)
        by_swell = np.linalg.norm(
            [speed * BANDWIDTH / 2, passing * spread * aslant, abs(geometry.velocity) * spread]
        )
        return np.hypot(
            np.array([by_swell, of_length, spread]) / np.sqrt(groups),
            by_local * np.array([1 / (self._wavenumber * self._lag_s), 0.3, 0.3]),
        )

    def _sketch(self, measured: np.ndarray, expected: np.ndarray, found: Crest, asked: Crest) -> Sketch:
        """In the sector where the swell shows best, and that opposite."""
        opposite = len(self._bearings) // 2
        measured, expected = (
            (own[0] + own[opposite, ::-1]) / 2 if opposite else own[0] for own in (measured, expected)
        )
        return Sketch(
            caption=f"how the level at {self._bearings[0] % 360:g}° matches that {self._lag_s:.3g} s later. "
            "The highest peak is where a crest has got to",
            labels=("further along the beam (m)", "covariance, less the local part"),
            x=self._offsets_m,
            measured=measured,
            lines={"theory, scaled to the samples": expected * found.height / asked.height},
        )


def _curve(figures: np.ndarray) -> Curve:
    return Curve.of(figures[0], expected=figures[1], low=figures[2], high=figures[3])


def _wrapped(angle: float) -> float:
    return float((angle + np.pi) % (2 * np.pi) - np.pi)

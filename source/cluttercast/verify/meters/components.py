"""Several Doppler lines, as a spectrogram shows them.

Each dwell gives, in dB, the share of its power in each Doppler band, and that power. The shares' means show
the lines' places, widths and powers; their spreads and correlations show how the lines come and go. All are
compared with those of reference dwells, whose own scatter the limits allow for.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, log

import numpy as np

from cluttercast.measure.lags import Pairs
from cluttercast.verify.checks import TOO_FEW, Check, Curve, judged, unchecked
from cluttercast.verify.dwells import LEAKAGE, DwellBands, ReferenceDwells
from cluttercast.verify.meters.batches import Batches, Mix, Piece, jackknife, normal_score, student_factor
from cluttercast.verify.meters.dwell_sums import DwellSums, moments_of, steps_of
from cluttercast.verify.theory import Theory

POWERS, SPREADS, TIMES = "component powers", "component spreads", "component times"
WITH_TEXTURE, TOGETHER = "components and texture", "components together"
COMPONENT_CHECKS = (POWERS, SPREADS, WITH_TEXTURE, TOGETHER, TIMES)

_FEWEST_STATES = 50
#: The reference's lines keep their widths, so a turning beam may add only this share, in squares.
_STEADY_WIDTH = 0.12
#: The reference has so many batches, of so many cells at least and at most.
_BATCHES, _FEWEST_CELLS, _MOST_CELLS = 32, 32, 192
#: Lags run between these shares of the shortest and the longest series' time, up to so many times apart.
_SHORTEST_LAG, _LONGEST_LAG, _LAG_RATIO, _MOST_LAGS = 0.4, 1.5, 4, 4
#: For a fit within its tolerances, and series whose ACF is only close to Gaussian.
_ALLOWANCE_DB, _ALLOWANCE = 0.1, 0.02
#: Where the texture's skirt may lift a band by this much, its correlations are not known at all, and its
#: spread is not known within the second. They need not lie between those of a still and a moving texture.
_SWAMPED_DB, _SWAMPED_SPREAD_DB = 15.0, 5.0
_SHARP_POWER_DB, _SHARP_SPREAD_DB, _SHARP_CORRELATION = 2.0, 1.5, 0.25
_SPLASHED = "the texture's own skirt, or what changes within a dwell, hides too much"
_HIDDEN = "noise or other lines hide too many of the lines"
_ROUGH = "within these limits, but they are too wide for a pass"


class ComponentMeter:
    def __init__(self, theory: Theory, batches: Batches, mix: Mix) -> None:
        self._theory, self._batches, self._mix = theory, batches, mix
        self._bands = bands = DwellBands(theory)
        #: In dwells.
        self._lags = np.zeros(0, int)
        if times := theory.lines.times.values():
            shortest, longest = _SHORTEST_LAG * min(times), _LONGEST_LAG * max(times)
            longest = min(longest, max(theory.pulses / 4, 1))
            count = np.clip(ceil(log(longest / shortest, _LAG_RATIO)) + 1, 0, _MOST_LAGS)
            lags = np.round(np.geomspace(shortest, longest, count) / bands.length)
            self._lags = np.unique(np.maximum(lags, 1)).astype(int)
        self._pairs = [Pairs([1]) for _ in self._lags]
        self._waiting = np.zeros((0, len(theory.cells)), np.complex64)
        self._dwells, readings = 0, len(bands.centres) + 1
        self._moments = batches.zeros(readings + 1, readings + 1)
        self._steps = batches.zeros(len(self._lags), 3, readings)

    def add(self, piece: Piece) -> None:
        if not piece.continues:
            self._waiting = self._waiting[:0]
            for pairs in self._pairs:
                pairs.forget()
        length, theory = self._bands.length, self._theory
        # A sample that is not to be judged makes its dwell NaN.
        rows = np.concatenate([self._waiting, np.sqrt(piece.level) * piece.phasor])
        count = len(rows) // length
        self._waiting = rows[count * length :]
        if not count:
            return
        dwells = rows[: count * length].reshape(count, length, -1).swapaxes(1, 2)
        readings = self._bands.read(dwells, piece.setting.doppler_hz / theory.prf_hz + theory.lines.centre)
        for group, own in enumerate(np.split(readings, self._batches.starts[1:], 1)):
            self._moments[piece.segment, group] += moments_of(own)
        for index, (lag, pairs) in enumerate(zip(self._lags, self._pairs, strict=True)):
            for _, later, earlier in pairs.advance(readings[-self._dwells % lag :: lag]):
                self._steps[piece.segment, :, index] += self._batches.grouped(steps_of(later, earlier))
        self._dwells += count

    def checks(self, rounding: float) -> list[Check]:
        theory, lines = self._theory, self._theory.lines
        moments, steps = np.concatenate(self._moments), np.concatenate(self._steps)
        states = min(self._mix.states(), self._mix.counts()[1], moments[:, -1, -1].sum())
        names = [name for name in COMPONENT_CHECKS if lines.times or name != TIMES]
        if theory.sweep.widest > _STEADY_WIDTH * np.hypot(lines.widths.min(), 1 / self._bands.length):
            return [
                unchecked(name, "the lines' widths change with the bearing", excused=True) for name in names
            ]
        if states < _FEWEST_STATES:
            return [unchecked(name) for name in names]
        seen = steps[:, :, -1, -1].sum(0) >= _FEWEST_STATES
        reference = self._reference(self._lags[seen], states, rounding)
        compared = _AgainstReference(
            DwellSums(moments, steps[:, seen]), reference, states, theory, self._batches
        )
        hertz, moves = (self._bands.centres + lines.centre) * theory.prf_hz, _SHARP_POWER_DB * self._follows()

        powers = compared.limits(DwellSums.means, hertz, _ALLOWANCE_DB)
        checks = [_judge_powers(powers, moves)]

        # The other checks must be sharp in the band where each line that shows is clearest.
        shown = (np.abs(moves) > powers.room).any(1)
        bands = np.isin(np.arange(len(hertz)), moves.argmax(1)[shown if shown.any() else ~shown])
        one, other = np.triu_indices(len(hertz), 1)
        swamped = np.minimum(2 * (powers.lasting - _ALLOWANCE_DB) / _SWAMPED_DB, 1) ** 2
        allowance = _ALLOWANCE + swamped
        checks += [
            compared.limits(DwellSums.spreads, hertz, _ALLOWANCE_DB + _SWAMPED_SPREAD_DB * swamped).check(
                SPREADS, bands, _SHARP_SPREAD_DB, note="spread of the share at {x:.0f} Hz", unit="dB"
            ),
            compared.limits(DwellSums.with_power, hertz, allowance).check(
                WITH_TEXTURE, bands, _SHARP_CORRELATION, note="correlation of power and share at {x:.0f} Hz"
            ),
            compared.limits(
                DwellSums.with_each_other, hertz[one], np.maximum(allowance[one], allowance[other])
            ).check(
                TOGETHER,
                bands[one] & bands[other] if bands.sum() > 1 else bands[one] | bands[other],
                _SHARP_CORRELATION,
                note="correlation of the share at {x:.0f} Hz with that of a higher band",
            ),
        ]
        return [*checks, self._times(compared, self._lags[seen], allowance)] if lines.times else checks

    def _times(self, compared: "_AgainstReference", lags: np.ndarray, allowance: np.ndarray) -> Check:
        if not len(lags):
            return unchecked(TIMES)
        seconds = np.repeat(lags * self._bands.length / self._theory.prf_hz, len(self._bands.centres))
        limits = compared.limits(DwellSums.over_time, seconds, np.tile(allowance, len(lags)))
        # A series four times as slow or fast moves the correlation by about its fall over these lags.
        expected, room, lasting = (
            own.reshape(len(lags), -1) for own in (limits.curve.expected, limits.room, limits.lasting)
        )
        fall = expected[0] - expected[-1]
        why = "the shares change too little, too fast or too slowly, beside the speckle and the texture"
        return limits.judge(
            TIMES,
            sharp=(fall > room[0] + room[-1]).any(),
            hidden=None if (fall > 2 * (lasting[0] + lasting[-1])).any() else why,
            note="correlation of a band's share after {x:.3g} s",
        )

    def _follows(self) -> np.ndarray:
        """(line, band): by how many dB a band's mean share moves for each dB of a line's power."""
        theory, lines = self._theory, self._theory.lines
        share = theory.clutter_share(self._fractions(1)).T
        local, by_line = share * lines.overlaps(), self._bands.of_lines(theory)
        in_bands = local @ by_line + (1 - share) * self._bands.white + LEAKAGE
        return (lines.weights * local.T) @ (1 / in_bands) * by_line - (lines.weights @ local)[:, None]

    def _fractions(self, count: int) -> np.ndarray:
        """So many of the clutter's shares of the mean power, spread as they were among the samples."""
        fractions, _, overall = self._mix.table()
        return fractions[np.searchsorted(overall.cumsum(), (np.arange(count) + 0.5) / count)]

    def _reference(self, lags: np.ndarray, states: float, rounding: float) -> list[DwellSums]:
        """The sums by batch, for each kind of dwell that `ReferenceDwells` draws."""
        cells, bands = int(np.clip(2 * states / _BATCHES, _FEWEST_CELLS, _MOST_CELLS)), self._bands
        reference = ReferenceDwells(self._theory, bands.length, starts=np.append(0, lags) * bands.length)
        readings = [
            [bands.read(dwells) for dwells in reference.draw(fractions, quantum=rounding**0.5)]
            for fractions in self._fractions(cells * _BATCHES).reshape(cells, _BATCHES).T
        ]
        return [
            DwellSums(
                moments=np.array([moments_of(batch) for batch in kind]),
                steps=np.array([steps_of(batch[:, 1:], batch[:, :1]) for batch in kind]),
            )
            for kind in zip(*readings, strict=True)
        ]


@dataclass(frozen=True)
class _Limits:
    curve: Curve
    #: The part of `room` that more samples would not narrow.
    lasting: np.ndarray
    #: Whether the reference's own scatter outweighs that of the samples, so that more would help little.
    plenty: bool

    @property
    def room(self) -> np.ndarray:
        return self.curve.high - self.curve.expected

    def judge(self, name: str, *, sharp: bool, hidden: str | None, note: str, unit: str = "") -> Check:
        """`hidden` is the reason, if there is one, why no number of samples would make the limits sharp."""
        why = hidden or (_ROUGH if self.plenty else TOO_FEW)
        return judged(name, self.curve, sharp=sharp, note=note, unit=unit, why=why, excused=why != TOO_FEW)

    def check(self, name: str, points: np.ndarray, within: float, *, note: str, unit: str = "") -> Check:
        """It passes only if the limits at these points are `within` so much."""
        hidden = _SPLASHED if self.lasting[points].max() > within / 2 else None
        return self.judge(name, sharp=self.room[points].max() < within, hidden=hidden, note=note, unit=unit)


def _judge_powers(limits: _Limits, moves: np.ndarray) -> Check:
    """Sharp if an error would show in most lines: in one alone, or else with the lines that overlap it."""
    alone, jointly, clearest = np.abs(moves), np.maximum(moves, 0).sum(0), moves.argmax(1)
    sharp, possible, heard = (
        ((alone > least).any(1) | (jointly > least)[clearest]).mean() > 0.5
        for least in (limits.room, limits.lasting, 2 * _ALLOWANCE_DB)
    )
    shown = f"{_SHARP_POWER_DB:g} dB would show in {(alone > limits.room).any(1).sum()} of {len(moves)} lines"
    hidden = None if possible else _SPLASHED if heard else _HIDDEN
    return limits.judge(POWERS, sharp=sharp, hidden=hidden, note="share at {x:.0f} Hz; " + shown, unit="dB")


class _AgainstReference:
    """Of the samples' sums, which hold so many independent `states`, with the reference's."""

    def __init__(
        self, own: DwellSums, reference: list[DwellSums], states: float, theory: Theory, batches: Batches
    ) -> None:
        self._sizes, self._risk, self._caution = own.counts, theory.risk, batches.caution
        self._pooled = [sums.pooled() for sums in (own, *reference)]
        # One cell of the reference, with a dwell at each start, scatters as one state of the samples does.
        self._cells_a_state = reference[0].counts.sum() / (1 + reference[0].steps.shape[1]) / states

    def limits(
        self, figure: Callable[[DwellSums], np.ndarray], x: np.ndarray, allowance: np.ndarray | float
    ) -> _Limits:
        with np.errstate(all="ignore"):
            own, *kinds, rounded = (figure(sums) for sums in self._pooled)
            of_samples = jackknife(own[1:])
        risk = self._risk / len(x)
        of_reference = np.max([jackknife(kind[1:]) for kind in kinds], 0)
        error, factor = of_reference * np.sqrt(self._cells_a_state), student_factor(self._sizes, risk)
        error = error * np.sqrt(self._caution) if factor is None else np.fmax(error, factor * of_samples)
        of_reference *= student_factor(np.ones(_BATCHES), risk)
        values, by_rounding = np.array([kind[0] for kind in kinds]), rounded[0] - kinds[0][0]
        low = values.min(0) + np.minimum(by_rounding, 0) - allowance
        high = values.max(0) + np.maximum(by_rounding, 0) + allowance
        margin = normal_score(risk) * np.hypot(error, of_reference)
        curve = Curve.of(own[0], x=x, expected=(low + high) / 2, low=low - margin, high=high + margin)
        return _Limits(curve, lasting=(high - low) / 2, plenty=self._cells_a_state < 1)

"""Several Doppler lines, as a spectrogram shows them.

Each dwell gives, in dB, the share of its power in each Doppler band, and that power. The shares' means show
the lines' places, widths and powers; their spreads and correlations show how the lines come and go. All are
compared with those of reference dwells, whose own scatter the limits allow for.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from cluttercast.measure.lags import Pairs
from cluttercast.verify.checks import TOO_FEW, Check, Curve, judged, unchecked
from cluttercast.verify.dwells import Bands, ReferenceDwells
from cluttercast.verify.meters.batches import Batches, Mix, Piece, jackknife, normal_score, student_factor
from cluttercast.verify.theory import Theory

POWERS, SPREADS, TIMES = "component powers", "component spreads", "component times"
WITH_TEXTURE, TOGETHER = "components and texture", "components together"
COMPONENT_CHECKS = (POWERS, SPREADS, WITH_TEXTURE, TOGETHER, TIMES)

_FEWEST_STATES = 50
#: The reference has so many batches, of so many cells at least and at most.
_BATCHES, _FEWEST_CELLS, _MOST_CELLS = 32, 32, 192
#: Lags lie between these shares of the shortest and the longest series' time.
_LAGS, _SHORTEST_LAG, _LONGEST_LAG = 3, 0.5, 1.0
#: For a fit within its tolerances, and series whose ACF is only close to Gaussian.
_ALLOWANCE_DB, _ALLOWANCE = 0.1, 0.02
#: A line stands clear if some band's share follows its power by so many dB a dB.
_CLEAR = 0.25
_SHARP_POWER_DB, _SHARP_SPREAD_DB, _SHARP = 2.0, 1.5, 0.25
_SPLASH = "the texture's own skirt, or what changes within a dwell, hides too much"


class ComponentMeter:
    def __init__(self, theory: Theory, batches: Batches, mix: Mix) -> None:
        self._theory, self._batches, self._mix = theory, batches, mix
        self._bands = bands = Bands(theory)
        #: In dwells.
        self._lags = np.zeros(0, int)
        if times := theory.lines.times.values():
            lags = np.geomspace(_SHORTEST_LAG * min(times), _LONGEST_LAG * max(times), _LAGS)
            lags = np.unique(np.maximum(np.round(lags / bands.length), 1))
            self._lags = lags[lags * bands.length <= theory.pulses / 4].astype(int)
        self._pairs = [Pairs([1]) for _ in self._lags]
        self._waiting = np.zeros((0, len(theory.cells)), np.complex64)
        self._dwells, count = 0, len(bands.centres)
        self._moments = batches.zeros(count + 2, count + 2)
        self._steps = batches.zeros(len(self._lags), count + 1)

    def add(self, piece: Piece) -> None:
        if not piece.continues:
            self._waiting = self._waiting[:0]
            for pairs in self._pairs:
                pairs.forget()
        length, theory = self._bands.length, self._theory
        # A sample that is not to be judged makes its dwell NaN.
        rows = np.concatenate([self._waiting, np.sqrt(np.minimum(piece.level, 1e20)) * piece.phasor])
        count = len(rows) // length
        self._waiting = rows[count * length :]
        if not count:
            return
        dwells = rows[: count * length].reshape(count, length, -1).swapaxes(1, 2)
        figures = self._bands.read(dwells, piece.setting.doppler_hz / theory.prf_hz + theory.lines.centre)
        for group, own in enumerate(np.split(figures, self._batches.starts[1:], 1)):
            self._moments[piece.segment, group] += _moments(own)
        for index, (lag, pairs) in enumerate(zip(self._lags, self._pairs, strict=True)):
            for _, later, earlier in pairs.advance(figures[-self._dwells % lag :: lag]):
                self._steps[piece.segment, :, index] += self._batches.grouped(_steps(later, earlier))
        self._dwells += count

    def checks(self, rounding: float) -> list[Check]:
        theory, hertz = self._theory, (self._bands.centres + self._theory.lines.centre) * self._theory.prf_hz
        names = COMPONENT_CHECKS if theory.lines.times else COMPONENT_CHECKS[:-1]
        moments = self._moments.reshape(-1, *self._moments.shape[2:])
        steps = self._steps.reshape(len(moments), *self._steps.shape[2:])
        states = min(self._mix.states(), self._mix.counts()[1], moments[:, -1, -1].sum())
        if states < _FEWEST_STATES:
            return [unchecked(name) for name in names]
        compared = _Comparison(
            (moments, steps), self._reference(states, rounding), states, self._batches.caution, theory.risk
        )
        best, follows = self._clearest
        clear = follows > _CLEAR
        bands, count = np.unique(best[clear]), len(hertz)
        hidden = ", ".join(map(str, np.flatnonzero(~clear) + 1))
        aside = f"; hidden by noise or other lines: line {hidden}" if hidden else ""
        if not clear.any():
            aside = "no line stands clear of the noise and the other lines"

        def check(
            name: str,
            figure: _Figure,
            *,
            x: np.ndarray,
            at: np.ndarray,
            within: np.ndarray | float,
            note: str,
        ) -> Check:
            """`at` picks the points whose limits must be `within` so much for a pass."""
            in_db = name in (POWERS, SPREADS)
            curve, by_texture = compared.curve(figure, x, _ALLOWANCE_DB if in_db else _ALLOWANCE)
            wide = (curve.high - curve.low)[at] > 2 * within
            why = _SPLASH if (by_texture[at] > within)[wide].any() else TOO_FEW
            return judged(
                name,
                curve,
                sharp=bool(clear.any() and not wide.any()),
                note=note + (aside if name == POWERS and clear.any() else ""),
                unit="dB" if in_db else "",
                why=why if clear.any() else aside,
            )

        one, other = np.triu_indices(count, 1)
        checks = [
            check(
                POWERS,
                lambda moments, _: _means(moments)[..., :count],
                x=hertz,
                at=best[clear],
                within=_SHARP_POWER_DB * follows[clear],
                note="mean share of the band at {x:.0f} Hz",
            ),
            check(
                SPREADS,
                lambda moments, _: _spreads(moments)[..., :count],
                x=hertz,
                at=bands,
                within=_SHARP_SPREAD_DB,
                note="spread of the share at {x:.0f} Hz",
            ),
            check(
                WITH_TEXTURE,
                lambda moments, _: _correlations(moments)[..., :count, count],
                x=hertz,
                at=bands,
                within=_SHARP,
                note="correlation of the power with the share at {x:.0f} Hz",
            ),
            check(
                TOGETHER,
                lambda moments, _: _correlations(moments)[..., one, other],
                x=hertz[one],
                at=np.isin(one, bands) & np.isin(other, bands),
                within=_SHARP,
                note="correlation of the share at {x:.0f} Hz with a higher one",
            ),
        ]
        seen = np.flatnonzero(steps[:, :, -1].sum(0) >= states / 2)
        if theory.lines.times and not len(seen):
            return [*checks, unchecked(TIMES)]
        if theory.lines.times:
            checks.append(
                check(
                    TIMES,
                    lambda moments, steps: _lagged(moments, steps[:, seen]),
                    x=np.repeat(self._lags[seen] * self._bands.length / theory.prf_hz, count),
                    at=np.tile(np.isin(np.arange(count), bands), len(seen)),
                    within=_SHARP,
                    note="correlation of a band's share after {x:.3g} s",
                )
            )
        return checks

    @cached_property
    def _clearest(self) -> tuple[np.ndarray, np.ndarray]:
        """For each line, the band whose share follows its power most closely, and by how many dB a dB."""
        theory, lines = self._theory, self._theory.lines
        fractions, _, overall = self._mix.table()
        share = theory.clutter_share(fractions[[np.searchsorted(overall.cumsum(), 0.5)]]).T
        local, by_line = share * lines.overlaps(), self._bands.of_lines(theory)
        in_bands = local @ by_line + (1 - share) * self._bands.white + 1e-6
        follows = (lines.weights * local.T) @ (1 / in_bands) * by_line - (lines.weights @ local)[:, None]
        # A line that holds most of the power shows in the fall of the others' shares. Those are judged too.
        best = follows.argmax(1)
        return best, np.maximum(follows.max(1), 0)

    def _reference(self, states: float, rounding: float) -> list[tuple[np.ndarray, np.ndarray]]:
        """The same sums by batch, for each kind of dwell that `ReferenceDwells` draws."""
        cells = int(np.clip(2 * states / _BATCHES, _FEWEST_CELLS, _MOST_CELLS))
        fractions, _, overall = self._mix.table()
        ranks = (np.arange(cells * _BATCHES) + 0.5) / (cells * _BATCHES)
        drawn = fractions[np.searchsorted(overall.cumsum(), ranks)].reshape(cells, _BATCHES).T
        length = self._bands.length
        reference = ReferenceDwells(self._theory, length, np.append(0, self._lags) * length)
        figures = [[self._bands.read(own) for own in reference.draw(row, rounding**0.5)] for row in drawn]
        return [
            (
                np.array([_moments(batch) for batch in kind]),
                np.array([_steps(batch[:, 1:], batch[:, :1]) for batch in kind]),
            )
            for kind in zip(*figures, strict=True)
        ]


#: From the moments and the steps of some sets of dwells, the same figures of each.
_Figure = Callable[[np.ndarray, np.ndarray], np.ndarray]
_Sums = tuple[np.ndarray, np.ndarray]


class _Comparison:
    def __init__(
        self, own: _Sums, reference: list[_Sums], states: float, caution: float, risk: float
    ) -> None:
        self._own, self._reference = own, reference
        self._states, self._caution, self._risk = states, caution, risk

    def curve(self, figure: _Figure, x: np.ndarray, allowance: float) -> tuple[Curve, np.ndarray]:
        """Also returns how much of the room between the limits more samples would not narrow."""
        measured, error = _estimate(figure, self._own)
        values, errors = map(np.array, zip(*(_estimate(figure, own) for own in self._reference), strict=True))
        risk = self._risk / len(measured)
        factor = student_factor(self._own[0][:, -1, -1], risk)
        # One cell of the reference scatters as one state of the samples does.
        cells = self._reference[0][0][:, -1, -1].sum() / (1 + self._reference[0][1].shape[1])
        by_count = errors.max(0) * np.sqrt(cells / self._states * (self._caution if factor is None else 1))
        error = by_count if factor is None else np.fmax(by_count, factor * error)
        of_reference = errors.max(0) * (student_factor(np.ones(_BATCHES), risk) or 1)
        margin = normal_score(risk) * np.hypot(error, of_reference) + allowance
        by_rounding = values[-1] - values[0]
        low = values[:-1].min(0) + np.minimum(by_rounding, 0)
        high = values[:-1].max(0) + np.maximum(by_rounding, 0)
        curve = Curve.of(measured, x=x, expected=(low + high) / 2, low=low - margin, high=high + margin)
        return curve, high - low


def _estimate(figure: _Figure, sums: _Sums) -> tuple[np.ndarray, np.ndarray]:
    """A figure of all batches, and its standard error."""
    totals = [own.sum(0, keepdims=True) for own in sums]
    moments, steps = (np.concatenate([total, total - own]) for total, own in zip(totals, sums, strict=True))
    with np.errstate(all="ignore"):
        values = figure(moments, steps)
        return values[0], jackknife(values[1:])


def _moments(figures: np.ndarray) -> np.ndarray:
    """The sums of all products of two figures of a dwell. A last figure of 1 gives their sums and count."""
    rows = figures.reshape(-1, figures.shape[-1])
    rows = np.column_stack([rows, np.ones(len(rows))])[np.isfinite(rows[:, -1])]
    return rows.T @ rows


def _steps(later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Summed over the first axis: the squared step of each band's share, and last the count."""
    squares = np.square(later - earlier, dtype=float)
    squares[..., -1] = np.isfinite(squares[..., -1])
    return np.nansum(squares, 0)


def _means(moments: np.ndarray) -> np.ndarray:
    return moments[..., -1, :-1] / moments[..., -1, -1:]


def _covariances(moments: np.ndarray) -> np.ndarray:
    means = _means(moments)
    return moments[..., :-1, :-1] / moments[..., -1:, -1:] - means[..., None] * means[..., None, :]


def _spreads(moments: np.ndarray) -> np.ndarray:
    """A band that lies on the floor hardly varies. A little is added, so that it correlates with nothing."""
    return np.sqrt(np.diagonal(_covariances(moments), axis1=-2, axis2=-1) + 0.25)


def _correlations(moments: np.ndarray) -> np.ndarray:
    spreads = _spreads(moments)
    return _covariances(moments) / (spreads[..., None] * spreads[..., None, :])


def _lagged(moments: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The correlation of each band's share with itself, lag after lag."""
    falls = steps[..., :-1] / steps[..., -1:] / (2 * _spreads(moments)[:, None, :-1] ** 2)
    return 1 - falls.reshape(len(falls), -1)

"""The Doppler spectrum, through its transform: the correlation of x / |x| over time.

Dividing by |x| removes the texture, so spiky laws are measured as closely as Rayleigh clutter. The texture
stays only in how noise weighs against it and in a centre that follows it; theory averages over both,
and over the shares of several lines.
"""

import numpy as np

from cluttercast.measure.lags import Pairs, phase_correlation, present
from cluttercast.verify.checks import TOO_FEW, Check, Curve, Sketch, judged, unchecked
from cluttercast.verify.meters.batches import Batches, Mix, Piece, bounded_margin, normal_score, spread
from cluttercast.verify.meters.broadening import own_widths
from cluttercast.verify.sweep import narrowing, two_points
from cluttercast.verify.theory import PHASE_ALLOWANCE, Theory

CENTRE, WIDTH, SHAPE = "Doppler centre", "Doppler width", "Doppler spectrum"
_BLURRED = "noise, rounding or a moving centre blurs it"
_ROUGH = "within these limits, but they would not show an error of 10%"
_FAR_LAGS = 5
_FROZEN_STRIDE = 64
_SHARP_CORRELATION = 0.1
#: A width passes only within limits that would catch an error of 10%.
_SHARP_WIDTH = 0.07
#: Within these limits it has been tested, though too roughly to pass.
_ROUGH_WIDTH = 0.25
#: Widening a spectrum by 10% multiplies its correlation by that at this share of the lag.
_PROBE = 0.46
#: The series' ACF is only close to Gaussian, so what their change takes from a correlation is this uncertain.
_SERIES_ALLOWANCE = 0.05


class DopplerMeter:
    def __init__(self, theory: Theory, batches: Batches, mix: Mix) -> None:
        self._theory, self._batches, self._mix = theory, batches, mix
        spread_of_centre = abs(theory.coupling) * np.sqrt(min(theory.variance, 1))
        width = np.linalg.norm([theory.width, spread_of_centre, theory.sweep.widest / 2])
        stride = 0.6 / (2 * np.pi * width) if width else _FROZEN_STRIDE
        self._stride = max(1, round(min(stride, theory.pulses / (2 * _FAR_LAGS))))
        # Neighbouring pulses show the noise and settle the centre's ambiguity; the rest are thinned.
        self._near = Pairs([1])
        self._far = Pairs(np.arange(2 if self._stride == 1 else 1, _FAR_LAGS + 1))
        self._lags = np.append(1, self._far.lags * self._stride)
        self._sums = batches.zeros(len(self._lags), dtype=complex)
        self._sizes = batches.zeros(len(self._lags))
        self._centres = 0.0

    def add(self, piece: Piece) -> np.ndarray:
        """Returns the products of neighbouring pulses, turned back by the Doppler centre."""
        if not piece.continues:
            self._near.forget()
            self._far.forget()
        centre, doppler = self._theory.lines.centre, piece.setting.doppler
        self._centres += (piece.setting.doppler_hz + centre * self._theory.prf_hz) * len(piece.level)
        turns = [doppler.turn_over(-lag) * np.exp(-2j * np.pi * centre * lag) for lag in self._lags.tolist()]
        for index, later, earlier in self._far.advance(piece.phasor[piece.every(self._stride)]):
            self._count(piece, index + 1, later * earlier.conj(), turns[index + 1])
        for _, later, earlier in self._near.advance(piece.phasor):
            products = later * earlier.conj()
            products *= np.complex64(turns[0])
            self._count(piece, 0, products, turn=1)
            return products
        return piece.phasor[:0]

    def _count(self, piece: Piece, index: int, products: np.ndarray, turn: complex) -> None:
        self._sums[piece.segment, :, index] += self._batches.grouped(products.sum(0)) * turn
        self._sizes[piece.segment, :, index] += self._batches.grouped(present(products, 0))

    def _given(self, lag: int, fractions: np.ndarray, widths: np.ndarray | None = None) -> np.ndarray:
        """The correlation at each share of clutter and state of the lines, if V holds over the lag."""
        theory, lines = self._theory, self._theory.lines
        speckle, share = lines.overlaps(lag) @ lines.acfs(lag, widths), theory.clutter_share(fractions)
        added, weights = self._mix.widths()
        given = sum(
            weight * _of_phases(speckle * kept, share)
            for kept, weight in two_points(narrowing(added, lag), weights)
        )
        return np.asarray(given * np.exp(2j * np.pi * theory.coupling * lag * (lines.nodes - 1)))

    def _size(self, lag: int, widths: np.ndarray) -> float:
        """Of the mean correlation, were the lines this wide."""
        fractions, _, overall = self._mix.table()
        return abs(overall @ self._given(lag, fractions, widths) @ self._theory.lines.weights)

    def _drift(self, lag: int, fractions: np.ndarray, overall: np.ndarray) -> float:
        """A bound on what the texture's change over the lag does to that."""
        theory, lines = self._theory, self._theory.lines
        change = float(1 - theory.sea.acf(np.arange(1, lag + 1, max(1, lag // 16))).min())
        share, overlaps = theory.clutter_share(fractions), lines.overlaps(lag)
        speckle = overlaps @ lines.acfs(lag)
        given = _of_phases(speckle, share)
        held = np.abs(given) @ lines.weights
        if lines.vary:
            speckle = lines.overlaps(lag, renewed_in=lines) @ lines.acfs(lag)
            renewed = _of_phases(speckle, np.sqrt(share * share[:, lines.partners]))
            loss = np.abs(given - renewed) @ lines.pair_weights
        else:
            # Renewed at once, the texture would do no worse than this; the correlation is convex.
            loss = held - phase_correlation(np.abs(speckle) * (np.sqrt(share) @ lines.weights) ** 2)
        drift = overall @ loss * min(1, 2 * change)
        if lines.times:
            drift += _SERIES_ALLOWANCE * (1 - lines.weights @ overlaps.sum(1))
        if not theory.coupling:
            return float(drift)
        turning = (2 * np.pi * theory.coupling * lag) ** 2 * theory.variance * change / 2
        return float(drift + overall @ held * min(2, turning))

    def roughness(self) -> float:
        """The most that 1 − cos of the phase advance from pulse to pulse should average, at any bearing."""
        (fractions, _, overall), sweep, lines = self._mix.table(), self._theory.sweep, self._theory.lines
        weakest = fractions / (fractions + (1 - fractions) * 10 ** (sweep.beam.swing_db / 5))
        mean = overall @ self._given(1, weakest, np.hypot(lines.widths, sweep.widest)) @ lines.weights
        return float(1 - mean.real + self._drift(1, weakest, overall))

    def between_neighbours(self, risk: float) -> tuple[complex, float]:
        """The correlation that is expected at a lag of one pulse, and the margin across it."""
        sums, sizes = self._sums[..., 0].ravel(), self._sizes[..., 0].ravel()
        _, expected, _, across = self._compare(1, sums, sizes, risk)
        return expected, across + PHASE_ALLOWANCE

    def sketch(self) -> Sketch:
        theory, (fractions, _, overall) = self._theory, self._mix.table()
        lines, share = theory.lines, theory.clutter_share(fractions)
        bare = [
            _of_phases(lines.overlaps(lag) @ lines.acfs(lag, own_widths(theory)), share) for lag in self._lags
        ]
        return Sketch(
            caption="the spectrum's transform, which falls sooner the wider the spectrum is",
            labels=("lag (s)", "correlation of x / |x|"),
            x=self._lags / theory.prf_hz,
            measured=np.abs(self._sums.sum((0, 1))) / np.maximum(self._sizes.sum((0, 1)), 1),
            lines={
                "theory": np.array([self._size(lag, lines.widths) for lag in self._lags]),
                "without the beam's part": np.abs(overall @ np.array(bare) @ lines.weights),
            },
        )

    def checks(self, rounding: float) -> list[Check]:
        theory = self._theory
        sums, sizes = (table.reshape(-1, len(self._lags)) for table in (self._sums, self._sizes))
        seen = np.flatnonzero(sizes.sum(0) >= 0.4 * sizes[:, 0].sum() / np.minimum(self._lags, self._stride))
        if not sizes[:, 0].any():
            return [
                unchecked(name, "no two consecutive samples have a phase") for name in (CENTRE, WIDTH, SHAPE)
            ]
        lags = self._lags[seen]
        risk = theory.risk / (2 * len(lags))
        slack = PHASE_ALLOWANCE + rounding_loss(theory, self._mix, rounding)
        rows = [self._compare(self._lags[at], sums[:, at], sizes[:, at], risk) for at in seen]
        measured, expected, along, across = map(np.array, zip(*rows, strict=True))
        along, across, size = along + slack, across + slack, np.abs(expected)

        # Each point is shown moved by whichever part of its error uses more of its room.
        error = (measured - expected) * np.exp(-1j * np.angle(expected))
        sideways = np.abs(error.imag) / across > np.abs(error.real) / along
        off = np.where(sideways, error.imag * along / across, error.real)
        curve = Curve.of(
            size + off, x=lags / theory.prf_hz, expected=size, low=size - along, high=size + along
        )
        shape = judged(
            SHAPE, curve, sharp=np.median(along) < _SHARP_CORRELATION, note="phase correlation at {x:.3g} s"
        )

        # An error at right angles to the correlation lengthens it too.
        room = along + np.hypot(size, across) - size
        # The width is read where a change in it moves the correlation furthest, for the room there.
        if theory.lines.several:
            width = self._mean_width(lags, excess=np.abs(measured) - size, room=room, slack=slack)
        else:
            moved = size * (1 - theory.speckle_acf(lags * _PROBE)) if theory.width else size * lags**2
            at = int(np.argmax(moved / room * (size > 3 * room)))
            width = self._width(lags[at], size=abs(measured[at]), margin=room[at], slack=slack)
        return [self._centre(lags, measured, expected, along=along, across=across), width, shape]

    def _compare(
        self, lag: int, sums: np.ndarray, sizes: np.ndarray, risk: float
    ) -> tuple[complex, complex, float, float]:
        """The measured and the expected correlation, and the margins along and across the latter."""
        lines, total = self._theory.lines, sizes.sum()
        fractions, by_batch, overall = self._mix.table()
        states, speckles = self._mix.states(), self._mix.counts()[1]
        given = self._given(lag, fractions)
        means = given @ lines.weights
        expected = sizes @ by_batch @ means / total
        turn = np.exp(-1j * np.angle(expected))
        residuals = (sums - sizes * (by_batch @ means)) * turn
        error = spread(np.stack([residuals.real, residuals.imag], -1), sizes, risk)
        caution = self._batches.caution if error is None else 1
        within = 0.6 * (1 - overall @ np.abs(given) ** 2 @ lines.weights)
        by_speckle = bounded_margin(within, min(speckles, total), risk)
        deviations = (given - means[:, None]) * turn
        likely = lines.weights * states > risk / 100
        margins = []
        for part, deviation in enumerate((deviations.real, deviations.imag)):
            variance, reach = overall @ deviation**2 @ lines.weights, np.abs(deviation[:, likely]).max()
            margin = np.hypot(by_speckle, bounded_margin(variance, states / caution, risk, reach))
            margin = margin if error is None else max(margin, normal_score(risk) * error[part])
            # Theory's own mean over points is no worse than that of as many random ones.
            by_points = variance * (lines.weights @ lines.weights) if lines.vary else 0
            margins.append(np.hypot(margin, normal_score(risk) * np.sqrt(by_points)))
        drift = self._drift(lag, fractions, overall)
        return sums.sum() / total, expected, margins[0] + drift, margins[1] + drift

    def _centre(
        self,
        lags: np.ndarray,
        measured: np.ndarray,
        expected: np.ndarray,
        *,
        along: np.ndarray,
        across: np.ndarray,
    ) -> Check:
        clear = np.abs(expected) > 3 * np.maximum(along, across)
        if not clear.any():
            return unchecked(CENTRE, TOO_FEW if along[0] > _SHARP_CORRELATION else "the spectrum is too flat")
        hertz = self._theory.prf_hz / (2 * np.pi * lags[clear])
        offset = np.angle(measured * expected.conj())[clear] * hertz
        room = np.arctan2(across, np.abs(expected) - along)[clear] * hertz
        # A long lag is precise but ambiguous, so it speaks only if the shortest finds no fault.
        at = 0 if abs(offset[0]) > room[0] else int(np.argmin(room))
        centre = self._centres / self._mix.pulses
        curve = Curve.of(centre + offset[at], expected=centre, low=centre - room[at], high=centre + room[at])
        return judged(CENTRE, curve, sharp=True, unit="Hz")

    def _width(self, lag: int, size: float, margin: float, slack: float) -> Check:
        """The width whose correlation at this lag has the measured size."""
        theory = self._theory
        blurred = self._blurred(lag, margin, slack)
        why = _BLURRED if blurred else TOO_FEW
        widths = np.unique(np.append(np.linspace(0, 0.7, 70) ** 2 * 1.5 / lag, theory.width))
        sizes = np.minimum.accumulate([self._size(lag, width) for width in widths[:, None]])
        asked = sizes[np.searchsorted(widths, theory.width)]
        if asked < 2 * margin and size < asked + margin:
            flat = margin < _SHARP_CORRELATION and asked < _SHARP_CORRELATION
            return unchecked(WIDTH, "the spectrum is too flat" if flat else why, excused=flat or blurred)
        hertz = theory.model.lines[0].std_hz
        figures = np.interp([-size, -asked - margin, -asked + margin], -sizes, widths) * theory.prf_hz
        measured, low, high = figures[0], min(figures[1], hertz), max(figures[2], hertz)
        # A width too small to act over the whole run is as good as none.
        frozen = theory.speckle_acf(lag) > 0.99
        sharp = (frozen and margin < 0.01) or high - low < 2 * _SHARP_WIDTH * hertz
        rough = (frozen and margin < _SHARP_CORRELATION) or high - low < 2 * _ROUGH_WIDTH * hertz
        why = _ROUGH if rough else why
        curve = Curve.of(measured, expected=hertz, low=low, high=high)
        return judged(WIDTH, curve, sharp=sharp, unit="Hz", why=why, excused=rough or blurred)

    def _mean_width(self, lags: np.ndarray, *, excess: np.ndarray, room: np.ndarray, slack: float) -> Check:
        """Of several lines that all widen alike. They beat, so the correlation may rise as they do."""
        theory, widths = self._theory, self._theory.lines.widths
        slopes = np.array([self._size(lag, 1.05 * widths) - self._size(lag, 0.95 * widths) for lag in lags])
        slopes /= 0.1
        at = int(np.argmax(np.abs(slopes) / room))
        hertz, blurred = theory.width * theory.prf_hz, self._blurred(lags[at], room[at], slack)
        plenty = room[at] < _SHARP_CORRELATION
        why = _BLURRED if blurred else "the lines are too flat or too narrow" if plenty else TOO_FEW
        if abs(slopes[at]) < room[at]:
            return unchecked(WIDTH, why, excused=blurred or plenty)
        margin = room[at] / abs(slopes[at])
        measured, low, high = hertz * np.maximum([1 + excess[at] / slopes[at], 1 - margin, 1 + margin], 0)
        rough = margin < _ROUGH_WIDTH
        return judged(
            WIDTH,
            Curve.of(measured, expected=hertz, low=low, high=high),
            sharp=margin < _SHARP_WIDTH,
            note="the lines' mean, by power",
            unit="Hz",
            why=_ROUGH if rough else why,
            excused=rough or blurred or plenty,
        )

    def _blurred(self, lag: int, margin: float, slack: float) -> bool:
        """More samples do not narrow what must be allowed for rounding, or for a texture that changes."""
        fractions, _, overall = self._mix.table()
        return self._drift(lag, fractions, overall) + slack > margin / 2


def _of_phases(speckle: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The correlation of x / |x|, from the speckle's and the clutter's share of the power."""
    return phase_correlation(np.abs(speckle) * share) * np.exp(1j * np.angle(speckle))


def rounding_loss(theory: Theory, mix: Mix, rounding: float) -> float:
    """A bound on the phase correlation lost to integer samples: E min(1, rounding / |x|²)."""
    if not rounding:
        return 0.0
    fractions, _, overall = mix.table()
    ratio = rounding / np.maximum(fractions[:, None] * theory.nodes + (1 - fractions[:, None]), rounding)
    return float(overall @ (ratio * (1 - np.log(ratio))) @ theory.weights)

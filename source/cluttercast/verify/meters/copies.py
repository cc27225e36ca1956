"""Speckle or texture that two cells have in common, or that comes round again, where the scenario has none.

The first rows of each cell are kept, thinned until they are nearly independent. Three things are sought:
one cell that follows another at any delay, cells an equal distance apart that agree a little each, and a
lag at which all cells agree with their own past. Every limit comes from the cells' own measured spectra,
by Bartlett's formula, so it holds whatever made the samples.
"""

from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import fft

from cluttercast.measure.spans import SpanMeans
from cluttercast.model.timeline import LiveValues
from cluttercast.verify.checks import TOO_FEW, Check, Curve, judged, unchecked
from cluttercast.verify.meters.batches import Piece
from cluttercast.verify.theory import Theory

SPECKLE, TEXTURE = "speckle copies", "texture copies"
_KEPT_SAMPLES, _MOST_SERIES, _FEWEST_ROWS = 1 << 18, 2048, 16
#: Delays are tried for as many pairs as hold this many rows in all.
_DELAYED_ROWS = 1 << 22
#: Bartlett's count of independent rows runs high for a series that is little more than a trend.
_DISCOUNT = 6
_RARE_REACH = 3
_ROUNDING, _SHARP = 0.01, 0.5


class _Finding(NamedTuple):
    size: float
    limit: float
    note: str
    #: Whether the search would have shown a copy.
    sharp: bool = False


class _Match(NamedTuple):
    """Two series that agree at a delay in rows."""

    size: float
    limit: float
    pair: list[int]
    delay: int


class _FirstRows:
    """The first rows of the first cells of each channel."""

    def __init__(self, channels: int, cells: int, rows: int) -> None:
        self.cells, self.room = cells, min(rows, _KEPT_SAMPLES // (channels * cells))
        self.parts: list[np.ndarray] = []

    def add(self, by_channel: list[np.ndarray]) -> None:
        if self.room and len(by_channel[0]):
            self.parts.append(np.hstack([rows[: self.room, : self.cells] for rows in by_channel]))
            self.room -= len(self.parts[-1])


class _Copies:
    """Keeps a row for every `stride` pulses: of many cells for a while, and of a few for longer."""

    name: str
    #: The mean correlation that may be left beyond `reach` or `memory` in correct samples.
    allowance: float
    #: What a swell may add to the correlation of any two series, or of one with its past.
    by_swell = 0.0

    def __init__(self, theories: list[Theory], stride: int, memory: float, reach: float) -> None:
        """The scenario ties a series to its past for `memory` pulses, and to cells within `reach`."""
        self._theories, self._stride, self._reach = theories, stride, reach
        self._shortest_loop = ceil(min(memory / stride, _KEPT_SAMPLES))
        channels, rows = len(theories), ceil(theories[0].pulses / stride)
        many = min(len(theories[0].cells), _MOST_SERIES // channels)
        few = max(1, _KEPT_SAMPLES // (channels * rows))
        self._windows = [_FirstRows(channels, cells, rows) for cells in {many, min(few, many)}]

    def _series(self, rows: np.ndarray) -> np.ndarray:
        """Bounded values of zero mean, and 0 where a sample is not to be judged."""
        return rows

    def _tied_channels(self) -> np.ndarray:
        """Which channels may agree within one cell."""
        return np.ones((len(self._theories),) * 2, bool)

    def checks(self) -> list[Check]:
        findings = []
        for window in self._windows:
            if sum(map(len, window.parts)) >= _FEWEST_ROWS:
                findings += self._search(self._series(np.concatenate(window.parts)), window.cells)
        if not findings:
            return [unchecked(self.name)]
        sizes, limits, notes, sharp = zip(*findings, strict=True)
        curve = Curve.of(sizes, high=np.add(limits, self.by_swell))
        why = "the swell makes cells alike, so only a close copy would show" if self.by_swell else TOO_FEW
        return [judged(self.name, curve, sharp=any(sharp), note=notes[curve.worst()], why=why)]

    def _search(self, series: np.ndarray, cells: int) -> list[_Finding]:
        shares = np.count_nonzero(series, 0) / len(series)
        columns = np.flatnonzero(shares > 0.5)
        if not len(columns):
            return []
        channel, cell = np.divmod(columns, cells)
        together = cell[:, None] == cell
        free = np.abs(cell[:, None] - cell) > self._reach
        free |= together & ~self._tied_channels()[np.ix_(channel, channel)]
        search = _Search(series[:, columns].T, shares[columns], self._theories[0].risk / 8, self.allowance)
        # Sums over series hold fewer independent terms where the scenario ties the series together.
        ties = len(self._theories) * max(1, self._reach / 2)
        findings, sharp = [], _SHARP - self.by_swell
        # A range ACF is only an average, so now and then one pair may be alike from much further apart.
        far = free & (together | (np.abs(cell[:, None] - cell) > _RARE_REACH * self._reach))
        if far.any():
            for match in (search.at_once(far), search.delayed(far)):
                first, second = (self._title(channel[at], cell[at]) for at in match.pair)
                later = f", about {match.delay * self._stride:,} pulses apart" if match.delay else ""
                findings.append(
                    _Finding(match.size, match.limit, f"correlation of {first} and {second}{later}")
                )
        if free.any():
            size, limit, distance, usual = search.by_distance(free, columns, ties)
            apart = f"{distance:,} apart" if distance < cells else "of different channels"
            findings.append(_Finding(size, limit, f"mean correlation of cells {apart}", sharp=usual < sharp))
        if len(series) > 2 * self._shortest_loop:
            size, limit, lag = search.looped(self._shortest_loop, ties)
            note = f"correlation with what came about {lag * self._stride:,} pulses before"
            findings.append(_Finding(size, limit, note, sharp=limit < sharp and not free.any()))
        return findings

    def _title(self, channel: int, cell: int) -> str:
        title = f"cell {self._theories[0].cells.start + cell}"
        return f"{title} of channel {channel}" if len(self._theories) > 1 else title


class SpeckleCopies(_Copies):
    """Watches x / |x|."""

    name, allowance = SPECKLE, 0.01

    def __init__(self, theories: list[Theory]) -> None:
        stride = round(theories[0].speckle_time)
        super().__init__(theories, stride, memory=4 * stride, reach=0)

    def _tied_channels(self) -> np.ndarray:
        return self._theories[0].model.speckle_correlation != 0

    def add(self, pieces: list[Piece]) -> None:
        for window in self._windows:
            window.add([piece.phasor[piece.every(self._stride)] for piece in pieces])


class TextureCopies(_Copies):
    """Watches the ranks of each cell's mean level over spans of pulses."""

    name, allowance = TEXTURE, 0.08

    def __init__(self, theories: list[Theory], *, speckled: bool) -> None:
        first = theories[0]
        span = ceil(min(max(theory.texture_time for theory in theories) / 4, first.pulses / 32))
        memory = max(2 * theory.texture_reach * theory.stretch for theory in theories)
        memory = max(memory, 2 * first.speckle_time if speckled else 0) + 2 * span
        scapes = [theory.seascape for theory in theories if theory.seascape]
        memory += max((scape.memory for scape in scapes), default=0)
        self.by_swell = max((scape.strongest_swell for scape in scapes), default=0.0)
        reach = max(
            2 * theory.range_span * theory.stretch if theory.range_length else 0 for theory in theories
        )
        super().__init__(theories, span, memory=memory, reach=reach)
        self._cells = max(window.cells for window in self._windows)
        self._means = [SpanMeans(span, self._cells) for _ in theories]
        self._speckled = speckled
        self._first: LiveValues | None = None

    def add(self, pieces: list[Piece]) -> None:
        self._first = self._first or pieces[0].setting
        # A change of noise moves the level's law in all cells at once.
        changed = self._speckled and pieces[0].setting.cnr_db != self._first.cnr_db
        if changed or not any(window.room for window in self._windows):
            return
        # So does a wind under a turning beam, but the scores keep their mean.
        swings = self._speckled and self._first.cnr_db is not None and self._theories[0].sweep.beam.swing_db
        levels = [piece.scores + 0 * piece.level if swings else piece.level for piece in pieces]
        rows = [own.add(level[:, : self._cells]) for own, level in zip(self._means, levels, strict=True)]
        for window in self._windows:
            window.add(rows)

    def _series(self, rows: np.ndarray) -> np.ndarray:
        # Ties are broken at random, or two cells that lie at zero would agree.
        order = np.lexsort((np.random.default_rng(0).random(rows.shape), rows), axis=0)
        valid = ~np.isnan(rows)
        return ((order.argsort(0) - (valid.sum(0) - 1) / 2) * valid).astype(np.float32)


class _Search:
    """Correlations among the rows of `series`, of which `shares` are not zero. `free` marks pairs to judge.

    Each search returns the correlation that uses most of its room, its limit, and where it lies.
    """

    def __init__(self, series: np.ndarray, shares: np.ndarray, risk: float, allowance: float) -> None:
        self._series = series / np.linalg.norm(series, axis=1, keepdims=True)
        self._risk, self._allowance, self._length = risk, allowance, series.shape[1]
        #: A complex correlation has two parts, which each hold half of its variance.
        self._parts = 2 if np.iscomplexobj(series) else 1
        forward, self._inverse = (fft.fft, fft.ifft) if self._parts == 2 else (fft.rfft, fft.irfft)
        self._size = 2 * fft.next_fast_len(self._length, real=True)
        self._spectra = forward(self._series, self._size)
        self._powers = np.abs(self._spectra) ** 2
        scaled = self._powers / np.sqrt(shares, dtype=np.float32)[:, None]
        independent = self._length * scaled.shape[1] / np.maximum(scaled @ scaled.T, 1e-9)
        self._counts = np.clip(independent - _DISCOUNT, 1, self._length)
        self._correlations = self._series @ self._series.conj().T

    def _pair_limits(self, counts: np.ndarray, tries: float) -> np.ndarray:
        """The squared correlation of two independent series has a beta law."""
        return np.sqrt(-np.expm1(np.log(self._risk / tries) * 2 / (self._parts * counts))) + _ROUNDING

    def _mean_limits(self, variances: np.ndarray, tries: int) -> np.ndarray:
        return np.sqrt(np.log(tries / self._risk) * 2 * variances / self._parts) + self._allowance

    def at_once(self, free: np.ndarray) -> _Match:
        sizes, limits = np.abs(self._correlations) * free, self._pair_limits(self._counts, free.sum() / 2)
        sizes *= limits < 1  # A pair that cannot fail would only crowd out one that can.
        one, other = sorted(divmod(int(np.argmax(sizes / limits)), len(free)))
        return _Match(sizes[one, other], limits[one, other], pair=[one, other], delay=0)

    def delayed(self, free: np.ndarray) -> _Match:
        most = max(_DELAYED_ROWS // self._length, len(free))
        tries = min(most, free.sum() / 2) * self._size
        waiting, found = np.ones(len(free), bool), []
        for one in np.random.default_rng(0).permutation(len(free)):
            waiting[one] = False
            others = np.flatnonzero(waiting & free[one])
            if len(others) > most:
                break
            if len(others):
                most -= len(others)
                sizes = np.abs(self._inverse(self._spectra[others] * self._spectra[one].conj()))
                limits = self._pair_limits(self._counts[one, others], tries)
                sizes[limits >= 1] = 0
                at = int(np.argmax(sizes.max(1) / limits))
                lag = int(sizes[at].argmax())
                pair = sorted([int(one), int(others[at])])
                found.append(_Match(sizes[at, lag], limits[at], pair, delay=min(lag, self._size - lag)))
        return max(found, key=lambda match: match.size / match.limit)

    def by_distance(
        self, free: np.ndarray, places: np.ndarray, ties: float
    ) -> tuple[float, float, int, float]:
        """Also returns the usual limit."""
        one, other = np.nonzero(np.triu(free))
        distances, values = places[other] - places[one], self._correlations[one, other]
        pairs = np.bincount(distances)
        seen = np.flatnonzero(pairs)
        real, imaginary, variances = (
            np.bincount(distances, terms)[seen] / pairs[seen]
            for terms in (values.real, values.imag, 1 / self._counts[one, other])
        )
        sizes = np.hypot(real, imaginary)
        limits = self._mean_limits(ties * variances / pairs[seen], len(seen))
        at = int(np.argmax(sizes / limits))
        return sizes[at], limits[at], int(seen[at]), float(np.median(limits))

    def looped(self, shortest: int, ties: float) -> tuple[float, float, int]:
        """The last lags are left out, since a series that was made by FFT ends where it began."""
        acf = self._inverse(self._powers.mean(0))[shortest : self._length - shortest]
        # Taking off each series' own mean leaves a negative correlation, which is no loop.
        sizes = np.abs(acf) if self._parts == 2 else np.maximum(acf, 0)
        variance = ties * np.mean(1 / self._counts.diagonal()) / len(self._counts)
        return sizes.max(), float(self._mean_limits(variance, len(sizes))), shortest + int(sizes.argmax())

"""Reference dwells of several lines, drawn straight from the definition, and the bands that they are read in.

A scenario fixes the texture's law and ACF, but not how it moves from pulse to pulse, and that decides how
much power it splashes across Doppler. So each dwell is drawn several times with the same speckle and series:
with a texture that holds still, and with ones that diffuse or jump `_HASTE` times as fast as the ACF says.
Right samples lie between them.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage, special
from scipy.linalg import lapack

from cluttercast.measure.power import intensity
from cluttercast.measure.spectra import aliased, blackman_harris
from cluttercast.verify.theory import Theory

_SHORTEST, _LONGEST, _MOST_BANDS = 32, 128, 24
#: The taper's own spectral width, in bins.
_TAPER_WIDTH = 0.8
#: Floors under a band's power, against the dwell's and against the mean, and under the dwell's.
LEAKAGE, _FAINTEST, _CALM = 1e-6, 1e-12, 1e-4
_HASTE = 2
_SCORES = np.linspace(-8, 8, 4001)


class DwellBands:
    """Runs of Doppler bins, about as wide as the narrowest line near them. Frequencies are as in `Lines`."""

    def __init__(self, theory: Theory) -> None:
        lines = theory.lines
        # Long enough to resolve the narrowest line, but short beside whatever changes.
        fastest = min([np.inf if theory.sea.steady else theory.sea.texture_time / 2, *lines.times.values()])
        wanted = min(_TAPER_WIDTH / max(lines.widths.min(), 1e-9), fastest / 3)
        self.length = length = int(np.clip(2 ** np.round(np.log2(wanted)), _SHORTEST, _LONGEST))
        taper = blackman_harris(length)
        self._taper = taper / np.sqrt(length * taper @ taper)
        bins = np.arange(length) / length - 0.5
        distances = np.abs(aliased(bins[:, None] - lines.offsets, 1.0))
        scales = np.maximum(np.hypot(lines.widths, _TAPER_WIDTH / length), distances / 3).min(1)
        places = np.cumsum(1 / (length * np.minimum(scales, 0.1)))
        numbers = (places * min(1, (_MOST_BANDS - 1e-6) / places[-1])).astype(int)
        self._members = (numbers[:, None] == np.unique(numbers)).astype(np.float32)
        self.centres = bins @ self._members / self._members.sum(0)
        #: Each band's part of white noise.
        self.white = self._members.mean(0)

    def of_lines(self, theory: Theory) -> np.ndarray:
        """(line, band): where each line's power shows."""
        lags = np.arange(1 - self.length, self.length)
        acfs = theory.lines.acfs(lags).T * np.correlate(self._taper, self._taper, "full")
        bins = np.arange(self.length) / self.length - 0.5
        return np.abs(acfs @ np.exp(-2j * np.pi * np.outer(lags, bins))) @ self._members

    def read(self, dwells: np.ndarray, centre: float = 0.0) -> np.ndarray:
        """From (..., pulse) of unit mean power: in dB, each band's share over `white`, then the power."""
        taper = self._taper * np.exp(2j * np.pi * (0.5 - centre) * np.arange(self.length))
        powers = intensity(fft.fft(dwells * taper.astype(np.complex64))) @ self._members + _FAINTEST
        total = powers.sum(-1, keepdims=True)
        return 10 * np.log10(np.concatenate([(powers / total + LEAKAGE) / self.white, total + _CALM], -1))


class ReferenceDwells:
    """Independent cells, each with a dwell that begins at each of `starts`."""

    def __init__(self, theory: Theory, length: int, starts: np.ndarray) -> None:
        self._theory, self._starts, self._shape = theory, starts, (len(starts), length)
        self._random = np.random.default_rng(0)
        lines, times = theory.lines, (starts[:, None] + np.arange(length)).ravel()
        gaps = (times[:, None] - times).astype(float)
        self._turns = np.exp(2j * np.pi * np.outer(lines.offsets, times)).astype(np.complex64)
        self._series = {n: _factor(np.exp(-((gaps / time) ** 2))) for n, time in lines.times.items()}
        if lines.vary:
            self._speckles = [_factor(np.exp(-2 * (np.pi * own * gaps) ** 2)) for own in lines.widths]
        else:
            # However many, steady lines make one Gaussian process.
            lags, places = np.unique(gaps, return_inverse=True)
            self._speckles = [_factor((lines.acfs(lags) @ lines.powers)[places].reshape(gaps.shape))]
        self._textures = lines.texture_at(_SCORES).clip(1e-30, 1e20).astype(np.float32)

    def draw(self, fractions: np.ndarray, quantum: float) -> Iterator[np.ndarray]:
        """(cell, start, pulse) for each way of the texture, and last for a still one in integer samples.

        `fractions` has the clutter's share of the mean power in each cell.
        """
        theory, lines, cells = self._theory, self._theory.lines, len(fractions)
        shape, clutter = (cells, *self._shape), fractions[:, None, None].astype(np.float32)
        speckles = np.array([self._complex((cells, len(own))) @ own for own in self._speckles])
        if lines.vary:
            speckles *= self._turns[:, None]
        speckles = speckles.reshape(-1, *shape)
        wander = np.zeros(speckles.shape, np.float32)
        for series, factor in self._series.items():
            path = (self._normal((cells, len(factor))) @ factor).reshape(shape)
            if series:
                wander[series - 1] += np.float32(lines.shares.spreads[series - 1]) * path
            else:
                wander += np.multiply.outer(lines.shares.together.astype(np.float32), path)
        noise = np.sqrt(1 - clutter) * self._complex(shape)

        dwells = []
        for texture in self._ways(cells):
            iq = self._mixed(speckles, wander, texture) if lines.vary else speckles[0]
            if theory.sea is theory:
                iq = iq * np.sqrt(clutter * texture)
            if theory.coupling:
                turns = np.cumsum(theory.coupling * (texture.astype(float) - 1) + np.zeros(shape), -1)
                iq = iq * np.exp(2j * np.pi * turns).astype(np.complex64)
            dwells.append(iq + noise)
        yield from dwells
        yield np.round(dwells[0] / quantum) * quantum if quantum else dwells[0]

    def _mixed(self, speckles: np.ndarray, wander: np.ndarray, texture: np.ndarray) -> np.ndarray:
        shares = self._theory.lines.shares
        by_texture = shares.log_weights(texture, common=0.0, own=0.0).astype(np.float32)
        logs = wander + np.moveaxis(by_texture, -1, 0)
        amplitudes = np.exp((logs - logs.max(0)) / 2)
        return (amplitudes * speckles).sum(0) / np.sqrt(np.square(amplitudes).sum(0))

    def _ways(self, cells: int) -> Iterator[np.ndarray]:
        """The texture as it holds still through a dwell, and then in each way that it may move."""
        sea, (count, length) = self._theory.sea, self._shape
        if sea.steady:
            yield np.ones((cells, count, 1), np.float32)
            return
        fresh = self._normal((cells, count, length))

        def firsts(kept: np.ndarray) -> np.ndarray:
            """Scores at the starts, with this correlation to the first."""
            kept = np.append(1, np.clip(kept[1:], -1, 1))
            return kept * fresh[:, :1, 0] + np.sqrt(1 - kept**2) * fresh[:, :, 0]

        # From one dwell to another, the still texture is slower than the ACF, and the others faster.
        beyond = np.abs(sea.acf(np.outer(self._starts, np.linspace(1, 3, 64)).ravel())).reshape(count, -1)
        spikiness = max(sea.stretch, np.sqrt(np.log1p(min(sea.variance, 1e6))))
        yield self._texture_of(firsts(beyond.max(1) ** (1 / (_HASTE * spikiness)))[..., None])
        asked = sea.acf(self._starts)
        fresh[..., 0] = firsts(np.maximum(1 - _HASTE * (1 - asked), np.minimum(asked, 0)))

        # Our own texture runs straight from step to step, which splashes as little as a mean over a step.
        clock = sea.model.correlation.clock
        step = int(np.clip(clock.pulses / clock.steps / _HASTE, 1, length // 4)) if sea.method else 1
        for scores in self._moving_scores(fresh):
            yield ndimage.convolve1d(self._texture_of(scores), np.full(step, 1 / step), mode="nearest")

    def _moving_scores(self, fresh: np.ndarray) -> Iterator[np.ndarray]:
        """Each way keeps the law, and begins with the first of `fresh`, which are unit Gaussians."""
        sea, pulses = self._theory.sea, np.arange(fresh.shape[-1])
        lags = pulses[1 : len(pulses) // 2]
        acf = sea.acf(lags)
        of_scores = sea.distortion.inverse(acf) if sea.distortion else acf
        kept, held = (np.clip(1 - _HASTE * np.max((1 - own) / lags), 0, 1) for own in (of_scores, acf))
        yield _diffused(fresh, kept)
        jumps = self._random.random(fresh.shape, np.float32) > held
        yield np.take_along_axis(fresh, np.maximum.accumulate(jumps * pulses, -1), -1)
        if not sea.method:
            # The square of a complex Gaussian changes fastest where it is small, unlike any texture of ours.
            roots = self._complex(fresh.shape)
            roots[..., 0] = np.sqrt(-special.log_ndtr(-fresh[..., 0]))
            yield -special.ndtri(np.exp(-intensity(_diffused(roots, np.sqrt(kept)))))

    def _texture_of(self, scores: np.ndarray) -> np.ndarray:
        places = np.clip((scores - _SCORES[0]) / (_SCORES[1] - _SCORES[0]), 0, len(_SCORES) - 2)
        whole = places.astype(np.intp)
        return (self._textures[whole] + np.diff(self._textures)[whole] * (places - whole)).astype(np.float32)

    def _normal(self, shape: tuple[int, ...]) -> np.ndarray:
        return self._random.standard_normal(shape, np.float32)

    def _complex(self, shape: tuple[int, ...]) -> np.ndarray:
        return self._normal((*shape, 2)).view(np.complex64)[..., 0] * np.float32(np.sqrt(0.5))


def _diffused(white: np.ndarray, kept: float) -> np.ndarray:
    """Along the last axis, a series that begins as `white` does and has this correlation between pulses."""
    series = white * np.float32(np.sqrt(1 - kept**2))
    series[..., 0] = white[..., 0]
    for pulse in range(1, series.shape[-1]):
        series[..., pulse] += np.float32(kept) * series[..., pulse - 1]
    return series


def _factor(covariance: np.ndarray) -> np.ndarray:
    """(rank, time): white rows times this have the covariance. With pivots, a slow process needs few."""
    complex_valued = np.iscomplexobj(covariance)
    lower, pivots, rank, _ = (lapack.zpstrf if complex_valued else lapack.dpstrf)(covariance, 1e-9, lower=1)
    return np.tril(lower)[np.argsort(pivots), :rank].T.astype(np.complex64 if complex_valued else np.float32)

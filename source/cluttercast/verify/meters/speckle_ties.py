"""The speckle's correlation between neighbouring cells, which is none, and between channels."""

from itertools import combinations

import numpy as np

from cluttercast.measure.lags import phase_correlation
from cluttercast.verify.checks import Check, Curve, judged, unchecked
from cluttercast.verify.lines import POINTS
from cluttercast.verify.meters.batches import Mix, Piece, bounded_margin
from cluttercast.verify.meters.doppler import rounding_loss
from cluttercast.verify.theory import PHASE_ALLOWANCE, Theory

CELLS, CHANNELS = "speckle between cells", "speckle between channels"
_SHARP = 0.1
_SHORTEST_STRIDE = 8


class SpeckleTies:
    """Reads only pulses far enough apart to be independent."""

    def __init__(self, theories: list[Theory]) -> None:
        self._theories = theories
        self._stride = int(max(_SHORTEST_STRIDE, 2 * theories[0].speckle_time))
        self._pairs = list(combinations(range(len(theories)), 2))
        # For the cells of each channel, then each pair of channels: the sum of products, and their number.
        self._sums = np.zeros((len(theories) + len(self._pairs), 2), complex)
        self._next_pulse = 0

    def add(self, pieces: list[Piece]) -> None:
        first, count = pieces[0].first_pulse, len(pieces[0].level)
        rows = np.arange(max(self._next_pulse - first, 0), count, self._stride)
        if not len(rows):
            return
        self._next_pulse = first + int(rows[-1]) + self._stride
        phasors = [piece.phasor[rows] for piece in pieces]
        couples = [(one[:, 1:], one[:, :-1]) for one in phasors]
        couples += [(phasors[first], phasors[second]) for first, second in self._pairs]
        for sums, (one, other) in zip(self._sums, couples, strict=True):
            products = one * other.conj()
            sums += products.sum(), np.count_nonzero(products)

    def checks(self, mixes: list[Mix], roundings: list[float]) -> list[Check]:
        theory, channels = self._theories[0], len(self._theories)
        counts = self._sums[:, 1].real
        means = self._sums[:, 0] / np.maximum(counts, 1)
        risk = theory.risk / (2 * len(counts))
        margins = np.array([np.sqrt(2) * bounded_margin(0.6, max(n, 1), risk) for n in counts])
        checks = []
        if len(theory.cells) > 1:
            curve = Curve.of(np.abs(means[:channels]), x=np.arange(channels), high=margins[:channels])
            checks.append(
                judged(CELLS, curve, sharp=margins[:channels].max() < _SHARP, note="phase correlation")
            )
        if self._pairs:
            checks.append(self._channels(means[channels:], margins[channels:], mixes, roundings))
        return checks

    def _channels(
        self, means: np.ndarray, margins: np.ndarray, mixes: list[Mix], roundings: list[float]
    ) -> Check:
        theories, scenario = self._theories, self._theories[0].scenario
        own = scenario.texture.acf.matrices or any(channel.law for channel in scenario.channel)
        if scenario.speckle.doppler_per_intensity_hz and own:
            return unchecked(CHANNELS, "each channel's phase follows a texture of its own")
        if not all(mix.samples for mix in mixes):
            return unchecked(CHANNELS)
        errors = np.zeros(len(means))
        for index, pair in enumerate(self._pairs):
            size = _entry(scenario.speckle.correlation, *pair)
            turn = np.sign(size) * np.exp(
                1j * np.radians(_entry(scenario.speckle.correlation_phase_deg, *pair))
            )
            # Noise weakens the correlation by an amount between these, whatever ties the two textures.
            low = high = clean = float(phase_correlation(abs(size)))
            for channel in pair:
                theory, mix = theories[channel], mixes[channel]
                fractions, _, overall = mix.table()
                share = theory.clutter_share(fractions)
                weakest, strongest = (
                    overall @ phase_correlation(abs(size) * part) @ theory.lines.weights
                    for part in (share, np.sqrt(share))
                )
                wander = bounded_margin(
                    clean * (clean - weakest), mix.counts()[0] / theory.stretch, theory.risk
                )
                low -= clean - weakest + clean * rounding_loss(theory, mix, roundings[channel])
                high = min(high, strongest)
                margins[index] += wander
            if loss := self._loss_to_shares(pair, abs(size)):
                states = min(mixes[channel].states() / theories[channel].sea.stretch for channel in pair)
                margins[index] += bounded_margin(clean * loss, 1 / (1 / states + 2 / POINTS), theory.risk)
                low -= loss
                if not (theory.sea.scenario.texture.acf.matrices or theory.sea.scenario.swell):
                    high = min(high, clean - loss)
            low = max(low, 0)
            errors[index] = abs(means[index] - turn * (low + high) / 2)
            margins[index] += (high - low) / 2 + PHASE_ALLOWANCE
        curve = Curve.of(errors, x=np.arange(len(means)), high=margins)
        note = "distance from the phase correlation asked of channels {} and {}".format(
            *self._pairs[curve.worst()]
        )
        return judged(
            CHANNELS, curve, sharp=margins.max() < _SHARP, note=note, why="too few samples, or too much noise"
        )

    def _loss_to_shares(self, pair: tuple[int, int], size: float) -> float:
        """What the phase correlation loses where each channel's shares follow an independent texture."""
        # Lines whose shares vary come first, since the other's may have no states of their own.
        one, other = sorted((self._theories[n].lines for n in pair), key=lambda lines: not lines.vary)
        first, second = (self._theories[0].sea.model.channels[n] for n in pair)
        shared = (first.texture, first.output) == (second.texture, second.output)
        if shared or not (one.follow_texture or other.follow_texture):
            return 0.0
        likeness = one.overlaps(renewed_in=other).sum(1)
        return max(float(phase_correlation(size) - one.pair_weights @ phase_correlation(size * likeness)), 0)


def _entry(matrix: tuple[tuple[float, ...], ...] | None, row: int, column: int) -> float:
    if matrix is None:
        return 0.0
    return matrix[0][0] if len(matrix) == 1 else matrix[row][column]

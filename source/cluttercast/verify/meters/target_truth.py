"""Each target's power and Doppler, against the truth, in the cells and pulses that the truth names."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cluttercast.measure.power import decibels
from cluttercast.model.oscillator import Oscillator
from cluttercast.model.timeline import LiveValues
from cluttercast.scenario import Scenario, load_scenario
from cluttercast.verify.checks import Check, Curve, judged, unchecked
from cluttercast.verify.meters.batches import Piece, normal_score
from cluttercast.verify.sweep import Sweep, narrowing
from cluttercast.verify.theory import Theory, model_of

POWER, DOPPLER = "target power", "target Doppler"
_SHARP = 0.5
_ROUNDING = 1e-3
_SHORTEST_ENTRY = 4
_WEAK = "too weak or brief beside the clutter"


@dataclass
class _Sums:
    pulses: int = 0
    measured: float = 0.0
    truth: float = 0.0
    background: float = 0.0
    leaked: float = 0.0
    pairs: int = 0
    turning: complex = 0j
    fluctuates: bool = False
    #: The passes of a turning beam in which a target in metres was taken, and the last pulse of the latest.
    visits: int = 0
    latest: float = -np.inf


def truth_of(
    scenario: Scenario, cells: range, seed: int | None
) -> Callable[[int, int], list[dict[str, Any]]]:
    """The targets in a span of pulses. The generator is loaded only if there are any."""
    targets = [*scenario.target, *(own for change in scenario.change for own in change.set.target or ())]
    if not targets:
        return lambda first_pulse, pulses: []
    from cluttercast.synthesis import ClutterSource

    seeded = load_scenario(model_of(scenario).scenario, {"seed": seed or 0})
    truth, sweep = ClutterSource(seeded, cells=cells, quiet=True).truth, Sweep(model_of(scenario).beam)
    if sweep.turns and any(target.range_m is not None for target in targets):
        # Short entries follow the beam's pattern, so that its skirts can be left out.
        return partial(truth, frame=max(round(sweep.dwell / 4), _SHORTEST_ENTRY))
    return truth


def crowd_of(truth: list[dict[str, Any]], first_pulse: int, pulses: int, cells: range) -> np.ndarray:
    """How many targets each sample holds."""
    crowd = np.zeros((pulses, len(cells)), np.int16)
    for entry in truth:
        crowd[_rows_of(entry, first_pulse), entry["cell"] - cells.start] += 1
    return crowd


def _rows_of(entry: dict[str, Any], first_pulse: int) -> slice:
    start = entry["first_pulse"] - first_pulse
    return slice(start, start + entry["pulses"])


class TargetMeter:
    """Watches the first channel. `seeded` says whether the truth's fluctuations are those of the samples."""

    def __init__(self, theory: Theory, *, seeded: bool, prefix: str = "") -> None:
        self._theory, self._seeded = theory, seeded
        self._names = prefix + POWER, prefix + DOPPLER
        self._acf = theory.lines.mean_acf(1)
        self._sums: defaultdict[int, _Sums] = defaultdict(_Sums)

    def add(self, place: Piece, iq: np.ndarray, truth: list[dict[str, Any]], crowd: np.ndarray) -> None:
        clutter, noise = self._theory.powers(place.setting)
        for entry in truth:
            rows, cell = _rows_of(entry, place.first_pulse), entry["cell"] - self._theory.cells.start
            leak = np.inf if crowd[rows, cell].max() > 1 else 0.0
            self.take(entry, iq[rows, cell], place.setting, clutter=clutter[cell], noise=noise, leak=leak)

    def take(
        self,
        entry: dict[str, Any],
        samples: np.ndarray,
        setting: LiveValues,
        *,
        clutter: float,
        noise: float,
        leak: float,
    ) -> None:
        """The samples of one entry of the truth. `leak` is the amplitude of other targets in them."""
        sums, samples = self._sums[entry["id"]], samples.astype(complex)
        power = np.vdot(samples, samples).real
        if not np.isfinite(power + leak) or (entry["swerling"] and not self._seeded):
            return
        sweep, count, lagged = self._theory.sweep, len(samples), self._acf * setting.doppler.turn_over(1)
        if sweep.turns:
            bearings = sweep.bearings(entry["first_pulse"], count)
            gains = sweep.gains(bearings)
            turns = np.exp(2j * np.pi * sweep.shift_hz(bearings) / self._theory.prf_hz)
            lagged *= np.average(turns * narrowing(sweep.widths(bearings), 1), weights=gains)
            clutter *= gains.mean()
        background = clutter + noise
        if sweep.turns and "range_m" in entry:
            if entry["power"] < background:
                return
            sums.visits += entry["first_pulse"] > sums.latest + sweep.period / 2
            sums.latest = entry["first_pulse"] + count
        sums.pulses += count
        sums.measured += power - count * background
        sums.truth += count * entry["power"]
        sums.background += count * background
        sums.leaked += count * leak * (2 * np.sqrt(entry["power"]) + leak)
        sums.pairs += count - 1
        turning = np.vdot(samples[:-1], samples[1:]) - (count - 1) * clutter * lagged
        doppler = Oscillator().retuned(entry["doppler_hz"], self._theory.prf_hz, pulse=0)
        sums.turning += turning * doppler.turn_over(-1)
        sums.fluctuates |= entry["swerling"] > 0

    def checks(self) -> list[Check]:
        if not self._sums:
            return []
        theory, risk = self._theory, self._theory.risk / len(self._sums)
        if not np.isfinite(theory.variance):
            return [unchecked(name, "the clutter under a target has no variance") for name in self._names]
        powers, dopplers = [], []
        for number, sums in self._sums.items():
            if not sums.pulses or not sums.truth:
                continue
            margin = self._margin(sums, risk)
            if margin < _SHARP:
                ratios = np.array([sums.measured / sums.truth, 1 - margin, 1 + margin])
                measured_db, low_db, high_db = decibels(ratios, floor=1e-30)
                powers.append(Curve.of(measured_db, x=number, low=low_db, high=high_db))
            if sums.pairs > sums.pulses / 2:
                if theory.coupling:
                    margin += 2 * sums.background / sums.truth
                if sums.fluctuates:
                    margin += 2 * normal_score(risk) / np.sqrt(sums.pairs)
                size = abs(sums.turning) / sums.pairs / (sums.truth / sums.pulses)
                if margin < _SHARP * size:
                    hertz = theory.prf_hz / (2 * np.pi)
                    room = np.arcsin(margin / size) * hertz
                    dopplers.append(Curve.of(np.angle(sums.turning) * hertz, x=number, low=-room, high=room))
        return [self._check(self._names[0], powers, "dB"), self._check(self._names[1], dopplers, "Hz")]

    def _check(self, name: str, points: list[Curve], unit: str) -> Check:
        if not points:
            return unchecked(name, _WEAK + ("" if self._seeded else ", or fluctuating with an unknown seed"))
        note = f"against the truth of target {{x:.0f}}; {len(points)} of {len(self._sums)} judged"
        return judged(name, Curve.joined(points), sharp=True, note=note, unit=unit)

    def _margin(self, sums: _Sums, risk: float) -> float:
        """How far one cell's clutter can move a target's measured power, as a share of that power."""
        textures, speckles = self._theory.counts(sums.pulses, 1, visits=max(sums.visits, 1))
        (both, texture), ratio = wander(self._theory, textures, speckles, risk), sums.background / sums.truth
        beating = normal_score(risk) * np.sqrt(3 * ratio * (1 + texture) / speckles)
        return float(ratio * both + beating + sums.leaked / sums.truth + _ROUNDING)


def wander(theory: Theory, textures: float, speckles: float, risk: float) -> tuple[float, float]:
    """By what share a mean power over so many independent values may be off, and the texture's part in it."""
    score = normal_score(risk)
    # The usual spread, and besides it the largest single spike of texture and of speckle.
    spike = float(np.asarray(theory.law.quantile(1 - max(risk / textures, 1e-9)))) / theory.unit
    texture = score * np.sqrt(theory.variance / textures) + max(spike - 1, 0) / textures
    speckle = score * np.sqrt((1 + theory.variance) / speckles) - np.log(risk) / speckles
    return (1 + texture) * (1 + speckle) - 1, texture

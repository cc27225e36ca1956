"""Shows raw samples to their meters, piece by piece, and gathers the checks."""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil

import numpy as np

from cluttercast.model.timeline import LiveValues, Timeline
from cluttercast.verify.checks import FAIL, TOO_FEW, Check, counted, unchecked
from cluttercast.verify.meters.bearings import bearing_checks
from cluttercast.verify.meters.broadening import BROADENING, is_broadened
from cluttercast.verify.meters.panel import Panel, first_checks
from cluttercast.verify.meters.target_truth import truth_of
from cluttercast.verify.meters.waves import wave_checks
from cluttercast.verify.origins.under_test import Block, SamplesUnderTest
from cluttercast.verify.raw.lags import DOPPLER, SEGMENTS, SPECTRUM, FastLags, SlowLags
from cluttercast.verify.raw.levels import LAW, POWER, RawLevels
from cluttercast.verify.raw.targets import MatchedTargets
from cluttercast.verify.raw.theory import RawPiece, RawTheory
from cluttercast.verify.result import Verification
from cluttercast.verify.theory import setting_of

#: A segment of time is at least so many of the speckle's correlation times long.
_SPANS = 5
#: Where nothing is to come in, a sample may still have so many times the faintest power that is judged.
_SILENT = 100
_OF_THE_CELLS = ("texture ACF", "range ACF", "breaks", "repeats")
_OVERLAP = "the waveform outlasts the pulse interval, so a cell's echoes overlap"


class RawPanel:
    """`scene` is a verification of the cells that were convolved, if they were at hand."""

    def __init__(self, samples: SamplesUnderTest, scene: Verification | None) -> None:
        self._samples, self._scene, scenario = samples, scene, samples.scenario
        self._theories = [RawTheory(samples, channel) for channel in range(scenario.channels)]
        self._meters = [(RawLevels(own), FastLags(own), SlowLags(own)) for own in self._theories]
        first, self._seed = self._theories[0], samples.maker.seed if samples.maker else None
        self._targets = MatchedTargets(first, seeded=self._seed is not None)
        self._segment_pulses = ceil(max(samples.pulses / SEGMENTS, _SPANS * first.scene.speckle_time))
        self._done = self._invalid = self._unexpected = 0
        self._next_pulse: int | None = None
        self._setting: LiveValues | None = None
        self._follow_scenario()

        # An impulse leaves the cells as they are, so their own meters can judge them.
        cells = range(samples.cells.start, min(samples.cells.stop, scenario.radar.range_cells))
        self._cells = replace(samples, cells=cells, notes=[])
        is_plain = len(first.pulse) == 1 and not scenario.echo_pulses
        self._panel = Panel(self._cells) if is_plain and cells and scene is None else None

    def _follow_scenario(self) -> None:
        self._scenario = self._samples.scenario
        self._timeline = Timeline(self._scenario)
        self._truth = truth_of(self._scenario, self._samples.cells, self._seed)

    def add(self, block: Block) -> None:
        assert block.iq is not None
        if self._samples.scenario is not self._scenario:
            self._follow_scenario()
        if self._panel:
            self._cells.scenario = self._scenario
            self._panel.add(replace(block, iq=block.iq[..., : len(self._cells.cells)]))
        invalid = block.iq.size - int(np.count_nonzero(np.isfinite(block.iq)))
        self._invalid += invalid
        if block.broken:
            self._next_pulse = None
        for pulses, setting in () if invalid or self._theories[0].fast.overlaps else self._cut(block):
            row = pulses.start - block.first_pulse
            self._add(
                block.iq[row : row + len(pulses)], pulses, setting, (self._done + row) // self._segment_pulses
            )
        self._done += len(block)

    def _cut(self, block: Block) -> Iterator[tuple[range, LiveValues]]:
        """Runs of pulses in one segment, less the first of each setting, which hold echoes from before it."""
        reach, length = self._scenario.echo_pulses, self._segment_pulses
        runs: list[tuple[range, LiveValues]] = []
        for pulses, values in self._timeline.spans(
            range(max(block.first_pulse - reach, 0), block.first_pulse + len(block))
        ):
            start = runs.pop()[0].start if runs and runs[-1][1] == setting_of(values) else pulses.start
            runs.append((range(start, pulses.stop), setting_of(values)))
        for pulses, setting in runs:
            first = pulses.start + reach
            while first < pulses.stop:
                stop = min(pulses.stop, first + length - (self._done + first - block.first_pulse) % length)
                yield range(first, stop), setting
                first = stop

    def _add(self, iq: np.ndarray, pulses: range, setting: LiveValues, segment: int) -> None:
        window, length = self._samples.cells, len(self._theories[0].pulse)
        truth, is_clear = self._truth(pulses.start, len(pulses)), np.ones(len(window), bool)
        for entry in truth:
            start = entry["echo_cell"] - window.start
            is_clear[max(start, 0) : start + length] = False
        continues = self._next_pulse == pulses.start and setting == self._setting
        self._next_pulse, self._setting = pulses.stop, setting
        sweep = self._theories[0].scene.sweep
        bearings = sweep.bearings(pulses.start, len(pulses))
        for channel, theory in enumerate(self._theories):
            (clutter, noise), faintest = theory.powers(setting), theory.faintest(setting)
            clutter = np.outer(sweep.gains(bearings) if sweep.beam.swing_db else 1, clutter)
            total = np.maximum(clutter + noise, faintest)
            is_judged = is_clear & (total.min(0) > faintest)
            scaled = iq[:, channel] * (is_judged / np.sqrt(total)).astype(np.float32)
            piece = RawPiece(
                first_pulse=pulses.start,
                segment=segment,
                setting=setting,
                continues=continues,
                iq=iq[:, channel],
                truth=truth,
                is_judged=is_judged,
                scaled=scaled,
                share=clutter / total,
                bearings=bearings,
                rounding=self._samples.quantum**2 / total.min(0),
            )
            for meter in self._meters[channel]:
                meter.add(piece)
            if setting.cnr_db is None:
                sizes = np.abs(piece.iq[:, theory.is_dark])
                self._unexpected += int(np.count_nonzero(sizes > np.sqrt(_SILENT * faintest)))
            if truth and not channel:
                # The last row's echoes may run on into a row that is not here.
                self._targets.add(piece, self._truth(pulses.start, max(len(pulses) - 1, 1)))

    def result(self) -> Verification:
        samples = self._samples
        scene = self._panel.result() if self._panel else self._scene
        checks = first_checks(samples, self._invalid)
        if scene:
            said = {check.name for check in checks}
            checks += [check for check in scene.checks if check.name not in said or check.status == FAIL]
        else:
            why = "raw samples do not show single cells"
            theory = self._theories[0].scene
            of_beam = [BROADENING] * is_broadened(theory) + bearing_checks(theory)
            names = (*_OF_THE_CELLS, *wave_checks(theory), *of_beam)
            checks += [unchecked(name, why, excused=True) for name in names]
        checks += self._checks(has_scene=scene is not None)
        notes = [
            *samples.notes,
            "These are raw fast-time samples, and the checks named raw are made on them.",
        ]
        if scene:
            notes += [f"The others are made on the scene's cells: {scene.description()}.", *scene.notes]
        if not any(check.name.startswith("raw target") for check in checks):
            notes.append("With no target, a waveform is not told from another of the same spectrum.")
        if any(TOO_FEW in check.note for check in checks):
            notes.append("Where there are too few independent samples, more pulses will settle the check.")
        return Verification(
            scenario=samples.scenario,
            origin=samples.origin,
            pulses=self._done,
            cells=samples.cells,
            checks=tuple(checks),
            notes=tuple(dict.fromkeys(notes)),
            pictures=scene.pictures if scene else (),
        )

    def _checks(self, *, has_scene: bool) -> list[Check]:
        first = self._theories[0]
        if first.fast.overlaps:
            names = (POWER, LAW, SPECTRUM, DOPPLER, "raw targets")
            return [unchecked(name, _OVERLAP, excused=has_scene) for name in names]
        checks = [
            replace(check, channel=channel if len(self._meters) > 1 else None)
            for channel, meters in enumerate(self._meters)
            for meter in meters
            for check in meter.checks()
        ]
        if first.is_dark.any() and (self._unexpected or not self._scenario.noise):
            checks.append(counted("raw silence", self._unexpected, "samples that no echo or noise explains"))
        return checks + self._targets.checks()

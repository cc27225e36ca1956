"""Shows the samples to the meters, piece by piece, and gathers the checks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cluttercast.model.timeline import Timeline
from cluttercast.verify.checks import FAIL, PASS, TOO_FEW, Check, counted, unchecked
from cluttercast.verify.meters.batches import Batches, Piece
from cluttercast.verify.meters.copies import SpeckleCopies, TextureCopies
from cluttercast.verify.meters.per_channel import IqMeters, TextureMeters
from cluttercast.verify.meters.repeats import Repeats
from cluttercast.verify.meters.speckle_ties import SpeckleTies
from cluttercast.verify.meters.target_truth import TargetMeter, crowd_of, truth_of
from cluttercast.verify.meters.texture_ties import TextureTies
from cluttercast.verify.origins.under_test import Block, SamplesUnderTest, block_pulses
from cluttercast.verify.pictures import Pictures
from cluttercast.verify.result import Verification
from cluttercast.verify.theory import Theory, model_of, setting_of


class Panel:
    """All the meters of one run."""

    def __init__(self, samples: SamplesUnderTest) -> None:
        self._samples, scenario = samples, samples.scenario
        self._theories = theories = self._theories_over(samples.pulses)
        with_iq = theories if samples.has_iq else []
        self._iq = [IqMeters(theory, samples.quantum, alone=not samples.has_texture) for theory in with_iq]
        with_texture = (
            self._theories_over(samples.pulses + samples.more_texture) if samples.has_texture else []
        )
        self._textures = [TextureMeters(theory, alone=not with_iq) for theory in with_texture]
        self._pictures = [Pictures(theory) for theory in with_iq]
        self._speckle_ties, self._repeats = SpeckleTies(theories), Repeats(theories)
        # The meters that are shown all channels at once.
        self._across: list[SpeckleCopies | TextureCopies | TextureTies] = []
        if with_iq:
            self._across += [SpeckleCopies(theories), TextureTies(theories)]
        if not all(theory.steady for theory in theories):
            self._across.append(TextureCopies(theories, speckled=bool(with_iq)))
        self._seed = samples.maker.seed if samples.maker else None
        self._targets = TargetMeter(theories[0], seeded=self._seed is not None)
        self._longest = 4 * block_pulses(scenario.channels * len(samples.cells))
        self._done = 0
        self._follow_scenario()

    def _theories_over(self, pulses: int) -> list[Theory]:
        samples = self._samples
        return [
            Theory(samples.scenario, channel, samples.cells, pulses, ours=samples.ours, sea=samples.sea)
            for channel in range(samples.scenario.channels)
        ]

    def _follow_scenario(self) -> None:
        self._scenario = self._samples.scenario
        self._timeline = Timeline(self._scenario)
        self._truth = truth_of(self._scenario, self._samples.cells, self._seed)

    def add(self, block: Block) -> None:
        if self._samples.scenario is not self._scenario:
            self._follow_scenario()
        if block.iq is not None:
            for rows, places in self._cut(block, [meters.batches for meters in self._iq]):
                self._add_iq(places, block.iq[rows])
        if block.texture is not None:
            for rows, places in self._cut(block, [meters.batches for meters in self._textures]):
                pieces = [own.add(places[n], block.texture[rows, n]) for n, own in enumerate(self._textures)]
                if not self._iq:
                    for meter in self._across:
                        meter.add(pieces)
        self._done += len(block)

    def _cut(self, block: Block, batches: list[Batches]) -> Iterator[tuple[slice, list[Piece]]]:
        """Runs of rows within one setting and one segment of each channel, and where each channel's lie."""
        lengths = [own.segment_pulses for own in batches]
        for pulses, values in self._timeline.spans(range(block.first_pulse, block.first_pulse + len(block))):
            first, setting = pulses.start, setting_of(values)
            while first < pulses.stop:
                row = first - block.first_pulse
                done, continues = self._done + row, row > 0 or not block.broken
                count = min(pulses.stop - first, self._longest, *(n - done % n for n in lengths))
                yield slice(row, row + count), [Piece(first, done // n, setting, continues) for n in lengths]
                first += count

    def _add_iq(self, places: list[Piece], iq: np.ndarray) -> None:
        first, setting, hidden = places[0].first_pulse, places[0].setting, None
        if truth := self._truth(first, len(iq)):
            crowd = crowd_of(truth, first, len(iq), self._samples.cells)
            self._targets.add(places[0], iq[:, 0], truth, crowd)
            hidden = crowd > 0
        pieces = [meters.add(places[n], iq[:, n], hidden) for n, meters in enumerate(self._iq)]
        self._speckle_ties.add(pieces)
        self._repeats.add(pieces, [meters.rounding for meters in self._iq])
        for meter in self._across:
            meter.add(pieces)
        for channel, pictures in enumerate(self._pictures):
            pictures.add(first, iq[:, channel], setting)

    def result(self) -> Verification:
        samples, checks = self._samples, self._checks()
        pulses = min(self._done, samples.pulses)
        pictures = tuple(self._pictures) if pulses else ()
        return Verification(
            scenario=samples.scenario,
            origin=samples.origin,
            pulses=pulses,
            cells=samples.cells,
            checks=tuple(checks),
            notes=self._notes(checks),
            pictures=pictures,
        )

    def _checks(self) -> list[Check]:
        samples = self._samples
        invalid = sum(own.invalid for own in self._iq) + sum(own.invalid for own in self._textures)
        checks = first_checks(samples, invalid)
        for channel in range(len(self._theories)):
            own = [
                check for group in (self._textures, self._iq) if group for check in group[channel].checks()
            ]
            checks += [replace(check, channel=channel if len(self._theories) > 1 else None) for check in own]
        if self._iq:
            mixes, roundings = [meters.mix for meters in self._iq], [meters.rounding for meters in self._iq]
            checks += (
                self._speckle_ties.checks(mixes, roundings) + self._targets.checks() + self._repeats.checks()
            )
        checks += [check for meter in self._across for check in meter.checks()]
        for index, check in enumerate(checks):
            if why := samples.unjudged.get(check.name):
                checks[index] = replace(unchecked(check.name, why, excused=True), channel=check.channel)
        return checks

    def _notes(self, checks: list[Check]) -> tuple[str, ...]:
        samples, notes = self._samples, list(self._samples.notes)
        if self._iq and not self._textures:
            notes.append("Only IQ is at hand: the intensity law and tail stand for the texture law.")
        if samples.maker is None and self._theories[0].model.misses:
            notes.append(
                "Cluttercast's own samples of this scenario would have a miss; see the check of the fit."
            )
        if faint := max((meters.faint_cells for meters in self._iq), default=0):
            notes.append(f"{faint:,} cells are too faint for integer samples, and were not judged.")
        if clipped := sum(meters.clipped for meters in self._iq):
            notes.append(f"{clipped:,} samples reach the full scale of 16 bits, and were probably clipped.")
        if any(TOO_FEW in check.note for check in checks):
            notes.append("Where there are too few independent samples, more pulses will settle the check.")
        return tuple(notes)


def first_checks(samples: SamplesUnderTest, invalid: int) -> list[Check]:
    """Those that any samples get."""
    checks = [_fit(samples), counted("valid samples", invalid, "NaN, infinite, or a negative texture")]
    if samples.numbered:
        checks.append(counted("sequence", samples.gaps, f"gaps; {samples.lost_pulses:,} pulses known lost"))
    elif not (samples.has_iq and samples.has_texture):
        checks.append(unchecked("sequence", "the file does not number its pulses"))
    return checks


def _fit(samples: SamplesUnderTest) -> Check:
    """A predicted miss fails even where the samples are too few to show it, if that fit made them."""
    maker = samples.maker
    model = model_of(maker or samples.scenario)
    errors = f"CDF error {model.cdf_error:.1g}, ACF error {model.acf_error:.1g}"
    note = f"predicted for method {model.method}: {'; '.join(model.misses) or errors}"
    if maker is None:
        why = "the samples may come from elsewhere"
        return unchecked("fit", f"{why}; {note}" if model.misses else why)
    return Check("fit", FAIL if model.misses else PASS, note=note)

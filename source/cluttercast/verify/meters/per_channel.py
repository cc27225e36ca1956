"""The meters of one channel, and the scaling and masking of what they are shown."""

from dataclasses import replace

import numpy as np

from cluttercast.model.timeline import LiveValues, Timeline
from cluttercast.verify.checks import Check, unchecked
from cluttercast.verify.meters.acf_views import view_for
from cluttercast.verify.meters.batches import Batches, Mix, Piece
from cluttercast.verify.meters.bearings import BearingMeter, bearing_checks
from cluttercast.verify.meters.broadening import broadening, is_broadened
from cluttercast.verify.meters.components import ComponentMeter
from cluttercast.verify.meters.continuity import Continuity
from cluttercast.verify.meters.doppler import WIDTH, DopplerMeter, rounding_loss
from cluttercast.verify.meters.intensity_law import BODY, IntensityLaw
from cluttercast.verify.meters.level_scores import Scores
from cluttercast.verify.meters.persistence import Persistence
from cluttercast.verify.meters.receiver_faults import Circularity, Clipping
from cluttercast.verify.meters.roughness import EqualCells, StepSkew
from cluttercast.verify.meters.strays import Strays
from cluttercast.verify.meters.texture_acf import TextureAcfMeter, acf_meters
from cluttercast.verify.meters.texture_law import TextureLaw
from cluttercast.verify.meters.waves import WaveMeter, wave_checks, why_no_waves
from cluttercast.verify.theory import NODE_SCORES, Theory

#: A cell of integer samples is judged if its mean power is at least this many squared quanta.
_FAINTEST_SQUARED_QUANTA = 400
_FULL_SCALE_QUANTA = 32766.5
_SMALLEST, _LARGEST = np.float32(1e-30), np.float32(1e30)


class IqMeters:
    def __init__(self, theory: Theory, quantum: float, *, alone: bool) -> None:
        """`alone` says that the texture itself is not at hand."""
        self.theory, self._quantum = theory, quantum
        self.batches = batches = Batches(theory, speckled=True)
        self.mix = mix = Mix(theory, batches)
        self._intensity = IntensityLaw(theory, batches, mix)
        self._acfs: list[TextureAcfMeter] = []
        if not theory.steady:
            view = view_for(theory, speckled=True, noisy=quantum > 0 or Timeline(theory.scenario).noisy)
            self._acfs = acf_meters(theory, batches, view, mix)
        self._doppler = DopplerMeter(theory, batches, mix)
        self._components = ComponentMeter(theory, batches, mix) if theory.lines.several else None
        self._skew = StepSkew(theory, batches, speckled=True) if alone and not theory.steady else None
        self._continuity = Continuity(theory, mix)
        self._scores = Scores(theory)
        self._waves = None if why_no_waves(theory) else WaveMeter(theory)
        self._bearings = (
            BearingMeter(theory, batches) if theory.sweep.turns and bearing_checks(theory) else None
        )
        self._strays, self._persistence = Strays(theory, batches), Persistence(theory)
        self._circularity, self._clipping = Circularity(theory), Clipping(theory)
        self._setting: LiveValues | None = None
        #: The squared quantum of integer samples, over the power of the weakest cell judged.
        self.rounding = 0.0
        self.faint_cells = self.invalid = self.clipped = 0

    def add(self, place: Piece, iq: np.ndarray, hidden: np.ndarray | None) -> Piece:
        """`place` says where the samples lie; `hidden` marks those that hold a target."""
        unbroken = place.continues
        if place.setting != self._setting:
            self._settle(place.setting)
            place = replace(place, continues=False)
        size = np.abs(iq)
        finite = np.isfinite(size)
        if self._quantum and size.max() > (full := _FULL_SCALE_QUANTA * self._quantum):
            self.clipped += int(np.count_nonzero(np.maximum(np.abs(iq.real), np.abs(iq.imag)) > full))
        sweep, gain = self.theory.sweep, self._gain
        bearings = sweep.bearings(place.first_pulse, len(iq))
        if sweep.beam.swing_db:
            gain = ((np.outer(sweep.gains(bearings), self._clutter) + self._noise) ** -0.5).astype(np.float32)
        with np.errstate(all="ignore"):
            level = np.minimum(np.square(size * gain), _LARGEST)
            phasor = iq * (1 / size)
        if self._faint.any() or hidden is not None or not finite.all():
            self.invalid += finite.size - int(np.count_nonzero(finite))
            skipped = ~finite | self._faint if hidden is None else ~finite | self._faint | hidden
            level[skipped], phasor[skipped], size[skipped] = np.nan, 0, 0
        phasor[size < _SMALLEST] = 0
        scores = self._scores.of(level, bearings)
        piece = replace(place, level=level, phasor=phasor, scores=scores, bearings=bearings)
        self.mix.add(piece)
        self._intensity.add(piece)
        self._strays.add(piece, scores, self._scores.by_texture)
        self._persistence.add(piece, scores, self._scores.by_texture)
        self._circularity.add(piece)
        self._clipping.add(piece, iq, size)
        # Only the meters of the spectrum lose the swing: an offset or a copy shows in the phase as it came.
        steadied = replace(piece, phasor=sweep.steadied(phasor, bearings))
        for meter in (*self._acfs, self._components, self._skew):
            if meter:
                meter.add(steadied)
        if self._waves:
            self._waves.add(replace(piece, continues=unbroken))  # No live change moves a crest.
        products = self._doppler.add(steadied)
        self._continuity.add(piece, products)
        if self._bearings:
            self._bearings.add(piece, products, self._scores)
        return piece

    def _settle(self, setting: LiveValues) -> None:
        self._setting = setting
        self._clutter, self._noise = self.theory.powers(setting)
        # At the bearing where it is weakest.
        total = self._clutter / 10 ** (self.theory.sweep.beam.swing_db / 10) + self._noise
        self._gain = (total**-0.5).astype(np.float32)
        self._faint = total < _FAINTEST_SQUARED_QUANTA * self._quantum**2
        self.faint_cells = max(self.faint_cells, int(self._faint.sum()))
        self.rounding = max(self.rounding, self._quantum**2 / total[~self._faint].min(initial=np.inf))
        self._scores.settle(setting, self.rounding)

    def checks(self) -> list[Check]:
        if not self.mix.samples:
            return [
                unchecked(name, "every sample is invalid, too faint, or holds a target")
                for name in (BODY, WIDTH)
            ]
        smooth = self._doppler.roughness() + rounding_loss(self.theory, self.mix, self.rounding)
        of_acf = [self._persistence.weighed(check) for meter in self._acfs for check in meter.checks()]
        theory, of_doppler = self.theory, self._doppler.checks(self.rounding)
        if is_broadened(theory):
            of_doppler.append(broadening(of_doppler[1], theory, self.mix, self._doppler.sketch()))
        if self._bearings:
            of_doppler += self._bearings.checks(self._doppler)
        else:
            why = "the beam stares; mean power and Doppler centre hold its one bearing"
            of_doppler += [unchecked(name, why, excused=True) for name in bearing_checks(theory)]
        return [
            *self._intensity.checks(self.rounding),
            *of_acf,
            *(self._skew.checks() if self._skew else []),
            *_of_waves(self._waves, theory),
            *of_doppler,
            *(self._components.checks(self.rounding) if self._components else []),
            *self._continuity.checks(smooth, rounded=self.rounding > 0),
            *self._strays.checks(),
            *self._circularity.checks(),
            *self._clipping.checks(),
        ]


class TextureMeters:
    def __init__(self, theory: Theory, *, alone: bool) -> None:
        """`alone` says that there is no IQ, so that the waves are measured here."""
        self._theory, self._alone = theory, alone
        self._waves = WaveMeter(theory) if alone and not why_no_waves(theory) else None
        self._unit = np.float32(theory.unit)
        self.batches = Batches(theory, speckled=False)
        self._meters: list[TextureLaw | TextureAcfMeter | StepSkew | EqualCells]
        self._meters = [TextureLaw(theory, self.batches)]
        if not theory.steady:
            view = view_for(theory, speckled=False, noisy=False)
            self._meters += acf_meters(theory, self.batches, view, mix=None)
            self._meters.append(StepSkew(theory, self.batches, speckled=False))
            if len(theory.cells) > 1:
                self._meters.append(EqualCells(theory))
        self.invalid = 0

    def add(self, place: Piece, texture: np.ndarray) -> Piece:
        level = texture / self._unit
        if not 0 <= texture.min() <= texture.max() < np.inf:
            invalid = ~(np.isfinite(texture) & (texture >= 0))
            self.invalid += int(np.count_nonzero(invalid))
            level[invalid] = np.nan
        piece = replace(place, level=level)
        for meter in self._meters:
            meter.add(piece)
        if self._waves:
            scores = np.interp(level, self._theory.nodes, NODE_SCORES)
            self._waves.add(replace(piece, scores=np.nan_to_num(scores)))
        return piece

    def checks(self) -> list[Check]:
        of_waves = _of_waves(self._waves, self._theory) if self._alone else []
        return [*(check for meter in self._meters for check in meter.checks()), *of_waves]


def _of_waves(meter: WaveMeter | None, theory: Theory) -> list[Check]:
    if meter:
        return meter.checks()
    return [unchecked(name, why_no_waves(theory) or "", excused=True) for name in wave_checks(theory)]

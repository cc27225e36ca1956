"""The samples under test, wherever they come from, and the scenario that they are held to."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cluttercast.errors import InputError
from cluttercast.scenario import Scenario, load_scenario

_BLOCK_SAMPLES = 1 << 18
#: Sums over a block are taken in single precision.
_BLOCK_PULSES = 4096
_USUAL_SAMPLES, USUAL_PULSES, _FEWEST_PULSES = 1 << 25, 1 << 22, 256
#: A usual run is made up to so many times longer, to hold so many turns and periods of the swell.
_LONGER, _TURNS, _PERIODS, _SCANNED_PERIODS = 4, 8, 30, 8


@dataclass(frozen=True)
class Block:
    """Consecutive pulses, as (pulses, channels, cells). `broken` says that some were lost just before."""

    first_pulse: int
    iq: np.ndarray | None = None
    texture: np.ndarray | None = None
    broken: bool = False

    def __len__(self) -> int:
        held = self.texture if self.iq is None else self.iq
        return 0 if held is None else len(held)


@dataclass
class SamplesUnderTest:
    """What is known of the samples. Reading `blocks` keeps `scenario` and the counts of losses up to date."""

    scenario: Scenario
    origin: str
    cells: range
    pulses: int
    blocks: Iterable[Block] = ()
    has_iq: bool = True
    has_texture: bool = False
    #: How many pulses of texture alone follow `pulses`.
    more_texture: int = 0
    #: The size of one count, if the samples were integers.
    quantum: float = 0.0
    #: The scenario, with its seed, from which Cluttercast made them. None if they may come from elsewhere.
    maker: Scenario | None = None
    #: For speckle alone whose shares vary, the scenario that it was taken from.
    sea: Scenario | None = None
    #: Whether they came with positions, so that a loss would be on record.
    numbered: bool = False
    gaps: int = 0
    lost_pulses: int = 0
    notes: list[str] = field(default_factory=list)
    #: The checks for which `scenario` is no theory of these samples, and why.
    unjudged: dict[str, str] = field(default_factory=dict)

    @property
    def ours(self) -> bool:
        """Whether the texture is the one that the fit of `scenario` makes."""
        maker, asked = self.maker, self.scenario
        keys = ("version", "texture", "channel", "swell", "antenna")
        return maker is not None and all(getattr(maker, key) == getattr(asked, key) for key in keys)


@dataclass(frozen=True)
class VerifyRequest:
    """The user's scenario, or None, and what is to be laid over it or over a manifest's."""

    scenario: Any
    overrides: Mapping[str, Any]
    pulses: int | None

    def scenario_for(self, manifest: Mapping[str, Any] | None) -> Scenario:
        if self.scenario is None and manifest and manifest.get("injected"):
            raise InputError("these samples hold an injected signal besides the clutter of their manifest")
        return load_scenario(
            (manifest or "default") if self.scenario is None else self.scenario, self.overrides
        )

    def fitted_to(
        self,
        manifest: Mapping[str, Any] | None,
        *,
        origin: str,
        prf_hz: float | None,
        channels: int,
        cells: range,
        sample_rate_hz: float | None,
        component: str = "iq",
    ) -> SamplesUnderTest:
        """Describe samples that were made elsewhere, or refuse a scenario that cannot be theirs."""
        scenario, notes = self.scenario_for(manifest), []
        radar = scenario.radar
        if self.scenario is None and not manifest:
            notes.append("No scenario was named and no manifest found, so the preset default is the theory.")
        if prf_hz is not None and abs(prf_hz / radar.prf_hz - 1) > 1e-6:
            raise InputError(f"{origin} has a PRF of {prf_hz:g} Hz, but radar.prf_hz is {radar.prf_hz:g}")
        if channels != scenario.channels:
            raise InputError(f"{origin} has {channels} channels, but the scenario has {scenario.channels}")
        waveform = scenario.waveform if component == "iq" else None
        if sample_rate_hz and not (waveform and abs(sample_rate_hz / waveform.sample_rate_hz - 1) < 1e-6):
            ours = (
                f"waveform.sample_rate_hz is {waveform.sample_rate_hz:g}"
                if waveform
                else "the scenario has none"
            )
            raise InputError(f"{origin} has raw samples of a waveform at {sample_rate_hz:g} Hz, but {ours}")
        whole = scenario.frame_cells if waveform else radar.range_cells
        what = "the pulse interval, in samples," if waveform else "radar.range_cells"
        if cells.stop > whole:
            raise InputError(f"{origin} reaches cell {cells.stop - 1}, but {what} is {whole}")
        if not manifest and len(cells) < whole:
            notes.append(
                f"The samples have {len(cells):,} cells, but {what} is {whole:,}; "
                f"they are taken as cells {cells.start} to {cells.stop - 1}."
            )
        maker = load_scenario(manifest) if manifest else None
        return SamplesUnderTest(scenario, origin, cells, pulses=0, maker=maker, notes=notes)


def block_pulses(samples_per_pulse: int) -> int:
    return int(np.clip(_BLOCK_SAMPLES // samples_per_pulse, 1, _BLOCK_PULSES))


def usual_pulses(scenario: Scenario, cells: range) -> int:
    usual = np.clip(_USUAL_SAMPLES // len(cells), _FEWEST_PULSES, USUAL_PULSES)
    return int(np.clip(sea_seconds(scenario) * scenario.radar.prf_hz, usual, _LONGER * usual))


def sea_seconds(scenario: Scenario) -> float:
    """How long it takes to see enough turns of the antenna and periods of the swell; 0 with neither."""
    antenna, swell = scenario.antenna, scenario.swell
    turn_s = 60 / antenna.rpm if antenna and antenna.rpm else 0.0
    periods = _SCANNED_PERIODS if turn_s else _PERIODS
    return max(_TURNS * turn_s, periods * swell.period_s if swell and swell.share else 0.0)

"""The samples under test, wherever they come from: a generator, a recording or (in `live`) a stream."""

import os
import secrets
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from cluttercast.errors import InputError
from cluttercast.recording import Recording, open_recording
from cluttercast.scenario import Scenario, load_scenario
from cluttercast.verify.coherence import CHANNELS
from cluttercast.verify.continuity import BREAKS
from cluttercast.verify.doppler import CENTRE, SHAPE, WIDTH
from cluttercast.verify.theory import Theory, model_of

if TYPE_CHECKING:
    from cluttercast.synthesis import ClutterSource

_BLOCK_SAMPLES = 1 << 18
#: Sums over a block are taken in single precision.
_BLOCK_PULSES = 4096
_USUAL_SAMPLES, _USUAL_PULSES, _FEWEST_PULSES = 1 << 25, 1 << 22, 256
_WANTED_TEXTURES, _MOST_TEXTURE = 8000, 1 << 29
_SMALLEST_READ = 1 << 14
_INTEGER_LIMIT = 1 << 15


@dataclass(frozen=True)
class Block:
    """Consecutive pulses, as (pulses, channels, cells). `broken` says that some were lost just before."""

    first_pulse: int
    iq: np.ndarray | None
    texture: np.ndarray | None = None
    broken: bool = False

    def __len__(self) -> int:
        held = self.texture if self.iq is None else self.iq
        return 0 if held is None else len(held)


@dataclass
class Samples:
    """What is known of the samples. Reading `blocks` keeps `scenario` and the counts of losses up to date."""

    scenario: Scenario
    origin: str
    cells: range
    pulses: int
    blocks: Iterable[Block] = ()
    components: tuple[str, ...] = ("iq",)
    #: How many pulses of texture alone follow `pulses`.
    more_texture: int = 0
    #: The size of one count, if the samples were integers.
    step: float = 0.0
    #: The scenario, with its seed, from which Cluttercast made them. None if they may come from elsewhere.
    maker: Scenario | None = None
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
        return maker is not None and (maker.texture, maker.channel) == (asked.texture, asked.channel)


@dataclass(frozen=True)
class Request:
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
        origin: str,
        prf_hz: float | None,
        channels: int,
        cells: range,
    ) -> Samples:
        """Describe samples that were made elsewhere, or refuse a scenario that cannot be theirs."""
        scenario, notes = self.scenario_for(manifest), []
        radar = scenario.radar
        if self.scenario is None and not manifest:
            notes.append("No scenario was named and no manifest found, so the preset default is the theory.")
        if prf_hz is not None and abs(prf_hz / radar.prf_hz - 1) > 1e-6:
            raise InputError(f"{origin} has a PRF of {prf_hz:g} Hz, but radar.prf_hz is {radar.prf_hz:g}")
        if channels != scenario.channels:
            raise InputError(f"{origin} has {channels} channels, but the scenario has {scenario.channels}")
        if cells.stop > radar.range_cells:
            raise InputError(
                f"{origin} reaches cell {cells.stop - 1}, but radar.range_cells is {radar.range_cells}"
            )
        if not manifest and len(cells) < radar.range_cells:
            notes.append(
                f"The samples have {len(cells):,} cells, but radar.range_cells is {radar.range_cells:,}; "
                f"they are taken as cells {cells.start} to {cells.stop - 1}."
            )
        maker = load_scenario(manifest) if manifest else None
        return Samples(scenario, origin, cells, 0, maker=maker, notes=notes)


def block_pulses(samples_per_pulse: int) -> int:
    return int(np.clip(_BLOCK_SAMPLES // samples_per_pulse, 1, _BLOCK_PULSES))


def usual_pulses(cells: range) -> int:
    return int(np.clip(_USUAL_SAMPLES // len(cells), _FEWEST_PULSES, _USUAL_PULSES))


def generated(request: Request, cells: range | None, threads: int) -> Samples:
    from cluttercast.synthesis import ClutterSource

    scenario = request.scenario_for(None)
    if scenario.seed is None:
        scenario = load_scenario(scenario, {"seed": secrets.randbits(48)})
    cells = range(scenario.radar.range_cells) if cells is None else cells
    if not 0 <= cells.start < cells.stop <= scenario.radar.range_cells:
        raise InputError(f"--cells must lie within 0:{scenario.radar.range_cells} (radar.range_cells)")
    total = request.pulses or usual_pulses(cells)
    more = 0 if request.pulses else max(_texture_pulses(scenario, cells) - total, 0)
    # Frame by frame, as `serve` reads, unless frames are tiny or huge.
    shape, frame = (scenario.channels, len(cells)), scenario.radar.pulses_per_frame
    read = min(frame * max(1, _SMALLEST_READ // (frame * len(cells))), 16 * block_pulses(shape[0] * shape[1]))
    step = read * max(1, block_pulses(shape[0] * shape[1]) // read)

    def take(source: "ClutterSource", count: int) -> np.ndarray:
        parts = [source.read(min(read, count - done)) for done in range(0, count, read)]
        return np.concatenate(parts).reshape(count, *shape)

    def blocks() -> Iterator[Block]:
        with (
            ClutterSource(scenario, threads=threads, cells=cells) as iq,
            ClutterSource(scenario, threads=threads, cells=cells, component="texture", quiet=True) as texture,
        ):
            for first in range(0, total, step):
                count = min(step, total - first)
                yield Block(first, take(iq, count), take(texture, count))
            for first in range(total, total + more, 4 * step):
                count = min(4 * step, total + more - first)
                yield Block(first, None, texture.read(count).reshape(count, *shape))

    origin = f"the generator, seed {scenario.seed}"
    notes = [f"The texture alone was measured over {total + more:,} pulses."] if more else []
    components = ("iq", "texture")
    return Samples(scenario, origin, cells, total, blocks(), components, more, maker=scenario, notes=notes)


def _texture_pulses(scenario: Scenario, cells: range) -> int:
    """Texture is cheap, so a slow one is run on until it has shown enough independent samples."""
    most = min(_MOST_TEXTURE // (len(cells) * scenario.channels), 4 * _USUAL_PULSES)
    theory = Theory(scenario, 0, cells, most, ours=True)
    textures, _ = theory.counts(most, len(cells))
    return int(min(most, max(most * _WANTED_TEXTURES / textures, 2 * theory.texture_reach)))


def opened(request: Request, path: str | os.PathLike[str], **options: Any) -> Recording:
    """Open a file with time along the axis that the scenario's shape leaves for it."""
    # Overrides may be meant for a manifest, and make no sense without it.
    shape = {key: value for key, value in request.overrides.items() if key.lower() == "radar.range_cells"}
    scenario = load_scenario("default", shape) if request.scenario is None else request.scenario_for(None)
    expect = scenario.channels, scenario.radar.range_cells
    return open_recording(path, allow_real=True, expect=expect, **options)


def recorded(request: Request, recording: Recording) -> Samples:
    cells = range(recording.first_cell, recording.first_cell + recording.cells)
    samples = request.fitted_to(
        recording.manifest, str(recording.path), recording.prf_hz, recording.channels, cells
    )
    samples.pulses = total = min(recording.pulses, request.pulses or recording.pulses)
    samples.numbered = bool(recording.manifest or recording.gaps)
    is_texture = recording.component == "texture"
    if is_texture:
        samples.components = ("texture",)
        samples.notes.append("The samples are real, so they are judged as texture alone.")
    else:
        manifest = recording.manifest or {}
        samples.step = recording.scale or _step_of(manifest) or _whole_step(recording)
    if samples.maker is None and _replays(samples, recording):
        samples.maker = samples.scenario
    if recording.component == "speckle":
        if samples.scenario.speckle.doppler_per_intensity_hz:
            why = "the phase follows a texture that is not at hand"
            samples.unjudged = dict.fromkeys((CENTRE, WIDTH, SHAPE, BREAKS, CHANNELS), why)
        samples.scenario = _speckle_of(samples.scenario)
        samples.maker = samples.maker and _speckle_of(samples.maker)
        samples.notes.append("The samples are speckle alone, so they are judged as Rayleigh clutter.")
    gaps = {gap.index: gap.pulses for gap in recording.gaps if gap.index < total}
    samples.gaps, samples.lost_pulses = len(gaps), sum(gaps.values())

    def blocks() -> Iterator[Block]:
        done = 0
        for first, block in recording.blocks(block_pulses(recording.channels * recording.cells)):
            shaped = block[: total - done].reshape(-1, recording.channels, recording.cells)
            yield Block(first, None if is_texture else shaped, shaped if is_texture else None, done in gaps)
            done += len(shaped)
            if done == total:
                return

    samples.blocks = blocks()
    return samples


def _replays(samples: Samples, recording: Recording) -> bool:
    """Whether a file with no manifest begins as the scenario's seed does. Asked only of a fit that misses."""
    scenario = samples.scenario
    if scenario.seed is None or not model_of(scenario).misses:
        return False
    from cluttercast.synthesis import ClutterSource

    held = recording.read(0, min(block_pulses(recording.channels * recording.cells), 64))
    with ClutterSource(
        model_of(scenario).scenario, cells=samples.cells, component=recording.component, quiet=True
    ) as source:
        return bool(np.allclose(held, source.read(len(held)), rtol=1e-3, atol=samples.step))


def _step_of(manifest: Mapping[str, Any]) -> float:
    """Floats that were recorded from a stream of integers keep their lattice."""
    scale = manifest.get("scale")
    return float(scale) if manifest.get("dtype") == "ci16_le" and isinstance(scale, int | float) else 0.0


def _whole_step(recording: Recording) -> float:
    parts = recording.read(0, block_pulses(recording.channels * recording.cells)).view(np.float32)
    return float(0 < np.abs(parts).max() <= _INTEGER_LIMIT and np.array_equal(parts, parts.round()))


def _speckle_of(scenario: Scenario) -> Scenario:
    tables = scenario.to_dict()
    changes = [
        {"first_pulse": change.first_pulse, "set": {"speckle": {"doppler_hz": change.set.speckle.doppler_hz}}}
        for change in scenario.change
        if change.set.speckle.doppler_hz is not None
    ]
    kept: dict[str, Any] = {key: tables[key] for key in ("seed", "radar", "speckle") if key in tables}
    channels = [{"power_db": 0}] * scenario.channels if scenario.channels > 1 else []
    return load_scenario({**kept, "texture": {"law": "constant"}, "channel": channels, "change": changes})

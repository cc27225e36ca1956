"""Takes the samples under test from a recording."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cluttercast.errors import InputError
from cluttercast.recording import Recording, open_recording
from cluttercast.scenario import Scenario, load_scenario
from cluttercast.scenario.loading import replayed_pulses
from cluttercast.verify.meters.bearings import SHIFT
from cluttercast.verify.meters.broadening import BROADENING
from cluttercast.verify.meters.components import COMPONENT_CHECKS
from cluttercast.verify.meters.continuity import BREAKS
from cluttercast.verify.meters.doppler import CENTRE, SHAPE, WIDTH
from cluttercast.verify.meters.speckle_ties import CHANNELS
from cluttercast.verify.origins.under_test import Block, SamplesUnderTest, VerifyRequest, block_pulses
from cluttercast.verify.theory import model_of

_INTEGER_LIMIT = 1 << 15
_OF_PHASE = (CENTRE, WIDTH, SHAPE, BROADENING, SHIFT, BREAKS, CHANNELS)
_OF_SPECKLE = ("version", "seed", "radar", "speckle", "antenna", "platform")


def opened(request: VerifyRequest, path: str | os.PathLike[str], **options: Any) -> Recording:
    """Open a file with time along the axis that the scenario's shape leaves for it."""
    # Overrides may be meant for a manifest, and make no sense without it.
    shape = {key: value for key, value in request.overrides.items() if key.lower() == "radar.range_cells"}
    scenario = load_scenario("default", shape) if request.scenario is None else request.scenario_for(None)
    expect = scenario.channels, scenario.frame_cells
    return open_recording(path, allow_real=True, expect=expect, fold=scenario.waveform is not None, **options)


def recorded(request: VerifyRequest, recording: Recording) -> SamplesUnderTest:
    cells = range(recording.first_cell, recording.first_cell + recording.cells)
    samples = request.fitted_to(
        recording.manifest,
        origin=str(recording.path),
        prf_hz=recording.prf_hz,
        channels=recording.channels,
        cells=cells,
        sample_rate_hz=recording.sample_rate_hz,
        component=recording.component,
    )
    samples.pulses = total = min(recording.pulses, request.pulses or recording.pulses)
    known = replayed_pulses((request.scenario is None and recording.manifest) or {})
    if not known.start <= recording.first_pulse <= known.stop - total:
        raise InputError(f"{recording.path} has more changes than its manifest lists, so it cannot be judged")
    samples.numbered = bool(recording.manifest or recording.gaps)
    is_texture = recording.component == "texture"
    if is_texture:
        samples.has_iq, samples.has_texture = False, True
        samples.notes.append("The samples are real, so they are judged as texture alone.")
    else:
        manifest = recording.manifest or {}
        samples.quantum = recording.scale or _stated_quantum(manifest) or _whole_quantum(recording)
    if samples.maker is None and _replays(samples, recording):
        samples.maker = samples.scenario
    if recording.component == "speckle":
        if samples.scenario.speckle.doppler_per_intensity_hz:
            why = "the phase follows a texture that is not at hand"
            samples.unjudged = dict.fromkeys((*_OF_PHASE, *COMPONENT_CHECKS), why)
        if not all(channel.shares.steady for channel in model_of(samples.scenario).channels):
            samples.sea = samples.scenario
        samples.scenario = _speckle_of(samples.scenario)
        samples.maker = samples.maker and _speckle_of(samples.maker)
        samples.notes.append("The samples are speckle alone, so they are judged as Rayleigh clutter.")
    gaps = {gap.index: gap.pulses for gap in recording.gaps if gap.index < total}
    samples.gaps, samples.lost_pulses = len(gaps), sum(gaps.values())

    def blocks() -> Iterator[Block]:
        done = 0
        for first, block in recording.blocks(block_pulses(recording.channels * recording.cells)):
            shaped = block[: total - done].reshape(-1, recording.channels, recording.cells)
            if is_texture:
                yield Block(first, texture=shaped, broken=done in gaps)
            else:
                yield Block(first, iq=shaped, broken=done in gaps)
            done += len(shaped)
            if done == total:
                return

    samples.blocks = blocks()
    return samples


def _replays(samples: SamplesUnderTest, recording: Recording) -> bool:
    """Whether a file with no manifest begins as the scenario's seed does. Asked only of a fit that misses."""
    scenario = samples.scenario
    if scenario.seed is None or not model_of(scenario).misses:
        return False
    from cluttercast.synthesis import ClutterSource

    held = recording.read(0, min(block_pulses(recording.channels * recording.cells), 64))
    with ClutterSource(
        model_of(scenario).scenario, cells=samples.cells, component=recording.component, quiet=True
    ) as source:
        return bool(np.allclose(held, source.read(len(held)), rtol=1e-3, atol=samples.quantum))


def _stated_quantum(manifest: Mapping[str, Any]) -> float:
    """Floats that were recorded from a stream of integers keep their lattice."""
    scale = manifest.get("scale")
    return float(scale) if manifest.get("dtype") == "ci16_le" and isinstance(scale, int | float) else 0.0


def _whole_quantum(recording: Recording) -> float:
    """1 if the file begins with what look like a converter's counts, else 0."""
    parts = recording.read(0, block_pulses(recording.channels * recording.cells)).view(np.float32)
    return float(0 < np.abs(parts).max() <= _INTEGER_LIMIT and np.array_equal(parts, parts.round()))


def _speckle_of(scenario: Scenario) -> Scenario:
    tables = scenario.to_dict()
    changes = [
        {
            "first_pulse": change.first_pulse,
            "set": {"speckle": {"doppler_hz": change.set.speckle.doppler_hz}, "target": []},
            "phases": change.phases and change.phases[:1],
        }
        for change in scenario.change
        if change.set.speckle.doppler_hz is not None
    ]
    kept: dict[str, Any] = {key: tables[key] for key in _OF_SPECKLE if key in tables}
    if "wind" in tables:
        kept["wind"] = {**tables["wind"], "upwind_db": 0}
    channels = [{"power_db": 0}] * scenario.channels if scenario.channels > 1 else []
    return load_scenario({**kept, "texture": {"law": "constant"}, "channel": channels, "change": changes})

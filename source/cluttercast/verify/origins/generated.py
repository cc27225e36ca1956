"""Takes the samples under test from the generator, which gives the texture beside the IQ."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from cluttercast.errors import InputError
from cluttercast.scenario import Scenario
from cluttercast.scenario.seeds import seeded
from cluttercast.verify.origins.under_test import (
    USUAL_PULSES,
    Block,
    SamplesUnderTest,
    VerifyRequest,
    block_pulses,
    usual_pulses,
)
from cluttercast.verify.theory import Theory

if TYPE_CHECKING:
    from cluttercast.synthesis import ClutterSource

_WANTED_TEXTURES, _MOST_TEXTURE = 8000, 1 << 29
_SMALLEST_READ = 1 << 14


def generated(request: VerifyRequest, cells: range | None, threads: int) -> SamplesUnderTest:
    from cluttercast.synthesis import ClutterSource

    scenario = seeded(request.scenario_for(None))
    cells = range(scenario.radar.range_cells) if cells is None else cells
    if not 0 <= cells.start < cells.stop <= scenario.radar.range_cells:
        raise InputError(f"--cells must lie within 0:{scenario.radar.range_cells} (radar.range_cells)")
    total = request.pulses or usual_pulses(scenario, cells)
    more = 0 if request.pulses else max(_texture_pulses(scenario, cells) - total, 0)
    # Frame by frame, as `serve` reads, unless frames are tiny or huge.
    shape, frame = (scenario.channels, len(cells)), scenario.radar.pulses_per_frame
    read = min(frame * max(1, _SMALLEST_READ // (frame * len(cells))), 16 * block_pulses(shape[0] * shape[1]))
    length = read * max(1, block_pulses(shape[0] * shape[1]) // read)

    def take(source: "ClutterSource", count: int) -> np.ndarray:
        parts = [source.read(min(read, count - done)) for done in range(0, count, read)]
        return np.concatenate(parts).reshape(count, *shape)

    def blocks() -> Iterator[Block]:
        with (
            ClutterSource(scenario, threads=threads, cells=cells) as iq,
            ClutterSource(scenario, threads=threads, cells=cells, component="texture", quiet=True) as texture,
        ):
            for first in range(0, total, length):
                count = min(length, total - first)
                yield Block(first, iq=take(iq, count), texture=take(texture, count))
            for first in range(total, total + more, 4 * length):
                count = min(4 * length, total + more - first)
                yield Block(first, texture=texture.read(count).reshape(count, *shape))

    origin = f"the generator, seed {scenario.seed}"
    notes = [f"The texture alone was measured over {total + more:,} pulses."] if more else []
    return SamplesUnderTest(
        scenario,
        origin,
        cells,
        pulses=total,
        blocks=blocks(),
        has_texture=True,
        more_texture=more,
        maker=scenario,
        notes=notes,
    )


def generated_raw(
    scenario: Scenario, pulses: int | None, window: range | None, threads: int
) -> SamplesUnderTest:
    """Of a seeded scenario with a waveform."""
    from cluttercast.synthesis import ClutterSource

    window = range(scenario.frame_cells) if window is None else window
    if not 0 <= window.start < window.stop <= scenario.frame_cells:
        raise InputError(f"--cells must lie within 0:{scenario.frame_cells}, the samples of a pulse interval")
    total, shape = pulses or usual_pulses(scenario, window), (scenario.channels, len(window))

    def blocks() -> Iterator[Block]:
        length = block_pulses(shape[0] * shape[1])
        with ClutterSource(scenario, threads=threads, cells=window, quiet=True) as source:
            for first in range(0, total, length):
                yield Block(first, iq=source.read(min(length, total - first)).reshape(-1, *shape))

    origin = f"the generator, seed {scenario.seed}"
    return SamplesUnderTest(scenario, origin, window, total, blocks(), maker=scenario, numbered=True)


def _texture_pulses(scenario: Scenario, cells: range) -> int:
    """Texture is cheap, so a slow one is run on until it has shown enough independent samples."""
    if scenario.antenna and scenario.antenna.rpm:
        return 0  # It changes with every beamwidth, so it costs as much as the IQ.
    most = min(_MOST_TEXTURE // (len(cells) * scenario.channels), 4 * USUAL_PULSES)
    theory = Theory(scenario, 0, cells, most, ours=True)
    textures, _ = theory.counts(most, len(cells))
    return int(min(most, max(most * _WANTED_TEXTURES / textures, 2 * theory.texture_reach)))

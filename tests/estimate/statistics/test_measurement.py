"""Reading in bounded memory does not change what is measured."""

import numpy as np
import pytest

from cluttercast.estimate import RecordedChannel, estimate
from cluttercast.estimate.intake import channel
from cluttercast.estimate.statistics.measurement import measure
from support import plain_seas as seas
from support.estimates import fitted, k_sea
from support.plain_seas import PRF


def test_chunk_size_does_not_matter(rng, monkeypatch):
    iq = RecordedChannel.of_array(seas.spoil(k_sea(rng, pulses=20_001, cells=3), 1j, 2, 5))
    whole = measure(iq, PRF)
    monkeypatch.setattr(channel, "_CHUNK_SAMPLES", 1009)
    pieces = measure(iq, PRF)
    assert pieces.centroid_hz == pytest.approx(whole.centroid_hz, abs=1e-9)
    np.testing.assert_allclose(pieces.series, whole.series)
    np.testing.assert_allclose(pieces.excerpt, whole.excerpt)
    np.testing.assert_allclose(pieces.levels_db(seas.SHARES), whole.levels_db(seas.SHARES))


def test_a_recording_beyond_the_excerpt_gives_the_same_sea(rng):
    piece = k_sea(rng, 0.7, 65_536, 8, cnr_db=20)
    repeated = RecordedChannel(
        "repeated",
        16 * len(piece),
        8,
        lambda start, count: piece[np.arange(start, start + count) % len(piece)],
    )
    short, long = fitted(piece, law="gamma"), estimate(repeated, PRF, law="gamma")
    assert long.measured.series_span > 1
    assert long.measured.excerpt.size < long.measured.samples / 3
    assert long.scenario.noise.cnr_db == pytest.approx(short.scenario.noise.cnr_db, abs=0.3)
    assert long.scenario.texture.shape == pytest.approx(short.scenario.texture.shape, rel=0.1)
    assert long.acf.shape.decay_s == pytest.approx(short.acf.shape.decay_s, rel=0.15)

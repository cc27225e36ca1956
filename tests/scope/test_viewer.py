import json

import numpy as np
import pytest

from cluttercast import ClutterSource
from support.scenes import gamma, scenario_with
from support.scopes import Watcher, decibels

CHIRP = {"sample_rate_hz": 300e3, "model": "lfm", "length_s": 100e-6, "bandwidth_hz": 300e3}


def source_of(cells, shard=None, **tables):
    return ClutterSource(scenario_with(cells, version=2, texture=gamma(2), **tables), cells=shard)


@pytest.mark.parametrize(
    ("cells", "shard", "cell", "frame", "tables", "options"),
    [
        (64, None, 40, 1, {}, {}),
        (64, None, 40, 5000, {}, {"scale": 0.1}),
        (1, None, 0, 100, {}, {}),
        (20_011, None, 20_010, 100, {}, {}),
        (3000, (1000, 2501), 1777, 100, {}, {}),
        (64, None, 40, 100, {"channel": [{"power_db": -40}, {}]}, {"channel": 1}),
        (200, None, 150, 1, {"waveform": CHIRP}, {}),
        (400, None, 290, 10, {"waveform": CHIRP}, {}),
        (400, None, 340, 10, {"waveform": CHIRP}, {}),
        (200, (100, 190), 150, 10, {"waveform": CHIRP}, {}),
    ],
)
def test_a_target_shows_at_its_power_where_its_mark_is(cells, shard, cell, frame, tables, options):
    source = source_of(cells, shard, target=[{"cell": cell, "doppler_hz": 750, "scr_db": 40}], **tables)
    watcher = Watcher(source, **options)
    pictures, layout = watcher.look(-(-100 // frame), frame), watcher.viewer.layout()
    shown, dwell, rows = cell % source.scenario.frame_cells, pictures["range_doppler"], pictures["rows"]
    column = (shown - layout["first_cell"]) // layout["column_cells"]
    assert dwell["marks"] == [{"id": 0, "cell": shown, "doppler_hz": -250}]
    doppler = decibels(dwell["levels"], dwell["pulses"])
    assert np.unravel_index(doppler.argmax(), doppler.shape) == (dwell["pulses"] // 4, column)
    raster = decibels(rows["levels"], len(rows["numbers"]))
    assert raster.shape[1] == doppler.shape[1] == len(layout["profile_db"]) <= 512
    assert raster[-1].argmax() == column
    assert raster[-1, column] == pytest.approx(40, abs=0.3)


def test_compressed_pulses_are_those_of_the_unbroken_stream():
    watcher, twin = Watcher(source_of(400, waveform=CHIRP)), source_of(400, waveform=CHIRP)
    watcher.look(5, 4)
    whole = np.correlate(twin.read(21).ravel(), twin.scenario.waveform.samples())[: 20 * 300].reshape(20, 300)
    found = np.vstack([iq for _, iq in watcher.echoes.pieces(watcher.recent.excerpt(), range(1, 19, 3))])
    np.testing.assert_allclose(found, whole[1:19:3], atol=1e-4)


def test_a_turning_beam_paints_a_boat_at_its_bearing_and_the_dwell_waits_for_it():
    boat = {"range_m": 1300, "azimuth_deg": 20, "scr_db": 40}
    watcher = Watcher(source_of(64, antenna={"rpm": 30, "azimuth_deg": 300}, target=[boat]))
    watcher.look(4, 100)
    pictures, sectors = watcher.look(4, 100), watcher.viewer.layout()["rows"]
    numbers, dwell = pictures["rows"]["numbers"], pictures["range_doppler"]
    raster = decibels(pictures["rows"]["levels"], len(numbers))
    row, column = np.unravel_index(raster.argmax(), raster.shape)
    assert ((numbers[row] + 0.5) * 360 / sectors % 360, column) == (pytest.approx(20, abs=0.6), 20)
    assert raster.max() == pytest.approx(40, abs=1.6)
    assert (dwell["azimuth_deg"], dwell["marks"][0]["cell"]) == (pytest.approx(20, abs=1.2), 20)


def test_a_page_gets_only_the_rows_that_it_lacks():
    watcher = Watcher(source_of(8))
    watcher.look(1, 120)
    watcher.look(1, 100)
    assert watcher.viewer.pictures(since=0)["rows"]["numbers"] == [0, 1, 2, 3, 4]
    assert watcher.viewer.pictures(since=1)["rows"]["numbers"] == [2, 3, 4]
    assert watcher.viewer.pictures(since=2) == {}


@pytest.mark.filterwarnings("error")
def test_an_input_may_hold_anything():
    good = {
        "id": 0,
        "cell": 3,
        "first_pulse": 0,
        "pulses": 100,
        "doppler_hz": 5,
        "power": 1,
        "upstream": True,
    }
    truth = [{}, good | {"cell": "<b>"}, good | {"doppler_hz": np.nan}, good]
    added = np.array([np.nan, np.inf, 1e30, 0, 0, 0, 0, 0], np.complex64)
    pictures = Watcher(source_of(8, target=[{"cell": 5}]), added=added, truth=truth).look(1, 100)
    json.dumps(pictures, allow_nan=False)
    assert {mark["id"]: mark["cell"] for mark in pictures["range_doppler"]["marks"]} == {"input 0": 3, 0: 5}
    assert pictures["exceedance"]["theory"] is None
    assert "input" in pictures["exceedance"]["caveat"]

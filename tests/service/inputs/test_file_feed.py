"""An injected file has the scenario's cells, or is refused."""

from contextlib import closing

import numpy as np
import pytest
import scipy.io

from cluttercast import InputError
from cluttercast.service.inputs.file_feed import FileFeed
from cluttercast.service.inputs.scene import Scene
from support.files import clutter

SCENE = Scene(channels=1, cells=range(8), prf_hz=1000, pulses_per_frame=128, seq=0, pulse=0)
IQ, SERIES = clutter(128, 8), clutter(1024)


def first_frame(path, scene=SCENE, **reading):
    with closing(FileFeed(str(path), scene, reading)) as feed:
        return feed.take(0).iq


@pytest.mark.parametrize("stored", [IQ, IQ.T, IQ.ravel(), IQ.reshape(-1, 1), IQ.reshape(1, -1)], ids=np.shape)
def test_the_scenario_tells_how_the_cells_lie(tmp_path, stored):
    np.save(tmp_path / "a.npy", stored)
    np.testing.assert_array_equal(first_frame(tmp_path / "a.npy"), IQ)


@pytest.mark.parametrize("stored", [SERIES, SERIES.T, SERIES.ravel()], ids=np.shape)
def test_one_cells_series_is_not_folded_into_range_unless_asked(tmp_path, stored):
    np.save(tmp_path / "a.npy", stored)
    with pytest.raises(InputError, match=r"one cell's series.*--cells-per-pulse 8"):
        first_frame(tmp_path / "a.npy")
    np.testing.assert_array_equal(first_frame(tmp_path / "a.npy", cells=8), SERIES.reshape(-1, 8))
    np.testing.assert_array_equal(
        first_frame(tmp_path / "a.npy", SCENE._replace(cells=range(1))), SERIES[:128]
    )


def test_a_raw_stream_may_be_smooth_along_range_so_it_is_only_warned_of(tmp_path, caplog):
    IQ.tofile(tmp_path / "a.cf32")
    SERIES.tofile(tmp_path / "b.cf32")
    two_channels = SCENE._replace(channels=2, cells=range(4))
    np.testing.assert_array_equal(first_frame(tmp_path / "a.cf32", two_channels), IQ.reshape(-1, 2, 4))
    assert not caplog.text
    np.testing.assert_array_equal(first_frame(tmp_path / "b.cf32"), SERIES.reshape(-1, 8))
    assert "one cell's series" in caplog.text


def test_reading_options(tmp_path):
    scipy.io.savemat(tmp_path / "a b.mat", {"hh": IQ, "vv": 2 * IQ})
    IQ.tofile(tmp_path / "a.bin")
    np.testing.assert_array_equal(first_frame((tmp_path / "a b.mat").as_uri(), variable="vv"), 2 * IQ)
    np.testing.assert_array_equal(first_frame(tmp_path / "a.bin", sample_type="cf32"), IQ)
    with pytest.raises(InputError, match="4 cells and the scenario 8"):
        first_frame(tmp_path / "a.bin", sample_type="cf32", cells=4)

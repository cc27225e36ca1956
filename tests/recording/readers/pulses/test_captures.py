"""What the times of captures say."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from cluttercast.recording import Gap, open_recording
from support.files import save_sigmf
from support.samples import noise


def timed(tmp_path, length, times_s, rate, timespec="auto"):
    """A recording of captures of one length."""
    start = datetime(2024, 2, 29, 23, 59, 59, tzinfo=UTC)
    stamps = [(start + timedelta(seconds=time)).isoformat(timespec=timespec) for time in times_s]
    captures = [{"core:sample_start": n * length, "core:datetime": stamp} for n, stamp in enumerate(stamps)]
    return save_sigmf(tmp_path, noise(len(stamps), length).tobytes(), captures, sample_rate=rate)


@pytest.mark.parametrize("cells", [None, 16])
@pytest.mark.parametrize(("prf_hz", "timespec"), [(1000, "auto"), (3000, "auto"), (1000, "milliseconds")])
def test_range_gated_captures_give_the_prf_and_the_lost_pulses(tmp_path, cells, prf_hz, timespec):
    path = timed(tmp_path, 16, np.r_[0:100, 103:400] / prf_hz, 10e6, timespec)
    with open_recording(path, cells=cells) as recording:
        assert (recording.pulses, recording.cells, recording.prf_hz) == (397, 16, prf_hz)
        assert recording.gaps == (Gap(100, 3),)


@pytest.mark.parametrize(
    ("length", "times_s"),
    [(16, np.cumsum([1e-3, 1.4e-3] * 20)), (160, np.arange(9) / 100), (1600, [0])],
    ids=["staggered", "ten pulses a capture", "one capture"],
)
def test_a_rate_along_range_is_not_made_into_a_prf(tmp_path, caplog, length, times_s):
    with open_recording(timed(tmp_path, length, times_s, 10e6), cells=16) as recording:
        assert recording.prf_hz is None
    assert "PRF" in caplog.text


@pytest.mark.parametrize(
    ("times_s", "timespec", "gaps"),
    [
        ([0, 0.4, 0.8, 1.2], "auto", ()),
        ([0, 0.4, 0.8, 1.2], "seconds", ()),
        ([0, 0.403, 0.801, 1.204], "auto", ()),
        ([0, 0.4, 60.8, 61.2], "auto", (Gap(800, 60_000),)),
        ([0, 1, 2, 3], "milliseconds", (Gap(400, 600), Gap(800, 600), Gap(1200, 600))),
        ([0, -5], "auto", (Gap(400, 0),)),
    ],
)
def test_captures_that_lie_apart_in_time_are_gaps(tmp_path, times_s, timespec, gaps):
    with open_recording(timed(tmp_path, 400, times_s, 1000, timespec)) as recording:
        assert (recording.cells, recording.prf_hz, recording.gaps) == (1, 1000, gaps)

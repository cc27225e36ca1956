"""Which axis is time: by the options, the shape and the samples."""

import numpy as np
import pytest
import scipy.io

from cluttercast import InputError
from cluttercast.recording import open_recording
from support.files import clutter, parts, read
from support.samples import noise

IQ = noise(40, 6)
SEA = clutter(2048, 2)


@pytest.mark.parametrize(
    ("stored", "options", "expected"),
    [
        (IQ.ravel(), {}, IQ.reshape(-1, 1)),
        (IQ.reshape(1, -1), {}, IQ.reshape(-1, 1)),
        (IQ.reshape(1, -1), {"cells": 6}, IQ),
        (IQ[:1], {"cells": 6}, IQ[:1]),
        (IQ.T, {"pulse_axis": -1}, IQ),
        (IQ.T, {"cells": 6}, IQ),
        (IQ[:3], {"pulse_axis": 0}, IQ[:3]),
        (IQ[None, :, None], {}, IQ),
        (IQ.reshape(40, 2, 3).T, {"pulse_axis": 2}, IQ.reshape(40, 2, 3)),
        (np.stack([IQ.real, IQ.imag], -1), {}, IQ),
        (np.stack([IQ.real.ravel(), IQ.imag.ravel()]), {}, IQ.reshape(-1, 1)),
        (IQ.view([("q", "f4"), ("i", "f4")]), {}, IQ.imag + 1j * IQ.real),
    ],
)
def test_axes(tmp_path, stored, options, expected):
    np.save(tmp_path / "a.npy", stored)
    np.testing.assert_array_equal(read(tmp_path / "a.npy", **options), expected, strict=True)


@pytest.mark.parametrize(
    ("stored", "options", "cause"),
    [
        (IQ.T, {}, "ambiguous.*--pulse-axis 0 for 6 pulses or --pulse-axis 1 for 40"),
        (IQ[:6], {}, "ambiguous"),
        (IQ, {"pulse_axis": 2}, "not an axis"),
        (IQ, {"cells": 5}, "does not have 5 cells"),
        (IQ.ravel(), {"cells": 7}, "not whole pulses"),
        (IQ.real, {}, "real-valued"),
        (IQ.reshape(10, 2, 3, 4), {}, "more axes"),
        (IQ[:0], {}, "no array of samples"),
        (np.array([{}, 1]), {}, "not numbers"),
    ],
)
def test_arrays_that_cannot_be_used(tmp_path, stored, options, cause):
    np.save(tmp_path / "a.npy", stored)
    with pytest.raises(InputError, match=cause):
        open_recording(tmp_path / "a.npy", **options)


@pytest.mark.parametrize("pole", [0.85 + 0.3j, 0.9, 0.5j])
def test_range_by_pulses_is_never_read_transposed(tmp_path, pole):
    wide, narrow = clutter(64, 100, pole), clutter(100, 64, pole)
    scipy.io.savemat(
        tmp_path / "a.mat",
        {"wide": wide.T, "narrow": narrow.T, "cube": np.dstack([wide.T] * 2).swapaxes(1, 2)},
    )
    with pytest.raises(InputError, match=r"coherent along axis 1.*--pulse-axis 1 for 64"):
        open_recording(tmp_path / "a.mat", variable="wide")
    np.testing.assert_array_equal(read(tmp_path / "a.mat", variable="narrow"), narrow)
    np.testing.assert_array_equal(read(tmp_path / "a.mat", variable="wide", expect=(1, 100)), wide)
    np.testing.assert_array_equal(read(tmp_path / "a.mat", variable="cube", expect=(2, 100))[:, 1], wide)
    np.testing.assert_array_equal(
        read(tmp_path / "a.mat", variable="wide", expect=(1, 100), pulse_axis=0), wide.T
    )


@pytest.mark.parametrize("pole", [0, 0.5j, 0.95])
def test_cells_that_are_oversampled_in_range_need_no_flag(tmp_path, pole):
    iq = np.lib.stride_tricks.sliding_window_view(clutter(200, 67, pole), 4, axis=1).sum(axis=-1)
    np.save(tmp_path / "a.npy", iq)
    np.testing.assert_array_equal(read(tmp_path / "a.npy"), iq)


def test_where_a_scenario_fits_both_ways_or_neither_the_samples_have_a_say(tmp_path, caplog):
    np.save(tmp_path / "a.npy", iq := clutter(64, 64).T)
    np.testing.assert_array_equal(read(tmp_path / "a.npy", expect=(1, 64)), iq)
    assert "axis 1 looks more like it" in caplog.text
    with pytest.raises(InputError, match="--pulse-axis 1"):
        read(tmp_path / "a.npy", expect=(1, 1024))


def test_pairs_are_not_taken_for_a_texture(tmp_path):
    np.save(tmp_path / "a.npy", parts(SEA[:, 0]))
    np.save(tmp_path / "b.npy", abs(SEA))
    np.testing.assert_array_equal(read(tmp_path / "a.npy", allow_real=True, expect=(1, 8)), SEA[:, :1])
    np.testing.assert_array_equal(read(tmp_path / "b.npy", allow_real=True, expect=(1, 8)), abs(SEA))

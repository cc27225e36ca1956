"""Bare samples."""

import numpy as np
import pytest

from cluttercast import InputError
from cluttercast.recording import open_recording
from support.files import read
from support.samples import noise

IQ = noise(40, 6)


def test_raw_files(tmp_path):
    counts = np.rint(IQ * 1000)
    IQ.tofile(tmp_path / "a.CF32")
    counts.view("f4").astype("<i2").tofile(tmp_path / "a.ci16")
    counts.view("f4").astype(">i2").tofile(tmp_path / "a.dat")
    np.testing.assert_array_equal(read(tmp_path / "a.CF32", cells=6), IQ)
    np.testing.assert_array_equal(read(tmp_path / "a.ci16"), counts.reshape(-1, 1))
    np.testing.assert_array_equal(read(tmp_path / "a.dat", sample_type="ci16_be", cells=6), counts)
    with pytest.raises(InputError, match="--sample-type"):
        open_recording(tmp_path / "a.dat")

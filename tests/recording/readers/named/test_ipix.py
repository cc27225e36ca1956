"""The files of the IPIX radar."""

import numpy as np
import pytest

from cluttercast import InputError
from cluttercast.recording import open_recording
from support.files import clutter, parts, read, save_ipix


@pytest.mark.parametrize("records", [False, True])
def test_each_polarisation_of_ipix(tmp_path, caplog, records):
    centred = np.rint(20 * parts(clutter(300, 12))).clip(-128, 127).reshape(300, 2, 3, 4)
    save_ipix(tmp_path / "a.cdf", (centred + 128).astype("u1"), converters=(2, 3, 1, 0), records=records)
    like, cross = centred[..., 2] + 1j * centred[..., 3], centred[..., 1] + 1j * centred[..., 0]
    for name, expected in {"hh": like[:, 0], "HV": cross[:, 0], "vv": like[:, 1], "vh": cross[:, 1]}.items():
        np.testing.assert_array_equal(read(tmp_path / "a.cdf", variable=name), expected)
    assert not caplog.text
    with open_recording(tmp_path / "a.cdf") as recording:
        np.testing.assert_array_equal(recording.read(), like[:, 0])
        assert recording.prf_hz == 800
    assert "polarisation hh; --variable picks one of hh, hv, vv, vh" in caplog.text


@pytest.mark.parametrize(("dtype", "zero"), [("u1", 128), ("i1", 0), ("f4", 0), ("i2", 0)])
def test_ipix_with_one_transmit_polarisation(tmp_path, dtype, zero):
    centred = np.rint(15 * parts(clutter(300, 6))).clip(-128, 127).reshape(300, 3, 4)
    save_ipix(tmp_path / "a.cdf", (centred + zero).astype(dtype), TX_polarization="V")
    np.testing.assert_array_equal(read(tmp_path / "a.cdf", variable="vh"), centred[..., 2:] @ [1, 1j])
    with pytest.raises(InputError, match="one of vv, vh"):
        open_recording(tmp_path / "a.cdf", variable="hh")

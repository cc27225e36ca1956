"""NumPy's .npy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cluttercast.recording import open_recording
from support.files import read
from support.samples import noise

IQ = noise(40, 6)


@given(st.data(), st.sampled_from("CF"), st.sampled_from(["<c8", ">c16"]), st.sampled_from([7, 1500]))
def test_any_box_of_a_npy_file(tmp_path_factory, data, order, dtype, length):
    iq = noise(*data.draw(st.sampled_from([(length, 3, 5), (9, 2, length)])))
    path = tmp_path_factory.getbasetemp() / "box.npy"
    np.save(path, iq.astype(dtype, order=order))
    start, count = data.draw(st.integers(0, len(iq))), data.draw(st.integers(0, len(iq)))
    first = data.draw(st.integers(0, iq.shape[2] - 1))
    stop = data.draw(st.integers(first + 1, iq.shape[2]))
    with open_recording(path, pulse_axis=0) as recording:
        box = recording.read(start, count, range(first, stop))
    np.testing.assert_array_equal(box, iq[start : start + count, :, first:stop], strict=True)


def test_a_npy_file_that_was_cut_short_is_read_with_a_warning(tmp_path, caplog):
    np.save(path := tmp_path / "a.npy", IQ)
    path.write_bytes(path.read_bytes()[:-50])
    np.testing.assert_array_equal(read(path), IQ[:38])
    assert "38 of its 40" in caplog.text

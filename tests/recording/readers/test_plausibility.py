"""What could be read wrongly without a word is told from the data; what is right raises no alarm."""

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from cluttercast import InputError
from cluttercast.recording import open_recording
from support.files import RAW_TYPES, clutter, raw_values, read, save_sigmf
from support.samples import noise

SEA = clutter(2048, 2)


@pytest.mark.parametrize("rms", [2, 20, 40])
@pytest.mark.parametrize(("true", "taken"), [("cu8", "i1"), ("ci8", "u1")])
def test_wrapped_bytes_are_pointed_out_in_every_format(tmp_path, caplog, true, taken, rms):
    wrong = raw_values(SEA[:, 0], true, rms).view(taken)
    np.save(tmp_path / "a.npy", wrong @ [1, 1j] / 128)
    scipy.io.savemat(tmp_path / "a.mat", {"I": wrong[:, 0], "Q": wrong[:, 1]})
    np.savetxt(tmp_path / "a.txt", wrong, "%d")
    wrong.tofile(raw := tmp_path / ("a.ci8" if taken == "i1" else "a.cu8"))
    meta = save_sigmf(tmp_path, wrong.tobytes(), datatype=raw.suffix[1:])
    for path in (tmp_path / "a.npy", tmp_path / "a.mat", tmp_path / "a.txt", raw, meta):
        read(path)
        assert f"{path}: its 8-bit counts wrap round" in caplog.text


def test_wider_counts_that_wrap_and_counts_that_were_never_centred(tmp_path, caplog):
    np.save(tmp_path / "a.npy", (raw_values(SEA, "ci16", 100) & 0xFFF) @ [1, 1j])
    np.save(tmp_path / "b.npy", raw_values(SEA, "cu8", 20) @ [1, 1j])
    read(tmp_path / "a.npy"), read(tmp_path / "b.npy")
    assert "a.npy: its 12-bit counts wrap" in caplog.text
    assert "b.npy: I and Q lie about 128" in caplog.text


@pytest.mark.parametrize(
    ("true", "taken"), [(a, b) for a in RAW_TYPES for b in RAW_TYPES if a != b and {a, b} != {"ci8", "cu8"}]
)
def test_raw_samples_of_another_type_are_named(tmp_path, caplog, true, taken):
    raw_values(SEA, true, 900 if "16" in true else 20).tofile(tmp_path / "a.bin")
    read(tmp_path / "a.bin", sample_type=taken)
    assert f"look like {true} samples, not {taken}" in caplog.text


def test_a_name_that_the_bytes_belie_is_refused(tmp_path):
    raw_values(SEA, "ci16", 900).tofile(tmp_path / "a.cf32")
    with pytest.raises(InputError, match="--sample-type ci16, or cf32 to insist"):
        open_recording(tmp_path / "a.cf32")


SIGNALS = {
    "sea": SEA.ravel(),
    "spiky": clutter(4096, shape=0.1)[:, 0],
    "tone": np.exp(0.137j * np.arange(4096)) + noise(4096) / 100,
    "real": SEA.real.ravel() + 0j,
    "uneven": (SEA * [1, 0.01]).ravel(),
    "sparse": SEA.ravel() * (np.arange(4096) % 64 == 0),
}


@given(
    st.sampled_from(list(SIGNALS)),
    st.sampled_from(list(RAW_TYPES)),
    st.floats(-3, 1),
    st.sampled_from([0, 0.5, 3j]),
)
def test_right_samples_raise_no_alarm_however_weak_or_clipped(tmp_path_factory, signal, name, level, offset):
    path, records = tmp_path_factory.getbasetemp() / "right.bin", []
    raw_values(SIGNALS[signal] + offset, name, 10**level * (32768 if "16" in name else 128)).tofile(path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("logging.Logger.warning", lambda _, *words: records.append(words))
        read(path, sample_type=name)
    assert not records

"""What could be read wrongly without a word is told from the data; what is right raises no alarm."""

import bz2
import gzip
import json
import lzma
import pickle
import struct

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from cluttercast import InputError
from cluttercast.recording import open_recording
from support.files import clutter, parts, read, save_sigmf
from support.samples import noise

SEA = clutter(2048, 2)
BYTES = SEA.tobytes()
TYPES = {
    "cf32": "<f4",
    "cf32_be": ">f4",
    "cf64": "<f8",
    "ci16": "<i2",
    "ci16_be": ">i2",
    "ci8": "i1",
    "cu8": "u1",
}


def stored(iq, name, rms):
    values, dtype = parts(iq) * rms, np.dtype(TYPES[name])
    if dtype.kind == "f":
        return values.astype(dtype)
    return (
        (np.rint(values) + 128 * (name == "cu8")).clip(np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)
    )


CONTAINERS = {
    "gzip": gzip.compress(BYTES),
    "bz2": bz2.compress(BYTES),
    "xz": lzma.compress(BYTES),
    "zstd": bytes.fromhex("28b52ffd0458") + (len(BYTES) << 3 | 1).to_bytes(3, "little") + BYTES,
    "TDMS": b"TDSm" + struct.pack("<II", 14, 4713) + BYTES,
    "BLUE": b"BLUEEEEIEEEI" + BYTES,
    "pcap": struct.pack("<IHH", 0xA1B2C3D4, 2, 4) + BYTES,
    "JSON": json.dumps({"iq": parts(SEA).tolist()}).encode(),
    "FLAC": b"fLaC\0\0\0\x22" + BYTES,
    **{f"pickle|{n}": pickle.dumps(thing, n % 6) for n, thing in enumerate([SEA] * 6 + [{"iq": SEA}] * 6)},
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_a_container_is_named_and_never_read_as_raw(tmp_path, kind):
    (tmp_path / "a.cf32").write_bytes(CONTAINERS[kind])
    with pytest.raises(InputError, match=f"it is .*{kind.partition('|')[0]}.*; "):
        open_recording(tmp_path / "a.cf32", sample_type="cf32")


@pytest.mark.parametrize(
    "mark",
    [
        b"\x1f\x8b\x08",
        b"PK\x03\x04",
        b"RIFF",
        b"CDF\x01",
        b"BZh9",
        b"\x80\x04",
        b"\x80\x02c",
        b"\x09\x07\x02",
        b"{\n",
        b"\xff\xfe",
        b"BLUE",
        b"PAR1",
        bytes(9000),
    ],
    ids=lambda mark: mark[:4].hex(),
)
def test_raw_samples_that_start_like_a_container_are_read(tmp_path, mark):
    data = mark + stored(SEA, "ci16", 900).tobytes()[len(mark) :]
    (tmp_path / "a.ci16").write_bytes(data)
    np.testing.assert_array_equal(parts(read(tmp_path / "a.ci16")).ravel(), np.frombuffer(data, "<i2"))


def test_a_container_is_not_read_as_the_data_of_sigmf(tmp_path):
    with pytest.raises(InputError, match="gzip"):
        open_recording(save_sigmf(tmp_path, CONTAINERS["gzip"]))


def test_text_is_text_whatever_its_name(tmp_path):
    for name in ("a.cf32", "a.mat", "a.bin"):
        np.savetxt(tmp_path / name, parts(SEA[:, 0]))
        np.testing.assert_array_equal(read(tmp_path / name, sample_type="ci16"), SEA[:, :1])


@pytest.mark.parametrize("rms", [2, 20, 40])
@pytest.mark.parametrize(("true", "taken"), [("cu8", "i1"), ("ci8", "u1")])
def test_wrapped_bytes_are_pointed_out_in_every_format(tmp_path, caplog, true, taken, rms):
    wrong = stored(SEA[:, 0], true, rms).view(taken)
    np.save(tmp_path / "a.npy", wrong @ [1, 1j] / 128)
    scipy.io.savemat(tmp_path / "a.mat", {"I": wrong[:, 0], "Q": wrong[:, 1]})
    np.savetxt(tmp_path / "a.txt", wrong, "%d")
    wrong.tofile(raw := tmp_path / ("a.ci8" if taken == "i1" else "a.cu8"))
    meta = save_sigmf(tmp_path, wrong.tobytes(), datatype=raw.suffix[1:])
    for path in (tmp_path / "a.npy", tmp_path / "a.mat", tmp_path / "a.txt", raw, meta):
        read(path)
        assert f"{path}: its 8-bit counts wrap round" in caplog.text


def test_wider_counts_that_wrap_and_counts_that_were_never_centred(tmp_path, caplog):
    np.save(tmp_path / "a.npy", (stored(SEA, "ci16", 100) & 0xFFF) @ [1, 1j])
    np.save(tmp_path / "b.npy", stored(SEA, "cu8", 20) @ [1, 1j])
    read(tmp_path / "a.npy"), read(tmp_path / "b.npy")
    assert "a.npy: its 12-bit counts wrap" in caplog.text
    assert "b.npy: I and Q lie about 128" in caplog.text


@pytest.mark.parametrize(
    ("true", "taken"), [(a, b) for a in TYPES for b in TYPES if a != b and {a, b} != {"ci8", "cu8"}]
)
def test_raw_samples_of_another_type_are_named(tmp_path, caplog, true, taken):
    stored(SEA, true, 900 if "16" in true else 20).tofile(tmp_path / "a.bin")
    read(tmp_path / "a.bin", sample_type=taken)
    assert f"look like {true} samples, not {taken}" in caplog.text


def test_a_name_that_the_bytes_belie_is_refused(tmp_path):
    stored(SEA, "ci16", 900).tofile(tmp_path / "a.cf32")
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
    st.sampled_from(list(TYPES)),
    st.floats(-3, 1),
    st.sampled_from([0, 0.5, 3j]),
)
def test_right_samples_raise_no_alarm_however_weak_or_clipped(tmp_path_factory, signal, name, level, offset):
    path, records = tmp_path_factory.getbasetemp() / "right.bin", []
    stored(SIGNALS[signal] + offset, name, 10**level * (32768 if "16" in name else 128)).tofile(path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("logging.Logger.warning", lambda _, *words: records.append(words))
        read(path, sample_type=name)
    assert not records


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

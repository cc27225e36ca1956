"""Containers that we do not read are named, and bare samples are not taken for them."""

import bz2
import gzip
import json
import lzma
import pickle
import struct

import numpy as np
import pytest

from cluttercast import InputError
from cluttercast.recording import open_recording
from support.files import clutter, parts, raw_values, read, save_sigmf

SEA = clutter(2048, 2)
BYTES = SEA.tobytes()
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
    data = mark + raw_values(SEA, "ci16", 900).tobytes()[len(mark) :]
    (tmp_path / "a.ci16").write_bytes(data)
    np.testing.assert_array_equal(parts(read(tmp_path / "a.ci16")).ravel(), np.frombuffer(data, "<i2"))


def test_a_container_is_not_read_as_the_data_of_sigmf(tmp_path):
    with pytest.raises(InputError, match="gzip"):
        open_recording(save_sigmf(tmp_path, CONTAINERS["gzip"]))

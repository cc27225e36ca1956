"""WAV and RF64."""

import struct

import numpy as np
import pytest
import scipy.io.wavfile

from cluttercast import InputError
from cluttercast.recording import open_recording
from support.files import parts, read
from support.samples import noise

IQ = noise(40, 6)
COUNTS = np.rint(parts(IQ).reshape(-1, 2) * 3000).astype("<i2")


def chunk(name, body, size=None):
    return name + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)


def wav(*chunks, kind=b"RIFF", width=2, tag=1, channels=2):
    coding = struct.pack("<HHIIHH", tag, channels, 6000, 6000 * channels * width, channels * width, 8 * width)
    if tag == 0xFFFE:
        coding += struct.pack("<HHII", 22, 8 * width, 3, 1) + bytes.fromhex("00001000800000aa00389b71")
    body = b"WAVE" + b"".join(
        [*chunks[: kind == b"RF64"], chunk(b"fmt ", coding), *chunks[kind == b"RF64" :]]
    )
    return chunk(kind, body)


@pytest.mark.parametrize(
    ("dtype", "zero", "full_scale"),
    [("u1", 128, 2**7), ("i2", 0, 2**15), ("i4", 0, 2**31), ("f4", 0, 1), ("f8", 0, 1)],
)
def test_wav_that_scipy_writes(tmp_path, dtype, zero, full_scale):
    stored = (COUNTS / 2**15 * full_scale + zero).astype(dtype)
    scipy.io.wavfile.write(tmp_path / "a.bin", 6000, stored)
    with open_recording(tmp_path / "a.bin", cells=6, sample_type="cf32") as recording:
        expected = (stored.astype(float) - zero) @ [1, 1j] / full_scale
        np.testing.assert_allclose(recording.read(), expected.reshape(40, 6), rtol=1e-6)
        assert recording.prf_hz == 1000


@pytest.mark.parametrize("tag", [1, 0xFFFE])
def test_24_bit_wav_reads_as_in_scipy(tmp_path, tag):
    (tmp_path / "a.wav").write_bytes(
        wav(chunk(b"data", np.random.default_rng(0).bytes(600)), width=3, tag=tag)
    )
    expected = scipy.io.wavfile.read(tmp_path / "a.wav")[1] @ [1, 1j] / 2**31
    np.testing.assert_array_equal(read(tmp_path / "a.wav")[:, 0], expected)


DATA = COUNTS.tobytes()


@pytest.mark.parametrize(
    ("content", "warned"),
    [
        (wav(chunk(b"auxi", b"odd"), chunk(b"data", DATA), chunk(b"LIST", bytes(40))), False),
        (wav(chunk(b"data", DATA)) + b"TAG" + bytes(125), False),
        (
            wav(
                chunk(b"ds64", struct.pack("<3QI", 0, len(DATA), 240, 0)),
                chunk(b"data", DATA, 2**32 - 1),
                chunk(b"LIST", bytes(8)),
                kind=b"RF64",
            ),
            False,
        ),
        (wav(chunk(b"ds64", bytes(28)), chunk(b"data", DATA, 2**32 - 1), kind=b"RF64"), True),
        *[(wav(chunk(b"data", DATA, size)), True) for size in (0, 400, 2**31 - 1, 2**32 - 1)],
    ],
    ids=range(8),
)
def test_wav_with_other_chunks_or_an_unfinished_length(tmp_path, caplog, content, warned):
    (tmp_path / "a.wav").write_bytes(content)
    np.testing.assert_array_equal(read(tmp_path / "a.wav")[:, 0], COUNTS @ [1, 1j] / 2**15)
    assert ("its header gives" in caplog.text) == warned


@pytest.mark.parametrize(
    ("coding", "cause"), [({"channels": 1}, "1 real-valued"), ({"tag": 7}, "compressed")]
)
def test_wav_that_is_not_i_and_q(tmp_path, coding, cause):
    (tmp_path / "a.wav").write_bytes(wav(chunk(b"data", DATA), **coding))
    with pytest.raises(InputError, match=cause):
        open_recording(tmp_path / "a.wav")

"""WAV, GNU Radio's file-meta, and what the times of captures say."""

import io
import struct
import subprocess
import tarfile
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import scipy.io.wavfile

from cluttercast import InputError
from cluttercast.recording import Gap, open_recording
from support.commands import missing
from support.files import file_meta, parts, read, save_sigmf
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


GNU_RADIO = """
import numpy, pmt
from gnuradio import blocks, gr

def record(name, source, item_bytes=8, kind=blocks.GR_FILE_FLOAT, detached=False):
    extra = pmt.to_pmt({"gains": numpy.ones(400)})
    sink = blocks.file_meta_sink(item_bytes, name, 1000, 1, kind, True, 25, extra, detached)
    graph = gr.top_block()
    graph.connect(source, sink)
    graph.run()
    sink.close()

def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value))

def time(offset, seconds, fraction):
    return tag(offset, "rx_time", pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction)))

iq = numpy.load("iq.npy").ravel()
tags = [time(0, 1700000000, 0.5), tag(0, "rx_freq", pmt.from_double(1e9)), tag(31, "note", pmt.PMT_T)]
tags += [time(60, 1700000000, 0.62), tag(120, "rx_freq", pmt.from_double(2e9))]
record("inline.cfile", blocks.vector_source_c(iq))
record("detached.cfile", blocks.vector_source_c(iq), detached=True)
record("vectors.dat", blocks.vector_source_c(iq, False, 6), 48)
counts = (iq.view("f4") * 99).astype(int)
record("shorts.dat", blocks.vector_source_s(counts, False, 2), 4, blocks.GR_FILE_SHORT)
record("tagged.dat", blocks.vector_source_c(iq, False, 1, tags))
"""


def test_files_that_gnu_radio_writes(tmp_path):
    np.save(tmp_path / "iq.npy", IQ)
    done = subprocess.run(
        ["/usr/bin/python3", "-c", GNU_RADIO], cwd=tmp_path, capture_output=True, check=False
    )
    if b"ModuleNotFoundError" in done.stderr:
        missing("gnuradio")
    assert done.returncode == 0, done.stderr
    for name in ("inline.cfile", "detached.cfile", "detached.cfile.hdr", "tagged.dat"):
        with open_recording(tmp_path / name, cells=6) as recording:
            np.testing.assert_array_equal(recording.read(), IQ)
            assert recording.prf_hz == 1000 / 6
            assert recording.gaps == ((Gap(10, 10), Gap(20, 0)) if name == "tagged.dat" else ())
    np.testing.assert_array_equal(read(tmp_path / "vectors.dat"), IQ)
    np.testing.assert_array_equal(parts(read(tmp_path / "shorts.dat", cells=6)), np.trunc(parts(IQ) * 99))


def test_file_meta_whose_sink_was_killed(tmp_path):
    (tmp_path / "a.cfile").write_bytes(file_meta(IQ[:10], 0) + file_meta(IQ[10:], 0.06, size=0))
    np.testing.assert_array_equal(read(tmp_path / "a.cfile", cells=6), IQ)


def test_a_sigmf_archive_from_macos_and_metadata_from_notepad(tmp_path):
    meta = save_sigmf(tmp_path, IQ.tobytes(), num_channels=6)
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        for name in ("a.sigmf-meta", "a.sigmf-data"):
            archive.addfile(tarfile.TarInfo(f"a/._{name}"), io.BytesIO())
            archive.add(tmp_path / name, f"a/{name}")
    np.testing.assert_array_equal(read(tmp_path / "a.tar"), IQ)
    np.testing.assert_array_equal(read(meta.rename(tmp_path / "a.sigmf-meta.txt"), sample_type="cf32"), IQ)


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

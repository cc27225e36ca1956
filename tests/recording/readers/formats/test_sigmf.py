"""SigMF that other people's tools write."""

import io
import tarfile

import numpy as np
import pytest
import sigmf

from cluttercast import InputError
from cluttercast.recording import Gap, open_recording
from support.files import read, save_sigmf
from support.samples import noise

IQ = noise(40, 6)


@pytest.mark.parametrize("kind", "cr")
@pytest.mark.parametrize(
    "number",
    ["i8", "u8", *(f"{n}_{o}" for n in ("f32", "f64", "i16", "i32", "u16", "u32") for o in ("le", "be"))],
)
def test_every_sigmf_sample_type_reads_as_in_the_reference_library(tmp_path, kind, number):
    dtype = np.dtype(f"{'>' if '_be' in number else '<'}{number[0]}{int(number[1:3]) // 8}")
    rng = np.random.default_rng(1)
    values = (
        rng.normal(size=48)
        if dtype.kind == "f"
        else rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, 48)
    )
    path = save_sigmf(tmp_path, values.astype(dtype).tobytes(), datatype=kind + number, num_channels=3)
    np.testing.assert_allclose(read(path, allow_real=True), sigmf.fromfile(path).read_samples(), atol=1e-6)


def test_a_sigmf_archive_and_either_file_of_a_pair(tmp_path):
    path = save_sigmf(tmp_path, IQ.tobytes(), sample_rate=6000)
    sigmf.fromfile(path).archive(tmp_path / "b.sigmf")
    for name in ("a.sigmf-meta", "a.sigmf-data", "b.sigmf"):
        with open_recording(tmp_path / name, cells=6) as recording:
            np.testing.assert_array_equal(recording.read(), IQ)
            assert recording.prf_hz == 1000


def test_sigmf_channels_that_each_run_through_the_cells(tmp_path):
    iq = noise(10, 2, 5)
    path = save_sigmf(tmp_path, iq.transpose(0, 2, 1).tobytes(), num_channels=2)
    np.testing.assert_array_equal(read(path, cells=5), iq)


def test_sigmf_headers_trailers_offsets_and_gaps(tmp_path):
    captures = [
        {"core:sample_start": 600, "core:header_bytes": 3, "core:frequency": 1e9},
        {"core:sample_start": 660, "core:header_bytes": 5, "core:global_index": 72},
        {"core:sample_start": 690},
        {"core:sample_start": 720, "core:frequency": 2e9},
    ]
    data = b"abc" + IQ[:10].tobytes() + b"defgh" + IQ[10:].tobytes() + bytes(50)
    path = save_sigmf(tmp_path, data, captures, dataset="other.bin", trailing_bytes=50, offset=600)
    (tmp_path / "a.sigmf-data").rename(tmp_path / "other.bin")
    with open_recording(path, cells=6) as recording:
        np.testing.assert_array_equal(recording.read(7, 99, range(2, 4)), IQ[7:, 2:4])
        assert recording.gaps == (Gap(10, 2), Gap(20, 0))
    with pytest.raises(InputError, match="not whole pulses"):
        open_recording(path, cells=5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_sigmf_metadata_saved_on_windows(tmp_path, encoding):
    path = save_sigmf(tmp_path, IQ.tobytes(), author="@", num_channels=6)
    path.write_bytes(path.read_text().replace("@", "Zoë").replace(", ", ",\r\n").encode(encoding))
    np.testing.assert_array_equal(read(path), IQ)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"datatype": "complex"}, "core:datatype"),
        ({"datatype": "rf32_le"}, "real-valued"),
        ({"sample_rate": "fast"}, "core:sample_rate"),
        ({"num_channels": 0}, "core:num_channels"),
        ({"num_channels": 10**15}, "no whole pulse"),
        ({"dataset": "../a.sigmf-data"}, "same folder"),
        ({"dataset": "gone.bin"}, "gone.bin is missing"),
    ],
)
def test_bad_sigmf_metadata_is_named(tmp_path, fields, cause):
    with pytest.raises(InputError, match=f"a.sigmf-meta.*{cause}"):
        open_recording(save_sigmf(tmp_path, IQ.tobytes(), **fields))


def test_a_sigmf_archive_from_macos_and_metadata_from_notepad(tmp_path):
    meta = save_sigmf(tmp_path, IQ.tobytes(), num_channels=6)
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        for name in ("a.sigmf-meta", "a.sigmf-data"):
            archive.addfile(tarfile.TarInfo(f"a/._{name}"), io.BytesIO())
            archive.add(tmp_path / name, f"a/{name}")
    np.testing.assert_array_equal(read(tmp_path / "a.tar"), IQ)
    np.testing.assert_array_equal(read(meta.rename(tmp_path / "a.sigmf-meta.txt"), sample_type="cf32"), IQ)

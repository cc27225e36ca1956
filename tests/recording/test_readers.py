"""Other people's binary files, written by other people's writers."""

import subprocess

import h5py
import numpy as np
import pytest
import scipy.io
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from cluttercast import InputError
from cluttercast.recording import Gap, open_recording
from support.commands import tool
from support.files import assert_read_in_pieces, read, save_sigmf
from support.samples import noise

IQ = noise(40, 6)


def save_mat73(path, **variables):
    """As MATLAB does: a 512-byte title, axes reversed, complex numbers as pairs, compressed chunks."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            values = np.atleast_2d(values).T.copy()
            if np.iscomplexobj(values):
                values = values.astype("c16").view([("real", "f8"), ("imag", "f8")])
            file.create_dataset(name, data=values, compression="gzip").attrs["MATLAB_class"] = np.bytes_(
                "double"
            )
        file.create_dataset("title", data=np.uint16([[104], [105]])).attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


MAT_WRITERS = {
    "4": lambda path, **variables: scipy.io.savemat(path, {"title": "hi", **variables}, format="4"),
    "5": lambda path, **variables: scipy.io.savemat(path, {**variables, "title": "hi"}),
    "7": lambda path, **variables: scipy.io.savemat(path, {**variables, "title": "hi"}, do_compression=True),
    "7.3": save_mat73,
}


@pytest.fixture(params=MAT_WRITERS)
def mat(request, tmp_path):
    def save(**variables):
        MAT_WRITERS[request.param](tmp_path / "a.mat", **variables)
        return tmp_path / "a.mat"

    return save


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


def test_a_npy_file_that_was_cut_short_is_read_with_a_warning(tmp_path, caplog):
    np.save(path := tmp_path / "a.npy", IQ)
    path.write_bytes(path.read_bytes()[:-50])
    np.testing.assert_array_equal(read(path), IQ[:38])
    assert "38 of its 40" in caplog.text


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


def test_the_one_complex_variable_and_the_prf_are_found(mat):
    with open_recording(mat(sea=IQ, ranges=np.arange(6.0), PRF=1250.1)) as recording:
        np.testing.assert_array_equal(recording.read(3, 20, range(1, 5)), IQ[3:23, 1:5], strict=True)
        assert recording.prf_hz == 1250.1


def test_two_complex_variables_need_a_choice(mat):
    path = mat(hh=IQ, vv=2 * IQ)
    with pytest.raises(InputError, match=r"ambiguous.*'hh' \(40 x 6\), 'vv'.*--variable"):
        open_recording(path)
    with pytest.raises(InputError, match="no numeric variable 'hv'"):
        open_recording(path, variable="hv")
    np.testing.assert_array_equal(read(path, variable="vv"), 2 * IQ)


def test_i_and_q_in_variables_of_their_own(mat):
    np.testing.assert_array_equal(read(mat(sea_Q=IQ.imag, sea_I=IQ.real)), IQ)
    path = mat(a=IQ.real, b=IQ.imag)
    with pytest.raises(InputError, match=r"real-valued.*--variable I,Q"):
        open_recording(path)
    np.testing.assert_array_equal(read(path, variable="a,b"), IQ)


def test_files_that_octave_saves(tmp_path):
    script = """
        run.iq = reshape(1:24, 8, 3) * (1 - 2i); run.prf = 750; run.notes = {1, 'a'}; flags = true(9, 9);
        save -v6 v6.mat run flags; save -v7 v7.mat run flags; save -hdf5 hdf5.mat run flags;
        save text.mat run; iq = run.iq; prf = 750; note = 'hi'; save -v4 v4.mat note iq prf
    """
    subprocess.run([tool("octave-cli"), "--norc", "--no-history", "--eval", script], cwd=tmp_path, check=True)
    for name in ("v4", "v6", "v7", "hdf5"):
        with open_recording(tmp_path / f"{name}.mat") as recording:
            np.testing.assert_array_equal(recording.read(), np.arange(1, 25).reshape(3, 8).T * (1 - 2j))
            assert recording.prf_hz == 750
    with pytest.raises(InputError, match="save -v7"):
        open_recording(tmp_path / "text.mat")


def test_a_mat_file_is_never_loaded_whole(mat):
    path = mat(iq=np.ones((1 << 18, 16), np.complex64))
    assert_read_in_pieces(path)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.npy", b"", "empty"),
        ("a.npy", b"1 2", "header"),
        ("a.npz", b"PK\x03\x04", "zip"),
        ("a.sigmf", b"x", "archive"),
    ],
)
def test_files_of_other_kinds_are_named(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        open_recording(tmp_path / name)

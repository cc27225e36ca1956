"""MAT-files of every version, written by other people's writers."""

import subprocess

import h5py
import numpy as np
import pytest
import scipy.io

from cluttercast import InputError
from cluttercast.recording import open_recording
from support.commands import tool
from support.files import assert_read_in_pieces, read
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

"""HDF5, NetCDF and .npz."""

import h5py
import numpy as np
import pytest
import scipy.io

from cluttercast import InputError
from cluttercast.recording import open_recording
from support.files import assert_read_in_pieces, parts, read, save_ipix
from support.samples import noise

IQ = noise(40, 6)


def fields(*names):
    return IQ.view([(name, "f4") for name in names])


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file[name] = values


def save_npz(path, save=np.savez, **arrays):
    with path.open("wb") as file:
        save(file, **arrays)


@pytest.mark.parametrize(
    "save", [save_hdf5, save_npz, lambda path, **arrays: save_npz(path, np.savez_compressed, **arrays)]
)
@pytest.mark.parametrize(
    ("arrays", "expected"),
    [
        ({"iq": IQ}, IQ),
        ({"iq": np.asfortranarray(IQ.astype(">c16"))}, IQ),
        ({"iq": fields("real", "imag")}, IQ),
        ({"iq": fields("Q", "I")}, IQ.imag + 1j * IQ.real),
        ({"iq": fields("i", "r")}, IQ.imag + 1j * IQ.real),
        ({"iq": np.rec.fromarrays([IQ.real * 0, IQ.real, IQ.imag], names="t,I,Q")}, IQ),
        ({"iq": parts(IQ)}, IQ),
        ({"run/I": IQ.real, "run/Q": IQ.imag}, IQ),
        ({"rawQ": IQ.imag, "rawI": IQ.real}, IQ),
        ({"iq": IQ, "r": np.ones(6), "i": np.ones(6)}, IQ),
    ],
)
def test_layouts_are_found_whatever_the_name_and_the_sample_type(tmp_path, save, arrays, expected):
    save(tmp_path / "a.cf32", **arrays, ranges=np.arange(6.0), prf_hz=1250.5)
    with open_recording(tmp_path / "a.cf32", sample_type="ci16") as recording:
        np.testing.assert_array_equal(recording.read(3, 30, range(1, 4)), expected[3:33, 1:4])
        assert recording.prf_hz == 1250.5


def test_fields_that_are_not_i_and_q_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", fields("magnitude", "phase"))
    with pytest.raises(InputError, match="magnitude, phase"):
        open_recording(tmp_path / "a.npy")


def test_objects_in_a_npz_are_passed_over(tmp_path):
    np.savez(tmp_path / "a.npz", iq=IQ, notes={"sea": 3}, title="run 4")
    np.testing.assert_array_equal(read(tmp_path / "a.npz"), IQ)


@pytest.mark.parametrize(
    ("attributes", "prf_hz"),
    [
        ({"/": {"PRF": 500}}, 500),
        ({"/": {"PRF": 500}, "hh/iq": {"prf_khz": [2.5]}, "vv": {"prf": 7}}, 2500),
        ({"hh": {"PulseRepetitionFrequency": "750"}}, 750),
        ({"hh": {"prf": 2, "prf_units": "kHz"}}, 2000),
        ({"hh": {"pri_us": 250}}, 4000),
        ({"hh": {"pri": 250, "sample_rate": 1e7}}, None),
        ({"hh": {"prf": 1, "PRF": 2}}, None),
    ],
)
def test_the_prf_is_the_one_stated_nearest_to_the_samples(tmp_path, attributes, prf_hz):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["hh/iq"], file["vv/iq"] = IQ, 2 * IQ
        for name, values in attributes.items():
            file[name].attrs.update(values)
    with open_recording(tmp_path / "a.h5", variable="/hh/iq") as recording:
        assert recording.prf_hz == prf_hz


def test_the_dimensions_of_netcdf_4_name_the_pulse_axis(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["data"] = parts(IQ)
        for axis, (name, length) in enumerate({"range": 40, "time": 6, "complex": 2}.items()):
            file.create_dataset(name, (length,), "f4").make_scale(
                "This is a netCDF dimension but not a variable"
            )
            file["data"].dims[axis].attach_scale(file[name])
    np.testing.assert_array_equal(read(tmp_path / "a.nc"), IQ.T)
    np.testing.assert_array_equal(read(tmp_path / "a.nc", expect=(1, 6), allow_real=True), IQ.T)
    np.testing.assert_array_equal(read(tmp_path / "a.nc", pulse_axis=0), IQ)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("pulses", [40, None])
def test_packed_netcdf(tmp_path, version, pulses):
    counts = np.rint(parts(IQ[:, :5]) * 20 + 128).astype("u1")
    counts[7, 3] = 255
    with scipy.io.netcdf_file(tmp_path / "a.nc", "w", version=version) as file:
        file.createDimension("pulse", pulses)
        file.createDimension("gate", 5)
        file.prf = 640
        file.createVariable("time", "d", ("pulse",))[:] = np.arange(40)
        for part, name in enumerate("IQ"):
            variable = file.createVariable(name, "b", ("pulse", "gate"))
            variable[:] = counts[..., part].view("i1")
            variable._Unsigned, variable._FillValue = "true", np.int8(-1)
            variable.scale_factor, variable.add_offset = 0.5, -64
    expected = np.where(counts == 255, np.nan, counts / 2 - 64) @ [1, 1j]
    with open_recording(tmp_path / "a.nc") as recording:
        np.testing.assert_array_equal(recording.read(2, 30, range(1, 4)), expected[2:32, 1:4])
        assert recording.prf_hz == 640


@pytest.mark.parametrize("name", ["a.h5", "a.npz", "packed.npz", "a.cdf"])
def test_a_container_is_never_loaded_whole(tmp_path, name):
    iq, path = np.ones((1 << 18, 16), np.complex64), tmp_path / name
    if name == "a.cdf":
        save_ipix(path, iq.view("f4").reshape(-1, 16, 2), converters=(0, 1, 0, 1))
    else:
        {"a.h5": save_hdf5, "a.npz": np.savez, "packed.npz": np.savez_compressed}[name](path, iq=iq)
    assert_read_in_pieces(path)

"""Writes and reads the files of the tests of reading."""

import json
import struct
import tracemalloc

import numpy as np
import scipy.io

from cluttercast.recording import open_recording
from support.samples import noise

RAW_TYPES = {
    "cf32": "<f4",
    "cf32_be": ">f4",
    "cf64": "<f8",
    "ci16": "<i2",
    "ci16_be": ">i2",
    "ci8": "i1",
    "cu8": "u1",
}


def clutter(pulses, cells=1, pole=0.85 + 0.3j, shape=1.5, seed=0):
    """K clutter of unit power in I and in Q, with speckle of one pole and independent cells."""
    speckle = noise(pulses, cells, seed=seed).astype(complex)
    for pulse in range(1, pulses):
        speckle[pulse] = pole * speckle[pulse - 1] + np.sqrt(1 - abs(pole) ** 2) * speckle[pulse]
    texture = np.random.default_rng(seed).gamma(shape, 1 / shape, (pulses // 64 + 1, cells))
    return (speckle * np.sqrt(texture).repeat(64, axis=0)[:pulses]).astype(np.complex64)


def parts(iq):
    """I and Q along a new last axis."""
    return np.stack([iq.real, iq.imag], axis=-1)


def raw_values(iq, name, rms):
    """I and Q as a receiver of this sample type would store them."""
    values, dtype = parts(iq) * rms, np.dtype(RAW_TYPES[name])
    if dtype.kind == "f":
        return values.astype(dtype)
    return (
        (np.rint(values) + 128 * (name == "cu8")).clip(np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)
    )


def read(path, **options):
    with open_recording(path, **options) as recording:
        return recording.read()


def assert_read_in_pieces(path):
    """The file holds 2**22 ones."""
    tracemalloc.start()
    try:
        with open_recording(path) as recording:
            total = sum(block.real.sum() for _, block in recording.blocks(1 << 14))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert total == 1 << 22
    assert peak < 20 << 20  # the array has 32 MiB


def save_sigmf(folder, data, captures=({"core:sample_start": 0},), **fields):
    (folder / "a.sigmf-data").write_bytes(data)
    fields = {
        f"core:{key}": value for key, value in {"datatype": "cf32_le", "version": "1.2.0", **fields}.items()
    }
    (folder / "a.sigmf-meta").write_text(
        json.dumps({"global": fields, "captures": captures, "annotations": []})
    )
    return folder / "a.sigmf-meta"


def save_ipix(path, counts, converters=(0, 1, 2, 3), records=False, version=1, **attributes):
    """`counts` is (sweeps, [transmit polarisations,] cells, 4). Bytes are stored as signed, as IPIX's are."""
    names = ["nsweep", *["ntxpol"] * (counts.ndim - 3), "nrange", "nadc"]
    with scipy.io.netcdf_file(path, "w", version=version) as file:
        for name, length in zip(names, counts.shape, strict=True):
            file.createDimension(name, None if records and name == "nsweep" else length)
        file.createDimension("one", 1)
        for name, value in attributes.items():
            setattr(file, name, value)
        for name, index in zip(("like_I", "like_Q", "cross_I", "cross_Q"), converters, strict=True):
            file.createVariable(f"adc_{name}", "i", ("one",))[:] = index
        file.createVariable("PRF", "f", ("one",))[:] = 800
        file.createVariable("azimuth_angle", "f", ("nsweep",))[:] = np.zeros(len(counts))
        stored = counts.view("i1") if counts.dtype == "u1" else counts
        file.createVariable("adc_data", stored.dtype.char, names)[:] = stored


def file_meta(iq, seconds, size=None):
    """One segment at 1,000 samples a second, as GNU Radio's File Meta Sink writes it."""

    def entry(key, form, *values):
        return b"\x09\x07\x02" + len(key).to_bytes(2) + key + struct.pack(">" + form, *values)

    entries = [
        entry(b"version", "Bi", 3, 0),
        entry(b"rx_rate", "Bd", 4, 1000),
        entry(b"rx_time", "BIBQBd", 12, 2, 11, int(seconds), 4, seconds % 1),
        entry(b"size", "Bi", 3, 8),
        entry(b"type", "Bi", 3, 5),
        entry(b"cplx", "B", 0),
        entry(b"bytes", "BQ", 11, iq.nbytes if size is None else size),
        entry(b"strt", "BQ", 11, 150),
    ]
    return b"".join(entries) + b"\x06\x06" + iq.tobytes()

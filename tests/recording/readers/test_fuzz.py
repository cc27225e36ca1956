"""Whatever a file holds, it is read or refused with InputError. FUZZ_EXAMPLES makes the run longer."""

import json
import os
import tarfile
from contextlib import suppress
from itertools import islice

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from hypothesis import given, settings
from hypothesis import strategies as st

from cluttercast import InputError
from cluttercast.recording import create_recording, open_recording
from support.files import file_meta, save_ipix
from support.samples import noise

bounded = settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", 60)))
NAMES = ["a.npy", "ours.mat", "plain.mat", "packed.mat", "hdf5.mat", "a.sigmf-meta", "a.sigmf", "a.csv"]
NAMES += ["v4.mat", "a.npz", "a.nc", "a.wav", "meta.cfile", "complex.csv"]
OPTIONS = st.fixed_dictionaries(
    {}, optional={"cells": st.integers(1, 4), "pulse_axis": st.integers(-1, 2), "allow_real": st.booleans()}
)
WORDS = [
    b"\xff\xff\xff\xff",
    b"\xff\xff\xff\x7f",
    bytes(4),
    b"\x01",
    b"-",
    b"(",
    b"[",
    b'"',
    b"9" * 20,
    b"\n",
]
EDITS = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.sampled_from(WORDS) | st.binary(max_size=4),
        st.sampled_from([None, None, 0, 9999]),
    ),
    min_size=1,
    max_size=3,
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 40) | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=3,
)


@pytest.fixture(scope="module")
def seeds(tmp_path_factory):
    folder, iq = tmp_path_factory.mktemp("fuzz"), noise(4, 2)
    np.save(folder / "a.npy", iq)
    for name in ("ours.mat", "a.sigmf-meta"):
        with create_recording(folder / name, prf_hz=1, manifest={}) as out:
            out.write(iq)
            out.write(iq, 9)
    variables = {"run": {"iq": iq, "prf": 5, "title": "hi"}, "notes": np.array([1, "a"], object)}
    scipy.io.savemat(folder / "plain.mat", variables)
    scipy.io.savemat(folder / "packed.mat", variables, do_compression=True)
    with h5py.File(folder / "hdf5.mat", "w", userblock_size=512) as file:
        file.create_dataset("run/iq", data=iq.T, compression="gzip")
    with tarfile.open(folder / "a.sigmf", "w") as archive:
        for name in ("a.sigmf-meta", "a.sigmf-data"):
            archive.add(folder / name, name)
    (folder / "a.csv").write_text('Trial 1\nI;Q\n1,5;2\n"3";-4e1\n5;6\n')
    (folder / "complex.csv").write_text(",0,1\n0,(1+2j),3j\n1,(4-5j),(6+7j)\n2,(1+1j),0j\n")
    scipy.io.savemat(folder / "v4.mat", {"prf": 5.0, "iq": iq}, format="4")
    np.savez_compressed(folder / "a.npz", iq=iq, prf=5)
    save_ipix(folder / "a.nc", np.arange(48, dtype="u1").reshape(3, 2, 2, 4), records=True)
    scipy.io.wavfile.write(folder / "a.wav", 1000, np.arange(16, dtype="i2").reshape(-1, 2))
    (folder / "meta.cfile").write_bytes(file_meta(iq, 0) + file_meta(iq, 1))
    return folder, {name: (folder / name).read_bytes() for name in NAMES}


def read_or_refuse(path, content, options):
    path.write_bytes(content)
    with suppress(InputError), open_recording(path, **options) as recording:
        for _, block in islice(recording.blocks(2), 8):
            assert block.shape[1:] == (recording.channels, recording.cells)[recording.channels == 1 :]
            assert block.dtype == (np.float32 if recording.component == "texture" else np.complex64)


@pytest.mark.parametrize("name", NAMES)
@bounded
@given(edits=EDITS, options=OPTIONS)
def test_damaged_files(seeds, name, edits, options):
    folder, contents = seeds
    content = bytearray(contents[name])
    for where, new, removed in edits:
        start = int(where * len(content))
        content[start : start + (len(new) if removed is None else removed)] = new
    read_or_refuse(folder / name, content, options)


@bounded
@given(st.data(), st.booleans(), OPTIONS)
def test_sigmf_keys_of_any_type(seeds, data, ours, options):
    folder, contents = seeds
    document = json.loads(contents["a.sigmf-meta"])
    if not ours:
        del document["global"]["cluttercast:version"]
    extra = ["core:offset", "core:num_channels", "core:dataset", "core:header_bytes", "core:trailing_bytes"]
    for table in data.draw(
        st.lists(st.sampled_from([document["global"], *document["captures"], document]), max_size=3)
    ):
        table[data.draw(st.sampled_from([*table, *extra, "cluttercast:scale"]))] = data.draw(VALUES)
    read_or_refuse(folder / "a.sigmf-meta", json.dumps(document).encode(), options)


@bounded
@given(
    st.lists(st.text("0123456789+-.,;eij \t\"'#IQ()", max_size=12), max_size=6),
    st.sampled_from([None, "1,2"]),
)
def test_any_text(seeds, lines, columns):
    read_or_refuse(seeds[0] / "b.txt", "\n".join(lines).encode(), {"columns": columns})

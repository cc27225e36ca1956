"""Which reader a file gets."""

import struct

import numpy as np
import pytest

from cluttercast import InputError
from cluttercast.recording import is_recording, open_recording
from cluttercast.recording.arrays import on_disk
from cluttercast.recording.description import Description
from cluttercast.recording.readers import formats
from cluttercast.recording.readers.opening import DamagedError
from cluttercast.recording.readers.pulses.axes import as_pulses
from support.files import clutter, parts, read

SEA = clutter(2048, 2)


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


def test_text_is_text_whatever_its_name(tmp_path):
    for name in ("a.cf32", "a.mat", "a.bin"):
        np.savetxt(tmp_path / name, parts(SEA[:, 0]))
        np.testing.assert_array_equal(read(tmp_path / name, sample_type="ci16"), SEA[:, :1])


TOY_HEADER = struct.Struct("<4sIIf")  # the mark, pulses, cells and the PRF


def recognises_toy(head):
    return head.startswith(b"TOY1")


def read_toy(opening):
    file = opening.open(opening.path)
    header = file.read(TOY_HEADER.size)
    if len(header) < TOY_HEADER.size:
        raise DamagedError("no header")
    _, pulses, cells, prf_hz = TOY_HEADER.unpack(header)
    array = on_disk(file, TOY_HEADER.size, np.dtype("<c8"), (pulses, cells))
    return as_pulses(array, opening), Description(prf_hz=prf_hz)


def test_a_new_reader_is_one_row(tmp_path, monkeypatch):
    by_content, by_name = tmp_path / "a.bin", tmp_path / "b.TOY"
    by_content.write_bytes(TOY_HEADER.pack(b"TOY1", *SEA.shape, 750) + SEA.tobytes())
    by_name.write_bytes(b"TO")
    assert not is_recording(by_content)
    assert not is_recording(by_name)

    row = formats.FileFormat("toy file", read_toy, recognises_toy, suffixes=(".toy",))
    monkeypatch.setattr(formats, "FORMATS", [*formats.FORMATS, row])
    assert is_recording(by_content)
    assert is_recording(by_name)
    with open_recording(by_content) as recording:
        np.testing.assert_array_equal(recording.read(), SEA, strict=True)
        assert recording.prf_hz == 750
    with pytest.raises(InputError, match=r"b.TOY: it is a damaged or incomplete toy file \(no header\)$"):
        open_recording(by_name)

"""The files of GNU Radio's File Meta Sink."""

import subprocess

import numpy as np

from cluttercast.recording import Gap, open_recording
from support.commands import missing
from support.files import file_meta, parts, read
from support.samples import noise

IQ = noise(40, 6)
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

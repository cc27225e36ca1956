"""DIFI packets against examples that the consortium's certifier passed, and against a plain packer."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cluttercast.wire.difi import format as difi_format
from cluttercast.wire.difi.format import GPS, PS, DifiContext, Envelope
from cluttercast.wire.difi.reading import Refused, read_packets
from cluttercast.wire.difi.runs import runs_of
from support import difi

CONTEXT = bytes.fromhex("""
    49e0001b 00000000 006a621e 00000001 695661c0 0000003a 35294400
    fbb98000 00000064 000007a1 20000000 00000000 00000000 00230e13 48000000 00000000 00000000
    0000f100 00000000 00000989 68000000 00000000 00000000 00000000 a0000000 a00003cf 00000000""")
VERSION = bytes.fromhex("""
    59e0000b 00000000 006a621e 00010004 695661c0 0000003a 35294400 00000002 0000000c 00000004 34010400""")
DATA = bytes.fromhex("""
    18e00019 00000000 006a621e 00000000 695661c0 0000003a 35294400
    03e8f830 7fff8000 0001ffff 0002fffe 0003fffd 0004fffc 0005fffb 0006fffa 0007fff9
    0008fff8 0009fff7 000afff6 000bfff5 000cfff4 000dfff3 000efff2 000ffff1 0010fff0""")
FIRST = Envelope(stream=0, number=0, time_ps=1_767_268_800 * PS + PS // 4)
TOLD = DifiContext(sample_rate_hz=10e6, bits=16, reference_dbm=-30, frequency_hz=9.41e9, bandwidth_hz=8e6)
COUNTS = np.array([1000 - 2000j, 32767 - 32768j, *(k - k * 1j for k in range(1, 17))])


def read(datagram):
    return list(read_packets(np.frombuffer(datagram, np.uint8)[None]))


def test_the_worked_examples_are_written():
    counts = COUNTS.view(float).astype(">i2")[None]
    assert difi_format.context_packet(FIRST, TOLD, changed=True).tobytes() == CONTEXT
    assert difi_format.version_packet(FIRST, date(2026, 1, 1)).tobytes() == VERSION
    assert difi_format.data_packets(FIRST, np.zeros(1, np.int64), counts).tobytes() == DATA


def test_the_worked_examples_are_read():
    assert read(CONTEXT) == [(0, FIRST.time_ps, TOLD)]
    assert read(VERSION) == read(b"\x49" + VERSION[1:]) == read(b"\x68" + VERSION[1:]) == []
    (run,) = runs_of(read(DATA)[0], TOLD)
    assert run.time_ps == FIRST.time_ps
    np.testing.assert_allclose(run.iq[0], COUNTS * 10**-1.5 / 32768, rtol=1e-6)


@given(rate_hz=st.integers(1000, 10**10), first=st.integers(0, 10**16), number=st.integers(0, 99))
def test_times_are_exact_however_long_the_run(rate_hz, first, number):
    offsets = np.arange(40) * 50_021
    envelope = Envelope(7, number, first * PS // rate_hz % (PS << 31))
    after_ps = difi_format.offsets_ps(first, offsets, rate_hz)
    rows = difi_format.data_packets(envelope, after_ps, np.zeros((40, 36), ">i2"))
    packets = difi.parse([difi.context(rate_hz, stream=7), *map(bytes, rows)])[1:]
    assert [packet.time_ps - envelope.time_ps for packet in packets] == [
        (first + offset) * PS // rate_hz - first * PS // rate_hz for offset in offsets.tolist()
    ]
    assert [packet.number for packet in packets] == [(number + n) % 16 for n in range(40)]


@pytest.mark.parametrize("bits", range(4, 17))
def test_every_depth_is_read_with_its_pad_bits(bits):
    half = 1 << bits - 1
    counts = np.random.default_rng(bits).integers(-half, half, 74).astype(float).view(complex)
    counts[0] = complex(-half, half - 1)
    (described,) = read(difi.context(1e6, bits=bits, first=0x48))
    (run,) = runs_of(read(difi.data(counts, bits=bits, time_ps=0))[0], described.context)
    np.testing.assert_array_equal(run.iq[0] * half, counts)


def test_a_timestamp_may_count_samples_and_gps_seconds():
    in_samples = {"stamping": 0x90, "time_ps": 1_400_000_000 * PS + 750_000}
    (described,) = read(difi.context(1e6, first=0x48, classes=(2, 3), **in_samples))
    (run,) = runs_of(read(difi.data(COUNTS, classes=(2, 2), **in_samples))[0], described.context)
    assert (run.time_ps, described.time_ps, run.timescale) == (1_400_000_000_750 * 10**9,) * 2 + (GPS,)
    assert difi_format.unix_ns(run.time_ps, GPS) == 1_715_964_782_750_000_000


def test_gnu_radios_format_word_gives_its_depth():
    assert read(CONTEXT.replace(bytes.fromhex("a00003cf"), bytes.fromhex("a00003c7")))[0].context.bits == 8


@pytest.mark.parametrize(
    ("datagram", "cause"),
    [
        (b"", "0 bytes"),
        (DATA[:-4], "its size"),
        (b"\x10" + DATA[1:], "no DIFI"),
        (DATA[:1] + b"\x20" + DATA[2:], "timestamp"),
        (DATA[:20] + b"\xff" + DATA[21:], "timestamp"),
        (CONTEXT[:28] + bytes(4) + CONTEXT[32:], "fields"),
        (CONTEXT[:100] + b"\x80" + CONTEXT[101:], "signed I and Q"),
        (difi.context(0), "0 Hz"),
    ],
)
def test_what_is_not_difi_is_refused(datagram, cause):
    (refused,) = read(datagram)
    assert isinstance(refused, Refused)
    assert cause in refused.cause

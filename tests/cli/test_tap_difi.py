"""`tap difi://`, on a stream from another maker."""

import json
import sys
import threading

import numpy as np
import pytest
from sigmf import sigmffile

from cluttercast import open_recording
from cluttercast.cli.main import main
from support.difi import EPOCH_PS, PS, context, free_udp_port, ramp, send_to, stream_of
from support.network import wait_until

RATE = 2_000_000


@pytest.fixture
def tap(caplog, capsys):
    def run(datagrams, *options):
        def send():
            wait_until(lambda: "listening" in caplog.text)
            send_to(port, datagrams)

        port, sender, interval_s = free_udp_port(), threading.Thread(target=send), sys.getswitchinterval()
        sender.start()
        status = main(["tap", f"difi://127.0.0.1:{port}", "--json", "--timeout-s=20", *map(str, options)])
        sys.setswitchinterval(interval_s)
        sender.join()
        return status, json.loads(capsys.readouterr().out)

    return run


def test_sigmf_has_the_rate_the_carrier_the_time_and_the_gaps(tap, tmp_path):
    own = [
        stream_of(ramp(4000) * sign, 100, RATE, bits=12, stream=stream) for stream, sign in ((0, 1), (1, 1j))
    ]
    told = [context(RATE, bits=12, carrier_hz=1.2e9, stream=stream) for stream in (0, 1)]
    sent = [
        own[channel][n] for n in (*range(10), *range(15, 40)) for channel in (0, 1) if (n, channel) != (20, 1)
    ]
    status, summary = tap([*sent[:6], *told, *sent[6:]], "--samples=3000", "-o", tmp_path / "a.sigmf-meta")
    assert (status, summary["samples"], summary["lost_packets"]) == (0, 3000, 11)
    assert (summary["missed_samples"], summary["absent_samples"], summary["streams"]) == (500, 100, [0, 1])

    recording = sigmffile.fromfile(tmp_path / "a.sigmf-meta")
    recording.validate()
    assert recording.get_global_field("core:sample_rate") == RATE
    keys = ("core:sample_start", "core:global_index", "core:datetime", "core:frequency")
    assert [tuple(map(capture.get, keys)) for capture in recording.get_captures()] == [
        (0, 0, "2026-01-01T12:00:00.250000000Z", 1.2e9),
        (1000, 1500, "2026-01-01T12:00:00.250750000Z", 1.2e9),
    ]
    expected = ramp(4000)[np.r_[:1000, 1500:3500], None] * [1, 1j] / 2048
    expected[1500:1600, 1] = np.nan
    np.testing.assert_array_equal(recording.read_samples(), expected)
    with open_recording(tmp_path / "a.sigmf-meta", cells=500) as pulses:
        assert (pulses.pulses, pulses.channels, pulses.prf_hz, pulses.gaps) == (6, 2, 4000, ((2, 1),))


def test_a_restart_shows_as_a_break_in_any_format(tap, tmp_path):
    first, again = (stream_of(ramp(1000), 100, RATE, epoch_ps=EPOCH_PS - back * PS) for back in (0, 50))
    status, summary = tap([context(RATE), *first, *again], "--frames=20", "-o", tmp_path / "a.npy")
    assert (status, summary["restarts"]) == (0, 1)
    with open_recording(tmp_path / "a.npy") as recording:
        np.testing.assert_array_equal(recording.read().ravel() * 32768, np.tile(ramp(1000), 2))
        assert [gap.index for gap in recording.gaps] == [1000]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["difi://127.0.0.1:9", "tcp://127.0.0.1:9"], "one difi:// URL"),
        (["difi://127.0.0.1:9", "--save-manifest=m.json"], "no manifest"),
        (["difi://127.0.0.1:9", "-o", "a.txt"], "must end in"),
        (["tcp://127.0.0.1:9", "--samples=5"], "for a difi://"),
    ],
)
def test_flags_that_cannot_work_are_refused(words, cause, capsys):
    assert main(["tap", *words]) == 2
    assert cause in capsys.readouterr().err

"""`serve --difi`, read by a plain parser and by Wireshark's."""

import struct
import subprocess
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cluttercast import ClutterSource, InputError, load_scenario
from cluttercast.service.feed import Span
from cluttercast.service.outputs.difi_sizes import PacketSizes
from cluttercast.service.packer import Packer
from cluttercast.service.schedule import FrameSchedule
from cluttercast.service.served_stream import ServedStream
from cluttercast.service.tally import Tally
from support.commands import tool
from support.difi import PS, Sink, only, parse
from support.network import free_endpoint
from support.outputs import send, settings, within
from support.serving import Serve
from support.streams import flags, subscribe

EPOCH_NS = 1_800_000_000_999_000_007
#: No sample and no pulse lasts a whole number of nanoseconds.
RATE = 300_000
SCENE = {"seed": 5, "radar.prf_hz": 300, "radar.range_cells": 1000, "radar.pulses_per_frame": 4}
TWO = {"channel": [{}, {"power_db": -6}], "radar.frequency_hz": 9.4e9}


def sent(scene, *options, frames=range(3), cells=None, host="127.0.0.1", epochs=None, published=0):
    """Packets, the frames' samples as (pulses, channels, cells), and the output."""
    scenario, samples = load_scenario("default", SCENE | scene), []
    with Sink(host) as sink:
        chosen = settings("--difi", sink.url, "--pace=free", "--udp-speed=20", *options)
        stream = ServedStream(scenario, cells, chosen, None)
        stream.published = published
        output = chosen.destinations[0].open(stream, chosen)
        source = stream.open(lambda scenario: ClutterSource(scenario, cells=cells))
        packer = Packer(source, stream, tally=Tally(), saver=None, change_log=None)
        schedule, pulses = FrameSchedule(scenario.radar.prf_hz, 0), scenario.radar.pulses_per_frame
        for seq in frames:
            source.skip(seq * pulses - source.position)
            (packet,) = packer.packets(Span(seq, seq * pulses, pulses))
            schedule.start(EPOCH_NS + (epochs or {}).get(seq, 0))
            packet.header["t0_ns"] = schedule.t0_ns(seq * pulses)
            samples.append(np.frombuffer(packet.bare, "<c8").reshape(pulses, source.channels, -1))
            send(output, packet)
        assert output.finish(None, within(30)), output.failure
    return parse(sink.datagrams), np.concatenate(samples), output


def check_samples(packets, iq):
    got = np.concatenate([packet.counts for packet in packets]) * packets[0].step
    assert np.abs((got - iq.ravel()).view(float)).max() <= 0.505 * packets[0].step


def check_times(packets, places, rate_hz=RATE, epoch_ns=EPOCH_NS):
    """`places` gives each sample's number in the receiver's stream."""
    starts = np.cumsum([0, *(len(packet.counts) for packet in packets[:-1])])
    expected = [epoch_ns * 1000 + int(places[start]) * PS // rate_hz for start in starts]
    assert [packet.time_ps for packet in packets] == expected


@pytest.mark.parametrize(
    ("options", "host", "bits", "size"),
    [
        ([], "127.0.0.1", 16, 250),
        (["--difi-bits=8"], "127.0.0.1", 8, 500),
        (["--mtu=9000"], "127.0.0.1", 16, 1000),
        (["--mtu=1056"], "127.0.0.1", 16, 250),
        (["--mtu=1056"], "::1", 16, 200),
    ],
)
def test_each_channel_is_a_stream_of_its_samples_at_their_times(options, host, bits, size):
    packets, iq, output = sent(TWO, *options, host=host)
    for channel, stream in enumerate((0, 2)):
        own, told = only("data", packets, stream), only("context", packets, stream)[0]
        check_samples(own, iq[:, channel])
        check_times(own, np.arange(12_000))
        assert {len(packet.counts) for packet in own} == {size}
        assert [packet.number for packet in own] == [number % 16 for number in range(len(own))]
        assert (told.bits, told.rate_hz, told.carrier_hz, told.changed) == (bits, RATE, 9.4e9, 1)
        # The strongest cell has unit power.
        assert told.level_db == pytest.approx(40 if bits == 16 else 20, abs=0.1)
    assert output.counts == {"sent_packets": len(packets), "dropped_packets": 0, "clipped_samples": 0}


def test_at_16_bits_the_counts_are_those_of_ci16_frames():
    packets, iq, _ = sent({}, "--dtype=ci16_le", "--full-scale=50")
    counts = np.rint(iq.ravel().view(np.float32) / np.float32(50 / 32767))
    np.testing.assert_array_equal(
        np.concatenate([p.counts for p in only("data", packets)]).view(float), counts
    )


@pytest.mark.parametrize(
    ("interval", "pulses", "cells", "sizes"),
    [
        (1009, 1, None, [361] * 8 + [139]),
        (1009, 64, None, [64] * 3027),
        (40, 2, None, [40] * 6),
        (7, 40, None, [280] * 3),
        (1000, 2, range(100, 700), [300] * 12),
    ],
)
def test_awkward_intervals_and_windows_lose_nothing(interval, pulses, cells, sizes):
    packets, iq, _ = sent({"radar.range_cells": interval, "radar.pulses_per_frame": pulses}, cells=cells)
    own = only("data", packets)
    assert [len(packet.counts) for packet in own] == sizes
    check_samples(own, iq)
    places = np.arange(3 * pulses)[:, None] * interval + np.array(cells or range(interval))
    check_times(own, places.ravel(), rate_hz=300 * interval)


@given(
    interval=st.integers(1, 30_000),
    left_out=st.integers(0, 3),
    mtu=st.integers(576, 9000),
    overhead=st.sampled_from([28, 48]),
    bits=st.sampled_from([8, 16]),
)
def test_a_size_conforms_or_the_nearest_windows_do(interval, left_out, mtu, overhead, bits):
    sizes = PacketSizes.within(mtu=mtu, overhead=overhead, bits=bits)
    windows = [range(interval)]
    try:
        sizes.choose(windows[0], interval + left_out, 16)
    except InputError as error:
        windows = [range(int(text[2:])) for text in str(error).split() if text.startswith("0:")]
        assert left_out
        assert windows or interval < sizes.allowed[0]
    for cells in windows:
        size = sizes.choose(cells, interval + left_out, 16)
        assert 128 <= overhead + 28 + size * bits / 4 <= mtu
        assert size * bits % 16 == 0
        assert len(cells) == interval + left_out or len(cells) % size == 0


def test_context_comes_on_time_and_tells_of_a_skip():
    packets, _, _ = sent(
        {"radar.pulses_per_frame": 45, "radar.range_cells": 100}, frames=[0, 1, *range(4, 10)]
    )
    check_times(only("data", packets), np.r_[:9000, 18_000:45_000], rate_hz=30_000)
    contexts = only("context", packets)
    offsets_ms = [round((packet.time_ps - EPOCH_NS * 1000) / 1e9) for packet in contexts]
    assert offsets_ms == [0, 100, 200, 600, 650, *range(750, 1500, 100)]
    assert [(packet.loss, packet.changed) for packet in contexts[2:6]] == [(0, 0), (1, 1), (0, 1), (0, 0)]
    assert [packet.number for packet in contexts] == list(range(13))
    assert len(only("version", packets)) == 2


def test_a_slip_is_followed_and_time_never_goes_back():
    epochs = {2: 3_000_000_001, 3: 3_000_000_001, 4: -(10**10)}
    own = only("data", sent({}, frames=range(5), epochs=epochs)[0])
    check_times(own[:32], np.arange(8000))
    check_times(own[32:], np.arange(8000, 20_000), epoch_ns=EPOCH_NS + epochs[2])


def test_frames_that_are_stamped_as_they_are_sent_bring_no_jitter():
    own = only("data", sent({}, frames=range(4), epochs={1: 700_000, 2: -300_000, 3: 9_000_000})[0])
    check_times(own, np.arange(16_000))


def test_frames_that_a_killed_source_may_have_sent_are_not_sent_again():
    packets, _, output = sent({}, f"--start-at={time.time():.0f}", published=8)
    check_times(only("data", packets), np.arange(8000, 12_000))
    assert (output.dropped, packets[0].loss) == (2, 1)


def test_clipping_is_counted_and_flagged():
    packets, iq, output = sent({}, "--full-scale=2", "--difi-bits=8")
    parts = np.rint(iq.view(np.float32) / np.float32(2 / 127)).reshape(-1, 2)
    assert output.counts["clipped_samples"] == np.count_nonzero(((parts > 127) | (parts < -128)).any(1)) > 10
    assert (packets[0].over_range, packets[0].loss) == (1, 0)
    got = np.concatenate([packet.counts for packet in only("data", packets)])
    np.testing.assert_array_equal(got.view(float), parts.clip(-128, 127).ravel())


@pytest.mark.parametrize(
    ("scene", "options", "cells", "cause"),
    [
        ({"radar.prf_hz": 300.0005}, [], None, r"whole hertz, not 300000.5; nearest: 300000 .* and 300001"),
        ({}, [], range(100, 501), "nearest: 100:500 and 100:502"),
        ({}, ["--wait-for=1"], None, "cannot see who listens"),
    ],
)
def test_what_difi_cannot_carry_is_refused(scene, options, cells, cause):
    with pytest.raises(InputError, match=cause):
        sent(scene, *options, cells=cells)


def dissected(datagrams, path, fields):
    """Each datagram's fields, by Wireshark. Writing the file ourselves needs no right to capture."""
    with path.open("wb") as file:
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101))
        for datagram in datagrams:
            size = 28 + len(datagram)
            file.write(struct.pack("<IIII", 0, 0, size, size))
            file.write(struct.pack(">BBHIBBHII", 0x45, 0, size, 0, 64, 17, 0, 0x7F000001, 0x7F000001))
            file.write(struct.pack(">HHHH", 4991, 4991, size - 20, 0) + datagram)
    command = [tool("tshark"), "-r", path, "-d", "udp.port==4991,vrt", "-T", "fields"]
    command += [f"-e{field}" for field in fields]
    lines = subprocess.run(
        command, capture_output=True, text=True, timeout=100, check=True
    ).stdout.splitlines()
    return [dict(zip(fields, line.split("\t"), strict=True)) for line in lines]


def test_the_command_sends_what_its_frames_hold_and_wireshark_agrees(tmp_path):
    scene = {
        "seed": 1,
        "waveform.sample_rate_hz": 600_000,
        "waveform.bandwidth_hz": 3e5,
        "waveform.length_s": 1e-4,
    }
    scene |= {
        "radar.prf_hz": 300,
        "radar.range_cells": 500,
        "radar.pulses_per_frame": 10,
        "channel": [{}, {}],
    }
    url = free_endpoint()
    options = ["--zmq", url, "--wait-for=1", "--frames=5"]
    with Sink() as sink, Serve(*flags(scene), "--difi", sink.url, *options) as source:
        source.wait_for_log("waiting for")
        frames = list(subscribe(url))
        assert source.wait() == 0
    packets = parse(sink.datagrams)
    own = only("data", packets, 2)
    check_samples(own, np.concatenate([frame.iq[:, 1] for frame in frames]))
    check_times(own, np.arange(100_000), rate_hz=600_000, epoch_ns=frames[0].t0_ns)
    assert [(packet.time_ps + 500) // 1000 for packet in own[::80]] == [frame.t0_ns for frame in frames]

    numbers = ["type", "cidflag", "tsi", "tsf", "seq", "len", "sid", "oui", "icc", "pcc", "ts_int"]
    fields = [f"vrt.{name}" for name in (*numbers, "ts_frac_picosecond", "data")]
    rows = dissected(sink.datagrams, tmp_path / "difi.pcap", [*fields, "_ws.malformed", "_ws.expert"])
    for packet, row in zip(packets, rows, strict=True):
        kind, *classes = {"data": (1, 0, 0), "context": (4, 0, 1), "version": (5, 1, 4)}[packet.kind]
        header = [kind, 1, 3, 2, packet.number, len(packet.raw) // 4, packet.stream, 0x6A621E, *classes]
        assert [int(row[f"vrt.{name}"], 0) for name in numbers] == [*header, packet.time_ps // PS]
        assert row["_ws.malformed"] == row["_ws.expert"] == ""
        assert bytes.fromhex(row["vrt.data"]) == packet.raw[28:]
        assert int(row["vrt.ts_frac_picosecond"]) == packet.time_ps % PS

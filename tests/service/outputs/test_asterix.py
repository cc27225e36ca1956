"""`serve --asterix`, read by two decoders that are not ours."""

import re

import numpy as np
import pycatzao
import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

from cluttercast import ClutterSource, InputError, load_scenario
from cluttercast.service.feed import Span
from cluttercast.service.packer import Packer
from cluttercast.service.served_stream import ServedStream
from cluttercast.service.tally import Tally
from cluttercast.wire.asterix import RadialLayout, summary_record
from support.difi import Sink
from support.network import free_endpoint
from support.outputs import send, settings, within
from support.serving import Serve
from support.streams import flags, subscribe

#: 12:00:00.25 UTC.
NOON_NS = 1_767_268_800_250_000_000
SCENE = {"seed": 2, "texture.law": "constant", "radar.pulses_per_frame": 5, "radar.range_cells": 40}
SCENE |= {
    "antenna.rpm": 600,
    "antenna.azimuth_deg": 340,
    "antenna.beamwidth_deg": 9,
    "radar.first_range_m": 300,
}
LFM = {"model": "lfm", "sample_rate_hz": 50e3, "length_s": 14e-4, "bandwidth_hz": 50e3}


def decoded(datagrams):
    """The video records, and the powers that 0 and 255 stand for."""
    records = [record for datagram in datagrams for record in pycatzao.decode(datagram)[0]]
    assert len(records) == len(datagrams)
    scale = re.search(r"0 is (\S+) dB, 255 is (\S+) dB", records[0]["summary"])
    return [record for record in records if record["type"] == 2], (float(scale[1]), float(scale[2]))


def video_db(records, span_db, first_cell, cells):
    """A row for each record."""
    counts = np.zeros((len(records), cells))
    for row, record in zip(counts, records, strict=True):
        row[np.rint(record["r"] / record["r_cell_size"]).astype(int) - first_cell] = record["amp"]
    return span_db[0] + counts * (span_db[1] - span_db[0]) / 255


def sent(scene, *options, frames=range(4), cells=None):
    """The datagrams, and the output."""
    scenario = load_scenario(load_scenario("default", SCENE), scene)
    with Sink() as sink:
        chosen = settings("--asterix", sink.url, "--pace=free", "--udp-speed=20", *options)
        stream = ServedStream(scenario, cells, chosen, None)
        output = chosen.destinations[0].open(stream, chosen)
        source = stream.open(lambda scenario: ClutterSource(scenario, cells=cells))
        packer = Packer(source, stream, tally=Tally(), saver=None, change_log=None)
        for seq in frames:
            source.skip(5 * seq - source.position)
            send(output, *packer.packets(Span(seq, 5 * seq, 5, t0_ns=NOON_NS + seq * 5_000_000)))
        assert output.finish(None, within(30)), output.failure
    return sink.datagrams, output


def test_the_records_are_those_that_both_decoders_were_shown_to_accept():
    layout = RadialLayout(source=(0, 1), first_cell=100, cell_s=1e-7, cells=6, most_bytes=1472)
    video, edges_deg = np.array([[0, 16, 64, 128, 255, 1]], np.uint8), np.array([90, 90.088])
    record = layout.records(video, first_radial=7, edges_deg=edges_deg, unix_ns=np.array([NOON_NS]))
    assert record.tobytes() == bytes.fromhex(
        "f0 002b e7c8 0001 02 00000007 4000 4010 00000064 05f5e100 0004 0006 00000602 00104080ff010000 546020"
    )
    summary = summary_record((0, 1), "Cluttercast", NOON_NS)
    assert summary.tobytes() == bytes.fromhex("f0 0017 d108 0001 01 0b 436c757474657263617374 546020")


@examples(max_examples=25)
@given(
    cells=st.integers(1, 20_000) | st.sampled_from([1020, 1021, 1408, 1409]),
    most_bytes=st.sampled_from([528, 1060, 1472, 8972]),
    cell_m=st.sampled_from([0.3, 15, 640, 650]),
    first_radial=st.sampled_from([0, (1 << 32) - 1, 1 << 60]),
)
def test_any_radial_fits_its_packets_and_comes_back_whole(cells, most_bytes, cell_m, first_radial):
    layout = RadialLayout(
        source=(7, 9), first_cell=3, cell_s=cell_m / 149_896_229, cells=cells, most_bytes=most_bytes
    )
    video, midnight_ns = (np.arange(2 * cells) % 255 + 1).astype(np.uint8), NOON_NS + 43_199_749_000_000
    rows = layout.records(
        video.reshape(2, -1),
        first_radial=first_radial,
        edges_deg=np.array([359.0, 361, 363]),
        unix_ns=np.full(2, midnight_ns),
    )
    records = [pycatzao.decode(row.tobytes())[0][0] for row in rows]
    assert rows.shape[1] <= most_bytes
    assert np.array_equal(np.concatenate([record["amp"] for record in records]), video)
    assert np.concatenate([record["r"] for record in records]) / cell_m == pytest.approx(
        np.tile(3 + np.arange(cells), 2), rel=2e-4
    )
    assert (np.diff([record["idx"] for record in records]) % (1 << 32) == 1).all()
    assert [(records[0]["az"] + 1) % 360, records[-1]["az"]] == pytest.approx([1, 2], abs=0.006)
    assert {(record["sac"], record["sic"], record["tod"]) for record in records} == {(7, 9, 0)}


def test_a_display_finds_the_target_where_the_truth_says():
    from asterix.base import Bits, RawDatablock
    from asterix.generated import Cat_240_1_3

    boat = {"range_m": 11_000, "azimuth_deg": 359.9, "speed_m_s": 20, "course_deg": 80, "scr_db": 70}
    scene = {
        "seed": 1,
        "radar.prf_hz": 2000,
        "radar.range_cells": 1500,
        "antenna.azimuth_deg": 350,
        "radar.pulses_per_frame": 50,
    }
    url, options = (
        free_endpoint(),
        [*flags(scene), "--set", f"target=[{{{', '.join(f'{k}={v}' for k, v in boat.items())}}}]"],
    )
    with (
        Sink() as sink,
        Serve(
            "marine", *options, "--zmq", url, "--asterix", sink.url, "--frames=6", "--wait-for=1"
        ) as source,
    ):
        with subscribe(url) as stream:
            frames = list(stream)
        assert source.wait() == 0
    assert [(frame.azimuth_deg, frame.azimuth_step_deg) for frame in frames] == [
        pytest.approx(((350 + 3.6 * seq) % 360, 0.072)) for seq in range(6)
    ]
    records, span_db = decoded(sink.datagrams)
    assert [record["idx"] for record in records] == list(range(2 * 300))
    far = video_db(records[1::2], span_db, first_cell=20, cells=1500)
    truth = max((entry for frame in frames for entry in frame.targets), key=lambda entry: entry["power"])
    pulses, cells = np.nonzero(far >= far.max() - 6)
    assert 150 + 7.5 * cells == pytest.approx(truth["range_m"], abs=3.75)
    azimuths_deg = [(records[1 + 2 * pulse]["az"] + 180) % 360 + 180 for pulse in pulses]
    assert np.mean(azimuths_deg) == pytest.approx(truth["azimuth_deg"], abs=0.05)
    assert records[0]["tod"] == pytest.approx(frames[0].t0_ns / 1e9 % 86_400, abs=0.004)
    assert len(sink.datagrams) - len(records) == 2  # a summary at the start, and another past north

    for datagram in sink.datagrams[:3]:
        (block,) = RawDatablock.parse(Bits.from_bytes(datagram))
        (record,) = Cat_240_1_3.cv_uap.parse(block.get_raw_records())
    start = record.get_item("041").variation.get_item("STARTAZ").variation.content
    assert start.as_quantity("°") == pytest.approx(350 - 0.036, abs=0.003)


def test_the_video_is_the_power_on_the_stated_scale_and_skipped_frames_leave_a_gap():
    scene = {"channel": [{}, {"power_db": -30}]}
    datagrams, _ = sent(
        scene, "--asterix-channel=1", "--asterix-source=25:3", frames=[0, 3], cells=range(8, 30)
    )
    records, span_db = decoded(datagrams)
    pulses = [*range(5), *range(15, 20)]
    iq = ClutterSource(load_scenario("default", SCENE | scene)).read(20)[pulses, 1, 8:30]
    assert span_db == (-50, -5)
    assert video_db(records, span_db, 28, 22) == pytest.approx(
        np.maximum(20 * np.log10(abs(iq)), -50), abs=0.09
    )
    assert [(record["idx"], record["sac"], record["sic"]) for record in records] == [
        (n, 25, 3) for n in pulses
    ]


def test_cells_above_the_scale_are_counted():
    _, output = sent({}, "--asterix-db=-20:0")
    power = np.abs(ClutterSource(load_scenario("default", SCENE)).read(20)) ** 2
    assert output.counts["clipped_samples"] == np.count_nonzero(10 * np.log10(power) > 20 / 255 / 2)


def test_raw_samples_are_compressed_across_pulses_and_frames():
    scene = {"waveform": LFM, "radar.first_range_m": 0, "radar.range_cells": 50}
    records, span_db = decoded(sent(scene)[0])
    scenario = load_scenario("default", SCENE | scene)
    stream, pulse = np.pad(ClutterSource(scenario).read(20).ravel(), (0, 69)), scenario.waveform.samples()
    expected_db = 20 * np.log10(np.abs(np.correlate(stream, pulse, "valid"))).reshape(20, 50)
    assert video_db(records, span_db, 0, 50) == pytest.approx(np.maximum(expected_db, span_db[0]), abs=0.09)
    assert [record["az"] for record in records] == pytest.approx((340 + 3.6 * np.arange(20)) % 360, abs=0.006)


def test_a_first_range_between_two_cells_is_told(caplog):
    sent({"radar.first_range_m": 1000}, frames=[0])
    assert "off by +5 m; make radar.first_range_m a multiple of radar.cell_m, such as 1005" in caplog.text


@pytest.mark.parametrize(
    ("scene", "option", "cause"),
    [
        ({"antenna": False}, "--mtu=1500", r"give the scenario an \[antenna\]"),
        ({}, "--asterix-channel=1", "--asterix-channel must be from 0 to 0"),
        ({}, "--asterix-source=1:256", "--asterix-source must be SAC:SIC"),
        ({}, "--asterix-db=9:3", "--asterix-db must be LOW:HIGH"),
        ({}, "--asterix-db=nan:3", "--asterix-db must be LOW:HIGH"),
        ({"radar.first_range_m": 1e9, "radar.cell_m": 0.1}, "--mtu=1500", "more cells away than CAT-240"),
    ],
)
def test_what_cannot_be_sent_is_refused_by_name(scene, option, cause):
    with pytest.raises(InputError, match=cause):
        sent(scene, option)
